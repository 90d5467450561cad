"""What /metrics shows of the database."""
from support.monitoring import Monitored
from support.process import wait_until


def test_metrics_follow_an_outage(larder, own_database, engine_flags):
    site = Monitored(larder, *engine_flags(own_database.url))
    with site.server.connect() as wire:
        assert wire.set("k", "v") == b"STORED"
        metrics = wait_until(lambda: (now := site.metrics())["memcached_up"]
                             and "larder_database_connections" in now and now, "health")
        assert metrics["larder_database_connections"] > 0
        assert metrics["larder_database_commits_total"] >= 1
        assert metrics["larder_database_queued_requests"] < 10
        assert metrics["larder_damage_errors_total"] == 0
        assert "larder_engine_capacity_bytes" not in metrics
        own_database.stop()
        assert wire.set("k", "v").startswith(b"SERVER_ERROR")
    wait_until(lambda: site.metrics().get("larder_database_failures_total"), "the failure to show")
    assert site.metrics()["memcached_up"] == 0
