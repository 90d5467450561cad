#pragma once

#include <chrono>
#include <map>
#include <mutex>
#include <string>

#include "pq_connection.hpp"

namespace larder::postgres {

// Keeps a failure that goes on from filling the log. Thread-safe.
class Warnings {
 public:
  // False if the same message, or many others, were logged in the last few seconds.
  bool admit(const std::string& message) {
    constexpr std::chrono::seconds kQuietTime(5);
    constexpr size_t kMostMessages = 20;
    const Time now = steady_now();
    const std::lock_guard lock(mutex_);
    std::erase_if(logged_at_, [&](const auto& old) { return old.second + kQuietTime < now; });
    return logged_at_.size() < kMostMessages && logged_at_.try_emplace(message, now).second;
  }

 private:
  std::mutex mutex_;
  std::map<std::string, Time> logged_at_;
};

}  // namespace larder::postgres
