"""Nodes that die, stall or are cut off."""
import itertools
import select
import signal
import time
from functools import partial

import pytest

from scripts.valkey_cluster import wait_for
from support.monitoring import Monitored
from support.process import reserve_port, wait_until
from valkey.traffic import (DOWN, KEYS, UNKNOWN, all_stored, await_stuck_round, calls, follower_of,
                            keys_on, meanwhile, read, store)

LATE = b"SERVER_ERROR the cluster did not answer in time"


def test_a_slow_shard_holds_up_only_its_own_keys(serve, cluster, prefix):
    """It is the one with the note of delayed flushes, which then gets older than `max_stale_ms`."""
    server = serve(cluster, max_stale_ms=2500)
    slow = cluster.owner_of(prefix + "{flush}")
    own = keys_on(slow, prefix)
    others = [key for key in KEYS if key not in own]
    reads = calls(slow, "get")
    wait_until(lambda: calls(slow, "get") > reads + 1, "the note to be read since the start")
    # So for a moment the note is too old, while the shard's silence is not yet too long.
    reports = calls(slow, "cluster|nodes")
    wait_until(lambda: calls(slow, "cluster|nodes") > reports, "a later report")
    with server.connect() as waiting, server.connect() as wire, slow.paused():
        waiting.send(f"set {own[0]} 0 0 1\r\nv\r\n")
        # That is also longer than a block of CAS values lasts, which the shard may have given.
        deadline = time.monotonic() + 2.7
        while time.monotonic() < deadline:
            assert all_stored(wire, "v", others) and set(read(wire, others)) == {b"v"}
        assert int(wire.stats("engine")["cluster_in_flight"]) > 0
        slow.process.send_signal(signal.SIGCONT)
        assert waiting.line() == b"STORED", server.log()


def test_a_write_waits_for_the_replica_and_reads_do_not(serve, node):
    with follower_of(node) as replica:
        server, hasty = serve(node), serve(node, replicas=0)
        with server.connect() as writer, server.connect() as reader, hasty.connect() as other:
            def is_read_before_it_is_acknowledged():
                writer.ask("delete k\r\n")
                with replica.paused():
                    writer.send("set k 0 0 1\r\n1\r\n")
                    await_stuck_round(node)
                    value = reader.get("k")
                    assert other.set("fast", "v") == b"STORED"
                    assert not select.select([writer.socket], [], [], 0.2)[0]
                assert writer.line() == b"STORED"
                return value == b"1"

            wait_until(is_read_before_it_is_acknowledged, "a write that is first in its round")

            with serve(node, replicas=1).connect() as strict:
                replica.kill()
                assert writer.set("k", "2") == b"STORED"
                wait_until(lambda: strict.stats("engine")["cluster_shards_unreplicated"] == "1",
                           "the loss")
                assert b"too few replicas" in strict.set("k", "3") and strict.get("k") == b"2"


def test_a_write_of_unknown_outcome_says_so_and_is_not_sent_again(serve, node):
    server = serve(node, "--memory-tier", timeout_ms=500, build="tsan")
    with server.connect() as wire, server.connect() as reader:
        wait_until(lambda: wire.set("k", "0") == b"STORED", "a write")
        wait_until(lambda: wire.ask("incr k 0\r\n") == b"0", "the script")
        with node.paused():
            wire.send("incr k 1\r\n" * 40)
            replies = [wire.line() for _ in range(40)]
            assert replies[0] in (UNKNOWN, LATE, DOWN) and set(replies[1:]) <= {LATE, DOWN}
            wait_until(lambda: reader.ask("get k\r\n") == DOWN, "errors without a wait")
        (count,) = wait_until(lambda: [v for v in read(wire, ["k"]) if v.isdigit()], "the node")
        assert int(count) <= (replies[0] == UNKNOWN)
        assert int(wire.stats("engine")["cluster_unknown_outcomes"]) >= (replies[0] == UNKNOWN)


def test_a_closed_connection_costs_a_read_nothing(serve, node):
    with serve(node).connect() as wire:
        assert all_stored(wire, "v")
        with meanwhile(lambda: set(read(wire))) as (results,):
            for _ in range(5):
                so_far = len(results)
                wait_until(lambda: len(results) > so_far + 5, "reads")
                node.ask("CLIENT", "KILL", "TYPE", "normal")
        assert all(values == {b"v"} for values in results)


def test_a_single_node_hands_over_to_its_replica(serve, node):
    with follower_of(node) as replica, serve(node, url=f"{node.url},{replica.address}") as server:
        with server.connect() as wire:
            assert wire.set("k", "0") == b"STORED"
            with meanwhile(lambda: wire.ask("incr k 1\r\n")) as (counts,):
                node.ask("FAILOVER")
                wait_for(lambda: replica.is_primary() and calls(replica, "evalsha"), "the handover")
            assert counts == [b"%d" % (number + 1) for number in range(len(counts))]


def test_writes_wait_through_each_step_of_a_handover(serve, node):
    """There are two primaries, and then one that lacks the replica which every write needs."""
    with follower_of(node) as heir, reserve_port() as closed:
        server = serve(node, url=f"{node.url},{heir.address}", replicas=1)
        with server.connect() as wire:
            assert wire.set("k", "1") == b"STORED"
            heir.ask("REPLICAOF", "NO", "ONE")
            wait_until(lambda: "both primaries" in server.log(), "the second primary")
            wire.send("incr k 1\r\n")
            assert not select.select([wire.socket], [], [], 0.1)[0]
            node.ask("REPLICAOF", *closed.getsockname())
            wait_until(lambda: server.stats("nodes")[f"{heir.address}:slots"] != "0", "the heir")
            assert not select.select([wire.socket], [], [], 0.1)[0]
            node.ask("REPLICAOF", "127.0.0.1", heir.port)
            assert wire.line() == b"2"


def test_requests_wait_while_the_only_address_leads_to_a_replica(serve, node):
    """As a name does that follows the primary, until it has moved."""
    server = serve(node)
    with server.connect() as wire, reserve_port() as closed:
        node.ask("REPLICAOF", *closed.getsockname())
        wait_until(lambda: "it is a replica" in server.log(), "a look for the primary")
        wire.send("set k 0 0 1\r\nv\r\n")
        assert not select.select([wire.socket], [], [], 0.1)[0]
        node.ask("REPLICAOF", "NO", "ONE")
        assert wire.line() == b"STORED"


@pytest.mark.long
def test_a_server_stops_while_its_node_is_silent(serve, node):
    server = serve(node, timeout_ms=600_000)
    with server.connect() as wire, node.paused():
        wire.send("get k\r\n")
        server.stop()


def test_a_primary_dies_and_then_its_whole_shard(serve, larder, mortal_cluster, prefix):
    cluster = mortal_cluster
    site = serve(cluster, run=partial(Monitored, larder), url=cluster.nodes[0].url)
    primary = cluster.primaries()[0]
    heir, own = cluster.replica_of(primary), keys_on(primary, prefix)
    numbers, acknowledged = itertools.count(), []

    def write():
        keys = [f"w{next(numbers)}" for _ in range(20)]
        acknowledged.extend(key for key, reply in zip(keys, store(wire, "v", keys))
                            if reply == b"STORED")
        time.sleep(0.002)

    with site.server.connect() as wire:
        with meanwhile(write):
            wait_until(lambda: len(acknowledged) > 200, "writes")
            primary.kill()
            cluster.await_promotion(heir)
        wait_until(lambda: all_stored(wire, "v"), "errors to end")
        for start in range(0, len(acknowledged), 500):
            wait_until(lambda: set(read(wire, acknowledged[start:start + 500])) == {b"v"}, "reads")

        heir.kill()
        expected = [DOWN if key in own else b"v" for key in KEYS]
        wait_until(lambda: read(wire) == expected, "errors for one shard alone")
        assert wire.ask("flush_all 0\r\n").startswith(b"SERVER_ERROR")
        # Those errors may be the first primary's, if the others had not yet heard of its heir.
        wait_until(lambda: wire.stats("nodes")[f"{heir.address}:state"] == "down", "the loss")
        wait_until(lambda: (page := site.fetch("/healthz"))[0] == 200
                   and f"{heir.address} is down" in page[1], "health")
        metrics = wait_until(
            lambda: (now := site.metrics()).get("larder_cluster_nodes_down") == 2 and now,
            "the engine's metrics")
        assert metrics["larder_cluster_shards_down"] == 1
        assert metrics["larder_cluster_failures_total"] >= len(own)

        for node in cluster.nodes:
            node.kill()
        assert site.fetch("/healthz")[0] == 503
