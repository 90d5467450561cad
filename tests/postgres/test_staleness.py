"""Three servers with tiers and one without, under faults, with every read checked afterwards."""
import bisect
import contextlib
import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest

from postgres.faults import SHORT_MS, app_url, stopped
from postgres.relay import Relay
from scripts.postgres_cluster import Cluster
from support.process import wait_until

MAX_STALE_S = 0.25  # the default
TIERS = 3
# The servers that each writer uses, so that some go on whichever is cut off. The last has no tier.
ROUTES = [(0, 1), (1, 2), (0, 2, 3), (3,)]
# A key is written about half as often as the one before. A missed change to a rare one would show.
WEIGHTS = [2**-rank for rank in range(8)]
KEYS = [[f"w{writer}k{rank}" for rank in range(len(WEIGHTS))] for writer in range(len(ROUTES))]


@dataclass(frozen=True)
class Write:
    version: int
    server: int
    acknowledged_at: float


class History:
    """Each key has one writer, which stores rising versions. An absent key has version 0."""

    def __init__(self):
        self.writes = {key: [] for key in sum(KEYS, [])}
        self.last_sent = dict.fromkeys(self.writes, 0)
        self.reads = []
        self.turns = [0] * (len(ROUTES) + TIERS)
        self.stopping = threading.Event()

    def write(self, writer, servers, seed):
        choices = random.Random(seed * len(ROUTES) + writer)
        wires = {server: servers[server].connect() for server in ROUTES[writer]}
        while not self.stopping.wait(0.004):
            (key,), server = choices.choices(KEYS[writer], WEIGHTS), choices.choice(ROUTES[writer])
            self.last_sent[key] += 1
            reply = wires[server].set(key, str(self.last_sent[key]))
            if reply == b"STORED":
                self.writes[key].append(Write(self.last_sent[key], server, time.monotonic()))
                self.turns[writer] += 1
            else:
                assert reply.startswith(b"SERVER_ERROR")

    def read(self, server, wire, seed):
        """One key at a time, since a hit would wait for a miss before it."""
        choices = random.Random(seed * TIERS + server)
        while not self.stopping.wait(0.001):
            key = choices.choice(choices.choice(KEYS))
            sent_at = time.monotonic()
            reply = wire.ask(f"mg {key} v\r\n")
            if not reply.startswith(b"SERVER_ERROR"):
                version = 0 if reply == b"EN" else int(wire.line())
                assert version <= self.last_sent[key]
                self.reads.append((key, server, sent_at, version))
                self.turns[len(ROUTES) + server] += 1

    def greatest_staleness_s(self):
        """How long a newer version had been acknowledged when a read was sent."""
        greatest_s = 0
        for key, server, sent_at, version in self.reads:
            writes = self.writes[key]
            first = bisect.bisect_right(writes, version, key=lambda write: write.version)
            for missed in itertools.takewhile(lambda write: write.acknowledged_at < sent_at,
                                              itertools.islice(writes, first, None)):
                assert missed.server != server, f"{server} read {version} of {key} after {missed}"
                greatest_s = max(greatest_s, sent_at - missed.acknowledged_at)
        return greatest_s


class Fleet:
    """A primary and its synchronous standby. Each server with a tier has a relay to either."""

    def __init__(self, stack, serve, table, seed, timeout_ms):
        settings = {"synchronous_standby_names": "*", "wal_retrieve_retry_interval": "50ms",
                    "wal_keep_size": "256MB"}
        self.random = random.Random(seed)
        self.primary = stack.enter_context(Cluster(**settings))
        self.standby = stack.enter_context(Cluster(self.primary, **settings))
        self.relays = [[stack.enter_context(contextlib.closing(Relay(cluster)))
                        for cluster in (self.primary, self.standby)] for _ in range(TIERS)]

        def start(url, *flags, **options):
            return stack.enter_context(serve(*flags, url=url, timeout_ms=timeout_ms, **options))

        self.servers = [
            start(near.url.replace("@", f"@{far.address},"), "--memory-tier", build=build)
            for (near, far), build in zip(self.relays, ("asan", "tsan", "release"))]
        url = app_url(self.primary, self.primary.url, table, table)
        self.servers.append(start(url.replace("@", f"@{self.standby.address},"), build="release"))

    def pause(self):
        time.sleep(MAX_STALE_S * self.random.uniform(1.5, 5))

    def partition(self):
        one, other = self.random.choice(self.relays)
        with one.partition(), other.partition():
            self.pause()

    def freeze(self):
        with stopped(self.random.choice(self.servers[:TIERS]).pid):
            self.pause()

    def fail_over(self):
        self.primary.stop()
        assert self.standby.sql("SELECT pg_promote()") == "t"
        self.primary, self.standby = self.standby, self.primary
        self.standby.follow(self.primary)

    def hits(self):
        return [int(server.stats()["tier_hits"]) for server in self.servers[:TIERS]]


@pytest.mark.timeout(900)
def test_no_read_is_staler_than_promised(serve, table, seed, long_run):
    history = History()
    with contextlib.ExitStack() as stack:
        fleet = Fleet(stack, serve, table, seed, 1000 if long_run else SHORT_MS)
        pool = stack.enter_context(ThreadPoolExecutor(len(history.turns)))
        stack.callback(history.stopping.set)
        clients = [pool.submit(history.write, writer, fleet.servers, seed)
                   for writer in range(len(ROUTES))]
        clients += [pool.submit(history.read, number, server.connect(), seed)
                    for number, server in enumerate(fleet.servers[:TIERS])]

        def let_all_work():
            def have_worked():
                for client in clients:
                    assert not client.done(), client.result()
                return all(now > then + 30 for now, then
                           in zip(history.turns + fleet.hits(), before))

            before = history.turns + fleet.hits()
            wait_until(have_worked, "writes, reads and hits on every server", 60)

        faults = [Fleet.partition, Fleet.freeze, Fleet.fail_over]
        faults += [Fleet.partition, Fleet.freeze] * 10 + faults * 3 if long_run else []
        fleet.random.shuffle(faults)
        let_all_work()
        for fault in faults:
            fault(fleet)
            let_all_work()
        history.stopping.set()
        for client in clients:
            client.result()
        hits = sum(fleet.hits())
    greatest_s = history.greatest_staleness_s()
    print(f"{len(history.reads)} reads, {hits} from memory; "
          f"the greatest staleness was {greatest_s * 1000:.1f} ms")
    assert 0 < greatest_s <= MAX_STALE_S
