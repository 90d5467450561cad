"""A key has one truth, wherever its item is and while it moves."""
import random
import threading

import pytest

from bench.soak.client import Client
from support.disk import get_all, store_all
from support.flash import ask_each, figures, random_items
from support.prefixes import listed
from support.race import CLIENTS, race


def test_every_command_and_listing_finds_what_is_on_the_disk(flash, seed):
    server = flash.start("64M,ext_item_size=0")
    wire = server.connect()
    counters = {f"count:{number}": b"5" for number in range(100)}
    store_all(wire, items := counters | random_items(seed, 12, 10_000))
    pages = [key for key in items if key not in counters]
    assert figures(server)["objects_used"] > len(pages) / 2
    assert listed(wire) == sorted(key.encode() for key in items)
    assert figures(server)["curr_items"] == len(items)

    assert set(ask_each(wire, "add {} 0 0 1\r\nx", items)) == {"NOT_STORED"}
    assert set(ask_each(wire, "cas {} 0 0 1 18446744073709551615\r\nx", items)) == {"EXISTS"}
    assert set(ask_each(wire, "incr {} 2", counters)) == {"7"}
    assert set(ask_each(wire, "mg {} s", pages)) == {"HD s10000"}
    assert set(ask_each(wire, "append {} 0 0 1\r\n>", pages[0::4])) == {"STORED"}
    assert set(ask_each(wire, "replace {} 0 0 1\r\nr", pages[1::4])) == {"STORED"}
    for key, reply in zip(pages[2::4], ask_each(wire, "mg {} c", pages[2::4])):
        assert wire.ask(f"cas {key} 0 0 1 {reply[4:]}\r\nc\r\n") == b"STORED"
    items |= ({key: items[key] + b">" for key in pages[0::4]} | dict.fromkeys(counters, b"7")
              | dict.fromkeys(pages[1::4], b"r") | dict.fromkeys(pages[2::4], b"c"))
    assert get_all(wire, items) == items

    left = {key: value for key, value in items.items() if not key.startswith("key1")}
    assert wire.ask("delete_prefix key1\r\n") == b"DELETED %d" % (len(items) - len(left))
    assert get_all(wire, items) == left and figures(server)["curr_items"] == len(left)
    assert wire.ask("flush_all\r\n") == b"OK"
    assert get_all(wire, items) == {} and listed(wire) == [] and figures(server)["curr_items"] == 0


def test_items_on_the_disk_expire_and_a_touch_moves_their_end(flash, seed, clock):
    wire = flash.start(clock=clock).connect()
    store_all(wire, items := random_items(seed, 12, 20_000), ttl=100)
    touched = dict(list(items.items())[::2])
    clock.advance(60)
    assert set(ask_each(wire, "touch {} 100", touched)) == {"TOUCHED"}
    clock.advance(40)
    assert set(ask_each(wire, "mg {} t", touched)) == {"HD t60"}
    assert get_all(wire, items) == touched and len(listed(wire)) == len(touched)
    clock.advance(60)
    assert set(ask_each(wire, "add {} 0 0 1\r\nx", items)) == {"STORED"}


def test_a_listing_misses_no_key_while_items_move_both_ways(flash, seed):
    server = flash.start(build="tsan")
    store_all(server.connect(), items := random_items(seed, 8, 8000))
    names, done = {key.encode() for key in items}, threading.Event()

    def client(wire, number):
        chance = random.Random(seed + number)
        while number in (1, 2) and not done.is_set():
            keys = chance.sample(list(items), 20)
            for _ in range(4):
                assert len(get_all(wire, keys)) == len(keys)
            store_all(wire, {key: items[key] for key in chance.sample(list(items), 20)})
        if number == 0:
            try:
                before = figures(server)["objects_written"]
                while figures(server)["objects_written"] < before + len(items) / 2:
                    assert set(listed(wire)) == names
                    assert wire.stats()["curr_items"] == str(len(items))
            finally:
                done.set()

    race([server], client)


@pytest.mark.parametrize("size, evicts", [("64M", False), ("16M", True)])
def test_racing_clients_see_their_own_last_write(flash, seed, size, evicts, long_run):
    server = flash.start(f"{size},ext_item_size=0", "-m", 2, "-I", "128k",
                         build="asan" if evicts else "tsan")
    noise = random.Random(seed).randbytes(200_000)

    def client(wire, number):
        chance, latest = random.Random(seed + number), {}
        for _ in range(300 if long_run else 15):
            keys = [f"{number}:{key}" for key in chance.sample(range(300 if evicts else 60), 24)]
            sizes = [10, 1000, 60_000 if evicts else 20_000]
            changes = {key: noise[chance.randrange(99_999):][:chance.choice(sizes)]
                       for key in keys[4:]}
            store_all(wire, changes)
            ask_each(wire, "delete {}", keys[:4])
            latest = {key: value for key, value in (latest | changes).items()
                      if key not in keys[:4]}
            asked = keys[:4] + chance.sample(list(latest), 16)
            expected = {key: latest[key] for key in asked if key in latest}
            found = get_all(wire, asked)
            assert found.items() <= expected.items() if evicts else found == expected
            assert wire.ask("ma count N0 J1\r\n") == b"HD"
        return len(latest)

    held = sum(race([server], client))
    stats = figures(server)
    assert stats["get_extstore"] > 0 and (stats["evictions"] > 0) == evicts
    if not evicts:
        assert stats["curr_items"] == held + 1
        assert server.connect().get("count") == b"%d" % (CLIENTS * (300 if long_run else 15))


def test_the_soak_finds_no_wrong_value_and_no_race(flash, seed, long_run):
    server = flash.start("16M,ext_item_size=0", "-m", 2, build="tsan")

    def soak(_, number):
        client = Client(server.port, number, seed, requests_per_second=1e6)
        client.run(lambda: client.requests < (50_000 if long_run else 1200))
        return client.model.values_checked

    assert all(race([server], soak)) and figures(server)["get_extstore"] > 0
