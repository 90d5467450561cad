// What each request means, as a sequence of engine operations.
//
// Most requests are one operation. The rest are a read-modify-write: read the item, put it back
// under LARDER_IF_UNCHANGED, and start again if someone else got in between. That makes them atomic
// on any engine, and across servers that share one.
#pragma once

#include <string>

#include "host/batch.hpp"
#include "host/room.hpp"
#include "host/running_engine.hpp"
#include "protocol/reply.hpp"
#include "protocol/request.hpp"

namespace larder::commands {

struct Policy {
  bool cas_enabled = true;
  bool flush_enabled = true;
};

// What a command may use while it runs.
struct Context {
  const host::Engine& engine;
  Policy policy;
  host::Batch& batch;
  // One of these backs the value of the one put that a read-modify-write has in flight.
  std::string& new_value;
  host::Room& new_room;
  const host::Room* detached_value = nullptr;  // of the batch's one request, if it has one

  int64_t now() const { return batch.now; }
};

enum class Phase : uint8_t {
  kDone,
  kSingle,  // its one operation decides the reply
  kRead,    // the read that starts a read-modify-write, or that may turn out to be all it takes
  kWrite,   // the put that ends one
  kCarry,   // it has its reply, which holds if the draft that it read gets written
  kRepeat,  // its first operation ran too early, and it is to start afresh
};

// How a command's operations may mix with later commands'.
enum class Ordering : uint8_t {
  kFree,
  // A read that, if it finds the item stale, goes on to claim it. Others may follow in its batch
  // so long as they do not change its key.
  kGuardsKey,
  kFirst,      // it may change any key, so no command before it may be left to repeat
  kExclusive,  // it must finish before the next one starts
  kInTurn,     // likewise, and it is so likely to write that it waits for its key's turn
};

struct Command {
  host::Operation op;  // the next to run, or the last that ran
  protocol::Reply reply;
  host::Delivery read;  // in a read-modify-write: the value of the last read
  Phase phase;
  Ordering ordering;
  bool touched;  // the engine has already set the request's TTL
  bool has_read;
  bool was_drafted;
  uint32_t attempts;

  // All but its operation and phase.
  void reset() {
    reply = {};
    ordering = Ordering::kFree;
    touched = has_read = was_drafted = false;
    attempts = 0;
  }
  const host::Delivery& value_to_send() const { return has_read ? read : op; }
};

inline void set_key(larder_op& op, const protocol::Request& request) {
  op.vbucket = request.vbucket;
  op.key_bytes = static_cast<uint16_t>(request.key.size());
  op.key = request.key.data();
}

inline void set_value(larder_op& op, std::string_view value) {
  op.value = value.empty() ? "" : value.data();
  op.item.value_bytes = static_cast<uint32_t>(value.size());
}

inline void set_expiry(larder_op& op, int64_t ttl, Moment moment) {
  op.item.expires_at = protocol::expiry_time(ttl, moment);
  if (protocol::is_date(ttl)) op.options |= LARDER_DATED;
}

inline void describe(const larder_item& item, protocol::Reply& reply) {
  reply.cas = item.cas;
  reply.expires_at = item.expires_at;
  reply.accessed_at = item.accessed_at;
  reply.value_bytes = item.value_bytes;
  reply.flags = item.flags;
  reply.marks = item.marks;
}

// Prepares the first operation, or finishes the command if it needs none.
void start(const protocol::Request& request, Command& command, const Context& context);
// Takes the result of command.op, and either finishes the command or prepares its next operation.
void resume(const protocol::Request& request, Command& command, const Context& context);
// Answers the command's read from another's put that is yet to be sent (see host::Turns).
// Afterwards command.op is a put that stands for both. If this is false, the command must start
// again.
bool build_on(const larder_op& draft, const protocol::Request& request, Command& command,
              const Context& context);

protocol::Outcome outcome_of(uint32_t status);

}  // namespace larder::commands
