#include "memory/eviction/ghost.hpp"

#include <algorithm>
#include <cstring>

namespace larder::memory {
namespace {

constexpr unsigned kHistoryBits = 3;

unsigned print_of(uint64_t hash) {
  return std::max(static_cast<uint16_t>(hash) >> kHistoryBits, 1);
}

}  // namespace

Ghost::Entries& Ghost::queue_of(uint64_t hash) const {
  const size_t index = static_cast<uint32_t>(hash >> 16) * uint64_t{queue_count_} >> 32;
  char* block = supply_.arena().address(blocks_[index / kQueuesPerBlock]);
  return reinterpret_cast<Entries*>(block)[index % kQueuesPerBlock];
}

uint16_t* Ghost::find(uint64_t hash) const {
  if (queue_count_ == 0) return nullptr;
  for (uint16_t& entry : queue_of(hash)) {
    if (entry >> kHistoryBits == print_of(hash)) return &entry;
  }
  return nullptr;
}

void Ghost::remember(uint64_t hash, History history) {
  is_wanted_ = true;
  if (queue_count_ == 0) return;
  Entries& queue = queue_of(hash);
  const Entries before = queue;
  std::copy(before.begin(), before.end() - 1, queue.begin() + 1);
  queue[0] = static_cast<uint16_t>(print_of(hash) << kHistoryBits | static_cast<unsigned>(history));
}

std::optional<History> Ghost::recall(uint64_t hash) const {
  const uint16_t* entry = find(hash);
  if (entry == nullptr) return std::nullopt;
  return static_cast<History>(*entry % (1 << kHistoryBits));
}

void Ghost::forget(uint64_t hash) {
  uint16_t* entry = find(hash);
  if (entry == nullptr) return;
  Entries& queue = queue_of(hash);
  std::shift_left(entry, queue.end(), 1);
  queue.back() = 0;
}

void Ghost::aim_for(size_t keys) {
  if (!is_wanted_) return;
  // A change of size forgets everything, so the size follows only large changes.
  const size_t queues = keys / std::tuple_size_v<Entries> + 1;
  if (2 * queues > 3 * wanted_queues_ || 3 * queues < 2 * wanted_queues_) wanted_queues_ = queues;
  const size_t wanted_blocks = (wanted_queues_ + kQueuesPerBlock - 1) / kQueuesPerBlock;
  if (blocks_.size() > wanted_blocks) {
    supply_.give(blocks_.back());
    blocks_.pop_back();
  } else if (blocks_.size() < wanted_blocks && supply_.ensure(1)) {
    blocks_.push_back(supply_.take());
    std::memset(supply_.arena().address(blocks_.back()), 0, kBlockBytes);
  }
  queue_count_ = std::min(wanted_queues_, blocks_.size() * kQueuesPerBlock);
}

}  // namespace larder::memory
