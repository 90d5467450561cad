#include "telemetry/sample/history.hpp"

#include <algorithm>

namespace larder::telemetry {
namespace {

constexpr uint16_t kHoursRemembered = 24;

uint16_t hour_of(uint32_t time) {
  return static_cast<uint16_t>(time / 3600);
}

}  // namespace

// An item that the engine was thought to hold was evicted by one that does not say so.
Cause History::Entry::cause_of_miss() const {
  if (fate == Fate::kExpired) return Cause::kExpired;
  if (fate == Fate::kRefused) return Cause::kRefused;
  return was_removed() ? Cause::kDeleted : Cause::kEvicted;
}

Absence History::Entry::absence() const {
  if (was_missed) return Absence::kUnexplained;
  if (fate == Fate::kExpired) return Absence::kExpired;
  return fate == Fate::kFlushed ? Absence::kFlushed : Absence::kUnexplained;
}

// An evicted item expires too: from then on, more memory would not have saved it.
History::Entry* History::find(SampledKey key, uint32_t now) {
  Entry* entry = table_.find(key);
  if (entry != nullptr && entry->fate <= Fate::kEvicted && has_passed(entry->expires_at, now)) {
    set(*entry, Fate::kExpired, entry->bytes);
  }
  return entry;
}

void History::apply(const KeyEvent& event, bool is_refill) {
  using enum KeyEvent::Kind;
  if (event.kind == kFlush) return flush();
  Entry* entry = find(event.key, event.at);
  if (entry == nullptr) {
    const bool proves_a_store = event.kind == kHit || event.kind == kStore ||
                                event.kind == kRefusal || event.kind == kDeletion;
    if (!proves_a_store) return;
    entry = &table_.insert({.key = event.key});
  }
  entry->used_in_hour = hour_of(event.at);
  const bool endless_holds = !entry->was_removed() && !has_passed(entry->endless_expiry, event.at);
  switch (event.kind) {
    case kHit:
      // An eviction is told at once, and so may overtake a hit.
      if (entry->fate > Fate::kEvicted) hold(*entry, event);
      if (entry->fate == Fate::kHeld) entry->expires_at = event.expires_at;
      if (!endless_holds) entry->endless_expiry = entry->ttl_s != 0 ? event.at + entry->ttl_s : 0;
      return;
    case kMiss:
      entry->was_missed = true;
      return set(*entry, std::max(entry->fate, Fate::kEvicted), entry->bytes);
    case kStore:
      if (!is_refill || !endless_holds) entry->endless_expiry = event.expires_at;
      set(*entry, Fate::kDeleted, 0);
      entry->is_noise = event.is_noise;
      return hold(*entry, event);
    case kAmendment:
      return set(*entry, entry->fate, entry->bytes + event.bytes);
    case kTouch:
      if (endless_holds) entry->endless_expiry = event.expires_at;
      if (entry->fate == Fate::kHeld)
        hold(*entry, {.at = event.at, .bytes = entry->bytes, .expires_at = event.expires_at});
      return;
    case kEviction:
      return set(*entry, std::max(entry->fate, Fate::kEvicted), entry->bytes);
    default:
      return set(*entry, event.kind == kRefusal ? Fate::kRefused : Fate::kDeleted, entry->bytes);
  }
}

void History::set(Entry& entry, Fate fate, uint32_t bytes) {
  if (entry.fate == Fate::kHeld) {
    --held_keys_;
    held_bytes_.at(entry.is_noise ? 1 : 0) -= entry.bytes + memory::Footprint::kItemOverheadBytes;
  }
  entry.fate = fate;
  entry.bytes = bytes;
  if (fate == Fate::kHeld) {
    ++held_keys_;
    held_bytes_.at(entry.is_noise ? 1 : 0) += bytes + memory::Footprint::kItemOverheadBytes;
  }
}

void History::hold(Entry& entry, const KeyEvent& event) {
  set(entry, Fate::kHeld, event.bytes);
  entry.expires_at = event.expires_at;
  entry.ttl_s = event.expires_at == 0 ? 0 : std::max(event.expires_at, event.at + 1) - event.at;
  entry.was_missed = false;
}

void History::flush() {
  for (Entry& entry : table_.slots()) {
    if (entry.was_removed()) continue;
    entry.endless_expiry = 1;
    if (entry.fate != Fate::kExpired) set(entry, Fate::kFlushed, entry.bytes);
  }
}

void History::age(uint32_t now) {
  table_.erase_if([&](Entry& entry) {
    if (entry.fate != Fate::kHeld) {
      return static_cast<int16_t>(hour_of(now) - entry.used_in_hour) > kHoursRemembered;
    }
    if (has_passed(entry.expires_at, now)) {
      set(entry, Fate::kExpired, entry.bytes);
      entry.used_in_hour = hour_of(now);
    }
    return false;
  });
}

void History::narrow(uint64_t held_limit, uint64_t gone_limit) {
  table_.erase_if([&](Entry& entry) {
    if (entry.key.rank < (entry.fate == Fate::kHeld ? held_limit : gone_limit)) return false;
    set(entry, Fate::kDeleted, 0);
    return true;
  });
}

}  // namespace larder::telemetry
