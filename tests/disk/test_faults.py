"""A disk that is full, read-only, failing or slow."""
import os
import resource
from errno import EIO, ENOSPC, EROFS

import pytest

from support.disk import get_all, set_all, store_all
from support.process import wait_until

ITEMS = {f"key{number}": b"%d" % number * 50 for number in range(50)}
FULL = (ENOSPC, "grow")
READ_ONLY = (EROFS, "create write rename remove")


def wait_until_writable(wire):
    wait_until(lambda: wire.set("after", "a") == b"STORED", "writes to work again")


@pytest.mark.parametrize("fault, cause", [(FULL, b"the disk is full"),
                                          (READ_ONLY, b"the data directory is read-only"),
                                          ((EIO, "write"), b"disk I/O error")])
def test_writes_fail_and_nothing_is_lost_until_the_cause_goes(disk, fault, cause):
    server = disk.start(faults=True)
    wire = server.connect()
    store_all(wire, ITEMS)
    with disk.failing(*fault):
        for request in ["set key1 0 0 3\r\nnew\r\n", "add fresh 0 0 1\r\nf\r\n",
                        "append key2 0 0 1\r\n+\r\n", "touch key3 5\r\n"]:
            assert wire.ask(request).startswith(b"SERVER_ERROR " + cause)
        # A read must not see a write of its own batch that then fails.
        wire.send("set key4 0 0 3\r\nnew\r\nmg key4 s\r\nmg key5 s\r\n")
        assert wire.line().startswith(b"SERVER_ERROR")
        assert wire.line().startswith((b"SERVER_ERROR", b"HD s50"))
        assert wire.line() == b"HD s50"
        assert get_all(wire, [*ITEMS, "fresh"]) == ITEMS
    wait_until_writable(wire)
    assert int(server.stats("engine")["disk_errors"]) > 0
    assert os.strerror(fault[0]) in server.log()
    server.kill()
    assert get_all(disk.start().connect(), [*ITEMS, "fresh", "after"]) == {**ITEMS, "after": b"a"}


def test_a_pipeline_that_fills_the_disk_keeps_exactly_what_it_acknowledged(rocks):
    server = rocks.start()
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (700_000, 700_000))
    offered = {f"key{number}": b"v" * 1000 for number in range(1500)}
    replies = dict(zip(offered, set_all(server.connect(), offered)))
    assert set(replies.values()) == {b"STORED", b"SERVER_ERROR the disk is full"}
    stored = {key: value for key, value in offered.items() if replies[key] == b"STORED"}
    assert get_all(server.connect(), offered) == stored
    server.kill()
    assert get_all(rocks.start().connect(), offered) == stored


def test_a_disk_that_fills_while_syncs_are_under_way_stops_no_server(rocks, long_run):
    for _ in range(200 if long_run else 8):
        with rocks.start(build="release", faults=True) as server:
            wires = [server.connect() for _ in range(4)]
            for wire in wires:
                wire.send(f"set key 0 0 500 noreply\r\n{'v' * 500}\r\n" * 200 + "mn\r\n")
            with rocks.failing(*FULL):
                for wire in wires:
                    wire.lines_until(b"MN")


@pytest.mark.parametrize("fault", [FULL, READ_ONLY])
def test_starts_on_a_disk_that_takes_no_writes(disk, fault):
    server = disk.start()
    store_all(server.connect(), ITEMS)
    server.kill()
    with disk.failing(*fault):
        wire = disk.start(faults=True).connect()
        assert get_all(wire, ITEMS) == ITEMS
        assert wire.set("key1", "new").startswith(b"SERVER_ERROR")
    wait_until_writable(wire)
    assert get_all(wire, ITEMS) == ITEMS


def test_flush_all_frees_a_full_disk(disk):
    wire = disk.start(faults=True).connect()
    store_all(wire, {f"key{number}": b"v" * 100_000 for number in range(30)})
    with disk.failing(*FULL):
        assert wire.set("more", "v").startswith(b"SERVER_ERROR")
        assert wire.ask("flush_all\r\n") == b"OK"
        wait_until(lambda: disk.used_bytes() < 200_000, "the space to be freed")
    wait_until_writable(wire)
    assert wire.get("key1") is None


def test_a_flush_that_cannot_be_recorded_fails_and_has_no_effect(disk):
    wire = disk.start(faults=True).connect()
    store_all(wire, ITEMS)
    with disk.failing(EIO, "sync"):
        assert wire.ask("flush_all\r\n").startswith(b"SERVER_ERROR")
    assert get_all(wire, ITEMS) == ITEMS
    assert f"generation {0:020}" in (disk.path / ".larder").read_text()


@pytest.mark.parametrize("change", ["set key1 0 0 1\r\nv\r\n", "delete key1\r\n"])
def test_by_default_no_write_is_acknowledged_without_a_sync(disk, change):
    wire = disk.start(faults=True).connect()
    store_all(wire, ITEMS)
    with disk.failing(EIO, "sync"):
        assert wire.ask(change) == b"SERVER_ERROR disk I/O error"
    wait_until_writable(wire)
    assert wire.get("key2") == ITEMS["key2"]


def test_a_write_that_is_made_during_a_failing_sync_is_not_acknowledged(disk):
    server = disk.start(faults=True)
    first, second, reader = (server.connect() for _ in range(3))
    store_all(first, ITEMS)
    with disk.failing(0, "shared"):
        for wire, key in (first, "first"), (second, "second"):
            wire.send(f"set {key} 0 0 1\r\nv\r\n")
            # With `u` the read passes the tier, which shows no write before it is acknowledged.
            wait_until(lambda: reader.ask(f"mg {key} u\r\n") == b"HD", "the write to be made")
        # The kernel reports a lost page once, and the next sync succeeds without it.
        disk.fail(EIO, "shared once")
        assert [first.line(), second.line()] == [b"SERVER_ERROR disk I/O error"] * 2
    wait_until_writable(first)


@pytest.mark.parametrize("sync", ["interval", "never"])
def test_other_settings_do_not_wait_for_a_sync(disk, sync):
    server = disk.start(f"sync={sync};sync_interval_ms=10", faults=True)
    wire = server.connect()
    store_all(wire, ITEMS)
    with disk.failing(0, "sync"):
        assert wire.set("key", "v") == b"STORED"
    if sync == "interval":
        wait_until(lambda: server.stats("engine")["syncs"] != "0", "a sync")
    else:
        assert server.stats("engine")["syncs"] == "0"


def test_a_stuck_disk_holds_up_no_worker_and_waiting_writes_share_a_sync(disk):
    server = disk.start("", "-t", 1, faults=True)
    reader = server.connect()
    store_all(reader, ITEMS)
    writers = [server.connect() for _ in range(40)]
    assert reader.ask("stats reset\r\n") == b"RESET"
    with disk.failing(0, "sync"):
        for number, wire in enumerate(writers):
            wire.send(f"set waiting{number} 0 0 1\r\nv\r\n")
        wait_until(lambda: list(reader.stats("conns").values()).count("conn_io_queue") >= 40,
                   "the writes to be with the engine")
        for _ in range(20):
            assert get_all(reader, ITEMS) == ITEMS
    assert [wire.line() for wire in writers] == [b"STORED"] * 40
    assert 1 <= int(server.stats("engine")["syncs"]) <= 10


def test_a_failed_read_is_an_error_and_not_a_miss(disk):
    with disk.start() as server:
        store_all(server.connect(), ITEMS)
    wire = disk.start(faults=True).connect()
    with disk.failing(EIO, "read"):
        assert wire.ask("mg key1 v\r\n") == b"SERVER_ERROR disk I/O error"
    assert get_all(wire, ITEMS) == ITEMS
