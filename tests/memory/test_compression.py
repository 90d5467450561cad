"""The memory engine compresses before it evicts, and no client can tell."""
import contextlib
import functools
import itertools
import json
import pickle
import random
import re
import time

import pytest

from support.monitoring import Monitored
from support.process import refusal, wait_until

MIB = 1 << 20


def words(seed):
    draw = random.Random(seed)
    return ["".join(draw.choices("abcdefghijklmnopqrstuvwxyz", k=draw.randrange(8, 24)))
            for _ in range(400)]


FIELDS, PHRASES = words(1)[:20], words(2)


@functools.cache
def row(number):
    return dict(zip(FIELDS, random.Random(number).choices(PHRASES, k=20)), id=number)


def as_json(number):
    return json.dumps(row(number)).encode()


def as_markup(number):
    return "".join(f'<td class="{name}">{text}</td>' for name, text in row(number).items()).encode()


def mixed(number):
    return [as_json, as_markup, lambda n: pickle.dumps(row(n)),
            lambda n: random.Random(n).randbytes(100)][number % 4](number)


def large(number):
    return b"".join(map(as_json, range(number, number + 50))) * (1 + number % 20)


def stat(wire, name):
    return int(wire.stats()[name])


def used_bytes(wire):
    """The first dictionary comes with its tables, all at once."""
    return stat(wire, "bytes") + max(stat(wire, "compression_dictionary_bytes"), 3 * MIB // 4)


def store(wire, value_of, megabytes, limit_mib=None, prefix=b"k", period=2**64):
    """Returns how many. With a limit, it lets the compressor keep up."""
    number = stored = 0
    while stored < megabytes * MIB:
        request = bytearray()
        while len(request) < MIB // 4:
            value = value_of(number % period)
            request += b"set %s%d 0 0 %d noreply\r\n%s\r\n" % (prefix, number, len(value), value)
            number += 1
        wire.send(request)
        stored += len(request)
        if limit_mib:
            wait_until(lambda: used_bytes(wire) < limit_mib * MIB * 0.86, "compression")
    return number


def assert_held(wire, value_of, count):
    assert stat(wire, "curr_items") == count
    for number in range(0, count, count // 1000 + 1):
        assert wire.get(f"k{number}") == value_of(number)


@pytest.mark.parametrize("value_of, flags", [(as_json, []), (mixed, []), (large, []),
                                             (as_markup, ["-M", "--compress", "always"])])
def test_twice_the_memory_fits(larder, value_of, flags):
    server = larder("-m", 16, *flags)
    with server.connect() as wire:
        assert_held(wire, value_of, store(wire, value_of, 32, limit_mib=16))
        assert stat(wire, "evictions") == 0
        assert stat(wire, "compression_logical_bytes") > 2 * stat(wire, "bytes")
    assert server.memory_mib("VmHWM") < 16 + 12


@pytest.mark.parametrize("flags, megabytes, value_of", [
    ([], 1, as_json), (["--compress", "off"], 20, as_json),
    (["-M"], 20, as_json), ([], 20, lambda number: random.Random(number).randbytes(5000))],
    ids=["room", "off", "no evictions", "noise"])
def test_nothing_is_spent_where_nothing_is_to_be_gained(larder, flags, megabytes, value_of):
    with larder("-m", 16, *flags).connect() as wire:
        store(wire, value_of, megabytes)
        time.sleep(0.3)
        assert stat(wire, "compression_items") == stat(wire, "compression_dictionary_bytes") == 0


def test_a_burst_that_outran_it_is_compressed_afterwards(larder):
    values = list(map(as_json, range(2000)))
    with larder("-m", 16).connect() as wire:
        store(wire, lambda number: values[number % 2000], 60)
        wait_until(lambda: stat(wire, "bytes") < 13 * MIB, "compression")


@pytest.mark.parametrize("size", [40, 2047, 2048, 20_000, 30_720, 32_768, 200_000, 1_000_000])
def test_no_command_can_tell(larder, clock, size):
    value = b"".join(map(as_json, range(size // 700 + 1)))[:size] if size > 40 else b"ab" * 20
    with larder("--compress", "always", build="asan", clock=clock).connect() as wire:
        def compressed():
            wait_until(lambda: stat(wire, "compression_items") == 1, "compression")

        cas = wire.ask(b"ms k %d F7 c\r\n%s\r\n" % (size, value)).split()[1]
        compressed()
        assert wire.ask("mg k s f c t h\r\n") == b"HD s%d f7 %s t-1 h0" % (size, cas)
        assert wire.ask("touch k 100\r\n") == b"TOUCHED"
        assert wire.get("k") == value
        assert wire.ask("mg k c t\r\n") == b"HD %s t100" % cas
        assert wire.ask("append k 0 0 1\r\n!\r\n") == b"STORED"
        compressed()
        assert wire.ask("md k I\r\n") == b"HD"
        compressed()
        assert wire.ask("mg k s\r\n") == b"HD s%d X W" % (size + 1)
        assert all(wire.get("k") == value + b"!" for _ in range(10))
        clock.advance(100)
        assert wire.get("k") is None
        assert stat(wire, "compression_logical_bytes") == stat(wire, "bytes") == 0


def test_a_padded_counter_counts(larder):
    with larder("--compress", "always").connect() as wire:
        wire.set("k", "41" + " " * 100)
        wait_until(lambda: stat(wire, "compression_items") == 1, "compression")
        assert wire.ask("incr k 1\r\n") == b"42"


def test_hot_items_become_raw_and_the_rest_do_not(larder):
    with larder("-m", 16).connect() as wire:
        count = store(wire, as_json, 24, limit_mib=16)
        assert_held(wire, as_json, count)
        assert stat(wire, "compression_made_raw") == 0
        before = stat(wire, "compression_reads")
        assert all(wire.get("k5000") == as_json(5000) for _ in range(100))
        assert stat(wire, "compression_made_raw") == 1
        assert stat(wire, "compression_reads") - before < 10


def test_late_readers_of_large_values_stay_within_the_memory(larder):
    server = larder("-m", 64, "--compress", "always")
    values = [large(20 * number + 19) for number in range(50)]
    with contextlib.ExitStack() as stack:
        wire, *readers = [stack.enter_context(server.connect()) for _ in range(101)]
        for number, value in enumerate(values):
            wire.set(f"k{number}", value)
        wait_until(lambda: stat(wire, "compression_items") == 50, "compression")
        for number, reader in enumerate(readers):
            reader.send(f"mg k{number % 50} v\r\n" * 8)
        for number, reader in enumerate(readers):
            value = values[number % 50]
            reader.expect("", b"VA %d\r\n%s\r\n" % (len(value), value) * 8)
    assert server.memory_mib("VmHWM") < 64 + 12


def test_a_flush_drops_the_dictionaries(larder):
    with larder("--compress", "always").connect() as wire:
        store(wire, as_json, 2)
        wait_until(lambda: stat(wire, "compression_dictionaries") == 1, "a dictionary")
        assert wire.ask("flush_all\r\n") == b"OK"
        wait_until(lambda: stat(wire, "compression_dictionary_bytes") == 0, "it to go")


@pytest.mark.parametrize("value_of", [as_json, large])
def test_a_snapshot_of_more_than_the_memory_comes_back(larder, tmp_path, value_of):
    with larder("-m", 16, "-e", tmp_path / "warm") as server, server.connect() as wire:
        count = store(wire, value_of, 30, limit_mib=16)
    assert (tmp_path / "warm").stat().st_size < 16 * MIB
    for flags in (["-m", 64, "--compress", "off"], ["-m", 16]):
        with larder(*flags, "-e", tmp_path / "warm") as server, server.connect() as wire:
            assert_held(wire, value_of, count)


def tiny(number):
    return b"%d" % (number % 10)


@pytest.mark.parametrize("value_of, prefix, megabytes, flags", [
    (as_json, b"k", 50, []), (large, b"k", 90, []), (tiny, b"k", 25, ["-M"]),
    (tiny, b"application:production:eu-west:sessions:", 55, [])],
    ids=["json", "large", "no evictions", "shared keys"])
def test_a_full_cache_is_saved_in_its_size_and_restored_whole(larder, tmp_path, value_of, prefix,
                                                              megabytes, flags):
    flags = ["-m", 16, "-e", tmp_path / "warm", *flags]
    with larder(*flags) as first, first.connect() as wire:
        store(wire, functools.cache(value_of), megabytes, prefix=prefix, period=40)
        # In a pause after evictions, the compressor empties the memory of values like these.
        for turn in itertools.count():
            if int(wire.stats("slabs")["total_malloced"]) > 12 * MIB:
                break
            assert turn < 100
            store(wire, functools.cache(value_of), 4, prefix=b"%s%d:" % (prefix, turn), period=40)
    assert (tmp_path / "warm").stat().st_size <= 16 * MIB
    saved = re.search(r"saved (\d+) items", first.log())[1]
    assert f"restored {saved} items" in larder(*flags).log()


def test_tenants_share_no_dictionary(larder, tmp_path):
    """Or the size of a guess would tell whether another's values have it. A restart and a new
    prefix change nothing in that."""
    (tmp_path / "users").write_text("ops:secret\n")
    (tmp_path / "rights").write_text("ops admin\nshop write k\n")
    flags = ["--compress", "always", "-Y", tmp_path / "users", "--rights-file", tmp_path / "rights",
             "-e", tmp_path / "warm"]

    def bytes_of_guess(wire, key):
        before = stat(wire, "bytes")
        wire.set(key, as_json(10**6) + b" " * 1000)
        wait_until(lambda: stat(wire, "bytes") - before < 1000, "compression")
        return stat(wire, "bytes") - before

    with larder(*flags) as server, server.connect() as wire:
        wire.set("login", "ops secret")
        count = store(wire, as_json, 1)
        wait_until(lambda: stat(wire, "compression_dictionaries") == 1, "a dictionary")
        wire.send("".join(f"delete k{number} noreply\r\n" for number in range(count)))
        wire.set("k-witness", as_json(0))
        wait_until(lambda: stat(wire, "compression_items") == 1, "compression")
    (tmp_path / "rights").write_text("ops admin\nshop write k\nblog write kept:\n")
    with larder(*flags).connect() as wire:
        wire.set("login", "ops secret")
        assert stat(wire, "compression_dictionaries") == 1
        assert bytes_of_guess(wire, "k-guess") < 400
        assert bytes_of_guess(wire, "kept:guess") > 650
        assert bytes_of_guess(wire, "guess") > 650


def test_large_values_are_compressed_within_the_bound_on_memory(larder):
    server = larder("-m", 16)
    text = b"".join(map(as_json, range(2500)))

    def has_compressed_large_values(wire):
        """A burst can evict them all before the compressor comes to one."""
        store(wire, lambda n: text[n:n + (1_000_000 if n % 100 == 0 else n * 7919 % 9000)], 100)
        return stat(wire, "compression_dictionary_bytes") > 2 * MIB

    with server.connect() as wire:
        wait_until(lambda: has_compressed_large_values(wire), "large values")
    assert server.memory_mib("VmHWM") < 16 + 12


def test_the_tier_compresses_and_the_metrics_show_it(larder, tmp_path):
    site = Monitored(larder, "-E", "filesystem", "-e", f"path={tmp_path}", "--memory-tier",
                     "--compress", "always")
    with site.server.connect() as wire:
        for number in (0, 19):
            wire.set(f"k{number}", large(number))
        wait_until(lambda: site.metrics()["larder_compression_items"] == 2, "compression")
        assert wire.get("k0") == large(0) and wire.get("k19") == large(19)
    metrics = site.metrics()
    assert metrics["larder_compression_reads_total"] == 2
    wait_until(lambda: site.metrics()["larder_compression_cpu_seconds_total"] > 0, "its cost")
    assert (metrics["larder_compression_logical_bytes"]
            > 2 * metrics["larder_compression_stored_bytes"])


def test_an_unknown_mode_is_refused():
    assert "'no' is not one of auto, off and always" in refusal("--compress", "no")
