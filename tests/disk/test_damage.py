"""Damage is never served, scans go past it, and there is a cure."""
import os
from errno import EIO

import pytest

from support.disk import get_all, overwrite, read_each, set_all, store_all
from support.larderctl import ctl, run_ctl
from support.process import wait_until

MIB = 1 << 20
DAMAGED = "SERVER_ERROR the stored data is damaged"


def version(name, numbers, size=40):
    return {f"key{number:04}": b"<%s%04d>" % (name, number) * size for number in numbers}


def write_in_layers(disk, *layers, ttl=0, **options):
    """rocksdb makes a table of each."""
    for layer in layers:
        with disk.start("sync=never", build="release", **options) as server:
            store_all(server.connect(), layer, ttl)
    disk.start(build="release", **options).stop()


def damage(disk, value, how="content"):
    [path] = [path for path in disk.path.rglob("*")
              if path.is_file() and value in path.read_bytes()]
    if how == "attribute" and disk.engine == "filesystem":
        os.setxattr(path, "user.larder", b"rubbish")
    else:
        overwrite(path, path.read_bytes().index(value), b"?")


def split(found):
    """The values, and the keys that are damaged. No key may read as a miss."""
    damaged = {key for key, value in found.items() if value == DAMAGED}
    sound = {key: value for key, value in found.items() if isinstance(value, bytes)}
    assert damaged and len(damaged) + len(sound) == len(found)
    return sound, damaged


@pytest.mark.parametrize("how, numbers", [("content", [0]), ("attribute", [1980]),
                                          ("attribute", [600, 1020, 1500])])
def test_a_dump_saves_all_that_can_be_read_and_exits_2(disk, larder, tmp_path, how, numbers):
    # Each block of the newer, sparse table spans many keys that only the older one has.
    old, new = version(b"old", range(2000)), version(b"new", range(0, 2000, 20))
    write_in_layers(disk, old, new)
    for number in numbers:
        damage(disk, new[f"key{number:04}"], how)
    server = disk.start()
    sound, damaged = split(read_each(server.connect(), old))
    assert sound == {key: (old | new)[key] for key in sound} and len(damaged) < 100

    dump = tmp_path / "dump"
    dump.write_text("the last good one")
    done = run_ctl(server, "dump", dump)
    assert done.returncode == 2 and b"damaged" in done.stderr
    assert b"dumped %d items" % len(sound) in done.stderr
    assert (tmp_path / "dump.before-damage").read_text() == "the last good one"
    target = larder()
    ctl(target, "restore", dump)
    assert get_all(target.connect(), old) == sound
    assert int(server.stats("engine")["damage_errors"]) >= len(numbers)
    assert server.stats("items")


def test_delete_prefix_goes_past_damage_and_tells_of_it(disk):
    items = version(b"old", range(2000))
    write_in_layers(disk, items)
    damage(disk, items["key1500"], "attribute")
    with disk.start().connect() as wire:
        assert b"damaged" in wire.ask("delete_prefix key1\r\n")
        found = read_each(wire, items)
        assert {key for key in items if found[key] == items[key]} == set(sorted(items)[:1000])
        if disk.engine == "rocksdb":
            assert wire.ask("delete_prefix key0\r\n") == b"DELETED 1000"


def test_a_dump_goes_past_a_file_that_cannot_be_read(files, tmp_path):
    server = files.start(faults=True)
    store_all(server.connect(), version(b"old", range(100)))
    with files.failing(EIO, "read once"):
        done = run_ctl(server, "dump", tmp_path / "dump")
    assert done.returncode == 2
    assert b"disk I/O error" in done.stderr and b"dumped 99 items" in done.stderr


def test_a_key_dump_ends_with_the_number_of_damaged_places(disk):
    items = version(b"old", range(1000))
    write_in_layers(disk, items)
    for key in "key0100", "key0130", "key0999":
        damage(disk, items[key], "attribute")
    server = disk.start()
    sound, _ = split(read_each(server.connect(), items))
    wire = server.connect()
    assert wire.ask("lru_crawler mgdump all\r\n") == b"OK"
    listed = wire.lines_until(b"SERVER_ERROR the stored data is damaged; places skipped: 3")
    assert sorted(listed) == [b"mg " + key.encode() for key in sound]


def test_eviction_and_purges_go_on_past_a_damaged_file(files, clock):
    first = version(b"old", range(100), 2000)
    write_in_layers(files, first, clock=clock)
    damage(files, first["key0050"], "attribute")
    server = files.start("sync=never;max_size=4m", build="release", clock=clock)
    wire = server.connect()
    later = dict.fromkeys((f"later{number}" for number in range(400)), b"v" * 20_000)
    store_all(wire, later, ttl=100)
    assert len(get_all(wire, later)) > 100 and files.used_bytes() <= 4 * MIB
    clock.advance(100)
    wait_until(lambda: files.used_bytes() < MIB, "the purge")
    assert read_each(wire, ["key0050"]) == {"key0050": DAMAGED}


def test_a_cut_manifest_that_costs_no_write_says_so(rocks):
    with rocks.start("", "-m", 3, "-I", "64k", build="release") as server:
        store_all(server.connect(), version(b"old", range(180), 220))
        store_all(server.connect(), {"last": b"v"})  # only a further write ends a full memtable
        wait_until(lambda: list(rocks.path.rglob("*.sst"))
                   and len(list(rocks.path.rglob("*.log"))) == 1, "the flush")
    manifest = max(rocks.path.rglob("MANIFEST-*"))
    os.truncate(manifest, manifest.stat().st_size - 1)
    assert "cut short, but no write seems lost" in rocks.refusal()


def test_salvage_drops_a_damaged_block_and_brings_no_older_value_back(rocks):
    old, new = version(b"old", range(1000)), version(b"new", range(0, 1000, 5))
    write_in_layers(rocks, old)
    with rocks.start() as server:
        store_all(server.connect(), new)
        server.connect().expect("delete key0001\r\ndelete key0502\r\n", "DELETED\r\n" * 2)
    write_in_layers(rocks)
    damage(rocks, new["key0500"])
    with rocks.start() as server:
        found = read_each(server.connect(), old)
    assert found.pop("key0001") is None
    sound, damaged = split(found)
    assert {"key0500", "key0502"} <= damaged

    server = rocks.start("salvage=true")
    assert "dropped" in server.log() and int(server.stats("engine")["lost"]) >= len(damaged)
    server.kill()
    server = rocks.start()
    assert get_all(server.connect(), old) == sound
    assert ctl(server, "keys").split() == [key.encode() for key in sound]


@pytest.mark.parametrize("cure", ["salvage", "flush_all"])
def test_a_compaction_that_meets_damage_stops_writes_until_it_is_cured(rocks, cure):
    old, new = version(b"old", range(1000)), version(b"new", range(0, 1000, 5))
    write_in_layers(rocks, old, new)
    damage(rocks, new["key0500"])
    server = rocks.start("sync=never", "-m", 3, "-I", "64k")
    wire = server.connect()
    found = read_each(wire, old)
    more = {f"key{number % 1000:04}-{number}": b"v" * 9000 for number in range(400)}
    wait_until(lambda: DAMAGED.encode() in set_all(wire, more), "writes to be refused")
    wait_until(lambda: "start once with salvage=true" in server.log(), "the cure to be named")
    assert server.stats("engine")["writable"] == "0" and read_each(wire, old) == found

    if cure == "salvage":
        server.stop()
        server = rocks.start("salvage=true")
    else:
        assert wire.ask("flush_all\r\n") == b"OK"
    wire = server.connect()
    wait_until(lambda: set(set_all(wire, more)) == {b"STORED"}, "writes to work")
    assert get_all(wire, old) == (split(found)[0] if cure == "salvage" else {})
    assert run_ctl(server, "keys").returncode == 0
