"""With a memory file, a clean restart keeps memory and disk both, and any other keeps nothing."""
import errno
import json
import lzma
import struct
from pathlib import Path

import pytest

from support.disk import get_all, store_all
from support.flash import MIB, ask_each, figures, random_items
from support.prefixes import listed
from support.process import refusal

FORMAT_1 = Path(__file__).with_name("format-1")


@pytest.fixture
def start(flash):
    return lambda settings="", *flags, **options: flash.start(settings, "-e", flash.snapshot,
                                                              *flags, **options)


@pytest.fixture
def saved(start, seed):
    """The items of a server that has stopped."""
    with start(build="release") as server:
        store_all(server.connect(), items := random_items(seed, 8, 20_000))
    return items


def sample_items():
    rows = {f"row:{number}": json.dumps([{"id": number * 7 + at, "name": f"user {number}",
                                          "roles": ["reader", "writer"]} for at in range(12)])
            for number in range(2000)}
    return {"small": b"in memory", "large": bytes(range(256)) * 300,
            "noise": random_items(1, 0.01, 5000)["key0"],
            **{key: row.encode() for key, row in rows.items()}}


def unpack_sample(flash):
    for path in flash.file, flash.snapshot:
        path.write_bytes(lzma.decompress((FORMAT_1 / f"{path.name}.xz").read_bytes()))


def test_everything_comes_back_under_other_flags(flash, start, seed, clock):
    files = f"16M,ext_path={flash.path}/second:32M,ext_item_size=0"
    items = sample_items() | random_items(seed, 16, 20_000)
    with start(files, clock=clock) as server:
        store_all(wire := server.connect(), items, ttl=1000)
        store_all(wire, random_items(seed, 4, 20_000, "brief"), ttl=5)
        assert set(ask_each(wire, "md {} I", list(items)[::3])) == {"HD"}
        cas = ask_each(wire, "mg {} c s", items)
    assert flash.snapshot.stat().st_size < 5 * MIB
    clock.advance(10)
    for flags in ["-m", 32, "-t", 8], []:
        with start(files, *flags, clock=clock) as server:
            wire = server.connect()
            assert listed(wire) == sorted(key.encode() for key in items)
            assert ask_each(wire, "mg {} c s", items) == [
                reply.replace("X W", "Z X") for reply in cas]
            assert {reply.split()[1] for reply in ask_each(wire, "mg {} t", items)} == {"t990"}
            assert get_all(wire, items) == items
            newest = max(int(reply.split()[1][1:]) for reply in cas)
            assert int(wire.ask("ms new 1 c\r\nx\r\n")[4:]) > newest
            assert wire.ask("delete new\r\n") == b"DELETED"


def test_a_restored_disk_fills_and_evicts_as_before(start, seed):
    for turn in range(2):
        with start("16M", build="release") as server:
            store_all(wire := server.connect(), items := random_items(seed + turn, 24, 20_000))
            found = get_all(wire, items)
            assert found.items() <= items.items() and len(found) * 20_000 > 10 * MIB


def test_after_a_crash_it_starts_empty(start, saved):
    server = start()
    assert get_all(server.connect(), saved) == saved
    server.kill()
    assert figures(start())["curr_items"] == 0


@pytest.mark.parametrize("meanwhile", ["larder", "memcached", "removed", "resized"])
def test_a_snapshot_is_never_paired_with_a_file_that_has_changed(flash, start, saved, memcached,
                                                                 meanwhile):
    if meanwhile == "larder":
        flash.start().stop()
    elif meanwhile == "memcached":
        memcached("-o", f"ext_page_size=8,ext_path={flash.file}:64M").kill()
    elif meanwhile == "removed":
        flash.file.unlink()
    server = start("128M" if meanwhile == "resized" else "")
    assert get_all(server.connect(), saved) == {} and figures(server)["curr_items"] == 0
    assert "starting empty" in server.log() and str(flash.file) in server.log()


def test_a_damaged_snapshot_leaves_nothing_of_the_disk(flash, start, saved):
    flash.snapshot.write_bytes(flash.snapshot.read_bytes()[:-1])
    server = start()
    assert get_all(server.connect(), saved) == {} and figures(server)["curr_items"] == 0
    store_all(server.connect(), saved)
    assert get_all(server.connect(), saved) == saved


def test_the_memory_file_carries_over_to_and_from_a_server_without_a_disk(larder, flash, start,
                                                                          saved):
    with larder("-e", flash.snapshot) as server:
        in_memory = get_all(server.connect(), saved)
    assert in_memory and in_memory.items() < saved.items()
    assert get_all(start("", "-m", 8).connect(), saved) == in_memory


def test_a_disk_that_is_full_does_not_keep_the_cache_from_being_saved(flash, start, seed):
    with start(faults=True) as server:
        store_all(server.connect(), items := random_items(seed, 12, 20_000))
        flash.fail(errno.ENOSPC, "grow")
    found = get_all(start().connect(), items)
    assert found.items() <= items.items() and len(found) > 0.9 * len(items)


def test_format_1_opens(flash, start, clock):
    unpack_sample(flash)
    server = start("16M", clock=clock)
    assert figures(server)["objects_used"] == len(sample_items()) - 1
    assert (wire := server.connect()).ask("mg large f t c\r\n") == b"HD f7 t1000 c77 Z X"
    assert get_all(wire, sample_items()) == sample_items()


def test_a_newer_format_is_refused_untouched(flash):
    unpack_sample(flash)
    newer = flash.snapshot.read_bytes().replace(b"F" + struct.pack("<I", 1),
                                                b"F" + struct.pack("<I", 2), 1)
    flash.snapshot.write_bytes(newer)
    pages = flash.file.read_bytes()
    assert "format 2, from a newer Larder" in refusal(*flash.flags("16M"), "-e", flash.snapshot)
    assert (flash.snapshot.read_bytes(), flash.file.read_bytes()) == (newer, pages)
