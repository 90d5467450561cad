"""`stats sizing` against real servers of those sizes. bench/sizing.py has the long form."""
import itertools
import random

import pytest

from support.disk import Disk
from support.larderctl import ctl
from support.process import wait_until
from support.questions import ask, numbered, read, store, store_json

MIB = 1 << 20


def zipf(seed, keys, reads):
    weights = list(itertools.accumulate(rank ** -0.8 for rank in range(1, keys + 1)))
    return random.Random(seed).choices(numbered("k", keys), cum_weights=weights, k=reads)


def look_aside(server, keys, store_missing, each_round=lambda: None):
    with server.connect() as wire:
        for start in range(0, len(keys), 50):
            store_missing(wire, read(wire, dict.fromkeys(keys[start:start + 50])))
            each_round()
        return wire.stats("sizing")


@pytest.mark.parametrize("load", ["zipf", "loop", "ttl", "reserve"])
def test_the_estimates_are_near_real_runs(larder, clock, seed, load):
    """The cache holds so few items that all are sampled, whatever the seed or the speed."""
    keys = numbered("k", 1500) * 12 if load == "loop" else zipf(seed, 12_000, 30_000)
    size, ttl = 8400 if load == "loop" else 4200, 160 if load == "ttl" else 0
    today = 16 if load == "loop" else 8

    def run(mebibytes):
        server = larder("-m", mebibytes, "-t", 1, "--reserve", "unread:=2m", clock=clock)
        with server.connect() as wire:
            store(wire, numbered("unread:", 450 if load == "reserve" else 0), size)
        return look_aside(server, keys, lambda wire, missing: store(wire, missing, size, ttl),
                          lambda: clock.advance(1))

    foretold = run(today)
    for percent in 50, 200, 400:
        real = float(run(today * percent // 100)["hit_ratio_at_100"])
        assert float(foretold[f"hit_ratio_at_{percent}"]) == pytest.approx(real, abs=0.04), percent


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_a_target_gets_its_size(larder, build):
    pool = [larder("-m", 2, build=build), larder("-m", 2)]
    assert b"Too little evidence" in ctl(pool, "sizing")
    assert not [name for name in pool[0].stats("sizing") if name.startswith("hit_ratio")]
    for server in pool:
        look_aside(server, numbered("k", 1000) * 5, lambda wire, keys: store(wire, keys, 6000))
    curve = ask(pool, "sizing", "--target", "75%")
    assert (curve["reads"], curve["memory_bytes"]) == (10_000, 4 * MIB)
    assert curve["hit_ratio_at_800"] == curve["hit_ratio_ceiling"] == pytest.approx(0.8)
    assert 8 * MIB < curve["bytes_for_target"] < 16 * MIB
    assert b"No size reaches it" in ctl(pool, "sizing", "--target", "0.9")
    assert "not a hit ratio" in ctl(pool, "sizing", "--target", "95", status=2)

    with pool[0].connect() as wire:
        assert wire.ask("stats reset\r\n") == b"RESET"
    warm = look_aside(pool[0], numbered("k", 1000) * 2, lambda wire, keys: store(wire, keys, 6000))
    assert (warm["reads"], float(warm["hit_ratio_at_800"])) == ("2000", 1)


@pytest.mark.parametrize("build, size", [("release", 1000), ("tsan", 40_000)])
def test_a_cache_with_room_knows_what_its_values_would_compress_to(larder, build, size):
    """Raw, they would take one and a half times the small server."""
    keys = numbered("k", 24 * MIB // size)
    roomy, small = larder("-m", 64, build=build), larder("-m", 16)
    with small.connect() as wire:
        store_json(wire, keys, size)
        assert read(wire, keys) == []
    with roomy.connect() as wire:
        store_json(wire, keys, size)

        def foretold():
            assert wire.ask("stats reset\r\n") == b"RESET"
            read(wire, keys * 2)
            return wire.stats("sizing").get("hit_ratio_at_25")

        wait_until(lambda: foretold() == "1.0000", "the figure that the small server had")
        assert wire.stats()["compression_items"] == "0"


@pytest.mark.parametrize("flags, size", [([], 1000), ([], 40_000), (["--compress", "off"], 1000)])
def test_what_will_not_compress_is_not_taken_to(larder, clock, flags, size):
    keys = numbered("k", 32 * MIB // size)
    with larder("-m", 64, *flags, clock=clock).connect() as wire:
        store_json(wire, keys if flags else numbered("json", 9000), 1000)
        store(wire, [] if flags else keys, size)
        wait_until(lambda: "other_permille" in wire.stats("footprint"), "a look at the items")
        read(wire, keys * (60_000 // len(keys) + 1))
        assert float(wire.stats("sizing")["hit_ratio_at_25"]) < 0.7


def test_it_is_only_for_a_cache_that_evicts_from_its_memory(larder, tmp_path):
    for flags in ["-M"], Disk("rocksdb", tmp_path, larder).flags():
        assert "nothing to size" in ctl(larder(*flags), "sizing", status=2)
