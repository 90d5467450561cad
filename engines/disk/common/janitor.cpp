#include "disk/common/janitor.hpp"

#include <algorithm>

#include "disk/common/survey.hpp"

namespace larder::disk {
namespace {

using namespace std::chrono_literals;

constexpr auto kRoundInterval = 250ms;
constexpr auto kMaxWaitForRoom = 10s;
// Tidying reads the whole store. Before the next, the janitor rests this many times as long as its
// survey took, or when room is short, as all of it did.
constexpr int kRestForExpiry = 50;
constexpr int kRestWhenStuck = 4;

}  // namespace

Janitor::Janitor(Context& context, Store& store)
    : context_(context),
      store_(store),
      evict_to_bytes_(context.settings.max_bytes / 100 * store.watermarks().evict_to),
      purge_from_bytes_(context.settings.max_bytes / 100 * store.watermarks().purge_from),
      limit_bytes_(context.settings.max_bytes / 100 * store.watermarks().refuse_from),
      chore_("larder-janitor", [this] { return step(); }) {}

Janitor::~Janitor() {
  interrupt();
  chore_.stop();
  save_reads();
}

void Janitor::interrupt() {
  context_.stopping = true;
  progress_.stop();
}

void Janitor::note_commit(std::span<const Change> changes, const Horizon& horizon) {
  const bool is_crowded = limit_bytes_ != 0 && store_.claimed_bytes() > purge_from_bytes_;
  const std::lock_guard lock(mutex_);
  has_changed_ = true;
  for (const Change& change : changes) {
    if (change.removes || change.record.header.item.expires_at == 0) continue;
    earliest_expiry_ = std::min(earliest_expiry_, horizon.purge_time_of(change.record.header));
  }
  if (is_crowded && !is_stuck_) chore_.wake();
}

void Janitor::note_flush() {
  const std::lock_guard lock(mutex_);
  is_stuck_ = false;
  chore_.wake();
}

bool Janitor::wait_for_room(uint64_t bytes) {
  const Clock::time_point deadline = Clock::now() + kMaxWaitForRoom;
  while (true) {
    const bool has_room = store_.claimed_bytes() + bytes <= limit_bytes_;
    std::unique_lock lock(mutex_);
    if (!has_room && Clock::now() >= deadline) is_stuck_ = true;
    if (has_room || is_stuck_ || context_.stopping) {
      wanted_bytes_ = 0;
      return has_room;
    }
    wanted_bytes_ = bytes;
    lock.unlock();
    chore_.wake();
    // A purge frees space as it goes, without saying so.
    progress_.sleep(10ms);
  }
}

kit::Duration Janitor::step() {
  if (context_.stopping) return kit::Alarm::kUntilRung;
  std::optional<Fault> failure;
  context_.is_janitor_at_work = true;
  try {
    do_rounds();
  } catch (const Fault& fault) {
    failure = fault;
  } catch (const std::exception& error) {
    failure.emplace(Fault::kIo, error.what());
  }
  context_.is_janitor_at_work = false;
  if (failure && !has_failed_ && !context_.stopping) context_.log.report(*failure);
  has_failed_ = failure.has_value();
  const std::lock_guard lock(mutex_);
  is_stuck_ |= has_failed_;
  progress_.ring();
  return kRoundInterval;
}

void Janitor::do_rounds() {
  context_.calendar.follow();
  const Horizon horizon = context_.horizon();
  store_.recover();
  context_.ledger.settle();
  if (std::exchange(generation_, horizon.generation) != horizon.generation)
    context_.item_count.forget();
  if (purged_generation_ != horizon.generation && store_.purge_flushed()) {
    purged_generation_ = horizon.generation;
  }

  if (context_.evicts() && store_.claimed_bytes() > purge_from_bytes_) shed();
  const uint64_t claimed_bytes = limit_bytes_ != 0 ? store_.claimed_bytes() : 0;
  const bool must_look_again = has_news();
  std::unique_lock lock(mutex_);
  if (must_look_again) earliest_expiry_ = 0;
  const uint64_t wanted_bytes = wanted_bytes_;
  const bool is_blocking = claimed_bytes + wanted_bytes > limit_bytes_;
  const bool is_crowded = is_blocking || claimed_bytes > purge_from_bytes_;
  if (claimed_bytes <= evict_to_bytes_ && !is_crowded) is_stuck_ = false;
  const bool may_retry = tidyings_.has_rested(kRestWhenStuck);
  const bool may_survey = may_retry && surveys_.has_rested(kRestForExpiry);
  const bool can_make_room = is_stuck_ ? has_changed_ && may_retry : has_changed_ || is_blocking;
  const bool expiry_is_due =
      earliest_expiry_ <= horizon.now && (is_crowded || is_disk_full_ ? may_retry : may_survey);
  const bool count_is_due =
      !store_.counts_items() && context_.item_count.is_doubtful() && may_survey;
  if (!expiry_is_due && !count_is_due && !(is_crowded && can_make_room)) return;
  has_changed_ = false;
  earliest_expiry_ = kNoExpiry;
  lock.unlock();

  const Clock::time_point started_at = Clock::now();
  try {
    // After a crash, the items that were just spared would otherwise be the first to go.
    if (tidy(is_crowded, wanted_bytes)) save_reads();
    tidyings_.note_work(started_at);
  } catch (...) {
    tidyings_.note_work(started_at);
    lock.lock();
    earliest_expiry_ = 0;
    throw;
  }
}

// Whether what the last tidying left may be worth purging now.
bool Janitor::has_news() {
  const auto timeline_before = std::exchange(timeline_, context_.calendar.timeline());
  const bool was_disk_full = std::exchange(is_disk_full_, store_.is_disk_full());
  return timeline_ != timeline_before || (is_disk_full_ && !was_disk_full);
}

bool Janitor::tidy(bool is_crowded, uint64_t wanted_bytes) {
  const uint64_t room_bytes = std::min(evict_to_bytes_, limit_bytes_ - wanted_bytes);
  const auto goal_bytes = static_cast<uint64_t>(static_cast<double>(room_bytes) *
                                                (is_crowded ? store_.compression_ratio() : 1));
  const ItemCount::Writes writes = context_.item_count.writes();
  const Ranking ranking = is_crowded ? context_.evictor.ranking() : Ranking();
  const Clock::time_point started_at = Clock::now();
  const Survey survey(context_, store_, ranking, is_crowded ? goal_bytes : 0);
  surveys_.note_work(started_at);
  if (context_.stopping) return false;
  const bool is_overfull = is_crowded && survey.live_bytes > goal_bytes;
  const bool evicts = is_overfull && context_.evicts();
  const uint64_t evicted = evicts ? context_.evictor.evict(store_, ranking, survey.cutoff) : 0;
  context_.item_count.settle(writes, survey.live_items, evicted);
  const bool purges = is_crowded || store_.is_worth_purging(survey.dead_bytes, survey.live_bytes);
  if (purges && !(evicts && shed())) store_.purge();

  const std::lock_guard lock(mutex_);
  earliest_expiry_ = std::min(earliest_expiry_, survey.earliest_expiry);
  is_stuck_ = is_overfull && !evicts;
  return evicts;
}

void Janitor::save_reads() try {
  context_.evictor.save_reads(context_.ledger.directory());
} catch (const Fault& fault) {
  context_.log.report(fault);
}

bool Janitor::shed() {
  std::unique_lock lock(mutex_);
  const uint64_t goal_bytes =
      std::min(purge_from_bytes_ - context_.settings.max_bytes / 50, limit_bytes_ - wanted_bytes_);
  lock.unlock();
  return store_.shed(goal_bytes);
}

}  // namespace larder::disk
