// An entry is an EntryHead, the key, and the stored bytes. It never wraps around the ring's end.
#include "item_cache.hpp"

#include <sys/mman.h>
#include <sys/random.h>
#include <xxhash.h>

#include <algorithm>
#include <cstring>
#include <new>

#include "disk/common/fault.hpp"

namespace larder::rocks {
namespace {

constexpr unsigned kPositionBits = 48;
constexpr uint64_t kPositionMask = (uint64_t{1} << kPositionBits) - 1;
constexpr size_t kCacheLineBytes = 64;
constexpr auto kRelaxed = std::memory_order_relaxed;

struct EntryHead {
  uint32_t key_bytes;
  uint32_t stored_bytes;
};

EntryHead head_of(const char* entry) {
  EntryHead head{};
  std::memcpy(&head, entry, sizeof head);
  return head;
}

// Never 0, so that it matches no free slot.
uint64_t tag_of(uint64_t hash) {
  return (hash >> kPositionBits) | 1;
}

uint64_t random_seed() {
  uint64_t seed = 0;
  if (getentropy(&seed, sizeof seed) != 0) throw disk::Fault::of_errno("get", "a random seed");
  return seed;
}

}  // namespace

// An eighth for the index suits entries down to about 100 bytes.
ItemCache::ItemCache(size_t bytes)
    : seed_(random_seed()),
      bucket_count_(std::max<size_t>(bytes / kShards / 8 / sizeof(Bucket), 1)),
      ring_bytes_(bucket_count_ * sizeof(Bucket) * 7),
      memory_(nullptr, Unmap{kShards * (bucket_count_ * sizeof(Bucket) + ring_bytes_)}) {
  const size_t total_bytes = memory_.get_deleter().bytes;
  void* memory = mmap(nullptr, total_bytes, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  madvise(memory, total_bytes, MADV_HUGEPAGE);
  memory_.reset(static_cast<char*>(memory));
  auto* buckets = static_cast<Bucket*>(memory);
  char* rings = reinterpret_cast<char*>(buckets + kShards * bucket_count_);
  for (size_t at = 0; at < kShards; ++at) {
    shards_[at].buckets = buckets + at * bucket_count_;
    shards_[at].ring = rings + at * ring_bytes_;
  }
}

void ItemCache::Unmap::operator()(char* memory) const {
  munmap(memory, bytes);
}

ItemCache::Key ItemCache::key(std::string_view bytes) const {
  return {bytes, XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed_)};
}

ItemCache::Bucket& ItemCache::bucket_of(const Key& key) const {
  const uint64_t fraction = static_cast<uint32_t>(key.hash >> 16);
  return shard_of(key).buckets[fraction * bucket_count_ >> 32];
}

uint64_t ItemCache::age_of(const Shard& shard, uint64_t slot) const {
  return slot == 0 ? UINT64_MAX : shard.head - (slot & kPositionMask);
}

char* ItemCache::entry_of(const Shard& shard, uint64_t slot) const {
  return shard.ring + (slot & kPositionMask) % ring_bytes_;
}

void ItemCache::prefetch_index(const Key& key) const {
  __builtin_prefetch(&bucket_of(key));
}

void ItemCache::prefetch_entry(const Key& key) const {
  for (const Slot& slot : bucket_of(key)) {
    const uint64_t value = slot.load(kRelaxed);
    if (value >> kPositionBits != tag_of(key.hash)) continue;
    const char* entry = entry_of(shard_of(key), value);
    for (size_t line = 0; line < 3; ++line) __builtin_prefetch(entry + line * kCacheLineBytes);
    return;
  }
}

ItemCache::Slot* ItemCache::slot_of(const Shard& shard, const Key& key) const {
  for (Slot& slot : bucket_of(key)) {
    const uint64_t value = slot.load(kRelaxed);
    if (value >> kPositionBits != tag_of(key.hash) || age_of(shard, value) > ring_bytes_) continue;
    const char* entry = entry_of(shard, value);
    if (std::string_view(entry + sizeof(EntryHead), head_of(entry).key_bytes) == key.bytes) {
      return &slot;
    }
  }
  return nullptr;
}

std::optional<std::string_view> ItemCache::find_locked(Shard& shard, const Key& key) {
  Slot* slot = slot_of(shard, key);
  if (slot == nullptr) return std::nullopt;
  const char* entry = entry_of(shard, slot->load(kRelaxed));
  const std::string_view stored(entry + sizeof(EntryHead) + key.bytes.size(),
                                head_of(entry).stored_bytes);
  const bool is_old = age_of(shard, slot->load(kRelaxed)) > ring_bytes_ / 4 * 3;
  return is_old ? append(shard, *slot, key, stored) : stored;
}

// `stored` may lie in the part of the ring that this overwrites.
std::string_view ItemCache::append(Shard& shard, Slot& slot, const Key& key,
                                   std::string_view stored) const {
  const size_t bytes = sizeof(EntryHead) + key.bytes.size() + stored.size();
  const size_t bytes_to_end = ring_bytes_ - shard.head % ring_bytes_;
  if (bytes > bytes_to_end) shard.head += bytes_to_end;
  if (shard.head + bytes > kPositionMask) rewind(shard);

  char* entry = shard.ring + shard.head % ring_bytes_;
  char* copy = entry + sizeof(EntryHead) + key.bytes.size();
  if (!stored.empty()) std::memmove(copy, stored.data(), stored.size());
  const EntryHead head{static_cast<uint32_t>(key.bytes.size()),
                       static_cast<uint32_t>(stored.size())};
  std::memcpy(entry, &head, sizeof head);
  std::memcpy(entry + sizeof head, key.bytes.data(), key.bytes.size());
  slot.store(tag_of(key.hash) << kPositionBits | shard.head, kRelaxed);
  shard.head += bytes;
  return {copy, stored.size()};
}

void ItemCache::insert(const Key& key, std::string_view stored, uint64_t ticket) {
  if (sizeof(EntryHead) + key.bytes.size() + stored.size() > ring_bytes_ / 8) return;
  Shard& shard = shard_of(key);
  const std::lock_guard lock(shard.mutex);
  if (!is_current(key, ticket) || slot_of(shard, key) != nullptr) return;
  const auto age = [&](const Slot& slot) { return age_of(shard, slot.load(kRelaxed)); };
  append(shard, *std::ranges::max_element(bucket_of(key), {}, age), key, stored);
}

void ItemCache::invalidate(const Key& key) {
  Shard& shard = shard_of(key);
  const std::lock_guard lock(shard.mutex);
  stamp_of(key).store(finished_writes_ + 1, std::memory_order_release);
  if (Slot* slot = slot_of(shard, key)) slot->store(0, kRelaxed);
}

void ItemCache::clear() {
  for (Shard& shard : shards_) {
    const std::lock_guard lock(shard.mutex);
    shard.head += ring_bytes_ + 1;  // every entry is now too old
  }
}

// Positions start again, so the index must hold none of the old ones.
void ItemCache::rewind(Shard& shard) const {
  for (size_t at = 0; at < bucket_count_; ++at) {
    for (Slot& slot : shard.buckets[at]) slot.store(0, kRelaxed);
  }
  shard.head = 0;
}

}  // namespace larder::rocks
