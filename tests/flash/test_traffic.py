"""What is written and read, and what is kept when the disk fills."""
import json
import random

import pytest

from bench.loads import chunks
from support.disk import get_all, store_all, written_bytes
from support.flash import MIB, ask_each, figures, random_items, read_bytes
from support.prefixes import listed
from support.process import wait_until


@pytest.fixture
def filled(flash, seed):
    """A server with three times its memory in items, and those."""
    server = flash.start()
    store_all(server.connect(), items := random_items(seed, 12, 20_000))
    assert figures(server)["objects_used"] > len(items) / 2
    return server, items


def test_what_fits_in_memory_costs_no_write(flash, seed, clock):
    server = flash.start(clock=clock)
    wire, before = server.connect(), written_bytes(server)
    for turn in range(12):
        store_all(wire, random_items(seed + turn, 0.5, 20_000, "busy"))
        store_all(wire, random_items(seed, 1, 20_000, f"brief{turn}:"), ttl=1)
        clock.advance(2)
    assert figures(server)["objects_written"] == 0 and written_bytes(server) - before < 10_000


def test_a_miss_reads_nothing_and_a_hit_reads_once(filled):
    server, items = filled
    wire, before = server.connect(), read_bytes(server)
    absent = [f"absent{number}" for number in range(5000)]
    assert get_all(wire, absent) == {} and set(ask_each(wire, "delete {}", absent)) == {"NOT_FOUND"}
    assert read_bytes(server) - before < 10_000 and figures(server)["objects_read"] == 0
    assert get_all(wire, items) == items
    stats = figures(server)
    assert stats["objects_read"] == stats["get_extstore"] > len(items) / 2
    assert read_bytes(server) - before < 1.1 * 20_000 * stats["get_extstore"]


def test_touches_marks_and_deletes_write_no_value(filled):
    server, items = filled
    wire = server.connect()
    for ttl in range(1000, 1005):
        assert set(ask_each(wire, f"touch {{}} {ttl}", items)) == {"TOUCHED"}
    assert set(ask_each(wire, "md {} I T5000", items)) == {"HD"}
    assert set(ask_each(wire, "mg {} h", items)) == {"HD h1 X W"}
    assert set(ask_each(wire, "mg {}", items)) == {"HD Z X"}
    assert set(ask_each(wire, "delete {}", items)) == {"DELETED"}
    after = figures(server)
    assert after["objects_written"] < len(items), "some were written twice"
    assert after["curr_items"] == after["objects_used"] == after["bytes_used"] == 0


def test_an_item_that_is_read_often_comes_back(filled):
    server, items = filled
    wire, hot = server.connect(), dict(list(items.items())[::30])

    def are_all_in_memory():
        before = figures(server)["get_extstore"]
        assert get_all(wire, hot) == hot
        return figures(server)["get_extstore"] == before

    wait_until(are_all_in_memory, "the items to come back")
    assert figures(server)["recache_from_extstore"] > 0


def test_the_index_takes_at_most_24_bytes_an_item_inside_the_memory_limit(flash, seed):
    server = flash.start("", "-m", 8, build="release")
    idle_mib = server.memory_mib()
    store_all(server.connect(), items := random_items(seed, 36, 600))
    stats = figures(server)
    assert stats["curr_items"] == len(items)
    assert stats["flash_index_bytes"] <= 24 * stats["objects_used"]
    assert stats["bytes"] + stats["flash_index_bytes"] <= 8 * MIB
    assert server.memory_mib("VmHWM") - idle_mib < 8 + 12


def test_a_disk_that_the_memory_cannot_index_holds_the_newest(flash, seed):
    server = flash.start("1G,ext_item_size=0", "-m", 2, "-I", "64k", build="release")
    store_all(wire := server.connect(), items := random_items(seed, 3, 40))
    newest = dict(list(items.items())[-10_000:])
    assert len(get_all(wire, newest)) > 0.9 * len(newest)
    stats = figures(server)
    assert stats["evictions"] > 0 and stats["total_malloced"] <= 2 * MIB


def test_values_that_compress_take_less_of_the_disk(flash, seed):
    chance = random.Random(seed)
    rows = [json.dumps({"id": number, "status": chance.choice(["active", "suspended"]),
                        "preferences": {"language": "en", "newsletter": True}}).encode()
            for number in range(1000)]
    items = {f"user:{number}": b",".join(chance.choices(rows, k=40)) for number in range(10_000)}
    assert sum(map(len, items.values())) > 2 * 16 * MIB
    wire = flash.start("16M", build="release").connect()
    store_all(wire, items)
    assert get_all(wire, items) == items


@pytest.mark.parametrize("end", ["deleted", "overwritten", "expired", "flushed"])
def test_the_room_of_the_dead_is_used_before_anything_is_evicted(flash, seed, clock, end):
    """The lasting items lie among the dead, so that no page empties by itself."""
    server = flash.start("20M", clock=clock, build="release")
    wire, lasting = server.connect(), {}
    for turn in range(8):
        passing = random_items(seed, 5, 20_000, "key" if end == "overwritten" else f"key{turn}:")
        for number, pairs in enumerate(chunks(passing.items(), 8)):
            store_all(wire, dict(pairs), ttl=100 if end == "expired" else 0)
            store_all(wire, pair := {f"lasting{turn}:{number}": pairs[0][1]})
            lasting |= pair
        if end == "deleted":
            assert set(ask_each(wire, "delete {}", passing)) == {"DELETED"}
        if end == "flushed" and turn < 7:
            assert wire.ask("flush_all\r\n") == b"OK"
            lasting = {}
        clock.advance(101)
    assert get_all(wire, lasting) == lasting
    stats = figures(server)
    assert stats["evictions"] == 0 and stats["bytes_written"] > 20 * MIB


@pytest.mark.parametrize("size", [1000, 200_000])
def test_a_full_disk_evicts_within_its_size_and_the_count_stays_exact(flash, seed, size):
    server = flash.start("16M", "-I", "512k", build="release")
    wire, before = server.connect(), written_bytes(server)
    store_all(wire, items := random_items(seed, 32, size))
    assert 12 * MIB < flash.used_bytes() <= 16 * MIB + 65_536
    assert written_bytes(server) - before < 1.2 * 32 * MIB
    assert figures(server)["compact_rescues"] == 0, "nothing has died, so there is no room to gain"

    def agree():
        count = figures(server)["curr_items"]
        return len(listed(wire)) == count == len(items) - figures(server)["evictions"] and count

    assert wait_until(agree, "the eviction under way to end") * size > 12 * MIB
    found = get_all(wire, items)
    assert found.items() <= items.items() and len(found) * size > 12 * MIB
