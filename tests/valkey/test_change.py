"""Slots that move, and failovers that are planned: neither may be felt."""
import itertools

from scripts.valkey_cluster import Cluster
from support.prefixes import listed
from support.process import wait_until
from valkey.traffic import (KEYS, all_stored, await_stuck_round, calls, follower_of, keys_on,
                            meanwhile, read)


def slots_of(node, prefix, keys):
    return sorted({node.ask("CLUSTER", "KEYSLOT", prefix + key) for key in keys})


def test_no_error_and_no_increment_lost_or_repeated(serve, cluster, prefix):
    servers = serve(cluster, "--memory-tier"), serve(cluster, build="tsan")
    wires = [server.connect() for server in servers]
    assert all_stored(wires[0], "0")

    def count(wire):
        wire.send("".join(f"incr {key} 1\r\n" for key in KEYS))
        return [wire.line() for _ in KEYS]

    rounds = itertools.count()

    def keep_order(wire=servers[0].connect()):
        """Some of each key's commands are plain and some scripts, which the nodes keep losing."""
        keys, value = [f"{key}:own" for key in KEYS[:30]], next(rounds) % 5
        wire.expect("".join(f"delete {key} noreply\r\nadd {key} 0 0 1\r\nx\r\n"
                            f"set {key} 0 0 1\r\n{value}\r\nincr {key} 1\r\nmg {key} u v\r\n"
                            for key in keys),
                    f"STORED\r\nSTORED\r\n{value + 1}\r\nVA 1\r\n{value + 1}\r\n" * len(keys))

    source, target, third = cluster.primaries()[:3]
    moving = keys_on(source, prefix, KEYS[:45] + [f"{key}:own" for key in KEYS[:30]])
    with meanwhile(lambda: count(wires[0]), lambda: count(wires[1]), keep_order) as results:
        for slot in slots_of(source, prefix, moving):
            cluster.begin_move(slot, source, target)
            cluster.move_keys(slot, source, target, 1)
            target.ask("SCRIPT", "FLUSH")
            so_far = len(results[0])
            wait_until(lambda: len(results[0]) > so_far, "a round")
            cluster.finish_move(slot, source, target)
        for primary in (third, target, source):
            cluster.settle()
            cluster.fail_over(cluster.replica_of(primary))
        cluster.settle()
    counts = results[0] + results[1]
    for replies in zip(*counts):
        assert set(replies) == {b"%d" % (number + 1) for number in range(len(counts))}
    stats = servers[0].stats("engine")
    assert int(stats["cluster_asked"]) > 0 and int(stats["cluster_slot_map_changes"]) > 0


def test_a_write_whose_wait_a_failover_cuts_short_is_acknowledged(serve, cluster, prefix):
    """Its connection is gone, so no WAIT can confirm it. The handover does."""
    primary = cluster.primaries()[0]
    heir, key = cluster.replica_of(primary), keys_on(primary, prefix)[0]
    with serve(cluster).connect() as wire:
        assert wire.set(key, "1") == b"STORED"
        with heir.paused():
            wire.send(f"incr {key} 1\r\n")
            await_stuck_round(primary)
            primary.ask("CLIENT", "KILL", "TYPE", "normal")
        cluster.fail_over(heir)
        assert wire.line() == b"2" and wire.get(key) == b"2"


def test_a_write_that_is_queued_while_its_primary_steps_down_goes_to_the_successor(serve, node):
    """The node ends the WAIT with an error, and reads nothing more from that connection."""
    with follower_of(node) as heir:
        server = serve(node, url=f"{node.url},{heir.address}")
        with server.connect() as first, server.connect() as second:
            assert all_stored(first, "1", ["a", "b"])
            with heir.paused():
                first.send("incr a 1\r\n")
                await_stuck_round(node)
                second.send("incr b 1\r\n")
                wait_until(lambda: server.stats("nodes")[f"{node.address}:queued"] != "0", "writes")
                node.ask("REPLICAOF", "127.0.0.1", heir.port)
            wait_until(lambda: len({each.info("replication")["master_repl_offset"]
                                    for each in (node, heir)}) == 1, "the heir to catch up")
            heir.ask("REPLICAOF", "NO", "ONE")
            assert (first.line(), second.line()) == (b"2", b"2")


def test_a_failover_to_a_node_that_the_server_has_yet_to_find_back(serve):
    """As in a rolling restart. Here the node turns the server away until just before."""
    with Cluster("--user", "app", "on", ">sesame", "~*", "+@all", shards=1,
                 node_timeout_ms=60_000) as cluster:
        primary, heir = cluster.nodes
        heir.ask("ACL", "SETUSER", "app", "off")
        with (serve(cluster, url=f"redis://app:sesame@{primary.address}") as server,
              server.connect() as wire):
            assert wire.set("k", "0") == b"STORED"
            wait_until(lambda: int(wire.stats("engine")["cluster_connection_failures"]) > 5,
                       "a long pause between attempts")
            with meanwhile(lambda: wire.ask("incr k 1\r\n")) as (counts,):
                heir.ask("ACL", "SETUSER", "app", "on")
                cluster.fail_over(heir)
                wait_until(lambda: calls(heir, "evalsha"), "the handover")
            assert counts == [b"%d" % (number + 1) for number in range(len(counts))]


def test_listings_and_flushes_follow_keys_that_move(serve, cluster, prefix):
    keys = [f"user:{number}" for number in range(600)]
    first, second = cluster.primaries()[:2]
    slots = slots_of(first, prefix, keys_on(first, prefix, keys))[:41]
    stuck, ends = slots.pop(), {slot: (first, second) for slot in slots}
    order = itertools.cycle(slots)

    def move_one():
        slot = next(order)
        cluster.move(slot, *ends[slot])
        ends[slot] = ends[slot][::-1]

    with serve(cluster, build="release").connect() as wire:
        cluster.begin_move(stuck, first, second)
        with meanwhile(move_one):
            for command, reply in 2 * [("flush_all", b"OK"),
                                       ("delete_prefix user:", b"DELETED 600")]:
                assert all_stored(wire, "v", keys)
                assert listed(wire) == sorted(key.encode() for key in keys)
                assert wire.ask(f"{command}\r\n") == reply and not any(read(wire, keys))
        cluster.finish_move(stuck, first, second)
