"""Small logins outlast large pages, and --reserve keeps what the policy would not."""
import random

import pytest

from support.monitoring import Monitored
from support.process import refusal

MIB = 1 << 20
NOISE = random.Random(1).randbytes(8 * MIB)


def store(wire, prefix, count, size, read=False):
    for first in range(0, count, 50):
        keys = [b"%s%d" % (prefix, n) for n in range(first, min(first + 50, count))]
        wire.send(b"".join(b"ms %s %d q\r\n%s\r\n" % (key, size, NOISE[:size]) for key in keys)
                  + b"".join(b"mg %s q\r\n" % key for key in keys if read) + b"mn\r\n")
        assert wire.lines_until(b"MN") == [b"HD"] * len(keys) * read


def held(wire, prefix, count):
    wire.send(b"".join(b"mg %s%d u q\r\n" % (prefix, n) for n in range(count)) + b"mn\r\n")
    return len(wire.lines_until(b"MN"))


def use(wire, prefix):
    stats = wire.stats()
    return int(stats[f"reserve:{prefix}:bytes"]), int(stats[f"reserve:{prefix}:evictions"])


def test_idle_logins_outlast_pages(larder):
    with larder("-m", 16, "--compress", "off").connect() as wire:
        store(wire, b"login:", 1000, 300, read=True)
        store(wire, b"page:", 5000, 10_000, read=True)
        assert held(wire, b"login:", 1000) >= 970


@pytest.mark.parametrize("size", [300, 5000, 200_000])
def test_a_reserve_is_kept_and_what_is_beyond_it_is_not(larder, size):
    count = 3 * MIB // (size + 40)
    with larder("-m", 16, "--reserve", "a:=4m", "--reserve", "a:b=1m",
                "--compress", "off").connect() as wire:
        store(wire, b"a:", count, size)
        store(wire, b"a:b", 6 * count, size)
        store(wire, b"other:", 8 * count, size)
        assert held(wire, b"a:", count) == count
        assert use(wire, "a:")[0] > 2 * MIB and use(wire, "a:")[1] == 0
        used, evicted = use(wire, "a:b")
        assert MIB - size - 100 < used < 2 * MIB
        assert evicted == 6 * count - held(wire, b"a:b", 6 * count)
        assert int(wire.stats()["bytes"]) > 13 * MIB
        wire.expect("flush_all\r\nstats reset\r\n", "OK\r\nRESET\r\n")
        assert use(wire, "a:") == use(wire, "a:b") == (0, 0)


def test_what_cannot_fit_beside_a_full_reserve_is_refused_and_evicts_nothing(larder):
    with larder("-m", 16, "-I", "8m", "--reserve", "a:=12m", "--compress", "off").connect() as wire:
        store(wire, b"a:", 2400, 5000)
        store(wire, b"page:", 100, 1000)
        assert wire.set("large", NOISE[:7 * MIB]).startswith(b"SERVER_ERROR")
        assert wire.ask("cache_memlimit 12\r\n") != b"OK"
        assert wire.stats()["evictions"] == "0"
        store(wire, b"page:", 50, 500_000, read=False)
        assert held(wire, b"a:", 2400) == 2400


def test_metrics_show_each_reserve(larder):
    site = Monitored(larder, "--reserve", 'a"\\x20b=1 MiB', "--reserve", "c;=2m")
    with site.server.connect() as wire:
        store(wire, b"c;", 10, 1000)
    metrics = site.metrics()
    assert metrics[r'larder_reserve_limit_bytes{prefix="a\"\\x20b"}'] == MIB
    assert 10_000 < metrics['larder_reserve_bytes{prefix="c;"}'] < 11_000
    assert metrics['larder_reserve_evictions_total{prefix="c;"}'] == 0


@pytest.mark.parametrize("reserves, cause", [
    (["a=40m", "b=9m"], "three quarters"), (["a"], "PREFIX=SIZE"), (["a=lots"], "PREFIX=SIZE"),
    (["=1m"], "1 to 250"), (["a=1m", "a=2m"], "two reserves"), (["a*=1m"], "not a pattern"),
    (["a=256"], "unit"), (["a=1m,b=1m"], "once for each"), (["a=1m b=1m"], "once for each"),
    ([f"{n}:=1k" for n in range(65)], "at most 64")])
def test_a_bad_reserve_is_refused(reserves, cause):
    assert cause in refusal(*(word for reserve in reserves for word in ("--reserve", reserve)))


def test_an_engine_that_cannot_honour_it_is_refused(tmp_path):
    assert "--reserve" in refusal("-E", "filesystem", "-e", f"path={tmp_path}", "--memory-tier",
                                  "--reserve", "a=1m")
