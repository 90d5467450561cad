"""What is stored, and what is left alone."""
import contextlib
import json
import random
import select
import time
from pathlib import Path

import pytest

from scripts.valkey_cluster import Node
from support.prefixes import listed
from support.process import Clock, refusal, wait_until
from support.race import CLIENTS, race
from valkey.traffic import KEYS, all_stored, calls, meanwhile, read

FOREIGN = b"SERVER_ERROR the key holds foreign data, or that of a later Larder"
SAMPLE = {name.encode("latin-1"): bytes.fromhex(value) for name, value in
          json.loads(Path(__file__).with_name("format-1.json").read_text()).items()}


def test_the_stored_sample_is_served_and_written_alike(serve, node):
    for name, value in SAMPLE.items():
        node.ask("SET", name, value)
    with serve(node, prefix="larder:").connect() as wire:
        wire.expect("mg plain v f c\r\nmg a{b}c v c\r\nmg stale c\r\nincr count 1\r\n",
                    "VA 5 f4000000000 c7\r\nhello\r\nVA 0 c8\r\n\r\nHD c9 Z X\r\n42\r\n")
        assert wire.ask("me dated\r\n").startswith(b"ME dated exp=")
        assert abs(int(wire.ask("mg dated t\r\n")[4:]) + time.time() - 2_100_000_000) < 60
        assert int(wire.ask("ms new 1 c\r\nv\r\n")[4:]) >> 22 > 1_000_000_000_000
        assert wire.ask("ms plain 5 F4000000000 E7\r\nhello\r\n") == b"HD"
    written, sample = node.ask("GET", "larder:plain"), SAMPLE[b"larder:plain"]
    assert written[:21] + written[26:] == sample[:21] + sample[26:]


def test_later_notes_are_refused_untouched(node):
    node.ask("SET", "larder:{flush}", "2 anything")
    assert "a later Larder's" in refusal("-E", "valkey", "-e", f"url={node.url}")
    assert node.ask("GET", "larder:{flush}") == b"2 anything"


def test_foreign_values_are_errors_and_stay(serve, valkey, prefix):
    later = SAMPLE[b"larder:plain"].replace(b"L\x01", b"L\x02")
    valkey.ask("MSET", f"{prefix}text", "theirs", f"{prefix}later", later, "outside", "theirs")
    valkey.ask("RPUSH", f"{prefix}list", "theirs")
    with serve(valkey).connect() as wire:
        for key in ("text", "later", "list"):
            for request in ("get K", "mg K", "incr K 1", "touch K 1", "delete K", "add K 0 0 0\r\n",
                            "append K 0 0 0\r\n"):
                assert wire.ask(request.replace("K", key) + "\r\n") == FOREIGN, request
        wire.expect("get outside\r\nset ours 0 0 0\r\n\r\n", "END\r\nSTORED\r\n")
        assert wire.ask("flush_all\r\n") == b"OK"
        assert wire.ask("delete_prefix l\r\n").endswith(b"places skipped: 2")
    assert valkey.ask("MGET", f"{prefix}later", "outside") == [later, b"theirs"]
    assert valkey.ask("EXISTS", f"{prefix}text", f"{prefix}list", f"{prefix}ours") == 2


def test_plain_requests_are_plain_commands_with_the_nodes_expiry(serve, node, prefix):
    with serve(node).connect() as wire:
        assert all_stored(wire, "v") and set(read(wire)) == {b"v"}
        assert calls(node, "evalsha") == calls(node, "getrange") == 0
        for request, left_s in [("set k 0 1000 1\r\n1", 1000), ("incr k 1", 1000),
                                ("prepend k 0 0 1\r\n1", 1000), ("touch k 5000", 5000),
                                ("md k I T3000", 3000), ("touch k 0", -1), ("touch k -1", -2)]:
            node.ask("SCRIPT", "FLUSH")
            assert b"ERROR" not in wire.ask(request + "\r\n")
            assert node.ask("TTL", f"{prefix}k") == pytest.approx(left_s, rel=0.05), request


def test_counters_have_64_bits(serve, valkey, seed):
    generator = random.Random(seed)
    edges = [0, 1, 10**10 - 1, 10**10, 2**53 + 1, 2**63, 2**64 - 10**10, 2**64 - 1]
    numbers = edges + [generator.getrandbits(generator.randint(1, 64)) for _ in range(8)]
    with serve(valkey).connect() as wire:
        for start in numbers:
            for amount in numbers:
                store = f"set k 0 0 {len(str(start))}\r\n{start}\r\n"
                wire.expect(f"{store}incr k {amount}\r\n{store}decr k {amount}\r\n",
                            f"STORED\r\n{(start + amount) % 2**64}\r\n"
                            f"STORED\r\n{max(start - amount, 0)}\r\n")
        for text, reply in [(" +7 x", b"8"), ("7\0x", b"8"), ("0" * 30 + "7", b"8"), ("", None),
                            ("7x", None), ("-7", None), (str(2**64), None), ("9" * 400, None)]:
            wire.set("k", text)
            answer = wire.ask("incr k 1\r\n")
            assert answer == reply if reply else answer.startswith(b"CLIENT_ERROR"), text


def test_braces_choose_no_slot(serve, cluster, prefix):
    keys = [f'query:{{"v":1}}:{number}' for number in range(90)] + ["{", "{}", "{}}", "{flush}"]
    with serve(cluster).connect() as wire:
        assert all_stored(wire, "v", keys) and set(read(wire, keys)) == {b"v"}
        assert listed(wire) == sorted(key.encode() for key in keys)
        assert wire.stats("engine")["cluster_moved"] == "0"
    assert min(len(node.ask("KEYS", f"{prefix}query*")) for node in cluster.primaries()) > 10


def test_locks_counters_and_claims_are_exact_across_servers(serve, cluster):
    servers = [serve(cluster, "--memory-tier"), serve(cluster, build="tsan")]
    with servers[0].connect() as wire:
        assert all_stored(wire, "0")

    def client(wire, _):
        wire.send("".join(f"add lock{key} 0 0 0\r\n\r\nmg claim{key} N3000\r\nincr {key} 1\r\n"
                          for key in KEYS))
        return [(wire.line(), wire.line(), int(wire.line())) for _ in KEYS]

    for replies in zip(*race(servers, client)):
        locks, claims, counts = zip(*replies)
        assert locks.count(b"STORED") == claims.count(b"HD W") == 1
        assert sorted(counts) == list(range(1, CLIENTS + 1))


def test_no_cas_is_given_twice_whatever_the_clocks_do(serve, node):
    """The servers' clocks stand at one time, and the node loses its counters."""
    seen = []
    for _ in range(2):
        servers = [serve(node, clock=Clock(), build="release") for _ in range(3)]
        for server in servers:
            with server.connect() as wire:
                wire.send("ms k 1 c\r\nv\r\n" * 50)
                own = [int(wire.line()[4:]) for _ in range(50)]
            assert own == sorted(own)
            seen += own
            server.stop()
        node.ask("FLUSHALL")
    assert len(set(seen)) == len(seen) and max(seen) < 2**63


def test_cas_values_of_two_servers_come_into_order(serve, valkey):
    with serve(valkey).connect() as one, serve(valkey).connect() as other:
        for first, second in [(one, other), (other, one)]:
            earlier = int(first.ask("ms k 1 c\r\nv\r\n")[4:])
            wait_until(lambda: int(second.ask("ms k 1 c\r\nv\r\n")[4:]) > earlier, "a new block")


@pytest.mark.parametrize("skew_s", [-86_400, 86_400])
def test_a_ttl_runs_on_the_nodes_clock(serve, valkey, prefix, skew_s):
    with serve(valkey, clock=Clock(int(time.time()) + skew_s), build="release").connect() as wire:
        assert wire.set("k", "v", ttl=1000) == b"STORED"
        assert 900 < valkey.ask("TTL", f"{prefix}k") < 1003
        assert 900 < int(wire.ask("mg k t\r\n")[4:]) < 1003


def test_a_full_node_that_may_not_evict(serve, node):
    with serve(node).connect() as wire:
        assert all_stored(wire, "v")
        node.ask("CONFIG", "SET", "maxmemory", 1)
        for verb in ("set", "add"):
            assert wire.ask(f"{verb} new 0 0 1\r\nv\r\n") == (
                b"SERVER_ERROR out of memory storing object")
        wire.expect("touch item:1 100\r\nmg item:1 v\r\ndelete item:1\r\n"
                    "flush_all\r\nmg item:2\r\n",
                    "TOUCHED\r\nVA 1\r\nv\r\nDELETED\r\nOK\r\nEN\r\n")


def test_large_values_are_not_all_fetched_at_once(serve, valkey, seed):
    value = random.Random(seed).randbytes(1_000_000)
    server = serve(valkey, build="release")
    with server.connect() as wire:
        assert wire.set("k", value) == b"STORED"
        wire.send("get" + " k" * 120 + "\r\n")
        for _ in range(120):
            assert wire.line() == b"VALUE k 0 1000000" and wire.read(1_000_002)[:-2] == value
        wire.expect("delete k\r\n", "END\r\nDELETED\r\n")
    assert server.memory_mib("VmHWM") < 80


@pytest.mark.long
def test_a_listing_meets_each_key_once_while_the_table_shrinks(serve, prefix):
    keys = [f"k{number}" for number in range(1500)]
    with Node("--hz", 500) as node, serve(node).connect() as wire:
        assert all_stored(wire, "v", keys)

        def swell_and_shrink():
            node.ask("EVAL", "for n = 1, 20000 do redis.call('SET', n, '') end", 0)
            node.ask("EVAL", "for n = 1, 20000 do redis.call('DEL', n) end", 0)

        with meanwhile(swell_and_shrink):
            for _ in range(3):
                assert listed(wire) == sorted(key.encode() for key in keys)


def test_a_delayed_flush_outlives_its_server_and_spares_later_items(serve, valkey, prefix):
    """That server's clock is behind, by too little to be corrected. The other sleeps through it."""
    other = serve(valkey, "--memory-tier")
    asked = serve(valkey, clock=Clock(int(time.time()) - 1), build="release")
    with asked.connect() as wire, other.connect() as reader:
        wire.expect("flush_all 1000\r\nflush_all 5000\r\n", "OK\r\nOK\r\n")
        assert all_stored(wire, "old") and set(read(reader)) == {b"old"}
        with other.paused():
            assert wire.ask("flush_all 1\r\n") == b"OK"
            asked.kill()
            time.sleep(1)
            reader.send("get item:0\r\n")
        assert reader.line() == b"END" and not any(read(reader))
        reader.expect("incr item:1 1\r\nadd item:2 0 0 3\r\nnew\r\n", "NOT_FOUND\r\nSTORED\r\n")
        wait_until(lambda: valkey.ask("GET", prefix + "{flush}") == b"1 0 0 0", "the sweep")
        assert valkey.ask("KEYS", f"{prefix}item*") == [f"{prefix}item:2".encode()]
        assert reader.get("item:2") == b"new"


def test_a_server_that_slept_through_a_delayed_flush_waits_for_its_note(serve, cluster, prefix):
    """The other shards answer sooner than the note's, and still have the items."""
    keeper = cluster.owner_of(prefix + "{flush}")
    key = next(key for key in KEYS if cluster.owner_of(prefix + key) is not keeper)
    sleeper, asked = serve(cluster), serve(cluster, build="release")
    with asked.connect() as wire, sleeper.connect() as reader, contextlib.ExitStack() as silence:
        assert wire.set(key, "old") == b"STORED" and reader.get(key) == b"old"
        with sleeper.paused():
            assert wire.ask("flush_all 1\r\n") == b"OK"
            asked.kill()
            time.sleep(1)
            reader.send(f"get {key}\r\n")
            silence.enter_context(keeper.paused())
        assert not select.select([reader.socket], [], [], 0.3)[0]
        silence.close()
        assert reader.line() == b"END"


def test_a_delayed_flush_outlives_the_eviction_of_its_note(serve, valkey, prefix):
    with serve(valkey).connect() as wire:
        wire.expect("set k 0 0 1\r\nv\r\nflush_all 2\r\n", "STORED\r\nOK\r\n")
        valkey.ask("DEL", prefix + "{flush}")
        wait_until(lambda: wire.get("k") is None, "the flush")
