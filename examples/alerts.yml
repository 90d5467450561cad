# Alerting rules for Prometheus. Name this file under rule_files in prometheus.yml.
groups:
  - name: larder
    rules:
      - alert: LarderUnreachable
        # Every target that has been a Larder within the day, whatever its job is called.
        expr: up == 0 and on (job, instance) last_over_time(larder_info[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer Prometheus."

      - alert: LarderEngineDown
        expr: memcached_up == 0 and on (job, instance) larder_info
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The engine of {{ $labels.instance }} cannot read; /healthz has the cause."

      - alert: LarderEngineErrors
        expr: rate(larder_engine_errors_total[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The engine of {{ $labels.instance }} keeps failing requests."

      # Not the share of the capacity that is used: a cache that evicts is meant to be full.
      - alert: LarderOutOfSpace
        expr: rate(memcached_item_no_memory_total[2m]) > 0 and on (job, instance) larder_info
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refuses stores for lack of space."

      - alert: LarderDiskErrors
        expr: increase(larder_disk_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The disk of {{ $labels.instance }} is full or failing; the log has the cause."

      - alert: LarderDamagedData
        expr: increase(larder_damage_errors_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has met damaged data; the log says where."

      - alert: LarderDatabaseBacklog
        expr: larder_database_queued_requests > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Requests to {{ $labels.instance }} are queueing for the database."

      - alert: LarderShardDown
        expr: larder_cluster_shards_down > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach a shard of its cluster; /healthz says which."

      - alert: LarderClusterNodeDown
        expr: larder_cluster_nodes_down > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach a node of its cluster; /healthz says which."

      - alert: LarderClusterBacklog
        expr: larder_cluster_queued_commands > 10000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Requests to {{ $labels.instance }} are queueing for its cluster."

      - alert: LarderTierBypassed
        expr: larder_tier_current == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The memory tier of {{ $labels.instance }} lags, so every read goes past it."

      - alert: LarderReloadRefused
        expr: larder_refused_reloads > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not reload a file, and goes by older rules; the log says why."

      - alert: LarderConnectionsNearLimit
        expr: >
          memcached_current_connections > 0.9 * memcached_max_connections
          and on (job, instance) larder_info
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has over 90% of the connections that -c allows."
