#include "write_rounds.hpp"

#include <stdexcept>

namespace larder::valkey {
namespace {

void end_all(std::vector<Call*>& calls, const char* cause = nullptr) {
  for (Call* call : calls) call->end(cause);
  calls.clear();
}

}  // namespace

void WriteRounds::send(const Moment& moment) {
  if (is_waiting_) return;
  if (replicas_ == 0) end_all(unconfirmed_);
  if (!unconfirmed_.empty()) return wait();
  if (channel_.queued.empty()) return;
  channel_.send_queued(moment);
  patience_ = std::chrono::milliseconds(25);
  if (replicas_ != 0) wait();
}

void WriteRounds::confirm(Call& call) {
  if (is_waiting_) return unconfirmed_.push_back(&call);
  call.end();
}

// A WAIT starts short, since the replica may be gone for good. It grows, since on Redis 7.0 each
// also covers what others have written meanwhile, which a distant replica would never have in time.
void WriteRounds::wait() {
  is_waiting_ = true;
  channel_.ask({"WAIT", std::to_string(replicas_), std::to_string(patience_.count())},
               [this, wanted = replicas_](const redisReply& reply) { end_wait(reply, wanted); });
  patience_ = std::min(2 * patience_, shared_.settings.timeout / 4);
}

void WriteRounds::end_wait(const redisReply& reply, size_t wanted) {
  is_waiting_ = false;
  if (!is_error(reply)) {
    if (static_cast<size_t>(reply.integer) >= wanted) end_all(unconfirmed_);
    return;
  }
  const std::string_view error = text_of(reply);
  // The node is closing this connection, and a write that was sent meanwhile would be in doubt.
  if (error.starts_with("UNBLOCKED")) throw std::runtime_error("it has stepped down");
  if (!error.starts_with("NOPERM") && !error.starts_with("ERR unknown")) return note_closed();
  shared_.log.error("the cluster answers: " + std::string(error));
  end_all(unconfirmed_, cause::kNoWait);
}

void WriteRounds::note_closed() {
  is_waiting_ = false;
  orphans_.insert(orphans_.end(), unconfirmed_.begin(), unconfirmed_.end());
  unconfirmed_.clear();
}

// A primary that steps down fails its WAITs. If it then carries on from its successor without a
// full copy, the successor has all that it ever wrote. That is how a planned failover ends.
void WriteRounds::note_report(const Report* report) {
  if (report == nullptr) return end_all(orphans_, cause::kUnknown);
  if (report->is_primary) {
    history_ = report->history;
  } else if (report->former_history == history_ && report->history != history_) {
    end_all(orphans_);
    end_all(unconfirmed_);
  }
}

void WriteRounds::give_up(kit::Time time) {
  for (std::vector<Call*>* calls : {&unconfirmed_, &orphans_}) {
    end_overdue(*calls, time, cause::kUnknown);
  }
}

}  // namespace larder::valkey
