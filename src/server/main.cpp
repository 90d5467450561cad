#include <random>

#include "server/run.hpp"

int main(int argc, char** argv) {
  std::random_device random;
  return larder::server::run(argc, argv, larder::SystemClock(),
                             uint64_t{random()} << 32 | random());
}
