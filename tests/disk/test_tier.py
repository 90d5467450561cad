"""What the disk engines must tell the memory tier."""
import random
import threading
from pathlib import Path

import pytest

from support.disk import Disk, get_all, read_each, store_all
from support.process import wait_until
from support.race import race

DAMAGED = "SERVER_ERROR the stored data is damaged"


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


@pytest.mark.parametrize("key", ["a/b", "/" * 250], ids=["spelt", "abbreviated"])
def test_it_forgets_a_file_that_is_removed_or_edited_by_hand(files, key):
    server = files.start("", "--memory-tier", build="tsan")
    wire = server.connect()
    wire.expect(f"ms {key} 1\r\nv\r\nmd {key}\r\n", "HD\r\nHD\r\n")
    for harm, found in [(Path.unlink, None), (lambda path: path.write_text("w"), DAMAGED)]:
        wire.set(key, "v")
        assert wire.get(key) == wire.get(key) == b"v"
        harm(next(files.path.glob("*%2F*")))
        wait_until(lambda: read_each(wire, [key]) == {key: found}, "the tier to hear of it")


@pytest.mark.parametrize("engine", ["filesystem", "rocksdb"])
def test_it_never_serves_what_the_disk_has_evicted(tmp_path, larder, seed, engine):
    server = Disk(engine, tmp_path, larder).start(
        "sync=never;max_size=32m", "-m", 256, "--memory-tier",
        build="tsan" if engine == "filesystem" else "release")
    value = random.Random(seed).randbytes(100_000)
    written, done = [], threading.Event()

    def check(wire):
        """A dump asks the disk. What that has left out, no later read may show."""
        keys = set(written)
        wire.send("lru_crawler mgdump all\r\n")
        gone = keys - {line[3:].decode() for line in wire.lines_until(b"EN")}
        assert not get_all(wire, gone)
        return len(gone)

    def client(wire, number):
        if number == 0:
            try:
                for at in range(600):
                    store_all(wire, pair := {f"user:{at}": value, f"lock:{at}": b"1"})
                    written.extend(pair)
            finally:
                done.set()
        while number == 1 and not done.wait(0.02):
            check(wire)

    race([server], client)
    assert check(server.connect()) > 500
    assert server.connect().get("lock:599") == b"1"
    stats = server.stats()
    assert stats["tier_clears"] == "0" and stats["tier_current"] == "1"
