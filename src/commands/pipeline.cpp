// A trip is either the first operations of a run of commands, or one further operation of the
// oldest unfinished command. No new command starts while an older one is unfinished.
#include "commands/pipeline.hpp"

#include <algorithm>

#include "commands/plain.hpp"

namespace larder::commands {

using protocol::Outcome;
using protocol::Verb;

static_assert(protocol::kMaxBatchRequests <= LARDER_MAX_BATCH_OPS);
static_assert(protocol::kMaxKeyBytes == LARDER_MAX_KEY_BYTES);

namespace {

// An item between two drafts has no CAS of its own, and an engine may keep its sessions' keys
// apart.
bool may_share_a_write(const protocol::Request& request, const larder_batch& batch) {
  return request.style != protocol::Style::kBinary && !request.has_cas && !request.wants_cas &&
         request.new_cas == 0 && batch.session == nullptr;
}

// A command is drafted once. If that write fails, it writes alone, and so cannot fail for others.
bool is_fit_for_a_draft(const Command& command, int64_t now) {
  const larder_op& op = command.op;
  return !command.was_drafted && op.kind == LARDER_OP_PUT && op.room == nullptr &&
         larder_is_expired(op.item.expires_at, now) == 0;
}

}  // namespace

Pipeline::Pipeline(host::Engine& engine, Policy policy, BufferBudget& budget, bool is_lean)
    : engine_(engine),
      batch_(budget, is_lean),
      new_room_(engine),
      context_{engine, policy, batch_, new_value_, new_room_},
      backlog_(budget.share_of_backlog()),
      place_(engine.turns()),
      is_lean_(is_lean) {}

void Pipeline::begin(void* engine_session, Moment moment, const std::function<void()>& on_wake) {
  batch_.open(engine_session, moment, on_wake);
  if (!engine_.turns().are_taken()) batch_.prefer_short_trips();
  if (commands_.size() < requests_.size()) {
    commands_.resize(requests_.size());
    batch_.allow_operations(requests_.size());
  }
  finished_ = started_ = plain_count_ = 0;
  may_wait_ = true;
  must_wait_ = false;
}

bool Pipeline::run() {
  const Awaited awaited = std::exchange(awaited_, Awaited::kNothing);
  if (awaited == Awaited::kTurn) {
    // The line may have been long.
    batch_.set_moment(engine_.clock().read());
    if (!send_trip()) return suspend(Awaited::kEngine);
  }
  if (awaited != Awaited::kNothing) absorb_trip();
  while (prepare_trip()) {
    if (awaited_ == Awaited::kTurn) return suspend(Awaited::kTurn);
    if (batch_.op_count > 0 && !send_trip()) return suspend(Awaited::kEngine);
    absorb_trip();
  }
  return true;
}

bool Pipeline::suspend(Awaited awaited) {
  awaited_ = awaited;
  backlog_.set(sizeof *this + requests_.held_bytes() + commands_.capacity() * sizeof(Command));
  return false;
}

bool Pipeline::prepare_trip() {
  may_restart_ = started_ <= finished_ + 1;
  batch_.begin_trip(may_restart_);
  if (finished_ == started_) {
    if (finished_ == requests_.size() || batch_.is_full() || must_wait_) return false;
    start_plain_commands();
    if (started_ < requests_.size()) start_commands();
    return true;
  }
  batch_.add(commands_[finished_].op);
  if (commands_[finished_].phase == Phase::kRead) may_go(finished_);
  return true;
}

[[gnu::flatten]] void Pipeline::start_plain_commands() {
  const Moment moment = batch_.moment();
  Command* const first = &commands_[started_];
  Command* next = first;
  for (const protocol::Request& request : std::span(requests_).subspan(started_)) {
    if (!start_plain(request, *next, moment)) break;
    batch_.add(next++->op);
  }
  plain_count_ = next - first;
  started_ += plain_count_;
}

[[gnu::flatten]] void Pipeline::start_commands() {
  guarded_keys_.clear();
  guards_a_peek_ = false;
  Command* next = &commands_[started_];
  for (const protocol::Request& request : std::span(requests_).subspan(started_)) {
    if (!guarded_keys_.empty() && disturbs_guarded_key(request)) return;
    Command& command = *next++;
    ++started_;
    start(request, command, context_);
    if (command.phase != Phase::kDone) batch_.add(command.op);
    if (command.ordering == Ordering::kFree) continue;
    if (command.ordering == Ordering::kGuardsKey) {
      guarded_keys_.push_back(request.key);
      guards_a_peek_ |= request.peeks;
    } else if (!may_go(started_ - 1)) {
      --started_;
      --batch_.op_count;
      return;
    } else if (command.ordering != Ordering::kFirst) {
      return;
    }
  }
}

// Whether the command that was added last may go in this trip. The first always may, though the
// trip may then have to await its turn.
[[gnu::noinline]] bool Pipeline::may_go(size_t index) {
  const bool is_first = index == finished_;
  const Ordering ordering = commands_[index].ordering;
  if (ordering == Ordering::kFirst) return is_first;
  if (ordering != Ordering::kInTurn || !engine_.turns().are_taken() || place_.has_turn())
    return true;
  command_in_turn_ = index;
  if (place_.take_turn(requests_[index].key, is_first ? &batch_.on_complete() : nullptr,
                       may_share_a_write(requests_[index], batch_)))
    return true;
  if (is_first) awaited_ = Awaited::kTurn;
  return is_first;
}

// True if it is over.
bool Pipeline::send_trip() {
  return place_.has_turn() && command_in_turn_ == finished_ ? send_trip_in_turn()
                                                            : engine_.execute(batch_);
}

[[gnu::noinline]] bool Pipeline::send_trip_in_turn() {
  const protocol::Request& request = requests_[finished_];
  Command& command = commands_[finished_];
  const larder_op* draft = place_.draft();
  if (draft != nullptr && !build_on(*draft, request, command, context_)) {
    place_.settle_drafts(LARDER_EXISTS);
    start(request, command, context_);
  }
  batch_.full = 0;
  if (may_share_a_write(request, batch_) && is_fit_for_a_draft(command, batch_.now) &&
      place_.hand_on(command.op, batch_.on_complete())) {
    command.was_drafted = true;
    return false;
  }
  return engine_.execute(batch_);
}

bool Pipeline::disturbs_guarded_key(const protocol::Request& request) const {
  const bool only_reads =
      request.verb == Verb::kGet && !request.has_ttl && !request.recaches && !request.creates;
  // A peek's claim would write back an item that this read has marked as fetched meanwhile.
  if (only_reads && (request.peeks || !guards_a_peek_)) return false;
  return std::ranges::any_of(guarded_keys_, [key = request.key](std::string_view guarded) {
    // Keys tend to share their starts, so the last byte tells most of them apart.
    return guarded.size() == key.size() && guarded.back() == key.back() && guarded == key;
  });
}

// The engine may have left a tail unrun, or told a command to wait. Those start again later.
void Pipeline::put_back_unrun() {
  const auto is_unrun = [&](uint32_t status) {
    return status == LARDER_NOT_RUN || (status == LARDER_WAIT && may_wait_ && may_restart_);
  };
  if (batch_.op_count == 0 || !is_unrun(batch_.ops[batch_.op_count - 1]->status)) return;
  const auto first = commands_.begin();
  const auto unrun = std::find_if(first + finished_, first + started_, [&](const Command& command) {
    return command.phase != Phase::kDone && is_unrun(command.op.status);
  });
  started_ = unrun - first;
  must_wait_ |= unrun->op.status == LARDER_WAIT;
}

[[gnu::flatten]] void Pipeline::absorb_trip() {
  batch_.end_trip(finish_plain_commands());
  if (place_.has_turn()) return absorb_trip_in_turn();
  put_back_unrun();
  resume_commands();
}

// Returns how many.
size_t Pipeline::finish_plain_commands() {
  const auto plain = std::span(commands_).subspan(finished_, std::exchange(plain_count_, 0));
  const size_t count = std::ranges::find_if_not(plain, finish_plain) - plain.begin();
  if (!context_.policy.cas_enabled) {
    for (Command& command : plain.first(count)) command.reply.cas = 0;
  }
  finished_ += count;
  return count;
}

[[gnu::noinline]] void Pipeline::absorb_trip_in_turn() {
  if (place_.draft() != nullptr) {
    // A refusal may be due to any of the drafts, so each tries alone. A failure may have written.
    larder_op& put = commands_[finished_].op;
    if (put.status != LARDER_OK && put.status != LARDER_FAILED) put.status = LARDER_EXISTS;
    place_.settle_drafts(put.status, put.error);
  }
  put_back_unrun();
  resume_commands();
  if (command_in_turn_ < finished_) {
    const Outcome outcome = reply(command_in_turn_).outcome;
    if (outcome == Outcome::kFailed || outcome == Outcome::kTryLater) place_.dissolve_line();
  }
  if (command_in_turn_ < finished_ || command_in_turn_ >= started_) place_.leave();
}

void Pipeline::resume_commands() {
  for (; finished_ < started_; ++finished_) {
    Command& command = commands_[finished_];
    if (command.phase != Phase::kDone) resume(requests_[finished_], command, context_);
    if (command.phase != Phase::kDone) {
      if (command.op.kind == LARDER_OP_REMOVE) repeat_commands_on(requests_[finished_].key);
      return;
    }
    if (!context_.policy.cas_enabled) command.reply.cas = 0;
  }
}

// The engine has refused a set, whose old value is only now to be removed. Later commands of its
// trip have seen that value, and whatever they made of it is removed too. So they run again.
[[gnu::noinline]] void Pipeline::repeat_commands_on(std::string_view key) {
  for (size_t later = finished_ + 1; later < started_; ++later) {
    Command& command = commands_[later];
    if (command.phase != Phase::kDone && requests_[later].key == key)
      command.phase = Phase::kRepeat;
  }
}

void Pipeline::reset() {
  constexpr size_t kKeptValueBytes = 64 << 10;
  batch_.reset();
  backlog_.set(0);
  place_.leave();
  new_room_.release();
  if (new_value_.capacity() > kKeptValueBytes) std::string().swap(new_value_);
}

}  // namespace larder::commands
