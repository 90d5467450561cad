"""rocksdb refuses to start without writes that it had on disk, but a power cut is no alarm."""
import os
import random
import shutil

import pytest

from support.disk import flip_bit, get_all, store_all
from support.process import wait_until

ITEMS = {f"key{number:03}": b"<%03d>" % number * 40 for number in range(200)}


def newest(rocks, pattern):
    return max((rocks.path / "db").glob(pattern))


def store_singly(server, items):
    with server.connect() as wire:
        for key, value in items.items():
            assert wire.set(key, value) == b"STORED"


def cut(path, text):
    os.truncate(path, path.read_bytes().index(text))


def assert_refused_untouched(rocks, cause):
    before = rocks.files()
    for _ in range(2):
        message = rocks.refusal()
        assert cause in message and "salvage=true" in message
    assert rocks.files() == before


def salvaged(rocks, keys):
    """What is left after a salvage. The next start needs none."""
    server = rocks.start("salvage=true")
    assert "salvage" in server.log()
    server.kill()
    return get_all(rocks.start().connect(), keys)


@pytest.mark.parametrize("sync, end", [("always", "kill"), ("interval", "stop"), ("never", "stop")])
def test_a_log_that_is_cut_short(rocks, sync, end):
    server = rocks.start(f"sync={sync}")
    store_singly(server, ITEMS)
    getattr(server, end)()
    cut(newest(rocks, "*.log"), b"<150>")
    assert_refused_untouched(rocks, "50 of 200 writes are missing")
    assert salvaged(rocks, ITEMS) == dict(list(ITEMS.items())[:150])


@pytest.mark.parametrize("sync", ["always", "never"])
def test_a_log_that_is_removed(rocks, sync):
    with rocks.start() as server:
        store_all(server.connect(), ITEMS)
    server = rocks.start(f"sync={sync}")
    assert server.connect().ask("delete key007\r\n") == b"DELETED"
    server.kill()
    newest(rocks, "*.log").unlink()
    assert_refused_untouched(rocks, "1 of 201 writes are missing")
    assert salvaged(rocks, ITEMS) == ITEMS


def test_an_older_log_that_is_removed_while_a_newer_one_stays(rocks):
    server = rocks.start("", "-m", 3, "-I", "64k", faults=True)
    wire = server.connect()
    with rocks.failing(0, "table"):
        for number in range(1000):
            assert wire.set(f"key{number}", b"v" * 2000) == b"STORED"
            if len(logs := sorted((rocks.path / "db").glob("*.log"))) == 2:
                break
        server.kill()
    logs[0].unlink()
    assert_refused_untouched(rocks, f"{number} of {number + 1} writes are missing")


def test_a_log_that_is_removed_under_a_running_server_costs_nothing(rocks):
    server = rocks.start()
    store_all(server.connect(), ITEMS)
    newest(rocks, "*.log").unlink()
    wait_until(lambda: "has removed the write-ahead log" in server.log(), "it to be noticed")
    server.stop()
    assert get_all(rocks.start().connect(), ITEMS) == ITEMS


def test_a_database_that_is_removed(rocks):
    with rocks.start() as server:
        store_all(server.connect(), ITEMS)
    shutil.rmtree(rocks.path / "db")
    assert_refused_untouched(rocks, "is gone")
    assert salvaged(rocks, ITEMS) == {}


@pytest.mark.parametrize("harm", ["last byte", "half", "flipped", "removed", "table removed"])
def test_a_harmed_manifest_is_refused_and_salvage_finds_the_tables(rocks, seed, harm):
    chance = random.Random(seed)
    server = rocks.start("", "-m", 3, "-I", "64k", build="release")
    items = {}
    for _ in range(3 if harm == "last byte" else 30):
        written = {f"key{chance.randrange(1000)}": chance.randbytes(2000) for _ in range(60)}
        store_all(server.connect(), written)
        items |= written
    store_all(server.connect(), {"last": b"v"})  # only a further write ends a full memtable
    wait_until(lambda: len(list(rocks.path.rglob("*.log"))) == 1, "the flush")
    server.stop()
    manifest = newest(rocks, "MANIFEST-*")
    size = manifest.stat().st_size
    if harm == "flipped":
        flip_bit(manifest, size // 2)
    elif harm.endswith("removed"):
        (manifest if harm == "removed" else newest(rocks, "*.sst")).unlink()
    else:
        os.truncate(manifest, size - 1 if harm == "last byte" else size // 2)
    assert_refused_untouched(rocks, "cannot use")
    if harm == "table removed":
        left = b"".join(rocks.files().values())
        items = {key: value for key, value in items.items() if value in left}
    assert salvaged(rocks, [*items, "last"]) == {**items, "last": b"v"}


@pytest.mark.parametrize("sync", ["always", "interval", "never"])
@pytest.mark.parametrize("tail", [b"", bytes(5000)], ids=["cut", "zeros"])
def test_a_power_cut_that_takes_what_was_not_synced_is_no_alarm(rocks, sync, tail):
    with rocks.start() as server:
        store_all(server.connect(), ITEMS)
    server = rocks.start(f"sync={sync};sync_interval_ms=1", faults=True)
    with rocks.failing(0, "shared"):
        server.connect().send("set unsynced 0 0 1\r\nv\r\n")
        wait_until(lambda: server.connect().ask("mg unsynced u\r\n") == b"HD", "the write")
        server.kill()
    newest(rocks, "*.log").write_bytes(tail)
    assert get_all(rocks.start().connect(), [*ITEMS, "unsynced"]) == ITEMS


def test_rubbish_after_the_last_acknowledged_write_is_no_alarm(rocks):
    server = rocks.start()
    store_all(server.connect(), ITEMS)
    server.kill()
    with newest(rocks, "*.log").open("ab") as log:
        log.write(b"\1\2\3\4\x10\0\1" + b"torn" * 20)
    assert get_all(rocks.start().connect(), ITEMS) == ITEMS


@pytest.mark.parametrize("receipt", ["stale", "absent", "damaged"])
def test_a_receipt_that_fell_behind_is_no_alarm(rocks, receipt):
    """A power cut leaves it so, and so does a spell under a release that keeps none."""
    path = rocks.path / "db" / "LARDER-RECEIPT"
    with rocks.start() as server:
        store_all(server.connect(), {"first": b"v"})
    stale = path.read_bytes()
    with rocks.start() as server:
        store_all(server.connect(), ITEMS)
    path.write_bytes(stale if receipt == "stale" else stale.replace(b"format 1", b"format 3"))
    if receipt == "absent":
        path.unlink()
    assert get_all(rocks.start().connect(), ITEMS) == ITEMS
