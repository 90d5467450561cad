#include "kit/chore.hpp"

#include <pthread.h>

namespace larder::kit {

Chore::Chore(const char* name, Step step)
    : thread_([this, repeated = std::move(step)] {
        while (alarm_.sleep(repeated())) {
        }
      }) {
  pthread_setname_np(thread_.native_handle(), name);
}

void Chore::stop() {
  alarm_.stop();
  if (thread_.joinable()) thread_.join();
}

}  // namespace larder::kit
