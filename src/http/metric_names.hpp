// Which stat each metric shows. The memcached_* names and labels are those of Prometheus's
// memcached_exporter.
#pragma once

#include <array>
#include <string_view>

namespace larder::http {

struct MetricName {
  std::string_view name;
  std::string_view stat;  // "engine:" starts one that the engine reports
  std::string_view help;
  bool is_counter = name.ends_with("_total");
};

// clang-format off
inline constexpr auto kServerMetrics = std::to_array<MetricName>({
    {"memcached_up", "up", "Whether the engine answers a read, as in /healthz."},
    {"memcached_uptime_seconds", "uptime", "Time since the server started.", true},
    {"memcached_time_seconds", "time", "The server's Unix time."},
    {"memcached_process_user_cpu_seconds_total", "rusage_user", "CPU time in user mode."},
    {"memcached_process_system_cpu_seconds_total", "rusage_system", "CPU time in the kernel."},
    {"memcached_read_bytes_total", "bytes_read", "Bytes received from clients."},
    {"memcached_written_bytes_total", "bytes_written", "Bytes sent to clients."},
    {"memcached_current_connections", "curr_connections", "Open client connections."},
    {"memcached_max_connections", "max_connections", "The connection limit, -c."},
    {"memcached_accepting_connections", "accepting_conns", "Whether new clients are accepted."},
    {"memcached_connections_total", "total_connections", "Connections accepted."},
    {"memcached_connections_rejected_total", "rejected_connections", "Clients refused at -c."},
    {"memcached_connections_yielded_total", "conn_yields", "Turns that -R cut short."},
    {"memcached_connections_listener_disabled_total", "listen_disabled_num", "Pauses at -c."},
    {"memcached_limit_bytes", "limit_maxbytes", "The memory limit, -m."},
    {"memcached_current_bytes", "engine:bytes", "Bytes that the items take."},
    {"memcached_malloced_bytes", "total_malloced", "Bytes allocated for items."},
    {"memcached_current_items", "engine:curr_items", "Items held."},
    {"memcached_items_total", "engine:total_items", "Items stored."},
    {"memcached_items_evicted_total", "engine:evictions", "Live items dropped for space."},
    {"memcached_items_reclaimed_total", "engine:reclaimed", "Expired or flushed items cleared away."},
    {"memcached_item_too_large_total", "store_too_large", "Stores refused as larger than -I."},
    {"memcached_item_no_memory_total", "store_no_memory", "Stores refused for lack of space."},
    {"process_resident_memory_bytes", "resident_bytes", "The server's resident memory."},
    {"larder_requests_total", "requests", "Requests of every kind and outcome."},
    {"larder_read_hits_total", "read_hits", "Hits of get, gets, gat and mg."},
    {"larder_read_misses_total", "read_misses", "Their misses."},
    {"larder_slow_requests_total", "slow_requests", "Requests that took --slow-ms or longer."},
    {"larder_worker_stalls_total", "worker_stalls", "Times that a worker took no requests for 200 ms."},
    {"larder_process_stalls_total", "process_stalls", "Times that the process did not run for 200 ms."},
    {"larder_stalled_seconds_total", "stalled_s", "The length of all those stalls."},
    {"larder_engine_queue_depth", "queued_requests", "Requests that wait for the engine."},
    {"larder_engine_errors_total", "engine_errors", "Requests that the engine failed."},
    {"larder_engine_capacity_bytes", "capacity_bytes", "The most that the items can take."},
    {"larder_engine_writable", "engine:writable", "Whether the engine takes writes."},
    {"larder_damage_errors_total", "damage_errors", "Times that damaged data was met."},
    {"larder_disk_max_size_bytes", "engine:max_size", "The setting max_size; 0 for none."},
    {"larder_disk_free_bytes", "engine:disk_free_bytes", "Free space on the engine's disk."},
    {"larder_disk_errors_total", "engine:disk_errors", "Failed calls to the disk."},
    {"larder_disk_lost_total", "engine:lost", "Stored data that was found to be gone."},
    {"larder_disk_syncs_total", "engine:syncs", "Syncs to the disk."},
    {"larder_database_connections", "engine:database_connections", "Open database connections."},
    {"larder_database_queued_requests", "engine:queued_requests", "Requests that wait for one."},
    {"larder_database_reads_total", "engine:database_reads", "Reads that reached the database."},
    {"larder_database_commits_total", "engine:database_commits", "Commits that served writes."},
    {"larder_database_retries_total", "engine:retried_requests", "Requests that were tried again."},
    {"larder_database_failures_total", "engine:failed_requests", "Requests that failed."},
    {"larder_database_unknown_outcomes_total", "engine:unknown_outcomes", "Failed writes that may stand."},
    {"larder_database_lock_waits_total", "engine:lock_waits", "Requests that met a lock."},
    {"larder_database_clock_offset_seconds", "engine:database_clock_offset_s", "Its clock's lead."},
    {"larder_cluster_nodes", "engine:cluster_nodes", "Known nodes of Valkey or Redis."},
    {"larder_cluster_nodes_down", "engine:cluster_nodes_down", "Those that do not answer."},
    {"larder_cluster_shards", "engine:cluster_shards", "Primaries that have slots."},
    {"larder_cluster_shards_down", "engine:cluster_shards_down", "Those that do not serve."},
    {"larder_cluster_shards_unreplicated", "engine:cluster_shards_unreplicated", "Those with no replica."},
    {"larder_cluster_queued_commands", "engine:cluster_queued", "Commands that wait to be sent."},
    {"larder_cluster_commands_in_flight", "engine:cluster_in_flight", "Those that await an answer."},
    {"larder_cluster_commands_total", "engine:cluster_commands", "Commands sent to the nodes."},
    {"larder_cluster_moved_total", "engine:cluster_moved", "Redirections to a slot's new node."},
    {"larder_cluster_asked_total", "engine:cluster_asked", "Redirections while a slot moves."},
    {"larder_cluster_slot_map_changes_total", "engine:cluster_slot_map_changes", "Failovers and moves."},
    {"larder_cluster_connection_failures_total", "engine:cluster_connection_failures", "Lost or refused."},
    {"larder_cluster_failures_total", "engine:cluster_failures", "Operations that failed."},
    {"larder_cluster_timeouts_total", "engine:cluster_timeouts", "Those that timed out, with no effect."},
    {"larder_cluster_unknown_outcomes_total", "engine:cluster_unknown_outcomes", "Those that may stand."},
    {"larder_cluster_foreign_values_total", "engine:cluster_foreign_values", "Those that met no item."},
    {"larder_tier_hits_total", "tier_hits", "Reads that the memory tier answered."},
    {"larder_tier_misses_total", "tier_misses", "Reads that went to the engine behind the tier."},
    {"larder_tier_joined_reads_total", "tier_joined_reads", "Reads that shared another's miss."},
    {"larder_tier_fills_total", "tier_fills", "Entries put in the tier."},
    {"larder_tier_invalidations_total", "tier_invalidations", "Keys that the engine invalidated."},
    {"larder_tier_clears_total", "tier_clears", "Times that the tier was emptied."},
    {"larder_tier_evictions_total", "tier_evictions", "Entries dropped from the tier for space."},
    {"larder_tier_items", "tier_items", "Entries in the tier."},
    {"larder_tier_bytes", "tier_bytes", "Bytes that they take."},
    {"larder_tier_limit_bytes", "tier_limit_bytes", "The tier's share of -m."},
    {"larder_tier_lag_seconds", "tier_lag_s", "How far the tier may be behind a shared store."},
    {"larder_tier_current", "tier_current", "Whether the tier is current enough to answer."},
    {"larder_compression_logical_bytes", "compression_logical_bytes", "What the items in memory would take raw."},
    {"larder_compression_stored_bytes", "compression_stored_bytes", "What they take."},
    {"larder_compression_items", "compression_items", "Items that are compressed."},
    {"larder_compression_reads_total", "compression_reads", "Reads that expanded a value."},
    {"larder_compression_cpu_seconds_total", "compression_cpu_s", "CPU spent on compressing."},
    {"larder_inherit_keys", "inherit_keys_total", "Keys that the old server had when the move began."},
    {"larder_inherit_keys_seen", "inherit_keys_seen", "Those that the move has come to."},
    {"larder_inherit_moved_total", "inherit_moved", "Items moved from the old server."},
    {"larder_inherit_dropped_total", "inherit_dropped", "Its items that were not kept."},
    {"larder_inherit_strays_total", "inherit_strays", "Keys deleted where ketama does not look."},
    {"larder_inherit_failures_total", "inherit_failures", "Requests to it that failed."},
    {"larder_buffer_bytes", "read_buf_bytes", "Memory held for large values and slow clients."},
    {"larder_denied_requests_total", "denied_requests", "Requests beyond their user's rights."},
    {"larder_login_failures_total", "auth_errors", "Logins refused."},
    {"larder_revoked_connections_total", "revoked_connections", "Connections closed because their user or password was removed."},
    {"larder_refused_reloads", "refused_reloads", "Of certificates, users and rights, those whose last reload failed."},
    {"larder_tls_handshake_errors_total", "ssl_handshake_errors", "TLS handshakes that failed."},
    {"larder_tls_certificate_expiry_timestamp_seconds", "ssl_cert_expires_at", "When the certificate in use expires."},
});

// Larder has no size classes, and reports all items as those of slab 1.
inline constexpr auto kSlabMetrics = std::to_array<MetricName>({
    {"memcached_slab_current_items", "items:1:number", "Items held."},
    {"memcached_slab_items_age_seconds", "engine:oldest_item_age", "Age of the oldest item."},
    {"memcached_slab_items_evicted_total", "engine:evictions", "Live items dropped for space."},
    {"memcached_slab_items_evicted_nonzero_total", "engine:evicted_nonzero", "Evicted with a TTL."},
    {"memcached_slab_items_evicted_time_seconds", "engine:evicted_time", "Age at last eviction."},
    {"memcached_slab_items_evicted_unfetched_total", "engine:evicted_unfetched", "Evicted unread."},
    {"memcached_slab_items_expired_unfetched_total", "engine:expired_unfetched", "Expired unread."},
    {"memcached_slab_items_outofmemory_total", "items:1:outofmemory", "Stores that found no space."},
    {"memcached_slab_items_reclaimed_total", "engine:reclaimed", "Expired or flushed items cleared away."},
    {"memcached_slab_mem_requested_bytes", "engine:bytes", "Bytes that the items take."},
    {"memcached_slab_chunk_size_bytes", "1:chunk_size", "Size of the mean item."},
    {"memcached_slab_chunks_per_page", "1:chunks_per_page", "Mean items in a MiB."},
    {"memcached_slab_current_pages", "1:total_pages", "MiB allocated for items."},
    {"memcached_slab_current_chunks", "1:total_chunks", "Mean items that fit what is allocated."},
    {"memcached_slab_chunks_used", "1:used_chunks", "Items held."},
    {"memcached_slab_chunks_free", "1:free_chunks", "Further mean items that would fit."},
    {"memcached_slab_chunks_free_end", "1:free_chunks_end", "Always 0."},
});
// clang-format on

struct CommandMetric {
  std::string_view command;
  std::string_view status;
  std::string_view stat;
  bool is_also_by_slab = false;
};

inline constexpr auto kCommandMetrics = std::to_array<CommandMetric>({
    {"get", "hit", "get_hits", true},
    {"get", "miss", "get_misses"},
    {"set", "hit", "plain_sets", true},
    {"delete", "hit", "delete_hits", true},
    {"delete", "miss", "delete_misses"},
    {"incr", "hit", "incr_hits", true},
    {"incr", "miss", "incr_misses"},
    {"decr", "hit", "decr_hits", true},
    {"decr", "miss", "decr_misses"},
    {"cas", "hit", "cas_hits", true},
    {"cas", "miss", "cas_misses"},
    {"cas", "badval", "cas_badval", true},
    {"touch", "hit", "touch_hits", true},
    {"touch", "miss", "touch_misses"},
    {"flush", "hit", "cmd_flush"},
});

}  // namespace larder::http
