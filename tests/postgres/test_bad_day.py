"""Faults in a seeded order, while every reply is checked against what may be stored."""
import contextlib
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from postgres import faults
from postgres.faults import DAY_S, Machine, open_transaction
from support.process import Clock, wait_until

CLIENTS = 4
KEYS_EACH = 3
BYSTANDERS = 200
# After these a write has had no effect.
CLEAN_ERRORS = {faults.UNAVAILABLE, faults.TIMED_OUT, faults.NO_STANDBY, faults.DISK_FULL,
                faults.DAMAGED, faults.LOST_META}


def outcome(verb, text, value):
    """The reply to a write, and the value that it leaves. None is absent."""
    if verb == "delete":
        return (b"NOT_FOUND" if value is None else b"DELETED"), None
    if verb == "touch":
        return (b"NOT_FOUND" if value is None else b"TOUCHED"), value
    if (verb == "add" and value is not None) or (verb == "append" and value is None):
        return b"NOT_STORED", value
    return b"STORED", value + text if verb == "append" else text


class Key:
    """The values that a key with one writer may have, oldest first."""

    def __init__(self, name):
        self.name = name
        self.values = [None]
        self.value_of_cas = {}

    def note_read(self, value, cas):
        assert value in self.values, f"{self.name} is {value}, not one of {self.values}"
        # A write of unknown outcome may still show, but nothing older can come back.
        del self.values[:self.values.index(value)]
        assert value is None or self.value_of_cas.setdefault(cas, value) == value

    def note_write(self, verb, text, reply):
        outcomes = [outcome(verb, text, value) for value in self.values]
        if reply in (None, faults.UNKNOWN):
            self.values = list(dict.fromkeys(self.values + [value for _, value in outcomes]))
        elif reply not in CLEAN_ERRORS:
            values = [value for expected, value in outcomes if expected == reply]
            assert values, f"{verb} {self.name} got {reply}, with one of {self.values}"
            self.values = list(dict.fromkeys(values))


class Client:
    def __init__(self, number, seed):
        self.random = random.Random(seed * CLIENTS + number)
        self.keys = [Key(f"c{number}k{key}") for key in range(KEYS_EACH)]
        self.clean_turns = 0

    def run(self, servers, stopping):
        while not stopping.is_set():
            server = self.random.choice(servers)
            with contextlib.suppress(ConnectionError), server.connect() as wire:
                for _ in range(10):
                    self.take_turn(wire)
            stopping.wait(0.005)

    def take_turn(self, wire):
        """One pipeline. A reply that never comes leaves its write in doubt."""
        verbs = ["get", "get", "set", "add", "append", "delete", "touch"]
        steps = [(self.random.choice(self.keys), self.random.choice(verbs),
                  b"%08x" % self.random.getrandbits(32)) for _ in range(self.random.randint(1, 5))]
        forms = {"get": "mg {1} v c", "delete": "delete {1}", "touch": "touch {1} 0"}
        request = "".join((forms.get(verb, "{0} {1} 0 0 8\r\n{2}") + "\r\n")
                          .format(verb, key.name, text.decode()) for key, verb, text in steps)
        replies = []
        try:
            wire.send(request)
            while len(replies) < len(steps):
                replies.append(read_reply(wire))
        finally:
            for (key, verb, text), reply in zip(steps, replies + [None] * len(steps)):
                if verb != "get":
                    key.note_write(verb, text, reply)
                elif isinstance(reply, tuple):
                    key.note_read(*reply)
                else:
                    assert reply in (None, faults.UNKNOWN, *CLEAN_ERRORS)
        if set(replies) & {faults.UNKNOWN, *CLEAN_ERRORS}:
            time.sleep(0.01)
        else:
            self.clean_turns += 1


def read_reply(wire):
    """A line, or for a get that was answered its value and CAS."""
    def line():
        text = wire.reader.readline()
        if not text.endswith(b"\r\n"):
            raise ConnectionError
        return text[:-2]

    first = line()
    if first.startswith(b"VA "):
        return line(), first.split()[-1]
    return (None, None) if first == b"EN" else first


class Site:
    """Two Larders, a primary and its synchronous standby. Each fault ends with all four serving."""

    def __init__(self, serve, table, primary, standby, seed, timeout_ms):
        self.table, self.primary, self.standby = table, primary, standby
        self.random = random.Random(seed)
        self.clock = Clock(int(time.time()))
        url = faults.either(primary, standby)
        self.start = lambda **options: serve(url=url, timeout_ms=timeout_ms, **options)
        self.servers = [self.start(clock=self.clock), self.start(build="tsan")]
        self.clients = [Client(number, seed) for number in range(CLIENTS)]
        self.futures = []

    def let_clients_work(self, clients=None):
        def have_worked():
            for future in self.futures:
                assert not future.done(), future.result()
            return all(client.clean_turns >= target for client, target in targets)

        targets = [(client, client.clean_turns + 15) for client in clients or self.clients]
        wait_until(have_worked, "the clients to be served", 60)

    def pause(self, least_s=0.1):
        time.sleep(least_s + self.random.random() * 0.3)

    def check_bystanders(self, errors=()):
        with self.servers[0].connect() as wire:
            wire.send("".join(f"mg by{n} s\r\n" for n in range(BYSTANDERS)))
            replies = {wire.line() for _ in range(BYSTANDERS)}
        assert replies <= {b"HD s100", *errors}
        return replies

    def kill_larder(self):
        self.servers[0].kill()
        self.clock = self.clock.after_reboot()
        self.servers[0] = self.start(clock=self.clock)

    def freeze_larder(self):
        with faults.stopped(self.random.choice(self.servers).pid):
            self.pause(1)

    def step_larders_date(self):
        self.clock.step_date(self.random.choice([-30, 30]) * DAY_S)

    def leap_databases_clock(self):
        self.primary.set_clock(30 * DAY_S)
        self.pause(1.1)
        self.primary.set_right()

    def crash_database(self):
        self.primary.stop()
        self.primary.start()

    def fill_disk(self):
        self.primary.fill_disk()
        self.pause()
        self.primary.set_right()

    def fail_sync(self):
        failures = self.primary.log().count("PANIC")
        self.primary.fail_syncs()
        wait_until(lambda: self.primary.log().count("PANIC") > failures, "a sync to fail")
        self.primary.stop()
        self.primary.set_right()
        self.primary.start()

    def lock_rows(self):
        with open_transaction(self.primary, f"""SELECT FROM {self.table}
                                                WHERE key LIKE 'c0%' ORDER BY key FOR UPDATE"""):
            self.let_clients_work(self.clients[1:])

    def lose_standby_then_primary(self):
        self.standby.stop()
        self.pause(1.2)
        self.crash_database()
        self.pause(0.5)
        self.primary.stop()
        self.standby.start()
        self.fail_over()

    def harm_file(self):
        faults.damage(self.primary, self.table, [0])
        wait_until(lambda: faults.DAMAGED in self.check_bystanders(CLEAN_ERRORS), "the damage")
        self.fail_over()

    def fail_over(self):
        self.primary.stop()
        assert self.standby.sql("SELECT pg_promote()") == "t"
        self.primary, self.standby = self.standby, self.primary
        self.standby.follow(self.primary)


# The harmed file ends in a failover.
FAULTS = [Site.kill_larder, Site.fill_disk, Site.fail_sync, Site.harm_file,
          Site.leap_databases_clock, Site.step_larders_date]
LONG_FAULTS = [Site.freeze_larder, Site.crash_database, Site.lock_rows,
               Site.lose_standby_then_primary]


@pytest.mark.timeout(900)
def test_every_acknowledged_write_survives(serve, table, seed, long_run):
    settings = {"synchronous_standby_names": "*", "wal_retrieve_retry_interval": "50ms",
                "wal_keep_size": "256MB"}
    with (Machine(**settings) as primary, Machine(primary, **settings) as standby,
          ThreadPoolExecutor(CLIENTS) as pool):
        # The pauses of the long faults outlast a time-out of a second.
        site = Site(serve, table, primary, standby, seed, 1000 if long_run else faults.SHORT_MS)
        primary.sql(f"""INSERT INTO {table} (key, value, expires_at)
                        SELECT ('by' || n)::bytea, repeat('v', 100)::bytea, now() + interval '1 day'
                        FROM generate_series(0, {BYSTANDERS - 1}) n""", f"VACUUM FREEZE {table}")
        stopping = threading.Event()
        site.futures = [pool.submit(client.run, site.servers, stopping) for client in site.clients]
        order = (FAULTS + LONG_FAULTS) * 3 if long_run else list(FAULTS)
        site.random.shuffle(order)
        try:
            for fault in order:
                print(fault.__name__)
                fault(site)
                site.let_clients_work()
        finally:
            stopping.set()
        for future in site.futures:
            future.result()

        wait_until(lambda: site.check_bystanders(CLEAN_ERRORS) == {b"HD s100"}, "the bystanders")
        with site.servers[1].connect() as wire:
            for key in (key for client in site.clients for key in client.keys):
                def read():
                    wire.send(f"mg {key.name} v c\r\n")
                    return isinstance(reply := read_reply(wire), tuple) and reply

                key.note_read(*wait_until(read, "a last read"))
