"""What the disk engines must tell the memory tier."""
import random

import pytest

from support.disk import Disk, get_all, store_all
from support.process import wait_until


def is_unlisted(wire, key):
    wire.send("lru_crawler mgdump all\r\n")
    return f"mg {key}".encode() not in wire.lines_until(b"EN")


@pytest.mark.parametrize("step_s, wait_s", [(0, 100), (60, 40)])
def test_a_delayed_flush_of_an_earlier_run_empties_it(disk, clock, step_s, wait_s):
    with disk.start(clock=clock) as server:
        assert server.connect().ask("flush_all 100\r\n") == b"OK"
    server = disk.start("", "--memory-tier", clock=clock)
    wire = server.connect()
    clock.step_date(step_s)
    wire.set("k", "v")
    clock.advance(wait_s - 1)
    assert wire.get("k") == b"v" and server.stats()["tier_hits"] == "1"
    clock.advance(1)
    assert wire.get("k") is None


@pytest.mark.parametrize("engine", ["filesystem", "rocksdb", "extstore"])
def test_deleting_a_prefix_leaves_nothing_that_the_disk_had_evicted(tmp_path, larder, seed, engine):
    server = Disk(engine, tmp_path, larder).start("sync=never;max_size=32m", "-m", 256,
                                                  "--memory-tier")
    wire = server.connect()
    items = dict.fromkeys((f"user:{n}" for n in range(400)), random.Random(seed).randbytes(100_000))
    store_all(wire, items)
    wait_until(lambda: is_unlisted(wire, "user:0"), "the disk to evict")
    if engine == "extstore":  # the others tell the tier of an item when it leaves the disk
        assert wire.get("user:0") == items["user:0"]
    assert wire.ask("delete_prefix user:\r\n").startswith(b"DELETED")
    assert not get_all(wire, items)
