#include "memory/eviction/ghost.hpp"

#include <algorithm>
#include <cstring>

namespace larder::memory {
namespace {

uint16_t fingerprint_of(uint64_t hash) {
  return std::max<uint16_t>(static_cast<uint16_t>(hash), 1);
}

}  // namespace

Ghost::Fingerprints& Ghost::queue_of(uint64_t hash) const {
  const size_t index = static_cast<uint32_t>(hash >> 16) * uint64_t{queue_count_} >> 32;
  char* block = supply_.arena().address(blocks_[index / kQueuesPerBlock]);
  return reinterpret_cast<Fingerprints*>(block)[index % kQueuesPerBlock];
}

void Ghost::remember(uint64_t hash) {
  is_wanted_ = true;
  if (queue_count_ == 0) return;
  Fingerprints& queue = queue_of(hash);
  const Fingerprints before = queue;
  std::copy(before.begin(), before.end() - 1, queue.begin() + 1);
  queue[0] = fingerprint_of(hash);
}

bool Ghost::contains(uint64_t hash) const {
  return queue_count_ != 0 && std::ranges::count(queue_of(hash), fingerprint_of(hash)) != 0;
}

bool Ghost::forget(uint64_t hash) {
  if (queue_count_ == 0) return false;
  Fingerprints& queue = queue_of(hash);
  auto* found = std::ranges::find(queue, fingerprint_of(hash));
  if (found == queue.end()) return false;
  std::shift_left(found, queue.end(), 1);
  queue.back() = 0;
  return true;
}

void Ghost::aim_for(size_t keys) {
  if (!is_wanted_) return;
  // A change of size forgets everything, so the size follows only large changes.
  const size_t queues = keys / std::tuple_size_v<Fingerprints> + 1;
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
