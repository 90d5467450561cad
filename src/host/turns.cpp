#include "host/turns.hpp"

#include <utility>

namespace larder::host {

bool Turns::Place::take_turn(std::string_view key, const std::function<void()>* on_wake) {
  shard_ = &turns_.shards_[std::hash<std::string_view>()(key) % turns_.shards_.size()];
  const std::lock_guard lock(shard_->mutex);
  const auto [entry, is_free] = shard_->lines.try_emplace(std::string(key));
  if (is_free) {
    line_ = &*entry;
  } else if (on_wake != nullptr) {
    Line& line = entry->second;
    on_wake_ = on_wake;
    next_ = nullptr;
    (line.first == nullptr ? line.first : line.last->next_) = this;
    line.last = this;
  }
  return is_free;
}

void Turns::Place::leave() {
  if (!has_turn()) return;
  std::unique_lock lock(shard_->mutex);
  auto* entry = std::exchange(line_, nullptr);
  Place* heir = entry->second.first;
  if (heir == nullptr) {
    shard_->lines.erase(shard_->lines.find(entry->first));
    return;
  }
  entry->second.first = heir->next_;
  heir->line_ = entry;
  lock.unlock();
  (*heir->on_wake_)();
}

void Turns::Place::dissolve_line() {
  std::unique_lock lock(shard_->mutex);
  Place* waiter = std::exchange(line_->second.first, nullptr);
  lock.unlock();
  while (waiter != nullptr) (*std::exchange(waiter, waiter->next_)->on_wake_)();
}

}  // namespace larder::host
