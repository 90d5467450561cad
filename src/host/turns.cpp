#include "host/turns.hpp"

#include <utility>

namespace larder::host {
namespace {

// Of one write. Each draft is a copy of the value, and its client waits for those that follow.
constexpr size_t kMostDrafts = 256;
constexpr size_t kMostDraftedBytes = 4 << 20;

}  // namespace

bool Turns::Place::take_turn(std::string_view key, const std::function<void()>* on_wake,
                             bool takes_drafts) {
  shard_ = &turns_.shards_[std::hash<std::string_view>()(key) % turns_.shards_.size()];
  const std::lock_guard lock(shard_->mutex);
  const auto [entry, is_free] = shard_->lines.try_emplace(std::string(key));
  if (is_free) {
    line_ = &*entry;
  } else if (on_wake != nullptr) {
    Line& line = entry->second;
    on_wake_ = on_wake;
    takes_drafts_ = takes_drafts;
    next_ = nullptr;
    (line.first == nullptr ? line.first : line.last->next_) = this;
    line.last = this;
  }
  return is_free;
}

void Turns::Place::give_up_turn() {
  settle_drafts(LARDER_EXISTS);
  std::unique_lock lock(shard_->mutex);
  if (line_->second.first != nullptr) return pass_turn(std::move(lock));
  shard_->lines.erase(shard_->lines.find(std::exchange(line_, nullptr)->first));
}

void Turns::Place::pass_turn(std::unique_lock<std::mutex> lock) {
  Place* heir = line_->second.first;
  line_->second.first = heir->next_;
  heir->line_ = std::exchange(line_, nullptr);
  lock.unlock();
  (*heir->on_wake_)();
}

bool Turns::Place::hand_on(larder_op& put, const std::function<void()>& on_wake) {
  Line& line = line_->second;
  const size_t bytes = line.drafted_bytes + put.item.value_bytes;
  if (line.drafters.size() == kMostDrafts || bytes > kMostDraftedBytes) return false;
  std::unique_lock lock(shard_->mutex);
  if (line.first == nullptr || !line.first->takes_drafts_) return false;
  line.drafters.push_back(this);
  line.drafted_bytes = bytes;
  draft_ = &put;
  on_wake_ = &on_wake;
  pass_turn(std::move(lock));
  return true;
}

void Turns::Place::settle_drafts(uint32_t status, const char* error) {
  Line& line = line_->second;
  for (Place* drafter : line.drafters) {
    drafter->draft_->status = status;
    drafter->draft_->error = error;
    (*drafter->on_wake_)();
  }
  line.drafters.clear();
  line.drafted_bytes = 0;
}

void Turns::Place::dissolve_line() {
  std::unique_lock lock(shard_->mutex);
  Place* waiter = std::exchange(line_->second.first, nullptr);
  lock.unlock();
  while (waiter != nullptr) (*std::exchange(waiter, waiter->next_)->on_wake_)();
}

}  // namespace larder::host
