"""Giving disk space back: expiry, flush_all and max_size."""
import random

import pytest

from support.disk import Disk, get_all, set_all, store_all
from support.process import wait_until
from support.race import race

MIB = 1 << 20
MAX_MIB = {"filesystem": 4, "rocksdb": 32}
VALUE = random.Random(0).randbytes(20_000)


def items(prefix, total_bytes):
    return {f"{prefix}{number}": VALUE for number in range(total_bytes // len(VALUE))}


def test_expired_items_leave_the_disk_unasked(disk, clock):
    server = disk.start("sync=never", clock=clock)
    lasting, passing = items("lasting", MIB // 4), items("passing", 4 * MIB)
    store_all(server.connect(), lasting, ttl=1000)
    store_all(server.connect(), passing, ttl=10)
    assert disk.used_bytes() > 4 * MIB
    clock.advance(10)
    wait_until(lambda: disk.used_bytes() < MIB, "expired items to be purged", 60)
    wait_until(lambda: server.stats()["reclaimed"] == str(len(passing)), "them to be counted")
    assert server.stats()["curr_items"] == str(len(lasting))
    assert get_all(server.connect(), [*lasting, *passing]) == lasting


def test_items_that_expire_or_are_flushed_while_the_server_is_down_leave_too(disk, clock):
    for ttl, command in [(10, "version"), (0, "flush_all 10")]:
        with disk.start("sync=never", clock=clock) as server:
            store_all(server.connect(), items("key", 2 * MIB), ttl=ttl)
            server.connect().ask(f"{command}\r\n")
        assert disk.used_bytes() > 2 * MIB
        clock.advance(20)
        with disk.start(clock=clock):
            wait_until(lambda: disk.used_bytes() < MIB // 2, "dead items to be purged")


def test_at_max_size_the_oldest_writes_are_evicted(disk):
    max_bytes = MAX_MIB[disk.engine] * MIB
    server = disk.start(f"sync=never;max_size={max_bytes}", build="release")
    written = items("key", 2 * max_bytes)
    with disk.watched_size() as sizes:
        store_all(server.connect(), written)
    assert max_bytes / 2 < max(sizes) <= max_bytes
    assert int(server.stats()["evictions"]) > len(written) / 2
    assert 0.6 * max_bytes < int(server.stats("engine")["capacity_bytes"]) <= 0.9 * max_bytes

    server.kill()
    kept = get_all(disk.start(build="release").connect(), written)
    assert list(kept) == list(written)[-len(kept):]
    assert len(kept) * len(VALUE) > max_bytes * 0.45


def test_an_eviction_goes_by_bytes_when_sizes_and_ages_are_uneven(rocks):
    server = rocks.start("sync=never;max_size=32m", build="release")
    wire = server.connect()
    for number in range(4200):
        wire.send(f"set spread{number} 0 0 1\r\nv\r\n" + "set busy 0 0 1 noreply\r\n1\r\n" * 130)
    assert {wire.line() for _ in range(4200)} == {b"STORED"}
    large = [f"large{number}" for number in range(100)]
    value = random.Random(0).randbytes(len(VALUE) * 20)
    for number, key in enumerate(large):
        assert wire.set(key, value) == b"STORED"
        present = sum(wire.ask(f"mg {key} u\r\n") == b"HD" for key in large[:number + 1])
        assert present * len(value) >= min(number * len(value), 32 * MIB * 0.5)
    assert wire.ask("mg large0 u\r\n") == b"EN"


@pytest.mark.parametrize("touch, ttl", [("touch {} 0", 0), ("touch {} 500", 500), ("mg {} T0", 0)])
def test_a_touch_that_changes_no_expiry_still_protects_from_eviction(disk, clock, touch, ttl):
    max_bytes = MAX_MIB[disk.engine] * MIB
    wire = disk.start(f"sync=never;max_size={max_bytes}", build="release", clock=clock).connect()
    store_all(wire, {"touched": b"t", "left": b"l"}, ttl)
    for turn in range(6):
        store_all(wire, items(f"key{turn}-", max_bytes // 5))
        assert wire.ask(touch.format("touched") + "\r\n") in (b"TOUCHED", b"HD")
    assert get_all(wire, ["touched", "left"]) == {"touched": b"t"}


@pytest.mark.parametrize("engine, flags", [("filesystem", []), ("filesystem", ["--memory-tier"]),
                                           ("rocksdb", [])])
def test_items_that_are_read_outlive_evictions_and_restarts(tmp_path, larder, engine, flags):
    disk, max_bytes = Disk(engine, tmp_path, larder), MAX_MIB[engine] * MIB

    def start(more=""):
        return disk.start(f"sync=never;max_size={max_bytes};{more}", *flags, build="release")

    def turn_over(name, tenths, reads=()):
        for tenth in range(tenths):
            store_all(server.connect(), items(f"{name}{tenth}-", max_bytes // 10))
            assert list(get_all(server.connect(), reads)) == list(reads)

    server = start()
    hot, cooling = items("hot", max_bytes // 5), items("cooling", max_bytes // 20)
    store_all(server.connect(), hot | cooling | {"cold": b"c"})
    turn_over("a", 10, hot | cooling)
    server.stop()
    server = start(f"backup_path={tmp_path}/backups" * (engine == "rocksdb"))
    turn_over("b", 2)
    assert list(get_all(server.connect(), hot | cooling)) == list(hot | cooling)
    turn_over("c", 12, hot)
    if engine == "rocksdb":
        disk.path = tmp_path / "backups" / server.connect().ask("backup\r\n").split()[1].decode()
    else:
        wait_until(lambda: server.stats("engine")["settling"] == "0", "the eviction to end")
    server.kill()
    server = start()
    while server.stats()["evictions"] == "0":
        store_all(server.connect(), items(f"d{server.stats()['total_items']}-", max_bytes // 50))
        wait_until(lambda: server.stats("engine")["settling"] == "0", "any eviction")
    assert list(get_all(server.connect(), [*hot, *cooling, "cold"])) == list(hot)


def test_writes_find_room_while_every_item_is_being_read(files):
    server = files.start("sync=never;max_size=2m", "--memory-tier", build="tsan")
    written = items("key", 6 * MIB)
    done = []

    def client(wire, number):
        if number == 0:
            done.append(set(set_all(wire, written)))
        while number == 1 and not done:
            wire.send("".join(f"mg {key}\r\n" for key in written))
            assert {wire.line() for _ in written} <= {b"HD", b"EN"}

    race([server], client)
    assert done == [{b"STORED"}]


def test_under_dash_m_writes_are_refused_until_room_is_made(disk):
    max_bytes = MAX_MIB[disk.engine] * MIB
    settings = f"sync=never;max_size={max_bytes}"
    server = disk.start(settings, "-M", build="release")
    offered = items("key", max_bytes + MIB)
    replies = dict(zip(offered, set_all(server.connect(), offered)))
    stored = [key for key, reply in replies.items() if reply == b"STORED"]
    assert set(replies.values()) == {b"STORED", b"SERVER_ERROR out of memory storing object"}
    assert max_bytes / 2 < len(stored) * len(VALUE) and disk.proven_bytes() <= max_bytes
    assert server.stats()["evictions"] == "0"

    server.stop()
    wire = disk.start(settings, "-M", build="release").connect()
    assert b"SERVER_ERROR out of memory storing object" in set_all(wire, items("more", max_bytes))
    assert list(get_all(wire, offered)) == stored
    for key in stored[::2]:
        assert wire.ask(f"delete {key}\r\n") == b"DELETED"
    wait_until(lambda: set(set_all(wire, items("last", max_bytes // 10))) == {b"STORED"}, "room")


def test_overwriting_never_fills_the_bound(disk):
    max_bytes = MAX_MIB[disk.engine] * MIB
    wire = disk.start(f"sync=never;max_size={max_bytes}", "-M", build="release").connect()
    for _ in range(4):
        store_all(wire, items("key", max_bytes * 2 // 5))


def test_a_value_too_large_for_the_bound_evicts_nothing(files):
    wire = files.start("max_size=1m").connect()
    assert wire.set("small", "v") == b"STORED"
    assert wire.set("large", "v" * 500_000).startswith(b"SERVER_ERROR object too large")
    assert wire.get("small") == b"v"


# One more byte makes the first value too large for its bound. The second finds no room in its own.
@pytest.mark.parametrize("max_size, keys, value_bytes, reply", [
    ("2m", "a", 123 * 4096, b"NOT_STORED"), ("3m", "abcd", 700_000, b"SERVER_ERROR out of memory")])
def test_refused_appends_do_not_pile_up_in_memory(files, max_size, keys, value_bytes, reply):
    server = files.start(f"sync=never;max_size={max_size}", "-M", build="release")
    wire = server.connect()
    value = b"v" * value_bytes
    store_all(wire, dict.fromkeys(keys, value))
    before_mib = server.memory_mib("VmHWM")
    wire.send("append a 0 0 1\r\n+\r\n" * 100)
    assert {wire.line()[:len(reply)] for _ in range(100)} == {reply}
    assert server.memory_mib("VmHWM") - before_mib < 20
    assert wire.get("a") == value
