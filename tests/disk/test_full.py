"""rocksdb on a small disk: expiry makes room again, and making room takes little."""
import random

import pytest

from support.disk import get_all, set_all, store_all
from support.process import wait_until

MIB = 1 << 20
CAPACITY = 32 * MIB
VALUE = random.Random(0).randbytes(20_000)


def batch(turn, count=50):
    # Spread over all keys, so that every table holds some of each batch.
    return {f"{number * 7919 % 1000}-{turn}": VALUE for number in range(count)}


def start(rocks, clock):
    return rocks.start("sync=never", build="release", faults=True, clock=clock)


def fill(wire, lasting_count):
    """Fills the disk, mostly with items that live 100 seconds. Returns the others."""
    lasting = {}
    for turn in range(100):
        offered = batch(f"lasting{turn}", lasting_count)
        replies = set_all(wire, offered)
        lasting |= {key: VALUE for key, reply in zip(offered, replies) if reply == b"STORED"}
        if b"SERVER_ERROR the disk is full" in replies + set_all(wire, batch(turn), ttl=100):
            assert (turn * 50 + len(lasting)) * len(VALUE) > CAPACITY / 3
            return lasting
    raise AssertionError("the disk did not fill")


@pytest.mark.parametrize("lasting_count, restarts", [(0, False), (10, False), (10, True)])
def test_a_full_disk_takes_writes_again_once_items_expire(rocks, clock, lasting_count, restarts):
    rocks.resize(CAPACITY)
    server = start(rocks, clock)
    lasting = fill(server.connect(), lasting_count)
    if restarts:
        server.kill()
        server = start(rocks, clock)
    clock.advance(100)
    wire = server.connect()
    wait_until(lambda: rocks.used_bytes() < CAPACITY / 3, "the purge")
    wait_until(lambda: set(set_all(wire, batch("after", 200))) == {b"STORED"}, "room")
    assert get_all(wire, lasting) == lasting
    assert int(server.stats()["reclaimed"]) > 0


def test_expired_items_leave_a_disk_that_has_not_one_byte_free(rocks, clock):
    with rocks.start(clock=clock) as server:
        store_all(server.connect(), batch(0, 300), ttl=100)
    rocks.resize(rocks.used_bytes())
    server = start(rocks, clock)
    wire = server.connect()
    assert wire.set("early", VALUE) == b"SERVER_ERROR the disk is full"
    clock.advance(100)
    wait_until(lambda: wire.set("late", VALUE) == b"STORED", "room")
    assert server.stats()["reclaimed"] == "300"


def test_a_purge_does_not_fill_the_disk(rocks, clock):
    lasting = {}
    with rocks.start("sync=never", build="release", clock=clock) as server:
        for turn in range(20):
            lasting |= batch(f"lasting{turn}", 30)
            store_all(server.connect(), batch(f"lasting{turn}", 30))
            store_all(server.connect(), batch(turn, 20), ttl=100)
        store_all(server.connect(), batch("brief", 400), ttl=10)
    # A first purge leaves RocksDB no compaction of its own to do. After a restart, such a
    # compaction cannot take only a part of these items, and leave too few for a purge.
    clock.advance(10)
    with rocks.start("sync=never", build="release", clock=clock) as server:
        wait_until(lambda: server.stats()["reclaimed"] == "400", "the first purge")
        wait_until(lambda: rocks.used_bytes() < 21 * MIB, "its room")
    full_bytes = rocks.used_bytes()
    rocks.resize(full_bytes + 11 * MIB)
    clock.advance(100)  # before the start, or the janitor would rest after its first look
    server = start(rocks, clock)
    wait_until(lambda: server.stats()["reclaimed"] == "400" or "space" in server.log(), "the purge")
    assert server.stats("engine")["disk_errors"] == "0"
    wait_until(lambda: rocks.used_bytes() < 0.7 * full_bytes, "the room")
    assert get_all(server.connect(), lasting) == lasting
