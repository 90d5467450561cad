"""Three servers under a checked history, through a seeded mix of faults. With -s, it prints the
greatest staleness."""
import bisect
import random
import time
from collections import defaultdict
from functools import partial

import pytest

from scripts.valkey_cluster import wait_for
from support.process import wait_until
from valkey.traffic import KEYS, UNKNOWN, all_stored, keys_on, meanwhile, read, store

MAX_STALE_S = 0.25
REGISTERS, COUNTERS = KEYS[:24], KEYS[24:36]
PACE_S = 0.01


class History:
    """One writer gives the registers rising numbers, through each server in turn. Every server has
    a reader, and a client that counts."""

    def __init__(self, servers):
        self.servers = servers
        self.number = 0
        self.acks = defaultdict(list)  # of each register: (number, when, through which server)
        self.possible = {(key, 0) for key in REGISTERS}
        self.in_doubt = set()
        self.reads = []
        self.counts = defaultdict(list)
        self.doubtful_counts = defaultdict(int)
        self.wires = {}

    def talk(self, role, at, exchange):
        """None if the server was killed meanwhile, which leaves every request in doubt."""
        time.sleep(PACE_S)
        try:
            if (role, at) not in self.wires:
                self.wires[role, at] = self.servers[at].connect()
            return exchange(self.wires[role, at])
        except (OSError, AssertionError):
            self.wires.pop((role, at), None)
            return None

    def write(self):
        self.number += 1
        at = self.number // 5 % len(self.servers)
        replies = self.talk("write", at, lambda wire: store(wire, str(self.number), REGISTERS))
        for key, reply in zip(REGISTERS, replies or [UNKNOWN] * len(REGISTERS)):
            if reply == b"STORED":
                self.acks[key].append((self.number, time.monotonic(), at))
                self.possible.add((key, self.number))
            elif reply == UNKNOWN:
                self.in_doubt.add((key, self.number))

    def read(self, at):
        began, values = self.talk("read", at, lambda wire: (time.monotonic(), read(wire, REGISTERS))
                                  ) or (0, [])
        self.reads += [(key, value, began, at) for key, value in zip(REGISTERS, values)
                       if value is None or not value.startswith(b"SERVER_ERROR")]

    def count(self, at):
        def exchange(wire):
            wire.send("".join(f"incr {key} 1\r\n" for key in COUNTERS))
            return [wire.line() for _ in COUNTERS]

        replies = self.talk("count", at, exchange) or [UNKNOWN] * len(COUNTERS)
        for key, reply in zip(COUNTERS, replies):
            if reply == UNKNOWN:
                self.doubtful_counts[key, at] += 1
            elif not reply.startswith(b"SERVER_ERROR"):
                self.counts[key].append(int(reply))

    def greatest_staleness(self):
        greatest = 0
        for key, value, began, at in self.reads:
            assert value is not None, f"{key} missed"
            if (key, int(value)) in self.in_doubt:
                continue
            assert (key, int(value)) in self.possible, f"{key} shows {value}, which was refused"
            acks = self.acks[key]
            for _, when, through in acks[bisect.bisect(acks, (int(value) + 1,)):][:50]:
                assert through != at or began < when, f"server {at} lost its own write of {key}"
                greatest = max(greatest, began - when)
        return greatest

    def check_counts(self, totals):
        for key, total in zip(COUNTERS, map(int, totals)):
            counts = self.counts[key]
            in_doubt = sum(self.doubtful_counts[key, at] for at in range(len(self.servers)))
            assert len(set(counts)) == len(counts), f"{key} gave a count twice"
            assert max(counts) <= total and len(counts) <= total <= len(counts) + in_doubt, key


def offset_of(node):
    return int(node.info("replication")["master_repl_offset"])


class Faults:
    """Each leaves the cluster whole again. Two at once could lose a write with its only replica."""

    def __init__(self, cluster, servers, start_server, prefix, generator):
        self.cluster, self.servers, self.start_server = cluster, servers, start_server
        self.prefix, self.random = prefix, generator

    def shard(self):
        primary = self.random.choice(self.cluster.primaries())
        return primary, self.cluster.replica_of(primary)

    def kill_primary(self):
        primary, heir = self.shard()
        primary.kill()
        self.cluster.await_promotion(heir)
        primary.start()

    def kill_replica(self):
        replica = self.shard()[1]
        replica.kill()
        time.sleep(0.3)
        replica.start()

    def pause_primary_and_a_server(self):
        primary, heir = self.shard()
        with self.random.choice(self.servers).paused(), primary.paused():
            self.cluster.await_promotion(heir)
            time.sleep(1.5)

    def pause_node(self):
        with self.random.choice(self.cluster.nodes).paused():
            time.sleep(self.random.uniform(0.2, 0.6))

    def fail_over(self):
        self.cluster.fail_over(self.shard()[1])

    def move_slots(self):
        """A node that has stalled refuses to move keys for a while."""
        source, target = self.random.sample(self.cluster.primaries(), 2)
        for key in keys_on(source, self.prefix, REGISTERS + COUNTERS)[:4]:
            slot = source.ask("CLUSTER", "KEYSLOT", self.prefix + key)
            if slot in source.slots():
                self.cluster.begin_move(slot, source, target)
                wait_for(lambda: [self.cluster.move_keys(slot, source, target, 1)], "a key to move")
                time.sleep(0.1)
                wait_for(lambda: not self.cluster.finish_move(slot, source, target), "a move")

    def kill_server(self):
        at = self.random.randrange(len(self.servers))
        self.servers[at].kill()
        self.servers[at] = self.start_server(at)

    def recover(self):
        def awaits_replicas(server):
            stats = server.stats("nodes")
            return sum(int(stats[name]) for name in stats if "replicas_awaited" in name) == 3

        self.cluster.settle()
        wait_until(lambda: all(map(awaits_replicas, self.servers)), "the servers to catch up", 60)
        # A new replica counts as online up to a second before it gets what was written meanwhile.
        for primary in self.cluster.primaries():
            written, replica = offset_of(primary), self.cluster.replica_of(primary)
            wait_for(lambda: offset_of(replica) >= written, "the replica")


@pytest.mark.timeout(900)
def test_the_history_holds(serve, mortal_cluster, prefix, seed, long_run):
    def start_server(at):
        return serve(mortal_cluster, "--memory-tier", timeout_ms=1000,
                     build=("asan", "tsan", "release")[at])

    servers = [start_server(at) for at in range(3)]
    generator, history = random.Random(seed), History(servers)
    faults = Faults(mortal_cluster, servers, start_server, prefix, generator)
    mix = [faults.kill_primary, faults.pause_primary_and_a_server, faults.move_slots,
           faults.fail_over]
    if long_run:
        mix = 5 * (mix + [faults.kill_replica, faults.pause_node, faults.kill_server])
    generator.shuffle(mix)
    with servers[0].connect() as wire:
        wait_until(lambda: all_stored(wire, "0", REGISTERS + COUNTERS), "the first values")
    time.sleep(MAX_STALE_S)

    clients = [partial(role, at) for role in (history.read, history.count) for at in range(3)]
    with meanwhile(history.write, *clients):
        for fault in mix:
            faults.recover()
            fault()
        faults.recover()

    time.sleep(MAX_STALE_S)
    with servers[0].connect() as wire:
        history.check_counts(wait_until(
            lambda: all(map(bytes.isdigit, totals := read(wire, COUNTERS))) and totals, "counts"))
    staleness = history.greatest_staleness()
    print(f"\n{len(mix)} faults, {len(history.reads)} reads, "
          f"{sum(int(server.stats()['tier_hits']) for server in servers)} hits of tiers; "
          f"the greatest staleness was {staleness * 1000:.0f} ms")
    assert staleness <= MAX_STALE_S and len(history.reads) > 1000
