"""memcached's ext_* options: a cache on disk, behind the memory tier."""
import errno
import fcntl
import os
import random

import pytest

from support.disk import Disk, flip_bit, get_all, read_each, set_all, store_all, written_bytes
from support.process import refusal, wait_until
from support.settings import in_effect

MIB = 1 << 20


class Extstore(Disk):
    def __init__(self, folder, larder):
        super().__init__("extstore", folder, larder)
        self.file = folder / "file"
        self.path = folder / "file.larder"

    def flags(self, settings=""):
        return ["-o", f"ext_path={self.file}:{settings or '32M'}"]


@pytest.fixture
def ext(tmp_path, larder):
    return Extstore(tmp_path, larder)


def random_items(seed, count, size, prefix="key"):
    chance = random.Random(seed)
    return {f"{prefix}{number}": chance.randbytes(size) for number in range(count)}


def test_the_line_of_a_helm_chart_starts_empty_each_time(larder, ext, seed):
    line = ["-m", 64, "-I", "5m",
            f"--extended=modern,track_sizes,ext_path={ext.file}:1G,ext_wbuf_size=16"]
    items = random_items(seed, 3, 4_000_000)
    for end in ("stop", "kill", "stop"):
        server = larder(*line)
        assert get_all(server.connect(), items) == {} and ext.used_bytes() < MIB
        store_all(server.connect(), items)
        assert get_all(server.connect(), items) == items
        assert server.stats("engine")["max_size"] == str(1 << 30)
        assert "no effect in Larder: -o modern, -o ext_wbuf_size\n" in server.log()
        getattr(server, end)()


def test_options_without_effect_are_listed(larder, ext, tmp_path):
    others = ("ext_page_size=8,ext_item_size=64,ext_item_age=2,ext_low_ttl=9,ext_recache_rate=1,"
              "ext_compact_under=4,ext_drop_under=2,ext_max_frag=0.9,ext_max_sleep=100,"
              "ext_io_depth=1,ext_drop_unread")
    server = ext.start("1g:default", "-M", "-o", f"ext_path={tmp_path}/b:64m:lowttl,{others}",
                       "-o", "ext_threads=2")
    names = [f"-o {option.split('=')[0]}" for option in others.split(",")]
    assert all(name in server.log() for name in [*names, "-M", f"ext_path={tmp_path}/b"])
    assert "ext_threads" not in server.log() and os.listdir(tmp_path) == ["file.larder"]
    assert "no effect in Larder: -o ext_threads" in larder("-o", "ext_threads=2").log()


@pytest.mark.parametrize("value, cause", [
    ("FILE", "is not a file and a size"), ("FILE:100", "'100' is not a size"),
    ("FILE:1,5G", "'1' is not a size"), ("FILE:99999999999P", "is not a size"),
    ("FILE:1M", "the least size is 16M"), ("FILE:1G:hot", "no bucket 'hot'"),
    ("FILE:1G,ext_colour=1", "no such option"), ("FILE:1G,ext_wbuf_size=x", "not a number"),
    ("FILE:1G -E rocksdb", "-E cannot go with it")])
def test_a_slip_is_refused_and_touches_nothing(ext, tmp_path, value, cause):
    assert cause in refusal("-o", *f"ext_path={value}".replace("FILE", str(ext.file)).split())
    assert not os.listdir(tmp_path)


def test_checking_the_line_touches_nothing(ext):
    ext.file.write_bytes(b"old pages")
    assert in_effect(*ext.flags()).items() >= {"path": str(ext.path), "sync": "never"}.items()
    assert ext.file.read_bytes() == b"old pages" and not ext.path.exists()


def test_the_file_of_memcached_is_emptied_unless_it_is_in_use(ext):
    ext.file.write_bytes(b"old pages")
    with ext.file.open("r+b") as held:
        fcntl.lockf(held, fcntl.LOCK_EX)
        assert "locked by another server" in ext.refusal()
        assert held.read() == b"old pages"
    assert "emptied" in ext.start().log() and ext.file.read_bytes() == b""
    assert "locked by another server" in ext.refusal()


def test_a_durable_directory_is_never_emptied(larder, ext):
    durable = ["-E", "rocksdb", "-e", f"path={ext.path}"]
    with larder(*durable) as server:
        server.connect().set("k", "v")
    assert "belongs to the rocksdb engine" in ext.refusal()
    assert larder(*durable).connect().get("k") == b"v"


@pytest.mark.parametrize("size, most_written", [(100, 7), (1000, 1.6), (400_000, 1.1)])
def test_the_oldest_are_evicted_within_the_bounds_of_disk_and_memory(ext, seed, size, most_written):
    server = ext.start("32M", "-m", 16, build="release")
    idle_mib = server.memory_mib()
    written = random_items(seed, 64 * MIB // (size + 130), size)
    with ext.watched_size() as sizes:
        store_all(server.connect(), written)
    assert 24 * MIB < max(sizes) <= 32 * MIB
    assert written_bytes(server) < most_written * size * len(written)
    wait_until(lambda: int(server.stats("engine")["tables"]) < 32, "tables to be merged")

    newest = dict(list(written.items())[-22 * MIB // (size + 120):])
    assert get_all(server.connect(), newest) == newest
    assert server.connect().ask("touch key0 0\r\n") == b"NOT_FOUND"
    stats = server.stats()
    assert int(stats["evictions"]) + int(stats["curr_items"]) == pytest.approx(len(written), 0.02)
    assert server.memory_mib("VmHWM") - idle_mib < 16 + 16


def test_eviction_uncovers_no_old_value(ext, seed):
    chance = random.Random(seed)
    server = ext.start("16M", "-m", 2, "-I", "64k")
    wire, latest = server.connect(), {}
    for _ in range(30):
        keys = [f"key{number}" for number in chance.sample(range(3000), 150)]
        changes = {key: chance.randbytes(chance.choice([10, 1000, 30_000])) for key in keys[20:]}
        store_all(wire, changes)
        wire.send("".join(f"delete {key} noreply\r\n" for key in keys[:20]))
        latest |= changes | dict.fromkeys(keys[:20])
        asked = chance.sample(list(latest), 150)
        assert all(value == latest[key] for key, value in get_all(wire, asked).items())
    assert int(server.stats()["evictions"]) > 1000


def test_flush_all_gives_the_disk_back(ext, seed):
    server = ext.start()
    for _ in range(3):
        store_all(server.connect(), random_items(seed, 100, 100_000))
        assert server.connect().ask("flush_all\r\n") == b"OK"
        wait_until(lambda: ext.used_bytes() < 100_000, "the files to go")
    assert server.stats()["curr_items"] == server.stats()["evictions"] == "0"


def test_a_delayed_flush_does_not_outlive_the_server(ext, clock):
    with ext.start(clock=clock) as server:
        assert server.connect().ask("flush_all 10\r\n") == b"OK"
    wire = ext.start(clock=clock).connect()
    wire.set("k", "v")
    clock.advance(10)
    assert wire.ask("touch k 0\r\n") == b"TOUCHED"


@pytest.mark.parametrize("size", [1000, 100_000])
def test_a_damaged_value_is_an_error_until_it_is_set(ext, seed, size):
    wire = ext.start("", "-m", 2, "-I", "128k").connect()
    items = random_items(seed, 6 * MIB // size, size)
    store_all(wire, items)
    [blobs] = [path for path in ext.path.rglob("*.blob") if items["key0"] in path.read_bytes()]
    flip_bit(blobs, blobs.read_bytes().index(items["key0"]) + 9)
    assert read_each(wire, items) == {**items, "key0": "SERVER_ERROR the stored data is damaged"}
    assert wire.set("key0", "new") == b"STORED" and wire.get("key0") == b"new"


def test_on_a_smaller_disk_it_evicts_sooner(ext, seed):
    ext.resize(16 * MIB)
    server = ext.start("64M", "-m", 8, faults=True)
    items = random_items(seed, 400, 100_000)
    store_all(server.connect(), items)
    assert list(get_all(server.connect(), items))[-70:] == list(items)[-70:]
    assert "is nearly full" in server.log() and server.stats("engine")["lost"] == "0"


def test_it_never_syncs_items_and_starts_afresh_after_a_failed_write(ext, seed):
    server = ext.start("", "-m", 8, faults=True)
    wire = server.connect()
    wire.set("first", "takes a lease of CAS values")
    items = random_items(seed, 40, 100_000)
    with ext.failing(errno.EIO, "sync shared table"):
        store_all(wire, items)
    with ext.failing(errno.ENOSPC, "grow"):
        assert b"SERVER_ERROR the disk is full" in set_all(wire, items)
    wait_until(lambda: set(set_all(wire, items)) == {b"STORED"}, "writes to work")
    assert get_all(wire, items) == items
    assert "starting afresh" in server.log() and int(server.stats("engine")["lost"]) > 0
