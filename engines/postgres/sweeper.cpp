#include "sweeper.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "page.hpp"

namespace larder::postgres {
namespace {

constexpr std::chrono::seconds kSweepInterval(1);

void end_stalled_backends(Transactor& transactor, const Rows& stalled) {
  for (int row = 0; row < stalled.count(); ++row) {
    transactor.end_backend(stalled.number(row, 0));
    ++transactor.shared().counters.stalled_ended;
    transactor.shared().log.warn(
        "ended the transaction of a server that had stalled with rows locked");
  }
}

std::optional<Timestamp> last_known_time(Transactor& transactor) {
  try {
    transactor.begin_brief(transactor.fresh_deadline());
    transactor.queue(sql::kLastKnownTime);
    return transactor.round_trip()[0].number_or_null(0, 0);
  } catch (const DatabaseError& error) {
    if (!error.is_damage()) throw;
  }
  // Failing that, the oldest write among the first rows that can be read.
  constexpr int kRows = 100;
  Page page = read_page(transactor, "", kRows, transactor.fresh_deadline());
  for (int tries = 0; page.rows.count() == 0 && page.skips_row && tries < kRows; ++tries) {
    page = read_page(transactor, page.next, kRows, transactor.fresh_deadline());
  }
  Timestamp oldest = page.rows.count() == 0 ? Clocks::kLongAgo : transactor.database_time();
  for (int row = 0; row < page.rows.count(); ++row) {
    oldest = std::min(oldest, page.rows.number(row, sql::kUpdatedAt));
  }
  return oldest;
}

void begin_sweep(Transactor& transactor, Timestamp horizon) {
  transactor.begin(transactor.fresh_deadline());
  // A sweep that is lost is done again, so it need not wait for the disk or for a standby.
  transactor.queue(sql::kCommitLazily);
  transactor.queue(sql::kGeneration);
  transactor.queue(sql::kSettleFlush, {bigint(horizon)});
}

// Returns how many rows the statements after begin_sweep removed.
int64_t commit_sweep(Transactor& transactor) {
  constexpr size_t kFirstCount = 3;
  const std::vector<Rows> results = transactor.round_trip();
  transactor.commit();
  int64_t removed = 0;
  for (const Rows& count : std::span(results).subspan(kFirstCount)) removed += count.number(0, 0);
  transactor.shared().counters.rows_swept += removed;
  return removed;
}

}  // namespace

void Sweeper::sweep(Transactor& transactor) {
  due_at_ = steady_now() + kSweepInterval;
  if (steady_now() >= next_check_at_) {
    next_check_at_ = due_at_;
    transactor.begin_brief(transactor.fresh_deadline());
    transactor.queue(sql::kFindStalled);
    transactor.queue(sql::kIsSubscribed);
    const std::vector<Rows> found = transactor.round_trip();
    end_stalled_backends(transactor, found[0]);
    is_subscribed_ = found[1].number(0, 0) != 0;
  }
  // A publisher may yet revive a dead row, and replication skips an update whose row is gone. So
  // its own sweeps get the first turn.
  const int64_t grace_s = is_subscribed_ ? transactor.shared().settings.purge_hold.count() : 0;
  const Timestamp horizon = find_horizon(transactor) - grace_s * Clocks::kUsPerSecond;
  if (walked_to_) return sweep_by_key(transactor, horizon);
  try {
    sweep_by_index(transactor, horizon);
  } catch (const DatabaseError& error) {
    if (error.is_damage() && steady_now() >= next_walk_at_) {
      walked_to_ = "";
      due_at_ = walk_began_at_ = steady_now();
    }
    throw;
  }
}

Timestamp Sweeper::find_horizon(Transactor& transactor) {
  const auto steady_us = [] { return (steady_now() - Time()) / std::chrono::microseconds(1); };
  const int64_t before = steady_us();
  if (knows_time_) {
    transactor.begin_brief(transactor.fresh_deadline());
    transactor.round_trip();
  } else {
    const std::optional<Timestamp> known = last_known_time(transactor);
    leap_.trust(known.value_or(transactor.database_time()) - before);
    knows_time_ = true;
  }
  const int64_t after = steady_us();
  const bool has_leapt = leap_.observe(transactor.database_time() - after, after, after - before);

  Shared& shared = transactor.shared();
  const std::chrono::microseconds left(std::max<int64_t>(leap_.ends_at() - after, 0));
  shared.purge_held_s = std::chrono::ceil<std::chrono::seconds>(left).count();
  if (has_leapt) {
    shared.log.write(LARDER_LOG_WARNING,
                     "the database's clock is " +
                         std::to_string(leap_.doubted() / Clocks::kUsPerSecond) +
                         " s past the last known time; in case it is wrong, rows that expired in "
                         "between are kept for " +
                         std::to_string(shared.purge_held_s) + " s");
  }
  return transactor.database_time() - leap_.doubted();
}

void Sweeper::sweep_by_index(Transactor& transactor, Timestamp horizon) {
  // Large values may make a full step too slow, so a step that fails is followed by a smaller one.
  const int64_t limit = std::exchange(rows_, std::max<int64_t>(rows_ / 4, 1));
  const Time started_at = steady_now();
  begin_sweep(transactor, horizon);
  transactor.queue(sql::kSweepExpired, {bigint(horizon), bigint(limit)});
  if (!is_subscribed_) transactor.queue(sql::kSweepFlushed, {bigint(limit)});
  const int64_t removed = commit_sweep(transactor);
  const auto took = steady_now() - started_at;
  if (took < transactor.long_lock_wait()) rows_ = std::min<int64_t>(limit * 2, kMostRows);
  if (removed >= limit) due_at_ = steady_now();
}

// A walk reads every row, so it rests between steps, and for much longer between walks.
void Sweeper::sweep_by_key(Transactor& transactor, Timestamp horizon) {
  const Time started_at = steady_now();
  const std::string after = *std::exchange(walked_to_, std::nullopt);
  next_walk_at_ = started_at + 10 * (started_at - walk_began_at_ + kSweepInterval);
  const Page page = read_page(transactor, after, kMostRows, transactor.fresh_deadline());
  if (!page.next.empty()) {
    walked_to_ = page.next;
    due_at_ = steady_now() + (steady_now() - started_at);
  }
  Array dead(Array::kBytea);
  for (int row = 0; row < page.rows.count(); ++row) {
    if (page.rows.number(row, Page::kIsLive) == 0) dead.add(page.rows.bytes(row, sql::kWhich));
  }
  begin_sweep(transactor, horizon);
  transactor.queue(sql::kSweepKeys, {bigint(horizon), dead.bytes()});
  commit_sweep(transactor);
}

}  // namespace larder::postgres
