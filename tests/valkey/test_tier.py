"""The tier's promise. A read that starts `max_stale_ms` after a change shows it, however slow the
machine is: a server that falls behind passes its reads on."""
import time

from scripts.valkey_cluster import Cluster, wait_for
from support.process import wait_until
from valkey.traffic import KEYS, all_stored, calls, keys_on, read

MAX_STALE_S = 0.25


def holds(server, wire, value, keys=KEYS):
    """Waits until the tier answers with this for every key."""
    def is_from_tier():
        hits = int(server.stats()["tier_hits"])
        return (set(read(wire, keys)) == {value}
                and int(server.stats()["tier_hits"]) == hits + len(keys))

    return wait_until(is_from_tier, "hits", 60)


def shows(wire, value, keys=KEYS):
    time.sleep(MAX_STALE_S)
    return set(read(wire, keys)) == {value}


def test_every_change_shows_in_time(serve, node):
    server = serve(node, "--memory-tier", build="tsan")

    def evict():
        node.ask("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", 1)
        wait_for(lambda: not node.ask("KEYS", "*item*"), "evictions")
        node.ask("CONFIG", "SET", "maxmemory", 0)

    def unheard():
        with server.paused():
            node.ask("CLIENT", "KILL", "TYPE", "pubsub")
            assert all_stored(other, "new")

    with server.connect() as wire, serve(node).connect() as other:
        for change, value in [
                (lambda: [all_stored(other, text) for text in ("a", "b", "new")], b"new"),
                (lambda: other.ask("delete_prefix item\r\n"), None),
                (lambda: node.ask("FLUSHALL"), None), (evict, None), (unheard, b"new")]:
            assert all_stored(wire, "old") and holds(server, wire, b"old")
            change()
            assert shows(wire, value)


def test_a_servers_own_sets_stay_in_its_tier(serve, valkey):
    server = serve(valkey, "--memory-tier", max_stale_ms=20_000)
    with server.connect() as wire, serve(valkey).connect() as other:
        assert holds(server, wire, None)
        assert wire.set("own", "v") == other.set(KEYS[0], "v") == b"STORED"
        wait_until(lambda: wire.get(KEYS[0]), "the feed")
        misses = server.stats()["tier_misses"]
        assert wire.get("own") == b"v" and server.stats()["tier_misses"] == misses


def test_a_node_that_may_evict_learns_of_the_tiers_hits(serve, node, prefix):
    server, hot = serve(node, "--memory-tier"), KEYS[:10]
    with server.connect() as wire:
        assert all_stored(wire, "v") and holds(server, wire, b"v", hot)
        assert calls(node, "touch") == 0
        limit = int(node.info("memory")["used_memory"]) * 3 // 2
        node.ask("CONFIG", "SET", "maxmemory-policy", "allkeys-lru", "maxmemory", limit)

        def idle_s(keys):
            return [node.ask("OBJECT", "IDLETIME", prefix + key) for key in keys]

        def looks_used():
            node.ask("ECHO", "x" * 20_000)
            return read(wire, hot) and max(idle_s(hot)) + 1 < min(idle_s(KEYS[10:20]))

        wait_until(lambda: looks_used() and calls(node, "touch") >= len(hot), "touches", 60)


def test_slots_that_go_to_a_new_node_or_leave_their_keys_behind(serve, prefix):
    with Cluster(shards=2, replicas=0, node_timeout_ms=60_000) as cluster:
        server, source = serve(cluster, "--memory-tier"), cluster.nodes[0]
        with server.connect() as wire, serve(cluster).connect() as other:
            absent, kept = keys_on(source, prefix)[:2]
            assert wire.set(kept, "old") == b"STORED" and holds(server, wire, None, [absent])
            target = cluster.add_node()
            slot = source.ask("CLUSTER", "KEYSLOT", prefix + absent)
            assert holds(server, wire, None, [absent])
            cluster.begin_move(slot, source, target)
            assert other.set(absent, "new") == b"STORED" and shows(wire, b"new", [absent])
            cluster.finish_move(slot, source, target)

            assert holds(server, wire, b"old", [kept])
            slot = source.ask("CLUSTER", "KEYSLOT", prefix + kept)
            target.ask("CLUSTER", "SETSLOT", slot, "NODE", target.id())
            target.ask("CLUSTER", "BUMPEPOCH")
            wait_until(lambda: other.get(kept) is None, "the slot's new owner")
            assert shows(wire, None, [kept])
            server.stop()


def test_a_primary_that_was_replaced_while_it_stood_still(serve, cluster, prefix):
    servers = serve(cluster, "--memory-tier"), serve(cluster)
    primary = cluster.primaries()[0]
    heir, keys = cluster.replica_of(primary), keys_on(primary, prefix)
    wires = [server.connect() for server in servers]
    with serve(cluster).connect() as writer:
        assert all_stored(writer, "old", keys) and holds(servers[0], wires[0], b"old", keys)
        with primary.paused():
            heir.ask("CLUSTER", "FAILOVER", "TAKEOVER")
            wait_until(lambda: writer.stats("nodes")[f"{heir.address}:slots"] != "0", "the heir")
            wait_until(lambda: all_stored(writer, "new", keys), "writes")
            assert all(shows(wire, b"new", keys) for wire in wires)
        assert all(shows(wire, b"new", keys) for wire in wires)


def test_the_tier_serves_the_other_shards_while_one_is_down_but_not_in_a_minority(serve, prefix):
    with Cluster(replicas=0, node_timeout_ms=60_000) as cluster:
        server, keys = serve(cluster, "--memory-tier"), keys_on(cluster.nodes[0], prefix)
        with server.connect() as wire:
            assert all_stored(wire, "v")
            cluster.nodes[2].kill()
            wait_until(lambda: wire.stats("engine")["cluster_shards_down"] == "1", "the loss")
            assert holds(server, wire, b"v", keys)
            cluster.nodes[1].kill()
            wait_until(lambda: "primaries do not answer" in server.log(), "the second loss")
            assert shows(wire, b"v", keys) and wire.stats()["tier_current"] == "0"
