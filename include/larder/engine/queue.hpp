// The queue inside ThreadPool. It is not part of the interface, and may change.
#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

namespace larder::detail {

enum class Admission : uint8_t { kQueued, kFull, kClosed };

// First in, first out, with a limit. Once closed it admits nothing, but what it holds can still be
// taken. Thread-safe. The functions that it is given run under its lock.
template <typename Item>
class Queue {
 public:
  using Time = std::chrono::steady_clock::time_point;

  explicit Queue(size_t limit) : limit_(limit) {}

  [[nodiscard]] Admission push(Item item) {
    std::unique_lock lock(mutex_);
    if (is_closed_) return Admission::kClosed;
    if (items_.size() >= limit_) return Admission::kFull;
    items_.push_back(std::move(item));
    // One taker may want them all. If it leaves any, it wakes the next.
    const bool is_first = items_.size() == 1;
    lock.unlock();
    if (is_first) changed_.notify_one();
    return Admission::kQueued;
  }

  // Waits for an item, and lets `choose` take what it likes from the std::deque of them. False,
  // with no call, if the queue is empty at `until` or when it is closed.
  template <typename Choose>
  bool take(Choose choose, Time until = Time::max()) {
    std::unique_lock lock(mutex_);
    changed_.wait_until(lock, until, [this] { return is_closed_ || !items_.empty(); });
    if (items_.empty()) return false;
    choose(items_);
    const bool has_more = !items_.empty();
    lock.unlock();
    if (has_more) changed_.notify_one();
    return true;
  }

  // Waits for the first item. None once the queue is closed and empty.
  std::optional<Item> pop() {
    std::optional<Item> first;
    take([&](std::deque<Item>& items) {
      first.emplace(std::move(items.front()));
      items.pop_front();
    });
    return first;
  }

  // Does not wait. Asks once about each item, and keeps the order of both kinds.
  template <typename Predicate>
  std::vector<Item> take_if(Predicate matches) {
    std::vector<Item> taken;
    const std::lock_guard lock(mutex_);
    std::erase_if(items_, [&](const Item& item) {
      if (!matches(item)) return false;
      taken.push_back(item);
      return true;
    });
    return taken;
  }

  void close() {
    const std::lock_guard lock(mutex_);
    is_closed_ = true;
    changed_.notify_all();
  }

  bool is_closed() const {
    const std::lock_guard lock(mutex_);
    return is_closed_;
  }

  size_t size() const {
    const std::lock_guard lock(mutex_);
    return items_.size();
  }

 private:
  const size_t limit_;
  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::deque<Item> items_;
  bool is_closed_ = false;
};

}  // namespace larder::detail
