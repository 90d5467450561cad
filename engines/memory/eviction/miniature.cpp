#include "memory/eviction/miniature.hpp"

#include <cmath>
#include <limits>

namespace larder::memory {
namespace {

constexpr size_t kPolicySlots = 4096;
constexpr double kItemsCompared = 32;
constexpr size_t kMostCompared = 512;
// A tick is only a few items here, and learning costs more than they do.
constexpr unsigned kTicksPerLesson = 4;

bool has_expired(Miniature::Value value, uint32_t now) {
  return value.expires_at != 0 && value.expires_at <= now;
}

uint16_t ghost_print(SampledKey key) {
  return static_cast<uint16_t>((key.print >> 16 | 8) & ~7U);
}

}  // namespace

// The policy is told of a small change as if compression had made it, and so forgets nothing.
void Miniature::resize(uint64_t memory_bytes) {
  memory_bytes_ = std::max<uint64_t>(memory_bytes, kPolicySlots);
  if (policy_ && policy_->memory_bytes() < 2 * memory_bytes_ &&
      memory_bytes_ < 2 * policy_->memory_bytes())
    return;
  const unsigned then = policy_ ? policy_->now() : 0;
  policy_.emplace(memory_bytes_, kPolicySlots);
  for (Item& item : items_.slots())
    item.stamp = static_cast<uint16_t>((item.stamp - then) % kStamps);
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
    policy_->note_miss(key.hash());
    return false;
  }
  if (item->history != History::kHitOften) spend(item->value.bytes / 16);
  const Mark mark = after_read(item->mark(), policy_->now());
  if (mark != item->mark()) remark(*item, mark, mark.stamp != item->stamp);
  return true;
}

void Miniature::write(SampledKey key, Value value, bool follows_miss) {
  History history = follows_miss ? History::kFilled : History::kWritten;
  Item* old = items_.find(key);
  spend(old != nullptr ? value.bytes / 16 : value.bytes);
  if (old != nullptr) {
    history = after_write(old->history);
    account_for(old->value, -1);
    items_.erase(*old);
  } else if (uint16_t& ghost = ghost_of(key); follows_miss && (ghost & ~7U) == ghost_print(key)) {
    history = after_hit(static_cast<History>(std::exchange(ghost, 0) & 7));
  }
  // An item that is larger than the whole miniature stands for many, and it holds one at a time.
  while (items_.size() != 0 && used_bytes_ + value.bytes > memory_bytes_) evict();
  account_for(value, 1);
  remark(items_.insert({key, value}), {history, policy_->now()}, false);
}

void Miniature::set_expiry(SampledKey key, uint32_t expires_at) {
  if (Item* item = items_.find(key)) item->value.expires_at = expires_at;
}

void Miniature::remove(SampledKey key) {
  Item* item = items_.find(key);
  if (item == nullptr) return;
  policy_->note_removal(key.hash());
  account_for(item->value, -1);
  items_.erase(*item);
}

void Miniature::narrow(uint64_t limit, uint32_t now) {
  items_.erase_if([&](const Item& item) {
    if (item.key.rank < limit && !has_expired(item.value, now)) return false;
    policy_->note_removal(item.key.hash());
    account_for(item.value, -1);
    return true;
  });
}

void Miniature::account_for(Value value, int sign) {
  used_bytes_ += sign * int64_t{value.bytes};
  squared_bytes_ += sign * std::pow(value.bytes, 2);
}

void Miniature::remark(Item& item, Mark mark, bool is_hit) {
  item.history = mark.history;
  item.stamp = static_cast<uint16_t>(mark.stamp);
  policy_->note_use(item.key.hash(), mark, item.value.bytes, is_hit);
}

void Miniature::spend(size_t bytes) {
  policy_->advance(bytes);
  if (policy_->unlearnt_ticks() < kTicksPerLesson) return;
  policy_->learn(static_cast<float>(memory_bytes_) / static_cast<float>(policy_->memory_bytes()));
}

// The slots are in the order of a hash, so the next few items are a random few. The real cache
// draws by bytes, so this looks until it should have met enough of the items that take most of
// them.
void Miniature::evict() {
  const std::span<Item> slots = items_.slots();
  Item* victim = nullptr;
  float least = std::numeric_limits<float>::infinity();
  const auto used = static_cast<double>(used_bytes_);
  const double share = std::clamp(kItemsCompared * squared_bytes_ / (used * used), 0.0, 1.0);
  const auto wanted = static_cast<size_t>(share * static_cast<double>(items_.size()));
  for (size_t left = std::clamp<size_t>(wanted, 1, kMostCompared); left != 0;) {
    if (++hand_ == slots.size()) hand_ = 0;
    Item& item = slots[hand_];
    if (item.key.print == 0) continue;
    --left;
    const float density = policy_->density(item.mark(), item.value.bytes);
    if (victim != nullptr && density >= least) continue;
    victim = &item;
    least = density;
  }
  if (victim->history != History::kWritten) {
    ghost_of(victim->key) = ghost_print(victim->key) | static_cast<uint16_t>(victim->history);
  }
  account_for(victim->value, -1);
  items_.erase(*victim);
}

}  // namespace larder::memory
