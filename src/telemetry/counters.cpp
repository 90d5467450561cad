#include "telemetry/counters.hpp"

namespace larder::telemetry {
namespace {

using protocol::Outcome;
using protocol::Reply;
using protocol::Request;
using protocol::Style;
using protocol::Verb;

void count_lookup(Outcome outcome, Counter& hits, Counter& misses) {
  if (outcome == Outcome::kOk) hits.add();
  if (outcome == Outcome::kNotFound) misses.add();
}

void count_read(Counters& counters, const Request& request, Outcome outcome) {
  if (request.style == Style::kMetaDebug) return counters.cmd_meta.add();
  if (request.has_ttl && (request.style != Style::kMeta || outcome == Outcome::kOk)) {
    counters.cmd_touch.add();
    count_lookup(outcome, counters.touch_hits, counters.touch_misses);
  } else {
    counters.cmd_get.add();
    count_lookup(outcome, counters.get_hits, counters.get_misses);
  }
}

void count_store(Counters& counters, const Request& request, Outcome outcome) {
  if (outcome == Outcome::kTooLarge) return counters.store_too_large.add();
  if (outcome == Outcome::kNoMemory) return counters.store_no_memory.add();
  counters.cmd_set.add();
  if (request.verb != Verb::kSet || !request.has_cas) return;
  count_lookup(outcome, counters.cas_hits, counters.cas_misses);
  if (outcome == Outcome::kExists) counters.cas_badval.add();
}

void count_removal(Counters& counters, const Request& request, Outcome outcome) {
  if (outcome == Outcome::kOk && request.invalidates) return;
  const bool missed = outcome == Outcome::kExists && request.style == Style::kMeta;
  count_lookup(missed ? Outcome::kNotFound : outcome, counters.delete_hits, counters.delete_misses);
}

void count_as_memcached(Counters& counters, const Request& request, const Reply& reply) {
  const Outcome outcome = reply.outcome;
  if (request.verb == Verb::kGet) return count_read(counters, request, outcome);
  if (is_store(request.verb)) return count_store(counters, request, outcome);
  if (request.verb == Verb::kDelete) return count_removal(counters, request, outcome);
  if (request.verb == Verb::kFlush) return counters.cmd_flush.add();
  if (request.verb == Verb::kDenied) return counters.denied_requests.add();
  if (reply.created) return;
  if (request.verb == Verb::kIncrement)
    count_lookup(outcome, counters.incr_hits, counters.incr_misses);
  if (request.verb == Verb::kDecrement)
    count_lookup(outcome, counters.decr_hits, counters.decr_misses);
}

}  // namespace

Lookup lookup_of(const Request& request, const Reply& reply) {
  const bool is_touch = request.has_ttl && !request.wants_value && request.style != Style::kMeta;
  if (request.verb != Verb::kGet || request.style == Style::kMetaDebug || is_touch) {
    return Lookup::kNone;
  }
  if (reply.outcome == Outcome::kOk) return reply.created ? Lookup::kMiss : Lookup::kHit;
  return reply.outcome == Outcome::kNotFound ? Lookup::kMiss : Lookup::kNone;
}

bool Counters::count(const Request& request, const Reply& reply) {
  if (reply.outcome == Outcome::kFailed) engine_errors.add();
  count_as_memcached(*this, request, reply);
  const Lookup lookup = lookup_of(request, reply);
  if (lookup != Lookup::kNone) (lookup == Lookup::kHit ? read_hits : read_misses).add();
  return lookup != Lookup::kNone;
}

}  // namespace larder::telemetry
