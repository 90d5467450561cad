"""/metrics, /healthz, /hot-keys and /usage."""
import json
import re
import subprocess
from pathlib import Path

import pytest

from support import fault
from support.monitoring import Monitored

TRAFFIC = ("set a 0 0 1\r\n1\r\nset b 0 0 1\r\n2\r\nget a b c\r\nincr a 1\r\ndecr c 1\r\n"
           "cas a 0 0 1 0\r\n1\r\ntouch a 100\r\ndelete b\r\ndelete b\r\nmn\r\n")


def send(server, requests):
    with server.connect() as wire:
        wire.send(requests)
        wire.lines_until(b"MN")


def test_promtool_accepts_the_metrics(larder):
    site = Monitored(larder, build="asan")
    send(site.server, TRAFFIC)
    done = subprocess.run(["promtool", "check", "metrics"], input=site.fetch("/metrics")[1],
                          text=True, capture_output=True, timeout=60)
    # The name and the type are both memcached_exporter's.
    assert (done.stdout + done.stderr).splitlines() == [
        'memcached_uptime_seconds counter metrics should have "_total" suffix']


def test_the_figures_are_true(larder):
    site = Monitored(larder, "-m", 32)
    send(site.server, TRAFFIC)
    metrics = site.metrics()
    commands = {re.sub(r'.*"(\w+)",status="(\w+)"}', r"\1 \2", name): value
                for name, value in metrics.items()
                if name.startswith("memcached_commands_total") and value}
    assert commands == {"set hit": 2, "get hit": 2, "get miss": 1, "incr hit": 1, "decr miss": 1,
                        "cas badval": 1, "touch hit": 1, "delete hit": 1, "delete miss": 1}
    assert metrics["memcached_up"] == metrics["memcached_current_items"] == 1
    assert metrics["memcached_limit_bytes"] == metrics["larder_engine_capacity_bytes"] == 32 << 20
    assert metrics["larder_engine_latency_seconds_count"] >= 1


def test_every_name_that_dashboards_use_is_there(larder):
    site = Monitored(larder)
    send(site.server, TRAFFIC)
    names = {name.partition("{")[0] for name in site.metrics() if name.startswith("memcached_")}
    assert names == set(Path(__file__).with_name("metric-names.txt").read_text().split())


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_health_follows_the_engine(larder, build):
    site = Monitored(larder, *fault.engine_flags(build), build=build)
    assert site.fetch("/healthz") == (200, "ok\n")
    fault.fail(site.server, [fault.GET])
    status, text = site.fetch("/healthz")
    assert status == 503 and "engine cannot read" in text
    assert site.metrics()["memcached_up"] == 0
    fault.fail(site.server, [fault.GET], fault.OK)
    assert site.fetch("/healthz") == (200, "ok\n")


def test_a_stalled_batch_shows_as_queue_and_then_as_latency(larder):
    site = Monitored(larder, *fault.engine_flags("tsan"), build="tsan")
    with site.server.connect() as wire:
        wire.send("get stall a b\r\n")
        fault.wait_for(site.server, "stalled", 1)
        assert site.metrics()["larder_engine_queue_depth"] == 3
        fault.release(site.server, "stall")
        assert wire.line() == b"END"
    metrics = site.metrics()
    assert metrics["larder_engine_queue_depth"] == 0
    assert metrics["larder_engine_latency_seconds_count"] == 1
    assert metrics['larder_engine_latency_seconds_bucket{le="1e-05"}'] == 0


def test_hot_keys_stand_out_from_many_cold_ones(larder, clock):
    site = Monitored(larder, clock=clock)
    send(site.server, "".join(f'get c{n} d{n} e{n} ho"t ho"t warm\r\n' for n in range(20_000))
         + "mn\r\n")
    report = json.loads(site.fetch("/hot-keys")[1])
    hot, warm = report["keys"][:2]
    assert (hot["key"], warm["key"]) == ("ho%22t", "warm")
    assert hot["requests"] == pytest.approx(40_000, rel=0.3)
    clock.advance(11)
    assert json.loads(site.fetch("/hot-keys")[1])["keys"] == []


@pytest.mark.parametrize("flag", ["-X", "-Y"])
def test_keys_stay_hidden(larder, tmp_path, flag):
    (tmp_path / "users").write_text("app:secret\n")
    site = Monitored(larder, flag, *[tmp_path / "users"] * (flag == "-Y"))
    send(site.server, "set login 0 0 10\r\napp secret\r\n" + "get private\r\n" * 100 + "mn\r\n")
    assert site.metrics()['memcached_commands_total{command="get",status="miss"}'] == 100
    assert json.loads(site.fetch("/hot-keys")[1]) == {"hidden_by": flag, "requests": 0, "keys": []}
    assert json.loads(site.fetch("/usage")[1]) == {"hidden_by": flag}


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_usage_adds_up_each_prefix(larder, clock, build):
    site = Monitored(larder, build=build, clock=clock)
    send(site.server, 'ms a":1 4 T30\r\nvvvv\r\nms a":2 1\r\nv\r\nms b 1\r\nv\r\nmg a":1\r\nmn\r\n')
    report = site.whole_usage()
    assert report["total"]["items"] == 3
    assert report["prefixes"][0] == {
        "prefix": "a%22%3A", "items": 2, "bytes": 13, "never_read": 0.5,
        "ttl": {"under_1m": 1, "under_1h": 0, "under_1d": 0, "longer": 0, "none": 1}}
    assert report["largest"][0] == {"key": "a%22%3A1", "bytes": 8}


def test_usage_tells_of_an_engine_that_cannot_list(larder):
    site = Monitored(larder, *fault.engine_flags("release"))
    assert json.loads(site.fetch("/usage")[1]) == {"coverage": "none"}
    failing = Monitored(larder, *fault.engine_flags("release", "claims_all=true"))
    status, text = failing.fetch("/usage")
    assert status == 503 and "cannot list its keys" in text
