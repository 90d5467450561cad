// A trip is either the first operations of a run of commands, or one further operation of the
// oldest unfinished command. No new command starts while an older one is unfinished.
#include "commands/pipeline.hpp"

#include <algorithm>

namespace larder::commands {

using protocol::Verb;

static_assert(protocol::kMaxBatchRequests <= LARDER_MAX_BATCH_OPS);
static_assert(protocol::kMaxKeyBytes == LARDER_MAX_KEY_BYTES);

Pipeline::Pipeline(host::Engine& engine, Policy policy, BufferBudget& budget)
    : engine_(engine),
      batch_(budget),
      new_room_(engine),
      context_{engine, policy, batch_, new_value_, new_room_} {
  commands_.reserve(protocol::kMaxBatchRequests);
}

void Pipeline::begin(void* engine_session, Moment moment, const std::function<void()>& on_wake) {
  batch_.open(engine_session, moment, on_wake);
  if (commands_.size() < requests_.size()) commands_.resize(requests_.size());
  finished_ = started_ = 0;
  may_wait_ = true;
  must_wait_ = false;
}

bool Pipeline::run() {
  if (std::exchange(in_flight_, false)) absorb_trip();
  while (prepare_trip()) {
    if (batch_.op_count > 0 && !engine_.execute(batch_)) {
      in_flight_ = true;
      return false;
    }
    absorb_trip();
  }
  return true;
}

bool Pipeline::prepare_trip() {
  may_restart_ = started_ <= finished_ + 1;
  batch_.begin_trip(may_restart_);
  if (finished_ == started_) {
    if (finished_ == requests_.size() || batch_.is_full() || must_wait_) return false;
    start_commands();
    return true;
  }
  batch_.add(commands_[finished_].op);
  return true;
}

[[gnu::flatten]] void Pipeline::start_commands() {
  guarded_keys_.clear();
  guards_a_peek_ = false;
  while (started_ < requests_.size()) {
    const protocol::Request& request = requests_[started_];
    if (!guarded_keys_.empty() && disturbs_guarded_key(request)) return;
    Command& command = commands_[started_++];
    start(request, command, context_);
    if (command.phase != Phase::kDone) batch_.add(command.op);
    if (command.ordering == Ordering::kExclusive) return;
    if (command.ordering != Ordering::kGuardsKey) continue;
    guarded_keys_.push_back(request.key);
    guards_a_peek_ |= request.peeks;
  }
}

bool Pipeline::disturbs_guarded_key(const protocol::Request& request) const {
  const bool only_reads =
      request.verb == Verb::kGet && !request.has_ttl && !request.recaches && !request.creates;
  // A peek's claim would write back an item that this read has marked as fetched meanwhile.
  if (only_reads && (request.peeks || !guards_a_peek_)) return false;
  if (request.verb == Verb::kFlush || request.verb == Verb::kCustom) return true;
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
  batch_.end_trip();
  put_back_unrun();
  for (; finished_ < started_; ++finished_) {
    Command& command = commands_[finished_];
    if (command.phase != Phase::kDone) resume(requests_[finished_], command, context_);
    if (command.phase != Phase::kDone) return;
    if (!context_.policy.cas_enabled) command.reply.cas = 0;
  }
}

void Pipeline::reset() {
  constexpr size_t kKeptValueBytes = 64 << 10;
  batch_.reset();
  new_room_.release();
  if (new_value_.capacity() > kKeptValueBytes) std::string().swap(new_value_);
}

}  // namespace larder::commands
