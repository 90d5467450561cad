// A name of memcached's that has no meaning here is left out rather than given a made-up value,
// unless a known tool fails without it.
#include "admin/stats.hpp"

#include <fmt/core.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "admin/report.hpp"
#include "base/log.hpp"
#include "common/numbers.hpp"

namespace larder::admin {
namespace {

using net::TrafficCounters;
using telemetry::Counters;

constexpr auto kSharedEngineStats = std::to_array<std::string_view>(
    {"bytes", "curr_items", "total_items", "evictions", "reclaimed", "expired_unfetched",
     "evicted_unfetched", "evicted_active", "hash_bytes"});

constexpr auto kTraffic = std::to_array<std::pair<std::string_view, Counter TrafficCounters::*>>({
    {"bytes_read", &TrafficCounters::bytes_read},
    {"bytes_written", &TrafficCounters::bytes_written},
    {"conn_yields", &TrafficCounters::yields},
    {"idle_kicks", &TrafficCounters::idle_kicks},
    {"stalled_kicks", &TrafficCounters::stalled_kicks},
    {"certificate_kicks", &TrafficCounters::certificate_kicks},
    {"read_buf_oom", &TrafficCounters::starved_requests},
});

// Some parsers take exactly three words from a line.
std::string one_word(std::string_view text) {
  std::string word(text.empty() ? "NULL" : text);
  std::ranges::replace(word, ' ', '_');
  return word;
}

std::string seconds(const timeval& time) {
  return fmt::format("{}.{:06}", time.tv_sec, time.tv_usec);
}

std::string_view yes_no(bool value) {
  return value ? "yes" : "no";
}

std::string_view protocol_name(protocol::Dialect dialect) {
  if (dialect == protocol::Dialect::kDetect) return "auto-negotiate";
  return dialect == protocol::Dialect::kText ? "ascii" : "binary";
}

void add_security(const Report& add, const Security& security) {
  const access::Logins* logins = security.logins.get();
  add("auth_cmds", logins != nullptr ? logins->attempts.load() : 0U);
  add("auth_errors", logins != nullptr ? logins->failures.load() : 0U);
  if (logins != nullptr) add("revoked_connections", logins->revoked_connections.load());
  if (!security.reloadables.empty()) add("refused_reloads", security.refused_reloads.load());
  if (!security.tls) return;
  add("ssl_new_sessions", security.tls->counters().new_sessions.load());
  add("ssl_handshake_errors", security.tls->counters().handshake_errors.load());
  add("ssl_proto_errors", security.tls->counters().protocol_errors.load());
  add("time_since_server_cert_refresh", security.tls->seconds_since_load());
  add("ssl_cert_expires_at", security.tls->expires_at());
}

// An engine knows that an item has expired only while it has it, and the sample only for some keys.
void add_insight(const Report& add, telemetry::Insight& insight, const Stats& from_engine) {
  const telemetry::Follower::Totals sampled = insight.sample.totals();
  for (const auto& [name, estimate] : {std::pair("get_expired", sampled.get_expired),
                                       std::pair("get_flushed", sampled.get_flushed)}) {
    add(name, std::max(number_of(from_engine, name), static_cast<uint64_t>(estimate)));
  }
  add("slow_requests", insight.slow_log.slow_requests.get());
  add("worker_stalls", insight.slow_log.worker_stalls.get());
  add("process_stalls", insight.slow_log.process_stalls.get());
  add("stalled_ms", insight.slow_log.stalled_ms.get());
}

}  // namespace

uint64_t number_of(const Stats& stats, std::string_view name) {
  const auto found = std::ranges::find(stats, name, &host::Stat::name);
  return found == stats.end() ? 0 : parse_number<uint64_t>(found->value).value_or(0);
}

Stats general_stats(const Runtime& runtime, const Stats& from_engine) {
  Stats stats;
  const Report add(stats);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  const int64_t now = runtime.clock.now();
  add("pid", getpid());
  add("uptime", now - runtime.started_at);
  add("time", now + runtime.clock.wall_lead());
  add("version", protocol::kMemcachedVersion);
  add("larder_version", LARDER_VERSION);
  add("engine", one_word(runtime.engine.name()));
  add("pointer_size", 8 * sizeof(void*));
  add("rusage_user", seconds(usage.ru_utime));
  add("rusage_system", seconds(usage.ru_stime));
  add("threads", runtime.options.threads);
  add("limit_maxbytes", runtime.memory_limit_bytes.load());
  add("max_connections", runtime.options.max_connections);
  add("curr_connections", runtime.network.open_connections.load());
  add("connection_structures", runtime.network.open_connections.load());
  add("total_connections", runtime.accepts.accepted.get());
  add("rejected_connections", runtime.accepts.rejected.get());
  add("accepting_conns", runtime.accepts.accepting ? 1U : 0U);
  add("listen_disabled_num", runtime.accepts.pauses.get());
  add("time_in_listen_disabled_us", runtime.accepts.paused_us.get());
  add("read_buf_bytes", runtime.network.budget.used_bytes());
  for (const auto& [name, member] : telemetry::kNamedCounters)
    add(name, runtime.insight.total(member));
  for (const auto& [name, member] : kTraffic) {
    uint64_t sum = 0;
    for (const auto& worker : runtime.workers) sum += (worker->counters().*member).get();
    add(name, sum);
  }
  add_security(add, runtime.security);
  add_insight(add, runtime.insight, from_engine);
  add("log_watchers", runtime.insight.observer.watcher_count());
  add("log_watcher_sent", runtime.insight.observer.lines_sent.get());
  add("log_watcher_skipped", runtime.insight.observer.lines_skipped.get());
  for (const std::string_view name : kSharedEngineStats) add(name, number_of(from_engine, name));
  for (const std::string_view name : {"capacity_bytes", "tracks_reads"}) {
    if (const uint64_t value = number_of(from_engine, name); value != 0) add(name, value);
  }
  for (const auto& [name, value] : from_engine) {
    for (const char* start : {"tier_", "compression_", "reserve:", "inherit_", "extstore_"}) {
      if (name.starts_with(start)) add(name, value);
    }
    if (name.ends_with("_extstore")) add(name, value);
  }
  return stats;
}

Stats item_stats(const Runtime& runtime, const Stats& from_engine) {
  Stats stats;
  if (number_of(from_engine, "curr_items") == 0) return stats;
  // Scripts wait for extstore until the classes from 3 up, which are too large for its headers, are
  // empty.
  const uint64_t items = number_of(from_engine, "curr_items");
  const uint64_t due = std::min(items, number_of(from_engine, "flash_items_due"));
  const Report add(stats, "items:1:");
  add("number", items - due);
  add("age", number_of(from_engine, "oldest_item_age"));
  add("mem_requested", number_of(from_engine, "bytes"));
  add("evicted", number_of(from_engine, "evictions"));
  add("outofmemory", runtime.insight.total(&Counters::store_no_memory));
  for (const std::string_view name : {"evicted_nonzero", "evicted_time", "evicted_unfetched",
                                      "evicted_active", "expired_unfetched", "reclaimed"}) {
    add(name, number_of(from_engine, name));
  }
  if (due != 0) {
    const Report add_due(stats, "items:3:");
    add_due("number", due);
    add_due("age", number_of(from_engine, "oldest_item_age"));
  }
  return stats;
}

// The one class has chunks of the mean item's size.
Stats slab_stats(const Runtime& runtime, const Stats& from_engine) {
  Stats stats;
  const uint64_t items = number_of(from_engine, "curr_items");
  const uint64_t bytes = number_of(from_engine, "bytes");
  const uint64_t allocated = std::max(bytes, number_of(from_engine, "total_malloced"));
  if (items > 0) {
    const Report add(stats, "1:");
    const uint64_t chunk_bytes = std::max<uint64_t>(bytes / items, 1);
    const uint64_t chunks = std::max(allocated / chunk_bytes, items);
    add("chunk_size", chunk_bytes);
    add("chunks_per_page", std::max<uint64_t>(options::kMiB / chunk_bytes, 1));
    add("total_pages", (allocated + options::kMiB - 1) / options::kMiB);
    add("total_chunks", chunks);
    add("used_chunks", items);
    add("free_chunks", chunks - items);
    add("free_chunks_end", 0U);
    constexpr auto kPerClass =
        std::to_array<std::string_view>({"get_hits", "cmd_set", "delete_hits", "incr_hits",
                                         "decr_hits", "cas_hits", "cas_badval", "touch_hits"});
    for (const auto& [name, member] : telemetry::kNamedCounters) {
      if (std::ranges::count(kPerClass, name) != 0) add(name, runtime.insight.total(member));
    }
  }
  const Report add(stats);
  add("active_slabs", items > 0 ? 1U : 0U);
  add("total_malloced", allocated);
  return stats;
}

Stats engine_stats(const Runtime& runtime, const Stats& from_engine) {
  Stats stats{{"name", std::string(runtime.engine.name())},
              {"description", std::string(runtime.engine.description())}};
  stats.insert(stats.end(), from_engine.begin(), from_engine.end());
  return stats;
}

Stats settings_stats(const Runtime& runtime) {
  const options::Options& options = runtime.options;
  std::string hosts;
  for (const auto& spec : options.listen) hosts += (hosts.empty() ? "" : ",") + spec.as_given;
  Stats stats;
  const Report add(stats);
  add("maxbytes", runtime.memory_limit_bytes.load());
  add("maxconns", options.max_connections);
  add("tcpport", std::to_string(options.tcp_port));
  add("udpport", std::to_string(options.udp_port));
  add("inter", one_word(hosts));
  add("verbosity", log::verbosity());
  add("evictions", options.may_evict ? "on" : "off");
  add("domain_socket", one_word(options.unix_socket));
  add("umask", fmt::format("{:o}", options.unix_mask));
  add("shutdown_command", yes_no(options.shutdown_enabled));
  add("num_threads", options.threads);
  add("stat_key_prefix", one_word(std::string(1, runtime.insight.observer.prefix_delimiter())));
  add("detail_enabled", yes_no(runtime.insight.observer.counts_prefixes()));
  add("reqs_per_event", options.requests_per_turn);
  add("cas_enabled", yes_no(options.cas_enabled));
  add("tcp_backlog", options.backlog);
  add("binding_protocol", protocol_name(options.dialect));
  add("auth_enabled_sasl", yes_no(options.sasl_enabled));
  add("auth_enabled_ascii", options.auth_file.empty() ? "no" : one_word(options.auth_file));
  add("rights_file", one_word(options.rights_file));
  add("ssl_enabled", yes_no(options.tls_enabled));
  add("ssl_chain_cert", one_word(options.tls.chain_file));
  add("ssl_key", one_word(options.tls.key_file));
  add("ssl_keyformat", options.tls.key_is_der ? 2U : 1U);
  add("ssl_ciphers", one_word(options.tls.ciphers));
  add("ssl_ca_cert", one_word(options.tls.ca_file));
  add("ssl_verify_mode", static_cast<unsigned>(options.tls.client_certificate));
  add("ssl_session_cache", yes_no(options.tls.session_cache));
  add("ssl_kernel_tls", yes_no(options.tls.kernel_tls));
  add("ssl_wbuf_size", net::Tls::kRecordBytes);
  add("ssl_min_version", fmt::format("tlsv1.{}", options.tls.least_minor_version));
  add("item_size_max", options.max_value_bytes);
  add("maxconns_fast", yes_no(options.reject_when_full));
  add("flush_enabled", yes_no(options.flush_enabled));
  add("dump_enabled", yes_no(options.dump_enabled));
  add("idle_timeout", options.idle_timeout_s);
  add("watcher_logbuf_size", options.watcher_buffer_bytes);
  add("read_buf_mem_limit", options.buffer_limit_bytes);
  add("slow_ms", options.slow_ms);
  add("track_sizes", yes_no(options.track_sizes));
  add("inline_ascii_response", "no");
  add("num_napi_ids", 0U);
  add("memory_file", one_word(options.memory_file));
  if (!options.extstore.files.empty()) {
    add("ext_item_size", options.extstore.item_bytes.value_or(512));
    add("ext_item_age", options.extstore.item_age_s.value_or(UINT32_MAX));
  }
  add("memory_tier", yes_no(runtime.engine.has_tier()));
  add("client_flags_size", sizeof(uint32_t));
  return stats;
}

Stats connection_stats(const Runtime& runtime) {
  Stats stats;
  for (const auto& listener : runtime.listeners) {
    const Report add(stats, fmt::format("{}:", listener->socket()));
    add("addr", one_word(listener->describe(listener->address())));
    add("state", listener->transport() == net::Transport::kUdp ? "conn_read" : "conn_listening");
  }
  for (const auto& worker : runtime.workers) {
    for (const net::ConnectionInfo& connection : worker->connections()) {
      const Report add(stats, fmt::format("{}:", connection.socket));
      add("addr", one_word(connection.address));
      add("listen_addr", one_word(connection.listen_address));
      add("state", connection.state);
      add("secs_since_last_cmd", connection.idle_seconds);
    }
  }
  return stats;
}

void reset_stats(Runtime& runtime) {
  runtime.insight.reset_counts();
  for (const auto& worker : runtime.workers) {
    for (const auto& [name, member] : kTraffic) (worker->counters().*member).reset();
  }
  net::AcceptCounters& accepts = runtime.accepts;
  for (Counter* counter :
       {&accepts.accepted, &accepts.rejected, &accepts.pauses, &accepts.paused_us}) {
    counter->reset();
  }
  if (const auto& logins = runtime.security.logins) {
    logins->attempts = logins->failures = logins->revoked_connections = 0;
  }
}

}  // namespace larder::admin
