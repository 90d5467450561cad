#include "kit/log.hpp"

namespace larder::kit {

void Log::write(larder_log_level level, const std::string& message) const {
  host_.log(&host_, level, (prefix_ + message).c_str());
}

void Log::throttle(larder_log_level level, const std::string& message, Time now) {
  constexpr std::chrono::seconds kQuietTime(5);
  constexpr size_t kMostMessages = 20;
  std::unique_lock lock(mutex_);
  std::erase_if(logged_at_, [&](const auto& old) { return old.second + kQuietTime < now; });
  if (logged_at_.contains(message)) return;
  if (logged_at_.size() == kMostMessages) {
    ++left_out_;
    return;
  }
  logged_at_.emplace(message, now);
  const uint64_t left_out = std::exchange(left_out_, 0);
  lock.unlock();
  if (left_out != 0) write(level, std::to_string(left_out) + " more failures were not logged");
  write(level, message);
}

}  // namespace larder::kit
