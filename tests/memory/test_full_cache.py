"""A full cache takes what memcached would take, and loses nothing that fits."""
import contextlib
import random

import pytest

from support.process import wait_until
from support.questions import numbered, read, store

NOISE = random.Random(1).randbytes(2 << 20)


def store_all(wire, keys, size):
    """Returns how many were stored."""
    stored = 0
    step = max(1, (1 << 20) // (size + 30))
    for at in range(0, len(keys), step):
        wire.send(b"".join(b"ms %s %d q\r\n%s\r\n" % (key, size, NOISE[n % 9973:n % 9973 + size])
                           for n, key in enumerate(keys[at:at + step], at)) + b"mn\r\n")
        stored += len(keys[at:at + step]) - len(wire.lines_until(b"MN"))
    return stored


def count_found(wire, keys):
    found = 0
    for at in range(0, len(keys), 2000):
        wire.send(b"".join(b"mg %s q\r\n" % key for key in keys[at:at + 2000]) + b"mn\r\n")
        found += len(wire.lines_until(b"MN"))
    return found


def keys_for(prefix, megabytes, size):
    return [b"%s%d" % (prefix, n) for n in range(int(megabytes * 2**20 / (size + 20)))]


@pytest.mark.parametrize("old_size, new_size", [(1000, 1000), (200, 30_000), (100_000, 300)])
def test_new_items_are_kept_among_once_popular_ones(larder, old_size, new_size):
    with larder("-m", 32).connect() as wire:
        old = keys_for(b"old", 32, old_size)
        for at in range(0, len(old), 500):
            store_all(wire, old[at:at + 500], old_size)
            count_found(wire, old[at:at + 500] * 2)
        new = keys_for(b"new", 10, new_size)
        assert store_all(wire, new, new_size) == len(new)
        assert count_found(wire, new) >= 0.97 * len(new)


@pytest.mark.parametrize("size", [700, 2100, 3500, 4100, 6000, 9000, 17_000, 33_000, 70_000])
def test_overwrites_of_items_that_fit_lose_none(larder, size):
    keys = keys_for(b"k", 64 * 0.9, size)
    with larder("-m", 64).connect() as wire:
        store_all(wire, keys + random.Random(size).choices(keys, k=2 * len(keys)), size)
        assert count_found(wire, keys) == len(keys)


@pytest.mark.parametrize("size", [8000, 20_000])
def test_evicting_large_values_leaves_no_holes(larder, size):
    keys = numbered("k", (24 << 20) // size)
    with larder("-m", 16).connect() as wire:
        for at in [*range(0, len(keys), 50)] * 6:
            store(wire, read(wire, keys[at:at + 50]), size)
        assert int(wire.stats()["bytes"]) > 0.925 * (16 << 20)


@pytest.mark.parametrize("size", [10, 100, 5000, 200_000])
def test_without_eviction_a_full_cache_still_touches_and_reuses_room(larder, size):
    keys = keys_for(b"key:1", 10, size)
    with larder("-m", 8, "-M").connect() as wire:
        stored = store_all(wire, keys, size)
        assert stored < len(keys)
        for key in keys[:stored // 2:stored // 400 + 1]:
            assert wire.ask(b"touch %s 1000\r\n" % key) == b"TOUCHED"
            assert wire.ask(b"mg %s T2000 t\r\n" % key) == b"HD t2000"
        for key in keys[1:stored // 2:stored // 400 + 1]:
            assert wire.ask(b"delete %s\r\n" % key) == b"DELETED"
            assert wire.set(key.upper(), NOISE[:size]) == b"STORED"
        assert int(wire.stats()["curr_items"]) == stored


def test_marking_a_large_item_takes_no_room_for_a_copy(larder):
    with larder("-m", 8, "-M").connect() as wire:
        wire.set("large", NOISE[:900_000], flags=7)
        store_all(wire, keys_for(b"small", 10, 1000), 1000)
        assert wire.ask(b"md large I T100 E%d\r\n" % 2**60) == b"HD"
        assert wire.ask("mg large f c\r\n") == b"HD f7 c%d X W" % 2**60
        assert wire.ask("mg large\r\n") == b"HD Z X"
        assert wire.get("large") == NOISE[:900_000]


@pytest.mark.parametrize("size", [100_000, 1_000_000])
def test_sets_go_on_while_the_limit_is_lowered(larder, size):
    with larder("-m", 64).connect() as wire:
        store_all(wire, keys_for(b"small", 70, 100), 100)
        assert wire.ask("cache_memlimit 16\r\n") == b"OK"
        for number in range(100):
            assert wire.set(f"large{number}", NOISE[:size]) == b"STORED"
            assert wire.get(f"large{number}") == NOISE[:size]


def test_locked_memory_is_given_back(larder):
    server = larder("-m", 48, "-k")
    with server.connect() as wire:
        store_all(wire, keys_for(b"k", 48, 5000), 5000)
        assert wire.ask("cache_memlimit 16\r\n") == b"OK"
        wait_until(lambda: server.memory_mib("RssAnon") < 16 + 6, "the memory to be given back")


def test_expiry_counters_agree_with_memcached(larder, memcached):
    def counters(server):
        with server.connect() as wire:
            wire.expect("set past 0 1000000000 1\r\nv\r\nget past\r\n", "STORED\r\nEND\r\n")
            wire.expect("set negative 0 -1 1\r\nv\r\nget negative\r\n", "STORED\r\nEND\r\n")
            return wire.stats()["get_expired"]

    assert counters(larder()) == counters(memcached("-o", "no_lru_maintainer,no_lru_crawler"))


def test_a_flushed_item_whose_room_is_reused_counts_as_reclaimed(larder):
    with larder().connect() as wire:
        wire.expect("set a 0 0 1\r\nv\r\nflush_all\r\nset b 0 0 1\r\nv\r\n",
                    "STORED\r\nOK\r\nSTORED\r\n")
        assert wire.stats()["reclaimed"] == "1"


def test_items_that_are_only_overwritten_give_way_to_a_burst(larder):
    old, new = keys_for(b"old", 8, 6000), keys_for(b"new", 13, 6000)
    with larder("-m", 16).connect() as wire:
        for _ in range(5):
            store_all(wire, old, 6000)
            store_all(wire, keys_for(b"gap", 1, 6000), 6000)
        store_all(wire, new, 6000)
        assert count_found(wire, new) >= 0.97 * len(new)


def test_without_eviction_large_values_that_do_not_fit_take_no_buffers(larder):
    server = larder("-m", 16, "-M")
    with contextlib.ExitStack() as stack:
        wire, *senders = [stack.enter_context(server.connect()) for _ in range(101)]
        store_all(wire, keys_for(b"k", 20, 1000), 1000)
        for sender in senders:
            sender.send(b"set large 0 0 400000\r\n" + NOISE[:300_000])
        for sender in senders:
            sender.expect(NOISE[:100_000] + b"\r\nmn\r\n",
                          "SERVER_ERROR out of memory storing object\r\nMN\r\n")
    assert server.memory_mib("VmHWM") < 16 + 12
