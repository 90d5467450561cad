#pragma once

#include <coroutine>
#include <cstdint>
#include <deque>
#include <string>
#include <utility>
#include <vector>

#include "kit/clock_offset.hpp"
#include "kit/time.hpp"
#include "resp.hpp"

namespace larder::valkey {

// What clients read after SERVER_ERROR. Only the first two leave open whether a write took effect.
namespace cause {
inline constexpr char kUnknown[] = "the cluster did not confirm the write; its outcome is unknown";
inline constexpr char kNoWait[] = "the cluster refuses WAIT, so a write's outcome is unknown";
inline constexpr char kLate[] = "the cluster did not answer in time";
inline constexpr char kShardDown[] = "the key's shard is down";
inline constexpr char kClusterDown[] = "the cluster is down";
inline constexpr char kFewReplicas[] = "the key's shard has too few replicas";
inline constexpr char kForeign[] = "the key holds foreign data, or that of a later Larder";
inline constexpr char kFull[] = "the cluster is out of memory";
inline constexpr char kDenied[] = "the cluster denies Larder's user a right; see the log";
inline constexpr char kRefused[] = "the cluster refused the request; see the log";
inline constexpr char kStopping[] = "shutting down";
}  // namespace cause

// The state of the node that a call goes to.
struct Moment {
  kit::ClockOffset clock;
  int64_t now = 0;             // on the node's clock
  int64_t flushed_before = 0;  // an item stored earlier is absent
  uint64_t history = 0;        // changes with a restart or a failover
};

// A task that waits for calls.
struct Waiter {
  std::vector<std::coroutine_handle<>>& ready;
  std::coroutine_handle<> task{};
  size_t calls_left = 0;
  int64_t since_ns = 0;  // see boot_time_ns()
};

// One command for the node that serves a slot. It is sent again for as long as it is known not to
// have run, or is a read. It ends, by its deadline, with a reply taken or with a failure.
class Call {
 public:
  enum class Effect { kNone, kChanged };

  // Appends the command. False, with nothing appended, to be tried again shortly.
  virtual bool write(std::string& out, const Moment& moment) = 0;
  // Any reply but an error. A change is confirmed by the replicas before the call ends.
  virtual Effect take(Reply reply, const Moment& moment) = 0;

  // A read that goes just ahead of the command, to each node that is tried.
  virtual std::string prelude() const { return {}; }
  virtual void take_prelude(const redisReply& /*reply*/) {}

  void end(const char* cause = nullptr) {
    failure = cause;
    if (--waiter->calls_left == 0) waiter->ready.push_back(waiter->task);
  }

  uint16_t slot = 0;
  bool is_write = false;
  bool reads_flush_note = false;
  const char* failure = nullptr;

  // Of its journey.
  bool is_asking = false;      // the next node is importing the slot
  bool is_new_script = false;  // the node does not know the script by its hash
  uint8_t hops = 0;
  kit::Time deadline;
  Waiter* waiter = nullptr;

 protected:
  Call() = default;
  Call(Call&&) = default;
  Call& operator=(Call&&) = default;
  ~Call() = default;
};

template <typename Calls>
void end_overdue(Calls& calls, kit::Time now, const char* cause) {
  std::erase_if(calls, [&](Call* call) {
    if (call->deadline > now) return false;
    call->end(cause);
    return true;
  });
}

// A command that is the same for any node, and whose reply is kept.
class PlainCall final : public Call {
 public:
  enum Kind { kRead, kWrite };

  PlainCall(Kind kind, size_t to_slot, Words words) : command_(command(words)) {
    slot = static_cast<uint16_t>(to_slot);
    is_write = kind == kWrite;
  }

  bool write(std::string& out, const Moment& /*moment*/) override {
    out += command_;
    return true;
  }
  Effect take(Reply taken, const Moment& moment) override {
    reply = std::move(taken);
    history = moment.history;
    answered_at = moment.now;
    return is_write ? Effect::kChanged : Effect::kNone;
  }

  Reply reply;
  uint64_t history = 0;
  int64_t answered_at = 0;

 private:
  std::string command_;
};

}  // namespace larder::valkey
