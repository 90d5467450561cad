"""What /metrics, /usage and `larderctl top` show of the disk engines."""
import shutil

import pytest

from support.disk import ENGINES, Disk, store_all
from support.larderctl import ctl
from support.monitoring import Monitored


@pytest.fixture(params=ENGINES)
def disk(request, larder, tmp_path):
    return Disk(request.param, tmp_path, larder)


def percent_full(server):
    header, row = ctl(server, "top", "--count", 1, "--interval", "1ms").decode().splitlines()
    return float(dict(zip(header.split(), row.split()))["FULL%"])


def test_capacity_is_max_size_and_not_the_memory(larder, disk):
    site = Monitored(larder, *disk.flags("max_size=100m;sync=never"), "-m", 8)
    with site.server.connect() as wire:
        store_all(wire, {f"k{number}": bytes(range(250)) * 400 for number in range(100)})
    metrics = site.metrics()
    evicts_from = {"rocksdb": 70, "filesystem": 90}[disk.engine]
    assert metrics["larder_engine_capacity_bytes"] == evicts_from << 20
    assert metrics["larder_disk_max_size_bytes"] == 100 << 20
    assert 0 < percent_full(site.server) < 50


def test_without_max_size_capacity_is_what_the_disk_has_left(larder, disk):
    metrics = Monitored(larder, *disk.flags()).metrics()
    free_bytes = metrics["larder_disk_free_bytes"]
    assert free_bytes == pytest.approx(shutil.disk_usage(disk.path).free, rel=0.2)
    used_bytes = metrics["memcached_current_bytes"]
    assert metrics["larder_engine_capacity_bytes"] == free_bytes + used_bytes


def test_a_failing_disk_is_counted(larder, disk):
    site = Monitored(larder, *disk.flags(), build="asan", env=disk.fault_environment())
    metrics = site.metrics()
    assert metrics["larder_disk_errors_total"] == metrics["larder_damage_errors_total"] == 0
    with site.server.connect() as wire, disk.failing(5, "write"):
        assert wire.set("k", "v").startswith(b"SERVER_ERROR")
        assert site.metrics()["larder_disk_errors_total"] > 0


def test_usage_goes_through_ordered_keys(larder, tmp_path):
    site = Monitored(larder, *Disk("rocksdb", tmp_path, larder).flags("sync=never"))
    with site.server.connect() as wire:
        store_all(wire, {f"{start}:{number}": b"v" for start in "ab" for number in range(11_000)})
    groups = site.whole_usage()["prefixes"]
    assert [(group["items"], group["never_read"]) for group in groups] == [(11_000, None)] * 2
