"""What the tier serves, what it leaves to the engine behind, and what it shows."""
import random
import subprocess

import pytest

from support import fault
from support.monitoring import Monitored
from support.puppet import Puppet, engine_flags
from support.race import race


def test_it_is_off_unless_the_user_or_the_engine_asks(larder):
    plain = Puppet(larder, "", build="release")
    assert (plain.figure("has_tier"), plain.server.stats("settings")["memory_tier"]) == (0, "no")
    assert "tier_hits" not in plain.server.stats()
    plain.order("invalidate k")

    asking = Puppet(larder, "own_mib=16", build="release")
    assert (asking.figure("has_tier"), asking.figure("tier_limit_bytes")) == (1, 48 << 20)
    asking.wire.expect("cache_memlimit 32\r\n", "OK\r\n")
    assert asking.figure("tier_limit_bytes") == 16 << 20
    assert asking.wire.ask("cache_memlimit 16\r\n") != b"OK"

    alone = larder("--memory-tier")
    assert "no effect in Larder: --memory-tier" in alone.log()


def test_items_and_absences_are_served_as_the_engine_has_them(puppet, clock):
    tier = puppet(clock=clock)
    tier.wire.expect("ms k 1 F7 T100 E99\r\n1\r\nmd k I E123\r\nmg k\r\n", "HD\r\nHD\r\nHD X W\r\n")
    tier.order("invalidate k")
    for reads in (1, 0):
        before = tier.figure("reads")
        tier.wire.expect("mg k f t c v\r\n", "VA 1 f7 t100 c123 Z X\r\n1\r\n")
        assert tier.wire.get("absent") is None
        assert tier.figure("reads") - before == 2 * reads
    clock.advance(100)
    assert tier.wire.get("k") is None


@pytest.mark.parametrize("request_, reply", [
    ("incr k 1", "8"), ("ma k v T9", "VA 1\r\n8"), ("add absent 0 0 1\r\n1", "NOT_STORED"),
    ("append k 0 0 1\r\n1\r\nmg k v", "STORED\r\nVA 2\r\n71"), ("ms k 1 C1\r\n2", "EX"),
    ("mg absent v N30", "VA 1\r\n7")])
def test_the_engine_decides_though_the_tier_is_behind(puppet, request_, reply):
    tier = puppet("", "-t", 1)
    tier.wire.expect("ms k 1 E1\r\n1\r\nmg absent\r\n", "HD\r\nEN\r\n")
    tier.order("put absent 7")
    tier.order("put k 7")
    assert (tier.cached("k"), tier.cached("absent")) == (b"1", None)
    tier.wire.expect(f"{request_}\r\n", f"{reply}\r\n")


def test_a_write_of_unknown_outcome_drops_the_entry(puppet):
    tier = puppet()
    tier.wire.set("k", "old")
    tier.order("fail")
    assert tier.wire.set("k", "new") == b"SERVER_ERROR the outcome is unknown"
    assert tier.wire.get("k") == b"new"


def test_failures_are_passed_on_and_never_kept(larder):
    site = Monitored(larder, "--memory-tier", "-M", *fault.engine_flags("asan"), build="asan")
    with site.server.connect() as wire:
        wire.set("hot", "1")
        assert site.fetch("/healthz")[0] == 200
        for status in (fault.FAILED, fault.NO_SPACE, fault.TRY_LATER, fault.NOT_RUN, 77):
            fault.fail(site.server, [fault.GET], status)
            wire.send("mg cold v\r\nmg hot v\r\nmg colder v\r\n")
            replies = [wire.line().split()[0] for _ in range(4)]
            assert replies == [b"SERVER_ERROR", b"VA", b"1", b"SERVER_ERROR"], status
        assert site.fetch("/healthz")[0] == 503
        fault.fail(site.server, [fault.GET], fault.OK)
        assert wire.get("cold") is None


@pytest.mark.parametrize("request_, reply", [("mg k v\r\n", "VA 1\r\n1\r\n"),
                                             ("ms k 1\r\n2\r\nmg k v\r\n", "HD\r\nVA 1\r\n2\r\n")])
def test_an_engine_that_asks_to_wait_is_asked_again(puppet, request_, reply):
    tier = puppet()
    tier.order("put k 1")
    tier.order("wait")
    tier.wire.expect(request_, reply)


@pytest.mark.parametrize("rooms", [0, 1])
def test_a_large_value_goes_into_a_room_if_the_engine_has_them(puppet, seed, rooms):
    tier = puppet(f"rooms={rooms}")
    value = random.Random(seed).randbytes(900_000)
    tier.wire.set("k", "old")
    assert tier.wire.set("k", value) == b"STORED"
    assert tier.figure("rooms") == rooms
    assert tier.wire.get("k") == tier.cached("k") == value
    tier.wire.expect("append k 0 0 1\r\n!\r\n", "STORED\r\n")
    assert tier.wire.get("k") == value + b"!"


@pytest.mark.parametrize("is_cached", [False, True])
def test_readers_wait_when_buffers_run_short(puppet, seed, is_cached):
    tier = puppet("", "-m", 256, "-o", "read_buf_mem_limit=1")
    value = random.Random(seed).randbytes(1_000_000)
    for number in range(24):
        tier.wire.set(str(number), value)
    if not is_cached:
        tier.order("invalidate_all 0")

    def client(wire, number):
        wire.send("".join(f"mg {(number * 3 + n) % 24} v\r\n" for n in range(12)))
        for _ in range(12):
            assert wire.line() == b"VA 1000000" and wire.read(1_000_002)[:-2] == value

    race([tier.server], client)


def test_without_a_lease_every_read_goes_to_the_engine(puppet):
    tier = puppet("shared=true")
    for lease, is_current in [(None, 0), ("0 3600000", 1), ("5000 250", 0)]:
        if lease:
            tier.order(f"lease {lease}")
        tier.wire.set("k", "old")
        tier.order("put k new")
        assert tier.wire.get("k") == (b"old" if is_current else b"new")
        assert tier.figure("tier_current") == is_current
    assert 5000 <= tier.figure("tier_lag_ms") < 65_000


@pytest.mark.parametrize("flags, is_trusted", [((), False), (("-M",), True)])
def test_an_engine_that_may_evict_in_silence_is_always_asked(puppet, flags, is_trusted):
    tier = puppet("vouches=false", *flags)
    tier.wire.set("k", "old")
    tier.order("put k new")
    assert tier.wire.get("k") == (b"old" if is_trusted else b"new")
    assert tier.figure("tier_current") == is_trusted
    assert ("add -M" in tier.server.log()) != is_trusted


def test_a_flush_from_before_the_start_empties_it_on_time(puppet, clock):
    tier = puppet(f"flush_at={clock.now + 10}", clock=clock)
    tier.wire.set("k", "1")
    clock.advance(9)
    assert tier.cached("k") == b"1"
    clock.advance(1)
    assert tier.wire.get("k") is None


def test_a_delayed_flush_of_unknown_outcome_is_honoured(puppet, clock):
    tier = puppet(clock=clock)
    tier.wire.expect("flush_all 100\r\n", "OK\r\n")
    tier.order("fail")
    assert tier.wire.ask("flush_all 5\r\n").startswith(b"SERVER_ERROR")
    tier.wire.set("k", "1")
    clock.advance(5)
    assert tier.wire.get("k") is None


def test_a_date_follows_the_system_clock(puppet, clock):
    tier = puppet(clock=clock)
    tier.wire.set("k", "1", ttl=clock.date + 1000)
    assert tier.wire.get("k") == tier.cached("k") == b"1"
    clock.step_date(1000)
    assert tier.wire.get("k") is None


def test_a_pipeline_of_reads_and_writes_makes_one_trip(puppet):
    tier = puppet()
    tier.wire.expect("".join(f"set {n} 0 0 1\r\n1\r\nget absent{n}\r\n" for n in range(20))
                     + "delete 0\r\n", "STORED\r\nEND\r\n" * 20 + "DELETED\r\n")
    assert tier.figure("batches") == 1


def test_a_value_too_large_for_the_tier_is_read_once_and_whole(puppet, seed):
    tier = puppet("", "-I", "20m", "-m", 64)
    value = random.Random(seed).randbytes(17 << 20)
    assert tier.wire.set("large", value) == b"STORED"
    assert tier.wire.get("large") == value
    assert (tier.figure("reads"), tier.figure("tier_items")) == (1, 0)


def test_it_stays_within_its_memory_even_without_evictions(larder, tmp_path, seed):
    server = larder("--memory-tier", "-m", 16, "-M", "-E", "filesystem",
                    "-e", f"path={tmp_path};sync=never")
    value = random.Random(seed).randbytes(100_000)
    with server.connect() as wire:
        at_rest_mib = server.memory_mib()
        for number in range(800):
            assert wire.set(str(number), value) == b"STORED"
        assert all(wire.get(str(number)) == value for number in range(800))
    stats = server.stats()
    assert server.memory_mib("VmHWM") - at_rest_mib < 16 + 16
    assert 8 << 20 < int(stats["tier_bytes"]) <= 16 << 20
    assert int(stats["tier_evictions"]) > 600 and stats["evictions"] == "0"


def test_stats_and_metrics_count_what_happened(larder):
    site = Monitored(larder, "--memory-tier", *engine_flags("release", "shared=true"))
    with site.server.connect() as wire:
        wire.stats("lease 2000 3600000")
        wire.set("a", "1")
        for key in "aabb":
            wire.get(key)
        wire.stats("invalidate a")
        expected = {"hits": 3, "misses": 1, "fills": 2, "invalidations": 1}
        stats, metrics = wire.stats(), site.metrics()
        assert {name: int(stats[f"tier_{name}"]) for name in expected} == expected
        assert {name: metrics[f"larder_tier_{name}_total"] for name in expected} == expected
        assert 2 <= metrics["larder_tier_lag_seconds"] < 62 and stats["engine"] == "puppet"
        wire.expect("stats reset\r\n", "RESET\r\n")
        assert wire.stats()["tier_hits"] == "0"
    ours = [line for line in site.fetch("/metrics")[1].splitlines(True) if "larder_tier_" in line]
    subprocess.run(["promtool", "check", "metrics"], input="".join(ours), text=True, check=True,
                   timeout=60)
