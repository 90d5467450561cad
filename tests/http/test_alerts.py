"""The shipped alert rules, under promtool."""
import json
import re

from support.process import ROOT, output_of

RULES = ROOT / "examples/alerts.yml"
# For each alert: a metric, its samples by the minute when all is well and when not.
CASES = {
    "LarderUnreachable": ("up", "1x10", "1x4 0x5"),
    "LarderEngineDown": ("memcached_up", "1x9 0", "1x4 0x5"),
    "LarderEngineErrors": ("larder_engine_errors_total", "0x8 5 5", "0+5x10"),
    "LarderOutOfSpace": ("memcached_item_no_memory_total", "7x10", "0+5x10"),
    "LarderDiskErrors": ("larder_disk_errors_total", "3x10", "0x5 1x4"),
    "LarderDamagedData": ("larder_damage_errors_total", "0x10", "0x5 1x4"),
    "LarderDatabaseBacklog": ("larder_database_queued_requests", "5x8 9000 9000", "9000x10"),
    "LarderShardDown": ("larder_cluster_shards_down", "0x9 1", "0x4 1x5"),
    "LarderClusterNodeDown": ("larder_cluster_nodes_down", "0x8 1 1", "1x10"),
    "LarderClusterBacklog": ("larder_cluster_queued_commands", "5x8 20000 20000", "20000x10"),
    "LarderTierBypassed": ("larder_tier_current", "1x8 0 0", "0x10"),
    "LarderReloadRefused": ("larder_refused_reloads", "0x8 1 1", "1x10"),
    "LarderConnectionsNearLimit": ("memcached_current_connections", "900x10", "1000x10"),
}


def series(metric, instance, values):
    return {"series": f'{metric}{{job="cache",instance="{instance}"}}', "values": values}


def case(alert, metric, well, ill):
    inputs = [series(metric, "well", well), series(metric, "ill", ill)]
    for instance in ("well", "ill"):
        # A server that is unreachable has no metrics of its own.
        info = "1x4 stale" if alert == "LarderUnreachable" else "1x10"
        inputs += [series("larder_info", instance, info),
                   series("memcached_max_connections", instance, "1024x10")]
    if not metric.startswith("larder_"):
        inputs += [series(metric, "not-larder", ill),
                   series("memcached_max_connections", "not-larder", "1024x10")]
    firing = {"expr": 'count by (alertname, instance) (ALERTS{alertstate="firing"})',
              "eval_time": "10m",
              "exp_samples": [{"labels": f'{{alertname="{alert}",instance="ill"}}', "value": 1}]}
    return {"interval": "1m", "input_series": inputs, "promql_expr_test": [firing]}


def test_each_alert_fires_for_the_ill_server_alone(tmp_path):
    assert set(re.findall(r"alert: (\w+)", RULES.read_text())) == set(CASES)
    (tmp_path / "tests.yml").write_text(json.dumps(
        {"rule_files": [str(RULES)], "tests": [case(name, *CASES[name]) for name in CASES]}))
    assert "SUCCESS" in output_of("promtool", "test", "rules", tmp_path / "tests.yml")


def test_the_rules_use_only_metrics_that_the_server_has():
    used = set(re.findall(r"\b(?:larder|memcached)_\w+", RULES.read_text()))
    sources = "".join(path.read_text() for path in (ROOT / "src/http").glob("metric*"))
    assert used and used <= set(re.findall(r'"(\w+)"', sources))
