import os
import random
import resource
import shutil
import signal
import struct
import subprocess
from pathlib import Path

import pytest

from support.manual import Page
from support.process import built, refusal

FORMAT_1 = Path(__file__).with_name("format-1.snapshot")
FORMAT_2 = Path(__file__).with_name("format-2.snapshot")
LARGE = bytes(range(256)) * 300


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cache; v1"


def populate(server):
    with server.connect() as wire:
        assert wire.set("plain", "value") == b"STORED"
        assert wire.set("large", LARGE, flags=2**32 - 1, ttl=1000) == b"STORED"
        assert wire.set("brief", "gone soon", ttl=5) == b"STORED"
        wire.expect("ms AAEC 0 b E18446744073709551615\r\n\r\n", "HD\r\n")
        wire.expect("ms stale 1\r\nx\r\nmd stale I E77\r\nmg stale\r\n", "HD\r\nHD\r\nHD X W\r\n")
        return int(wire.ask("mg plain c\r\n")[4:])


def status_on_stopping(server):
    server.process.terminate()
    try:
        return server.process.wait(30)
    finally:
        server.kill()


def assert_populated(server):
    """Ten seconds after `populate`."""
    with server.connect() as wire:
        assert wire.get("plain") == b"value"
        assert wire.get("large") == LARGE
        assert wire.get("brief") is None
        assert wire.ask("mg large f t\r\n") == b"HD f4294967295 t990"
        assert wire.ask("mg AAEC b s c\r\n") == b"HD s0 c18446744073709551615"
        assert wire.ask("mg stale c\r\n") == b"HD c77 Z X"


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_everything_comes_back_under_other_flags(larder, clock, path, stop):
    first = larder("-e", path, "-t", 4, clock=clock, build="asan")
    cas = populate(first)
    first.stop(stop)
    assert "saving: " in first.log() and "saved 5 items" in first.log()
    assert os.listdir(path.parent) == [path.name] and path.stat().st_mode & 0o077 == 0
    clock.advance(10)
    second = larder("--memory-file", path, "-t", 1, "-m", 8, clock=clock, build="asan")
    assert_populated(second)
    with second.connect() as wire:
        assert wire.ask("mg plain c\r\n") == b"HD c%d" % cas
        assert int(wire.ask("ms plain 1 c\r\nx\r\n")[4:]) > cas


def test_format_1_opens(larder, clock, path):
    shutil.copy(FORMAT_1, path)
    clock.advance(10)
    assert_populated(larder("-e", path, clock=clock))


def sample_row(number):
    return b'{"id": %d, "status": "delivered", "currency": "EUR", "note": "%s"}' % (
        number, b"left with a neighbour" if number % 3 else b"signed for at the door")


@pytest.mark.parametrize("flags", [[], ["--compress", "off"], ["-M", "-t", 1]])
def test_format_2_opens(larder, clock, path, flags):
    """The sample has keys that share their start, and values compressed with a dictionary."""
    shutil.copy(FORMAT_2, path)
    clock.advance(10)
    server = larder("-e", path, *flags, clock=clock, build="asan")
    assert_populated(server)
    assert server.stats()["compression_items"] == ("0" if flags else "101")
    with server.connect() as wire:
        assert all(wire.get(f"shop:orders:{n}") == sample_row(n) for n in range(100))


def test_any_change_to_format_2_is_found(larder, clock, path):
    whole, dice = FORMAT_2.read_bytes(), random.Random(1)
    for at in [*dice.sample(range(170, 400), 2), *dice.sample(range(-5000, 0), 6)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at:][1:])
        with larder("-e", path, "--compress", "off", clock=clock, build="asan") as server:
            assert server.stats()["curr_items"] == "0" and "is damaged" in server.log()


def test_a_crash_does_not_bring_back_old_values(larder, clock, path):
    shutil.copy(FORMAT_1, path)
    server = larder("-e", path, clock=clock)
    with server.connect() as wire:
        assert wire.ask("delete plain\r\n") == b"DELETED"
    server.kill()
    assert larder("-e", path, clock=clock).stats()["curr_items"] == "0"


def test_a_delayed_flush_survives(larder, clock, path):
    first = larder("-e", path, clock=clock)
    with first.connect() as wire:
        wire.expect("set k 0 0 1\r\nv\r\nflush_all 100\r\n", "STORED\r\nOK\r\n")
    first.stop()
    with larder("-e", path, clock=clock).connect() as wire:
        assert wire.get("k") == b"v"
        clock.advance(100)
        assert wire.get("k") is None


def test_a_smaller_cache_keeps_what_fits(larder, path):
    first = larder("-e", path, "-m", 32)
    with first.connect() as wire:
        for number in range(300):
            assert wire.set(f"k{number}", LARGE) == b"STORED"
        assert wire.set("huge", LARGE * 10) == b"STORED"
    first.stop()
    second = larder("-e", path, "-m", 8, "-I", "100k", "--compress", "off")
    assert 90 < int(second.stats()["curr_items"]) < 110
    assert " items did not fit" in second.log()


@pytest.mark.parametrize("damage", [
    lambda data: data[:7], lambda data: data[:len(data) // 2], lambda data: data[:-1],
    lambda data: data + b"x", lambda data: data[:5000] + b"?" + data[5001:],
    lambda data: data[:42] + b"\xff\xff\xff\xff" + data[46:],
    lambda data: data[:16] + b"\3" + data[17:], lambda data: data[:19] + b"\x80" + data[20:],
    lambda data: b"M" + data[1:],
], ids=["in-the-magic", "half", "one-short", "one-long", "changed-byte", "huge-length",
        "low-version-bit", "high-version-bit", "magic-bit"])
def test_a_damaged_snapshot_is_set_aside(larder, clock, path, damage):
    damaged = damage(FORMAT_1.read_bytes())
    path.write_bytes(damaged)
    server = larder("-e", path, clock=clock, build="asan")
    assert server.stats()["curr_items"] == "0"
    assert "the snapshot is damaged" in server.log()
    assert Path(f"{path}.damaged").read_bytes() == damaged


@pytest.mark.parametrize("content, cause", [
    (b"a letter to keep\n" * 10, "not a Larder snapshot"),
    (b"x", "not a Larder snapshot"),
    (b"LARDERSNAPSHOT\r\n" + struct.pack("<I", 3) + bytes(40), "format 3, from a newer Larder"),
])
def test_any_other_file_is_refused_untouched(path, content, cause):
    path.write_bytes(content)
    assert cause in refusal("-e", path)
    assert path.read_bytes() == content and os.listdir(path.parent) == [path.name]


def leave_memcached_file(memcached, path, stop, *flags, used=True):
    server = memcached("-e", path, *flags)
    with server.connect() as wire:
        for number in range(3000 if used else 0):
            wire.send(f"set k{number} 0 0 {number % 30} noreply\r\n{'x' * (number % 30)}\r\n")
        assert not used or wire.set("plain", "old") == b"STORED"
    server.process.send_signal(stop)
    server.process.wait(30)


@pytest.mark.parametrize("stop, flags, used", [
    (signal.SIGUSR1, [], True), (signal.SIGKILL, [], True), (signal.SIGKILL, [], False),
    (signal.SIGKILL, ["-C", "-n", 200, "-f", 2, "-o", "no_modern"], True)],
    ids=["saved", "killed", "unused", "tuned"])
def test_memcacheds_file_gives_way_and_nothing_stale_returns(larder, memcached, path, stop, flags,
                                                             used):
    leave_memcached_file(memcached, path, stop, *flags, used=used)
    assert Path(f"{path}.meta").exists() == (stop == signal.SIGUSR1)
    ours = larder("-e", path)
    assert "was memcached's memory file" in ours.log() and ours.stats()["curr_items"] == "0"
    assert os.listdir(path.parent) == [path.name + ".saving"]
    populate(ours)
    ours.stop()
    # Each in turn finds the other's file, and must serve nothing from before the other ran.
    theirs = memcached("-e", path, *flags)
    with theirs.connect() as wire:
        assert wire.get("plain") is None and wire.stats()["curr_items"] == "0"
    theirs.kill()
    assert larder("-e", path).stats()["curr_items"] == "0"


def test_memcacheds_metadata_goes_even_without_its_file(larder, clock, path):
    link, metadata = path.with_name("link"), path.with_name("link.meta")
    link.symlink_to(path.name)
    shutil.copy(FORMAT_1, path)
    metadata.write_text("Tmain\nKslab_config 1.25\nKmaxbytes 67108864\n")
    clock.advance(10)
    with larder("-e", link, clock=clock) as server:
        assert_populated(server)
    assert not metadata.exists()
    metadata.write_text("The notes of someone else\n")
    larder("-e", link).stop()
    assert metadata.read_text() == "The notes of someone else\n"


def test_a_running_memcached_keeps_its_file(memcached, path):
    memcached("-e", path)
    assert "a running memcached is using it" in refusal("-e", path)
    assert os.listdir(path.parent) == [path.name]


def test_room_that_was_only_set_aside_is_taken(larder, path):
    path.write_bytes(bytes(2 << 20))
    assert larder("-e", path).stats()["curr_items"] == "0"


@pytest.mark.parametrize("content", [
    b"a letter to keep" * 2**17, random.Random(1).randbytes(2**21), bytes(2**21 - 1) + b"x",
    (bytes(32) + b"\1" * 16).ljust(2**21, b"\0"), bytes(5000)],
    ids=["text", "random", "sparse", "one-header", "zeros"])
def test_a_file_that_only_resembles_memcacheds_is_refused_untouched(path, content):
    metadata = Path(f"{path}.meta")
    metadata.write_text("Tmain\nKmaxbytes 67108864\n")
    path.write_bytes(content)
    assert "not a Larder snapshot" in refusal("-e", path)
    assert path.read_bytes() == content and metadata.exists()


def test_the_manuals_backup_and_restore(larder, tmp_path):
    old, new = larder(), larder()
    populate(old)
    for block, server in zip(Page("warm-restart.md").blocks("sh"), [old, new], strict=True):
        subprocess.run(["sh", "-ec", block.replace("localhost:11211", server.address)], check=True,
                       cwd=tmp_path, env={"PATH": str(built("larderctl").parent) + ":/bin"})
    with new.connect() as wire:
        assert (wire.get("plain"), wire.get("large"), wire.get("stale")) == (b"value", LARGE, None)
        flags, ttl = wire.ask("mg large f t\r\n").split()[1:]
        assert flags == b"f4294967295" and 900 < int(ttl[1:]) <= 1002


def test_a_file_that_appears_meanwhile_is_not_overwritten(larder, path):
    server = larder("-e", path)
    path.write_text("mine")
    assert status_on_stopping(server) == 1
    assert path.read_text() == "mine" and "another file has taken that name" in server.log()


def test_a_failed_save_leaves_no_half_of_a_file(larder, path):
    server = larder("-e", path)
    populate(server)
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (20_000, 20_000))
    assert status_on_stopping(server) == 1
    assert "cannot save" in server.log() and os.listdir(path.parent) == []


def test_a_link_is_followed(larder, path):
    link = path.with_name("link")
    link.symlink_to(path.name)
    larder("-e", link).stop()
    assert link.is_symlink() and path.is_file()


def test_unusable_places_stop_the_start(larder, path):
    assert "No such file or directory" in refusal("-e", path / "below")
    assert "not a regular file" in refusal("-e", path.parent)
    assert "for the memory engine" in refusal("-E", "rocksdb", "-e", f"path={path.parent}/db",
                                              "--memory-file", path)
    larder("-e", path)
    assert "another server is using it" in refusal("-e", path)
