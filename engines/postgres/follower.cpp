#include "follower.hpp"

#include <algorithm>
#include <exception>
#include <optional>
#include <stdexcept>
#include <vector>

#include "change_log.hpp"
#include "error_policy.hpp"

namespace larder::postgres {
namespace {

using std::chrono::milliseconds;

// More than this many at once take longer to apply than the tier takes to fill again.
constexpr int kMostKeysPolled = 100'000;

enum StateColumn { kDescription, kHasEpoch, kTriggers, kIsSubscribed, kHasRelatives };
enum ChangeColumn { kChangedKey, kCursor };

}  // namespace

Follower::Follower(Shared& shared) : shared_(shared) {
  connect();
  begin_epoch();
  poll();
}

void Follower::connect() {
  transactor_ = std::make_unique<Transactor>(shared_, sql::of_follower());
}

Duration Follower::step() noexcept {
  constexpr milliseconds kPauseAfterFailure(200);
  if (shared_.running.is_stopped()) return kit::Alarm::kUntilRung;
  const Time due_at = steady_now() + std::min(shared_.settings.max_stale / 8, milliseconds(50));
  try {
    if (!transactor_) connect();
    poll();
    return std::max<Duration>(due_at - steady_now(), milliseconds(1));
  } catch (const std::exception& error) {
    shared_.log.warn(std::string("the memory tier cannot be kept current: ") + error.what());
    const auto* failure = dynamic_cast<const DatabaseError*>(&error);
    if (failure != nullptr && failure_of(*failure).needs_new_connection) transactor_.reset();
    return kPauseAfterFailure;
  }
}

// The state is read after the changes, so it shows whatever made them incomplete.
void Follower::poll() {
  Array own(Array::kBigint);
  for (const int64_t transaction : shared_.tier.take_own_commits()) {
    // Somebody's trigger may have changed more than the tier knows.
    if (!has_other_triggers_) own.add(transaction);
  }
  const int64_t sent_at_ns = boot_time_ns();
  transactor_->begin_brief(transactor_->fresh_deadline());
  transactor_->queue(sql::kChanges, {cursor_, own.bytes(), bigint(kMostKeysPolled)});
  transactor_->queue(sql::kLogState);
  const std::vector<Rows> results = transactor_->round_trip();
  const Rows& changes = results[0];
  const Rows& state = results[1];
  if (state.number(0, kHasEpoch) == 0) {
    begin_epoch();
    return;
  }
  if (state.bytes(0, kDescription) == state_) {
    apply(changes);
  } else {
    start_afresh(state);
  }
  cursor_ = changes.bytes(0, kCursor);
  shared_.tier.renew(sent_at_ns);
}

void Follower::begin_epoch() {
  transactor_->begin_brief(transactor_->fresh_deadline());
  transactor_->queue(sql::kBeginEpoch);
  transactor_->round_trip();
}

// If the log is harmed just after it is found sound, the next poll sees yet another state.
void Follower::start_afresh(const Rows& state) {
  constexpr int kOwnTriggers = 4;
  const Timestamp database = transactor_->database_started_at();
  state_.clear();
  if (state.number(0, kHasRelatives) != 0) {
    throw std::runtime_error("the table has partitions or children, or is one");
  }
  const auto requirements = change_log::requirements(state.number(0, kIsSubscribed) != 0);
  if (const std::optional<std::string> unmet = transactor_->find_unmet(requirements)) {
    throw std::runtime_error(
        *unmet + " is missing or altered; a start with a tier, as the table's owner, mends that");
  }
  shared_.tier.start_afresh(database);
  has_other_triggers_ = state.number(0, kTriggers) > kOwnTriggers;
  state_ = state.bytes(0, kDescription);
}

void Follower::apply(const Rows& changes) {
  bool has_all_keys = changes.count() <= kMostKeysPolled;
  for (int row = 0; row < changes.count() && has_all_keys; ++row) {
    has_all_keys = !changes.is_null(row, kChangedKey);
  }
  if (!has_all_keys) {
    shared_.log.write(LARDER_LOG_INFO,
                      "too many keys have changed to list, so the tier is emptied");
    shared_.tier.empty();
    return;
  }
  for (int row = 1; row < changes.count(); ++row) {
    shared_.tier.invalidate(changes.bytes(row, kChangedKey));
  }
}

}  // namespace larder::postgres
