// The server, with its time and wall lead read from the file that $LARDER_TEST_CLOCK names. It
// samples the same keys in every run.
#include <fcntl.h>
#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>

#include "server/run.hpp"

namespace {

class SharedClock final : public larder::Clock {
 public:
  explicit SharedClock(const int64_t* cell) : cell_(cell) {}
  int64_t now() const override { return __atomic_load_n(cell_, __ATOMIC_RELAXED); }
  int64_t wall_lead() const override { return __atomic_load_n(cell_ + 1, __ATOMIC_RELAXED); }

 private:
  const int64_t* cell_;
};

}  // namespace

int main(int argc, char** argv) {
  const char* path = std::getenv("LARDER_TEST_CLOCK");
  const int file = open(path != nullptr ? path : "", O_RDONLY | O_CLOEXEC);
  const void* cell = mmap(nullptr, 2 * sizeof(int64_t), PROT_READ, MAP_SHARED, file, 0);
  if (cell == MAP_FAILED) {
    std::perror("LARDER_TEST_CLOCK");
    return EXIT_FAILURE;
  }
  return larder::server::run(argc, argv, SharedClock(static_cast<const int64_t*>(cell)), 1);
}
