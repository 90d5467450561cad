#include "memory/eviction/miniature.hpp"

#include <algorithm>
#include <limits>

namespace larder::memory {
namespace {

// The engine compares more, but evicts its victim's neighbours too, and is about as exact.
constexpr size_t kItemsCompared = 16;
constexpr size_t kMostItemsMet = 16 * kItemsCompared;  // with those that a reserve protects
// An item is large if it is so many times the mean, so at most that share of them are.
constexpr size_t kLargeFactor = 4;
// A tick is only a few items here, and learning costs more than they do.
constexpr unsigned kTicksPerLesson = 6;
// A large item makes time jump. Unless a lesson has several, that looks like a change of load.
constexpr size_t kLumpsPerLesson = 8;
constexpr size_t kMostTicksPerLesson = 64;

bool has_expired(Miniature::Value value, uint32_t now) {
  return value.expires_at != 0 && value.expires_at <= now;
}

uint16_t ghost_print(SampledKey key) {
  return static_cast<uint16_t>((key.print >> 16 | 8) & ~7U);
}

}  // namespace

// The policy is told of a small change as if compression had made it. A large one empties its
// sample, which would leave it blind to the next use of every item.
void Miniature::resize(uint64_t memory_bytes) {
  memory_bytes_ = std::max<uint64_t>(memory_bytes, kPolicySlots);
  const uint64_t before = policy_.memory_bytes();
  if (before < 2 * memory_bytes_ && memory_bytes_ < 2 * before) return;
  policy_.resize(memory_bytes_);
  for (Item& item : items_.slots()) {
    if (item.key.print != 0) remark(item, item.mark(), false);
  }
}

void Miniature::set_footprint(const Footprint& footprint) {
  if (footprint == footprint_) return;
  for (const Item& item : items_.slots()) account(item, -1);
  footprint_ = footprint;
  for (const Item& item : items_.slots()) account(item, 1);
}

void Miniature::set_reserve(unsigned number, uint64_t bytes) {
  if (parts_.size() <= number) parts_.resize(number + 1);
  parts_[number].protected_bytes = bytes;
}

void Miniature::account(const Item& item, int64_t sign) {
  const uint64_t bytes = sign * footprint_.of(item.value.bytes, item.is_noise);
  used_bytes_ += bytes;
  parts_[item.reserve].used_bytes += bytes;
  nominal_bytes_ += sign * item.value.bytes;
}

bool Miniature::is_protected(const Item& item) const {
  const Part& part = parts_[item.reserve];
  return part.used_bytes < part.protected_bytes;
}

std::optional<Miniature::Value> Miniature::find(SampledKey key, uint32_t now) {
  const Item* item = items_.find(key);
  return item != nullptr && !has_expired(item->value, now) ? std::optional(item->value)
                                                           : std::nullopt;
}

bool Miniature::read(SampledKey key, uint32_t now) {
  Item* item = items_.find(key);
  if (item == nullptr || has_expired(item->value, now)) {
    if (item != nullptr) remove(key);
    policy_.note_miss(key.hash());
    return false;
  }
  if (item->history != History::kHitOften) spend(item->value.bytes / 16);
  const Mark mark = after_read(item->mark(), policy_.now());
  if (mark != item->mark()) remark(*item, mark, mark.stamp != item->stamp);
  return true;
}

void Miniature::write(SampledKey key, Value value, Sort sort, bool follows_miss) {
  History history = follows_miss ? History::kFilled : History::kWritten;
  Item* old = items_.find(key);
  const bool is_new = old == nullptr;
  if (old != nullptr) {
    history = after_write(old->history);
    account(*old, -1);
    items_.erase(*old);
  } else if (uint16_t& ghost = ghost_of(key); follows_miss && (ghost & ~7U) == ghost_print(key)) {
    history = after_hit(static_cast<History>(std::exchange(ghost, 0) & 7));
  }
  Item& item = items_.insert({.key = key, .value = value, .is_noise = sort.is_noise});
  item.reserve = sort.reserve & 127U;
  account(item, 1);
  remark(item, {history, policy_.now()}, false);
  if (value.bytes * items_.size() > kLargeFactor * nominal_bytes_ &&
      std::ranges::find(large_, key) == large_.end()) {
    if (large_.size() == kMostItems / kLargeFactor) large_.pop_front();
    large_.push_back(key);
  }
  // An item that takes several ticks stands for many that came one by one, so it may go at once.
  spend(is_new ? value.bytes : value.bytes / 16);
  while (used_bytes_ > memory_bytes_) evict();
}

void Miniature::set_expiry(SampledKey key, uint32_t expires_at) {
  if (Item* item = items_.find(key)) item->value.expires_at = expires_at;
}

void Miniature::remove(SampledKey key) {
  Item* item = items_.find(key);
  if (item == nullptr) return;
  policy_.note_removal(key.hash());
  account(*item, -1);
  items_.erase(*item);
}

void Miniature::narrow(uint64_t limit, uint32_t now) {
  items_.erase_if([&](const Item& item) {
    if (item.key.rank < limit && !has_expired(item.value, now)) return false;
    policy_.note_removal(item.key.hash());
    account(item, -1);
    return true;
  });
}

void Miniature::remark(Item& item, Mark mark, bool is_hit) {
  item.history = mark.history;
  item.stamp = static_cast<uint16_t>(mark.stamp);
  policy_.note_use(item.key.hash(), mark, item.value.bytes, is_hit);
}

void Miniature::spend(size_t bytes) {
  policy_.advance(bytes);
  largest_unlearnt_bytes_ = std::max(largest_unlearnt_bytes_, bytes);
  const size_t lump_ticks = kLumpsPerLesson * largest_unlearnt_bytes_ / policy_.tick_bytes();
  if (policy_.unlearnt_ticks() <
      std::clamp<size_t>(lump_ticks, kTicksPerLesson, kMostTicksPerLesson))
    return;
  largest_unlearnt_bytes_ = 0;
  const float stretch = static_cast<float>(nominal_bytes_) / static_cast<float>(used_bytes_ + 1);
  policy_.learn(std::clamp(stretch, 1.0F, Policy::kMostStretch) *
                static_cast<float>(memory_bytes_) / static_cast<float>(policy_.memory_bytes()));
}

// The slots are in the order of a hash, so the next few items are a random few. The real cache
// draws by bytes, and so always meets some of the large ones.
void Miniature::evict() {
  Item* victim = nullptr;
  float least = std::numeric_limits<float>::infinity();
  const auto compare = [&](Item& item) {
    const float density = is_protected(item) ? std::numeric_limits<float>::max()
                                             : policy_.density(item.mark(), item.value.bytes);
    if (victim != nullptr && density >= least) return;
    victim = &item;
    least = density;
  };
  const std::span<Item> slots = items_.slots();
  for (size_t left = kItemsCompared, met = 0;
       left != 0 && met < std::min(items_.size(), kMostItemsMet);) {
    if (++hand_ == slots.size()) hand_ = 0;
    if (slots[hand_].key.print == 0) continue;
    compare(slots[hand_]);
    ++met;
    if (!is_protected(slots[hand_])) --left;
  }
  for (size_t left = std::min(kItemsCompared, large_.size()); left != 0; --left) {
    if (Item* item = items_.find(large_.front())) {
      compare(*item);
      large_.push_back(item->key);
    }
    large_.pop_front();
  }
  if (victim->history != History::kWritten) {
    ghost_of(victim->key) = ghost_print(victim->key) | static_cast<uint16_t>(victim->history);
  }
  account(*victim, -1);
  items_.erase(*victim);
}

}  // namespace larder::memory
