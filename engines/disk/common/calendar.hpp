// Stored times are dates, and the host's clock is steady. When the system's date is stepped, the
// records that this run has written with a TTL must move with it, or their TTLs would change. They
// are not rewritten: the step is noted with their sequence numbers, and added when they are read.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "disk/common/fault.hpp"
#include "disk/common/ledger.hpp"
#include "disk/common/record.hpp"
#include "kit/leap.hpp"

namespace larder::disk {

// How dates stand to the host's clock, from one step of the date until the next.
struct Timeline {
  struct Shift {
    uint64_t first_sequence;
    uint64_t end_sequence;
    int64_t seconds;
  };

  // What to add to the times that were taken from the clock for this write.
  int64_t shift_of(uint64_t sequence) const;

  std::vector<Shift> shifts;    // in order
  uint64_t first_sequence = 0;  // of this run
  int64_t lead_s = 0;           // of the date over the host's clock
  kit::LeapDoubt leap;          // in seconds
};

// When a record is to expire: at a date, or else at a time on the host's clock.
struct Expiry {
  int64_t at = 0;  // 0 for never
  bool is_dated = false;

  bool operator==(const Expiry&) const = default;
};

// Keeps the Timeline, and a file with the shifts and the last date that was trusted. Thread-safe.
class Calendar {
 public:
  // Reads the file, and writes nothing. Throws if it has a newer format.
  Calendar(const larder_host& host, Ledger& ledger, FaultLog& log, std::string file_name,
           int64_t leap_hold_s);

  std::shared_ptr<const Timeline> timeline() const;
  bool is_current(const Timeline& timeline) const { return &timeline == current_; }
  // Sets the times of a header that has just got its sequence number.
  void stamp(Header& header, Expiry expiry, int64_t now);

  // Catches up with the host's date, and saves what is due. May block, and logs any Fault.
  void follow();
  // The lead as of the last follow() that has finished.
  int64_t followed_lead() const { return followed_lead_; }
  // Has the next follow() save, due or not.
  void mark_unsaved() { is_unsaved_ = true; }
  // Writes the file into another data directory. Throws Fault.
  void copy_to(const File& directory) const;

 private:
  void load(Timeline& timeline, int64_t now);
  void announce_flush(int64_t lead_s) const;
  void step(Timeline& timeline, int64_t lead_s);
  void weigh_leap(Timeline& timeline, int64_t now) const;
  void write(const File& directory, bool syncs) const;

  const larder_host& host_;
  Ledger& ledger_;
  FaultLog& log_;
  const std::string file_name_;

  std::mutex follow_mutex_;  // taken first
  int64_t saved_at_ = 0;
  bool has_failed_ = false;
  std::atomic<bool> is_unsaved_ = true;
  std::atomic<int64_t> followed_lead_ = 0;

  mutable std::mutex mutex_;  // never held across a disk call
  std::shared_ptr<const Timeline> timeline_;
  std::atomic<const Timeline*> current_ = nullptr;
  uint64_t unshifted_from_;  // the writes since the last step
  uint64_t unshifted_end_;
};

}  // namespace larder::disk
