#include "tier/validity.hpp"

#include <algorithm>

namespace larder::tier {

bool Lease::holds() const {
  const int64_t until_ns = until_ns_;
  return until_ns == LARDER_FOR_EVER || boot_time_ns() < until_ns;
}

uint64_t Lease::lag_ms() const {
  if (!is_shared()) return 0;
  const int64_t as_of_ns = as_of_ns_;
  const int64_t lag_ns = boot_time_ns() - (as_of_ns != 0 ? as_of_ns : made_at_ns_);
  return static_cast<uint64_t>(std::max<int64_t>(lag_ns, 0)) / 1'000'000;
}

uint64_t Validity::era_for(Batch batch) {
  if (batch.now() >= flush_from_ || batch.wall_lead() != wall_lead_) {
    const std::lock_guard lock(mutex_);
    catch_up(batch.now());
  }
  const uint64_t era = tickets_.era();
  // A batch from before a flush or a change of date gets its answers as of then.
  const bool is_outdated = batch.now() < flushed_at_ || batch.wall_lead() != wall_lead_;
  return is_outdated || sweeps_ != 0 || !lease_.holds() ? 0 : era;
}

// No batch may see the new state with the old entries, so it counts as a sweep.
void Validity::catch_up(int64_t now) {
  const int64_t lead = wall_lead(host_);
  if (now < flush_from_ && lead == wall_lead_) return;
  ++sweeps_;
  wall_lead_ = lead;
  if (now >= flush_from_) {
    flushed_at_ = std::min(now, flush_until_);
    flush_from_ = now < flush_until_ ? now + 1 : kNever;
    if (flush_from_ == kNever) flush_until_ = 0;
  }
  tickets_.invalidate_all();
  --sweeps_;
}

void Validity::invalidate_all(int64_t at) {
  const std::lock_guard lock(mutex_);
  const int64_t now = host_.now(&host_);
  catch_up(now);
  if (at <= now) return tickets_.invalidate_all();
  flush_from_ = flush_until_ = at;
}

// Returns 0 if another is under way.
uint64_t Validity::begin_sweep() {
  const std::lock_guard lock(mutex_);
  ++sweeps_begun_;
  return sweeps_++ == 0 ? sweeps_begun_ : 0;
}

void Validity::end_sweep(uint64_t begun, const larder_op& op) {
  const std::lock_guard lock(mutex_);
  const int64_t now = host_.now(&host_);
  catch_up(now);
  if (op.kind == LARDER_OP_FLUSH) {
    if (op.status == LARDER_OK && begun == sweeps_begun_) {
      flush_from_ = kNever;
      flush_until_ = 0;
    }
    if (const int64_t at = op.item.expires_at; at > now) {
      flush_from_ = std::min<int64_t>(flush_from_, at);
      flush_until_ = std::max(flush_until_, at);
    } else {
      flushed_at_ = std::max<int64_t>(flushed_at_, at);
    }
  }
  if (op.status != LARDER_UNSUPPORTED) tickets_.invalidate_all();
  --sweeps_;
}

}  // namespace larder::tier
