// Several sessions at once. No check here depends on how their threads are scheduled to pass.
#include <algorithm>
#include <array>
#include <atomic>

#include "check/checks.hpp"

namespace larder::check {
namespace {

constexpr unsigned kRounds = 200;

void keeps_sessions_apart(Session& session) {
  in_parallel(session.trial(), follow_model);
}

// Every thread sends `requests`, and each of them must succeed for exactly one thread.
void race(Trial& trial, const std::vector<Request>& requests, larder_status losing_status) {
  std::array<std::vector<Reply>, kThreads> replies;
  in_parallel(trial,
              [&](Session& racer, unsigned number) { replies[number] = racer.run(requests); });
  for (size_t at = 0; at < requests.size(); ++at) {
    unsigned winners = 0;
    for (const auto& of_thread : replies) winners += of_thread[at].succeeded_or(losing_status);
    if (winners != 1) replies[0][at].reject("one session to succeed", std::to_string(winners));
  }
}

void has_one_winner(Session& session) {
  std::vector<Request> adds;
  std::vector<Request> removes;
  for (int key = 0; key < 32; ++key) {
    adds.push_back(put(std::to_string(key), "v").when(LARDER_IF_ABSENT));
    removes.push_back(del(std::to_string(key)));
  }
  repeat_briefly(20, [&](unsigned) {
    race(session.trial(), adds, LARDER_EXISTS);
    race(session.trial(), removes, LARDER_NOT_FOUND);
  });
}

// Runs `change`, which says whether it took effect, from every thread. Returns how often it did.
unsigned contend(Trial& trial, bool (*change)(Session&)) {
  std::atomic<unsigned> changes = 0;
  in_parallel(trial, [&](Session& session, unsigned) {
    repeat_briefly(kRounds, [&](unsigned) { changes += change(session); });
  });
  return changes;
}

void loses_no_swap(Session& session) {
  session.expect(put("a", "").flags(0));
  const unsigned swaps = contend(session.trial(), [](Session& racer) {
    const larder_item seen = racer.expect(get("a")).item;
    const Request swap = put("a", "").flags(seen.flags + 1).if_cas(seen.cas);
    return racer.run(swap).succeeded_or(LARDER_EXISTS);
  });
  Reply reply = session.expect(get("a"));
  reply.request += " after " + std::to_string(swaps) + " swaps that each added 1 to the flags";
  reply.has_flags(swaps);
}

void loses_no_increment(Session& session) {
  session.expect(put("a", "0"));
  const unsigned increments = contend(session.trial(), [](Session& racer) {
    return racer.expect(Request(LARDER_OP_INCREMENT, "a").amount(1)).status == LARDER_OK;
  });
  session.expect(get("a")).has_value(std::to_string(increments));
}

void loses_no_append(Session& session) {
  session.expect(put("a", ""));
  const unsigned appends = contend(session.trial(), [](Session& racer) {
    return racer.run(Request(LARDER_OP_APPEND, "a", "+")).succeeded_or(LARDER_TOO_LARGE);
  });
  session.expect(get("a")).has_length(appends);
}

// The flags of the item tell what its value must be.
void tears_no_item(Session& session) {
  std::array<std::string, 8> values;
  for (uint32_t flags = 0; flags < values.size(); ++flags) {
    values[flags] = pattern(std::min(100U << flags, session.host().max_value_bytes), flags);
  }
  session.expect(put("a", values[0]));
  in_parallel(session.trial(), [&](Session& racer, unsigned number) {
    repeat_briefly(kRounds, [&](unsigned round) {
      const auto flags = static_cast<uint32_t>((round + number) % values.size());
      if (number % 2 == 0) racer.expect(put("a", values[flags]).flags(flags));
      const Reply reply = racer.expect(get("a"));
      reply.has_value(values[reply.item.flags % values.size()]);
    });
  });
}

void shares_writes(Session& session) {
  Session other(session.trial());
  for (const char* value : {"1", "2", "3"}) {
    session.expect(put("a", value));
    other.expect(get("a")).has_value(value);
  }
  other.expect(del("a"));
  session.expect(get("a"), LARDER_NOT_FOUND);
}

constexpr Check kConcurrencyChecks[] = {
    {"a completed write is seen by every session", kRequired, shares_writes},
    {"sessions on different keys do not disturb each other", kRequired, keeps_sessions_apart},
    {"a race to add or remove a key has one winner", kRequired, has_one_winner},
    {"racing PUTs under IF_CAS lose no update", kRequired, loses_no_swap},
    {"racing increments lose no update", kOptional, loses_no_increment},
    {"racing appends lose no update", kOptional, loses_no_append},
    {"a reader never sees half of a write", kRequired, tears_no_item},
};

}  // namespace

std::span<const Check> concurrency_checks() {
  return kConcurrencyChecks;
}

}  // namespace larder::check
