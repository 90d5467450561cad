#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "cookies.hpp"
#include "task.hpp"

namespace larder::classic {

// Makes a read and the write that rests on it atomic, where the engine cannot: it keeps no CAS, or
// takes none in a delete. A write holds its key through all its calls. Thread-safe.
class KeyLocks {
 public:
  // Waits as for a blocking call, so no worker is held up. False if the wait was given up.
  Task<bool> lock(std::string_view key, Cookie& cookie) {
    while (!try_lock(key, cookie)) {
      co_await cookie.notification();
      if (cookie.is_abandoned()) co_return false;
    }
    co_return true;
  }

  // Follows each `lock`, whatever that gave.
  void unlock(std::string_view key, Cookie& cookie, bool may_have_written) {
    const std::lock_guard guard(mutex_);
    const auto entry = lines_.find(std::string(key));
    std::vector<Cookie*>& line = entry->second;
    const bool was_held = line.front() == &cookie;
    std::erase(line, &cookie);
    if (may_have_written) written_at_[stripe_of(key)] = ++writes_;
    if (line.empty()) {
      lines_.erase(entry);
    } else if (was_held) {
      Cookie::notify(line.front(), ENGINE_SUCCESS);
    }
  }

  // In place of a CAS: whether a write of the key may have ended since `writes()` gave this.
  uint64_t writes() const { return writes_; }
  bool was_written_since(std::string_view key, uint64_t writes) const {
    return written_at_[stripe_of(key)] > writes;
  }

 private:
  static constexpr size_t kStripes = 4096;

  static size_t stripe_of(std::string_view key) {
    return std::hash<std::string_view>()(key) % kStripes;
  }

  bool try_lock(std::string_view key, Cookie& cookie) {
    const std::lock_guard guard(mutex_);
    std::vector<Cookie*>& line = lines_[std::string(key)];
    if (std::ranges::find(line, &cookie) == line.end()) line.push_back(&cookie);
    cookie.expect_notification();
    return line.front() == &cookie;
  }

  std::mutex mutex_;
  std::unordered_map<std::string, std::vector<Cookie*>> lines_;  // the first holds the key
  std::atomic<uint64_t> writes_ = 0;
  std::array<std::atomic<uint64_t>, kStripes> written_at_{};
};

}  // namespace larder::classic
