"""Crashes under load lose no acknowledged write, and repeat none."""
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

from postgres.faults import require_standby
from scripts.postgres_cluster import Cluster
from support.process import wait_until

WRITERS = 6


class Load:
    """Each writer stores numbered keys and appends their numbers to a log, until `with` ends."""

    def __init__(self, server):
        self.server = server
        self.stopping = threading.Event()
        self.stored = []
        self.appends = [{} for _ in range(WRITERS)]  # the reply to each number; None without one
        self.pool = ThreadPoolExecutor(WRITERS)

    def __enter__(self):
        self.writers = [self.pool.submit(self.write, writer) for writer in range(WRITERS)]
        return self

    def __exit__(self, *_):
        self.stopping.set()
        for writer in self.writers:
            writer.result()

    def write(self, writer):
        with self.server.connect() as wire:
            assert wire.set(f"log{writer}", "") == b"STORED"
            try:
                for number in itertools.takewhile(lambda _: not self.stopping.is_set(),
                                                  itertools.count()):
                    key = f"{writer}:{number}"
                    if wire.set(key, key) == b"STORED":
                        self.stored.append(key)
                    else:
                        self.stopping.wait(0.01)
                    self.appends[writer][number] = None
                    self.appends[writer][number] = wire.ask(
                        f"append log{writer} 0 0 8\r\n{number:8}\r\n")
            except (AssertionError, ConnectionError):
                if not self.server.ended:
                    raise

    def wait_for_writes(self):
        target = len(self.stored) + 150
        wait_until(lambda: len(self.stored) >= target and all(self.appends), "writes to succeed")

    def verify(self, server):
        with server.connect() as wire:
            wire.expect("".join(f"mg {key} v\r\n" for key in self.stored),
                        "".join(f"VA {len(key)}\r\n{key}\r\n" for key in self.stored))
            for writer, replies in enumerate(self.appends):
                log = [int(word) for word in wire.get(f"log{writer}").split()]
                assert log == sorted(set(log))
                certain = {number for number, reply in replies.items() if reply == b"STORED"}
                unknown = {number for number, reply in replies.items()
                           if reply is None or reply.endswith(b"outcome is unknown")}
                assert certain <= set(log) <= certain | unknown


def test_larder_is_killed(serve):
    server = serve()
    with Load(server) as load:
        load.wait_for_writes()
        server.kill()
    load.verify(serve())


def test_larder_is_stopped(serve):
    server = serve(build="tsan")
    with Load(server) as load:
        load.wait_for_writes()
        server.ended = True
        server.process.terminate()
        assert server.process.wait() == 0, server.log()
    load.verify(serve())


def test_postgres_is_stopped_at_once(own_database, serve):
    server = serve(url=own_database.url, build="tsan")
    with Load(server) as load:
        for _ in range(2):
            load.wait_for_writes()
            own_database.stop()
            own_database.start()
        load.wait_for_writes()
    wait_until(lambda: not server.connect().ask("mg k\r\n").startswith(b"SERVER"), "a reader")
    load.verify(server)
    assert "automatic recovery in progress" in own_database.log()


def test_a_synchronous_standby_is_promoted(own_database, serve):
    primary = own_database
    with Cluster(standby_of=primary) as standby:
        require_standby(primary, "*")
        wait_until(lambda: primary.sql("SELECT sync_state FROM pg_stat_replication") == "sync",
                   "synchronous replication")
        server = serve(url=primary.url.replace("@", f"@{standby.address},"))
        with Load(server) as load:
            load.wait_for_writes()
            primary.stop()
            assert standby.sql("SELECT pg_promote()") == "t"
            load.wait_for_writes()
        wait_until(lambda: not server.connect().ask("mg k\r\n").startswith(b"SERVER"), "a reader")
        load.verify(server)
