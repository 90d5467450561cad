"""What the disk engines must tell the memory tier."""
import random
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


@pytest.mark.parametrize("engine", ["filesystem", "rocksdb", "extstore"])
def test_it_never_serves_what_the_disk_has_evicted(tmp_path, larder, seed, engine):
    """A read with `u` asks the disk. What that has found absent, the next read must not show."""
    server = Disk(engine, tmp_path, larder).start(
        "sync=never;max_size=32m", "-m", 256, "--memory-tier",
        build="tsan" if engine == "filesystem" else "release")
    value = random.Random(seed).randbytes(100_000)
    written = [0]

    def client(wire, number):
        chance = random.Random(number)
        while written[0] < 700:
            if number == 0:
                store_all(wire, {f"user:{written[0]}": value})
                written[0] += 1
            elif number == 1:
                key = f"user:{chance.randrange(-1, written[0])}"
                wire.send(f"mg {key} u\r\nmg {key}\r\n")
                assert (wire.line(), wire.line()) != (b"EN", b"HD")
            else:
                return

    race([server], client)
    wire = server.connect()
    keys = [f"user:{number}" for number in range(700)]
    gone = [key for key in keys if wire.ask(f"mg {key} u\r\n") == b"EN"]
    assert len(gone) > 300 and not get_all(wire, gone)
    assert wire.ask("delete_prefix user:\r\n").startswith(b"DELETED")
    assert not get_all(wire, keys)
    stats = server.stats()
    assert stats["tier_clears"] == "0" and int(stats["tier_hits"]) > 0
