#pragma once

#include <array>
#include <string_view>
#include <utility>

#include "base/counter.hpp"
#include "protocol/reply.hpp"
#include "protocol/request.hpp"

namespace larder::telemetry {

// Whether a request was a read in the everyday sense, which gat and mg are, and how it went.
enum class Lookup : uint8_t { kNone, kHit, kMiss };
Lookup lookup_of(const protocol::Request& request, const protocol::Reply& reply);

// The commonest cases, which can be counted in bulk.
inline bool is_plain_hit(const protocol::Request& request, const protocol::Reply& reply) {
  return request.verb == protocol::Verb::kGet && request.style == protocol::Style::kValues &&
         reply.outcome == protocol::Outcome::kOk && !request.has_ttl;
}
inline bool is_plain_store(const protocol::Request& request, const protocol::Reply& reply) {
  return request.verb == protocol::Verb::kSet && reply.outcome == protocol::Outcome::kOk &&
         !request.has_cas;
}

// One worker's share of the command statistics, counted as memcached counts them.
struct alignas(64) Counters {
  Counter requests;
  Counter cmd_get, cmd_set, cmd_flush, cmd_touch, cmd_meta, cmd_delete_prefix;
  Counter get_hits, get_misses;
  Counter read_hits, read_misses;  // by Lookup
  Counter delete_hits, delete_misses;
  Counter incr_hits, incr_misses, decr_hits, decr_misses;
  Counter cas_hits, cas_misses, cas_badval;
  Counter touch_hits, touch_misses;
  Counter store_too_large, store_no_memory;
  Counter engine_errors, denied_requests;

  // Returns whether it was a Lookup.
  bool count(const protocol::Request& request, const protocol::Reply& reply);
  void count_plain_hits(uint64_t hits) {
    cmd_get.add(hits);
    get_hits.add(hits);
    read_hits.add(hits);
  }
};

struct NamedCounter {
  std::string_view name;
  Counter Counters::* member;
};

inline constexpr auto kNamedCounters = std::to_array<NamedCounter>({
    {"requests", &Counters::requests},
    {"cmd_get", &Counters::cmd_get},
    {"cmd_set", &Counters::cmd_set},
    {"cmd_flush", &Counters::cmd_flush},
    {"cmd_touch", &Counters::cmd_touch},
    {"cmd_meta", &Counters::cmd_meta},
    {"cmd_delete_prefix", &Counters::cmd_delete_prefix},
    {"get_hits", &Counters::get_hits},
    {"get_misses", &Counters::get_misses},
    {"read_hits", &Counters::read_hits},
    {"read_misses", &Counters::read_misses},
    {"delete_misses", &Counters::delete_misses},
    {"delete_hits", &Counters::delete_hits},
    {"incr_misses", &Counters::incr_misses},
    {"incr_hits", &Counters::incr_hits},
    {"decr_misses", &Counters::decr_misses},
    {"decr_hits", &Counters::decr_hits},
    {"cas_misses", &Counters::cas_misses},
    {"cas_hits", &Counters::cas_hits},
    {"cas_badval", &Counters::cas_badval},
    {"touch_hits", &Counters::touch_hits},
    {"touch_misses", &Counters::touch_misses},
    {"store_too_large", &Counters::store_too_large},
    {"store_no_memory", &Counters::store_no_memory},
    {"engine_errors", &Counters::engine_errors},
    {"denied_requests", &Counters::denied_requests},
});

}  // namespace larder::telemetry
