#include "disk/common/calendar.hpp"

#include <fcntl.h>

#include <algorithm>

#include "disk/common/note.hpp"
#include "larder/engine/base.hpp"

namespace larder::disk {
namespace {

constexpr size_t kMaxShifts = 64;
constexpr int64_t kSaveIntervalS = 60;
// A date that is this little past the last known one is believed at once.
constexpr int64_t kLeapS = 300;

Note clock_note(const File& directory, const std::string& name) {
  return {directory, name, "clock", 4096};
}

}  // namespace

int64_t Timeline::shift_of(uint64_t sequence) const {
  const auto shift = std::ranges::upper_bound(shifts, sequence, {}, &Shift::end_sequence);
  return shift != shifts.end() && shift->first_sequence <= sequence ? shift->seconds : 0;
}

Calendar::Calendar(const larder_host& host, Ledger& ledger, FaultLog& log, std::string file_name,
                   int64_t leap_hold_s)
    : host_(host),
      ledger_(ledger),
      log_(log),
      file_name_(std::move(file_name)),
      unshifted_from_(ledger.first_sequence()),
      unshifted_end_(unshifted_from_) {
  Timeline timeline{.first_sequence = unshifted_from_, .leap{kLeapS, leap_hold_s}};
  if (ledger.is_used()) load(timeline, host.now(&host));
  timeline_ = std::make_shared<const Timeline>(std::move(timeline));
  current_ = timeline_.get();
  announce_flush(0);
}

void Calendar::load(Timeline& timeline, int64_t now) {
  Note::Numbers numbers = {0};  // without a last known date, any date is a leap
  try {
    numbers = clock_note(ledger_.directory(), file_name_).read(1).value_or(numbers);
  } catch (const Fault& fault) {
    log_.report({fault.kind(), std::string(fault.what()) +
                                   "; TTLs that were given before a step of the date are now "
                                   "off by that step"});
  } catch (const std::runtime_error& newer) {
    ledger_.refuse(newer.what());
  }
  for (size_t at = 1; at + 2 < numbers.size(); at += 3) {
    timeline.shifts.push_back({static_cast<uint64_t>(numbers[at]),
                               static_cast<uint64_t>(numbers[at + 1]), numbers[at + 2]});
  }
  timeline.leap.trust(numbers.front() - now);
  weigh_leap(timeline, now);
}

std::shared_ptr<const Timeline> Calendar::timeline() const {
  const std::lock_guard lock(mutex_);
  return timeline_;
}

void Calendar::stamp(Header& header, Expiry expiry, int64_t now) {
  const std::lock_guard lock(mutex_);
  unshifted_end_ = header.sequence + 1;
  header.is_dated = expiry.is_dated;
  header.item.expires_at = expiry.at + (expiry.at == 0 || expiry.is_dated ? 0 : timeline_->lead_s);
  header.item.accessed_at = now + timeline_->lead_s;
}

void Calendar::follow() {
  const std::lock_guard turn(follow_mutex_);
  const int64_t now = host_.now(&host_);
  const int64_t lead_s = wall_lead(host_);
  Timeline next = *timeline();
  const bool has_stepped = lead_s != next.lead_s;
  if (has_stepped || larder_is_expired(next.leap.ends_at(), now) != 0) {
    const std::lock_guard lock(mutex_);
    if (has_stepped) step(next, lead_s);
    weigh_leap(next, now);
    timeline_ = std::make_shared<const Timeline>(std::move(next));
    current_ = timeline_.get();
    is_unsaved_ = true;
  }
  try {
    if (has_stepped) {
      ledger_.set_lead(lead_s);
      announce_flush(lead_s);
    }
    if (is_unsaved_.exchange(false) || now >= saved_at_ + kSaveIntervalS) {
      write(ledger_.directory(), has_stepped || has_failed_);
      ledger_.settle();
      saved_at_ = now;
    }
    has_failed_ = false;
  } catch (const Fault& fault) {
    is_unsaved_ = true;
    if (!std::exchange(has_failed_, true)) log_.report(fault);
  }
  followed_lead_ = lead_s;
}

// A memory tier has not seen a delayed flush of an earlier run, which also moves with the date.
void Calendar::announce_flush(int64_t lead_s) const {
  const int64_t date = ledger_.state(0).flush_at;
  if (date != 0) {
    host_.invalidate_all(&host_, date - lead_s);
  }
}

void Calendar::step(Timeline& timeline, int64_t lead_s) {
  std::vector<Timeline::Shift>& shifts = timeline.shifts;
  if (unshifted_from_ != unshifted_end_) shifts.push_back({unshifted_from_, unshifted_end_, 0});
  unshifted_from_ = unshifted_end_;
  for (Timeline::Shift& shift : shifts) {
    if (shift.first_sequence >= timeline.first_sequence) shift.seconds += lead_s - timeline.lead_s;
  }
  timeline.lead_s = lead_s;
  if (shifts.size() <= kMaxShifts) return;
  log_.warn("the date has been stepped over " + std::to_string(kMaxShifts) +
            " times; TTLs from before those steps are now off by " +
            std::to_string(shifts.front().seconds) + " seconds");
  shifts.erase(shifts.begin());
}

void Calendar::weigh_leap(Timeline& timeline, int64_t now) const {
  if (!timeline.leap.observe(timeline.lead_s, now)) return;
  const std::string message = "the date is well past the last one that " + ledger_.path() +
                              " knew; in case it is wrong, what it expires stays on disk for " +
                              std::to_string(timeline.leap.ends_at() - now) + " seconds";
  host_.log(&host_, LARDER_LOG_INFO, message.c_str());
}

void Calendar::copy_to(const File& directory) const {
  write(directory, true);
}

void Calendar::write(const File& directory, bool syncs) const {
  const std::shared_ptr<const Timeline> known = timeline();
  Note::Numbers numbers = {host_.now(&host_) + known->lead_s - known->leap.doubted()};
  for (const auto& [first, end, seconds] : known->shifts) {
    numbers.insert(numbers.end(),
                   {static_cast<int64_t>(first), static_cast<int64_t>(end), seconds});
  }
  Note note = clock_note(directory, file_name_);
  note.write(numbers);
  if (!syncs) return;
  note.sync();
  const std::string folder = file_name_.substr(0, file_name_.find('/'));
  directory.open(folder, O_RDONLY | O_DIRECTORY).sync(folder);
}

}  // namespace larder::disk
