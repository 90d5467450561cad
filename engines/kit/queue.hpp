#pragma once

#include "kit/time.hpp"
#include "larder/engine/thread_pool.hpp"

namespace larder::kit {

// See larder/engine/queue.hpp. submit(queue, batch) queues a batch, or else fails it.
using detail::Admission;
using detail::Queue;
using detail::submit;

}  // namespace larder::kit
