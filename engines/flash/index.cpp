#include "flash/index.hpp"

#include <algorithm>
#include <bit>

#include "memory/items/prefetch.hpp"

namespace larder::flash {
namespace {

// In hundredths of a table. Past the first, the way to a gap gets long.
constexpr size_t kMostLoad = 96, kMostLoadWhenNew = 92, kLeastLoad = 75;
constexpr size_t kGroupTables = 8;

bool is_gap(const Index::Slot& slot) {
  return slot.number == Index::kGap;
}

}  // namespace

std::span<Index::Slot, Index::kSlots> Index::slots_of(size_t table) const {
  return std::span<Slot, kSlots>(reinterpret_cast<Slot*>(arena_.address(tables_[table].block)),
                                 kSlots);
}

size_t Index::table_of(uint64_t hash) const {
  return std::ranges::upper_bound(tables_, hash, {}, &Table::first_hash) - tables_.begin() - 1;
}

// Of the first slot whose hash is no less, or else the end.
size_t Index::position_of(size_t table, uint64_t hash) const {
  const uint64_t first = tables_[table].first_hash;
  const uint64_t last = table + 1 < tables_.size() ? tables_[table + 1].first_hash : last_hash_;
  const auto slots = slots_of(table);
  size_t at = (hash - first) / ((last - first) / kSlots + 1);
  // The guess is off by a dozen slots or so, and each of their lines would be waited for in turn.
  constexpr size_t kNearSlots = 16;
  memory::prefetch_bytes(&slots[std::clamp(at, kNearSlots, kSlots - kNearSlots) - kNearSlots],
                         2 * kNearSlots * sizeof(Slot));
  while (at > 0 && slots[at - 1].hash >= hash) --at;
  while (at < kSlots && slots[at].hash < hash) ++at;
  return at;
}

Index::Slot* Index::find(uint64_t hash) const {
  if (last_found_ != nullptr && last_found_->hash == hash && !is_gap(*last_found_)) {
    return last_found_;
  }
  if (tables_.empty()) return nullptr;
  const size_t table = table_of(hash);
  for (Slot& slot : slots_of(table).subspan(position_of(table, hash))) {
    if (slot.hash != hash) break;
    if (!is_gap(slot)) return last_found_ = &slot;
  }
  return nullptr;
}

bool Index::insert(const Slot& slot) {
  if (tables_.empty()) {
    tables_.reserve(1);
    const std::optional<memory::Block> block = arena_.take_on_credit();
    if (!block) return false;
    tables_.push_back({first_hash_, *block, 0});
    fill(0, {});
  }
  size_t table = table_of(slot.hash);
  if (tables_[table].count >= kSlots * kMostLoad / 100) {
    if (!regroup_around(table, false)) return false;
    table = table_of(slot.hash);
  }
  // The slots between its position and the nearest gap move over by one.
  Slot* const slots = slots_of(table).data();
  const size_t at = position_of(table, slot.hash);
  for (size_t distance = 0;; ++distance) {
    if (at + distance < kSlots && is_gap(slots[at + distance])) {
      std::copy_backward(slots + at, slots + at + distance, slots + at + distance + 1);
      slots[at] = slot;
      break;
    }
    if (distance < at && is_gap(slots[at - distance - 1])) {
      *std::copy(slots + at - distance, slots + at, slots + at - distance - 1) = slot;
      break;
    }
  }
  ++tables_[table].count;
  ++size_;
  return true;
}

void Index::erase(uint64_t hash) {
  find(hash)->number = kGap;
  if (--size_ == 0) return clear();
  const size_t table = table_of(hash);
  if (--tables_[table].count < kSlots * kLeastLoad / 100) regroup_around(table, true);
}

void Index::clear() {
  for (const Table& table : tables_) arena_.give(table.block);
  tables_.clear();
  last_found_ = nullptr;
  size_ = 0;
}

// Deals the slots of a table and its neighbours out evenly, over as many tables as they need.
bool Index::regroup_around(size_t table, bool must_shrink) {
  const size_t old_count = std::min(kGroupTables, tables_.size());
  const size_t first = std::min(table - std::min(table, old_count / 2), tables_.size() - old_count);
  size_t total = 0;
  for (const Table& each : std::span(tables_).subspan(first, old_count)) total += each.count;
  const size_t count = total / (kSlots * kMostLoadWhenNew / 100) + 1;
  if (must_shrink && count >= old_count) return false;

  last_found_ = nullptr;
  std::vector<Slot> slots;
  list(tables_[first].first_hash, total, slots);
  if (count > old_count) {
    tables_.reserve(std::bit_ceil(tables_.size() + 1));
    const std::optional<memory::Block> block = arena_.take_on_credit();
    if (!block) return false;
    tables_.insert(tables_.begin() + static_cast<ptrdiff_t>(first + 1), {0, *block, 0});
  }
  for (size_t left = old_count; left > count; --left) {
    arena_.give(tables_[first + 1].block);
    tables_.erase(tables_.begin() + static_cast<ptrdiff_t>(first + 1));
  }
  for (size_t part = 0; part < count; ++part) {
    const size_t start = total * part / count;
    if (part != 0) tables_[first + part].first_hash = slots[start].hash;
    fill(first + part, std::span(slots).subspan(start, total * (part + 1) / count - start));
  }
  return true;
}

// Spreads the gaps evenly.
void Index::fill(size_t table, std::span<const Slot> slots) {
  tables_[table].count = static_cast<uint32_t>(slots.size());
  uint64_t hash = tables_[table].first_hash;
  size_t next = 0;
  size_t due = 0;
  for (Slot& slot : slots_of(table)) {
    due += slots.size();
    slot = due > next * kSlots ? slots[next++] : Slot{hash, 0, kGap};
    hash = slot.hash;
  }
}

void Index::list(uint64_t first_hash, size_t count, std::vector<Slot>& slots) const {
  if (tables_.empty()) return;
  slots.reserve(slots.size() + std::min(count, size_));
  size_t table = table_of(first_hash);
  for (size_t at = position_of(table, first_hash); table < tables_.size(); ++table, at = 0) {
    for (const Slot& slot : slots_of(table).subspan(at)) {
      if (is_gap(slot)) continue;
      if (count-- == 0) return;
      slots.push_back(slot);
    }
  }
}

}  // namespace larder::flash
