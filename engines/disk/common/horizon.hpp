#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>

#include "disk/common/calendar.hpp"
#include "disk/common/ledger.hpp"
#include "disk/common/record.hpp"

namespace larder::disk {

// Tells the living from the dead at one moment. Dead records stay on disk until they are purged.
// For one thread at a time.
class Horizon {
 public:
  Horizon(int64_t at, Ledger::State ledger, const Calendar& calendar)
      : now(at),
        generation(ledger.generation),
        evicted_below_(ledger.evicted_below),
        spared_(std::move(ledger.spared)),
        calendar_(&calendar),
        timeline_(calendar.timeline()) {}

  bool is_flushed(const Header& header) const { return header.generation < generation; }
  bool is_evicted(const Header& header) const {
    return header.sequence < evicted_below_ &&
           !(spared_ && std::ranges::binary_search(*spared_, header.sequence));
  }
  bool is_expired(const Header& header) const {
    return header.item.expires_at != 0 && item_of(header).expires_at <= now;
  }
  bool is_live(const Header& header) const {
    return !is_flushed(header) && !is_evicted(header) && !is_expired(header);
  }
  // Dead, and not just by a date that is in doubt.
  bool is_purgeable(const Header& header) const {
    return is_flushed(header) || is_evicted(header) ||
           larder_is_expired(purge_time_of(header), now) != 0;
  }

  // The item, with its times on the host's clock.
  larder_item item_of(const Header& header) const {
    const Timeline& times = timeline();
    const int64_t shift_s = times.shift_of(header.sequence);
    larder_item item = header.item;
    item.accessed_at = std::max<int64_t>(item.accessed_at + shift_s - times.lead_s, 1);
    if (item.expires_at == 0) return item;
    const int64_t date = item.expires_at + (header.is_dated ? 0 : shift_s);
    item.expires_at = std::max<int64_t>(date - times.lead_s, 1);
    return item;
  }

  // For a write that keeps a live record's expiry. That of an earlier run has become a date.
  Expiry expiry_of(const Header& header) const {
    const int64_t at = item_of(header).expires_at;
    return at != 0 && follows_date(header) ? Expiry{at + timeline_->lead_s, true} : Expiry{at};
  }

  // When an expiry lets the record be purged, on the host's clock; 0 for never.
  int64_t purge_time_of(const Header& header) const {
    const int64_t at = item_of(header).expires_at;
    return at != 0 && follows_date(header) ? at + timeline_->leap.doubted() : at;
  }

  int64_t now;
  uint64_t generation;

 private:
  // A record may have been written since, and after a step of the date.
  const Timeline& timeline() const {
    if (!calendar_->is_current(*timeline_)) timeline_ = calendar_->timeline();
    return *timeline_;
  }

  bool follows_date(const Header& header) const {
    return header.is_dated || header.sequence < timeline_->first_sequence;
  }

  uint64_t evicted_below_;
  Ledger::Spared spared_;
  const Calendar* calendar_;
  mutable std::shared_ptr<const Timeline> timeline_;
};

}  // namespace larder::disk
