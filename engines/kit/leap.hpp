#pragma once

#include <cstdint>

namespace larder::kit {

// A date that leaps ahead may be wrong, and put back soon. What it expires is then absent, but must
// not be purged yet. This tells how much of a date is in doubt, from its lead over a steady clock.
// All its numbers are in one unit, which the caller chooses. For one thread.
class LeapDoubt {
 public:
  // A leap of more than `tolerance` is doubted until it is undone, or has stood for `hold`.
  LeapDoubt(int64_t tolerance, int64_t hold) : tolerance_(tolerance), hold_(hold) {}

  // Starts from what is known, such as the last date that an earlier run saw.
  void trust(int64_t lead) { trusted_lead_ = last_lead_ = lead; }

  // The lead is now `lead`, or up to `error` more. True if that is a new leap.
  bool observe(int64_t lead, int64_t now, int64_t error = 0) {
    if (now >= ends_at_) trusted_lead_ = last_lead_;
    const bool is_ahead = hold_ != 0 && lead - trusted_lead_ > tolerance_;
    const bool has_leapt = is_ahead && (now >= ends_at_ || lead - last_lead_ > tolerance_);
    if (has_leapt) ends_at_ = now + hold_;
    if (!is_ahead) ends_at_ = 0;
    doubted_ = is_ahead ? lead - trusted_lead_ : 0;
    last_lead_ = lead + error;
    return has_leapt;
  }

  // As of the last observation. Both are 0 if the date is believed.
  int64_t doubted() const { return doubted_; }
  int64_t ends_at() const { return ends_at_; }

 private:
  int64_t tolerance_;
  int64_t hold_;
  int64_t trusted_lead_ = 0;
  int64_t last_lead_ = 0;
  int64_t doubted_ = 0;
  int64_t ends_at_ = 0;
};

}  // namespace larder::kit
