"""A seeded mix of bad days, under a load that is checked against a model.

After each, every key holds what was acknowledged, or the server names the cause: in an error for
that key, or in a refusal to start.
"""
import contextlib
import os
import random
import shutil
from errno import EIO, ENOSPC

import pytest

from scripts.server_process import ServerError
from support.disk import flip_bit, read_each
from support.process import Clock, wait_until

DAY_S = 86400
DAMAGED = "SERVER_ERROR the stored data is damaged"
ERRORS = {ENOSPC: b"SERVER_ERROR the disk is full", EIO: b"SERVER_ERROR disk I/O error"}
ABSENT = (None, None)


class Model:
    """The states that each key may be in: a value and its end. A failed write leaves a choice."""

    def __init__(self, chance):
        self.chance = chance
        self.now = 0
        self.states = {f"key{number}": {ABSENT} for number in range(150)}
        self.errors = {*ERRORS.values(), DAMAGED.encode()}

    def live(self, key):
        return {ABSENT if end is not None and end <= self.now else (value, end)
                for value, end in self.states[key]}

    def next_write(self, key):
        """The request, and what it does: from a state to the reply and the next state."""
        data = self.chance.randbytes(self.chance.choice([0, 20, 300, 300, 9000]))
        # Keys with an odd number have a TTL, and may seem absent while the date is wrong.
        is_timed = int(key[3:]) % 2 == 1
        verb = self.chance.choice(["set", "set", "set", "delete", "set" if is_timed else "append"])
        ttl = self.chance.choice([25, DAY_S]) if is_timed else 0
        request = f"{verb} {key} 0 {ttl} {len(data)}\r\n".encode() + data + b"\r\n"
        if verb == "delete":
            return f"delete {key}\r\n".encode(), lambda old: (None, ABSENT)
        if verb == "set":
            return request, lambda old: (b"STORED", (data, self.now + ttl if ttl else None))
        return request, lambda old: ((b"NOT_STORED", old) if old == ABSENT
                                     else (b"STORED", (old[0] + data, None)))

    def send_writes(self, wire):
        keys = self.chance.sample(list(self.states), self.chance.choice([1, 5, 60]))
        writes = {key: self.next_write(key) for key in keys}
        wire.send(b"".join(request for request, _ in writes.values()))
        return writes

    def settle(self, key, effect, reply):
        """`reply` is None if none came."""
        outcomes = {effect(state) for state in self.live(key)}
        if reply is None or reply in self.errors:
            self.states[key] |= {state for _, state in outcomes}
        else:
            self.states[key] = {state for expected, state in outcomes if reply == expected
                                or (expected is None and reply in (b"DELETED", b"NOT_FOUND"))}
            assert self.states[key], (key, reply)

    def write(self, wire, pipelines=6):
        """Returns the errors that came."""
        replies = set()
        for _ in range(pipelines):
            for key, (_, effect) in self.send_writes(wire).items():
                replies.add(reply := wire.line())
                self.settle(key, effect, reply)
        return replies & self.errors

    def check(self, wire, may_be_damaged):
        for key, found in read_each(wire, self.states).items():
            is_right = found in {value for value, _ in self.live(key)}
            assert is_right or (may_be_damaged and found == DAMAGED), (key, repr(found)[:60])


class Trial:
    def __init__(self, disk, seed):
        self.disk, self.chance = disk, random.Random(seed)
        self.model = Model(self.chance)
        self.clock = Clock()
        self.is_harmed = False
        self.start()

    def start(self, date_error_s=0):
        self.sync = self.chance.choice(["always", "always", "interval", "never"])
        self.clock = Clock(self.clock.date + date_error_s)
        # With little memory RocksDB is often in a flush or a compaction.
        self.server = self.disk.start(f"sync={self.sync};sync_interval_ms=20", "-m", 3,
                                      "-I", "256k", build="release", faults=True, clock=self.clock)
        self.wire = self.server.connect()
        self.late_errors = set()

    def kill(self):
        writes = self.model.send_writes(self.wire)
        self.server.kill()
        for key, (_, effect) in writes.items():
            line = b""
            with contextlib.suppress(ConnectionError):
                line = self.wire.reader.readline()
            self.model.settle(key, effect, line[:-2] if line.endswith(b"\r\n") else None)

    def crash(self):
        self.kill()
        self.start()

    def failing_disk(self, error_number, calls):
        with self.disk.failing(error_number, calls):
            self.model.write(self.wire)
            self.model.check(self.wire, self.is_harmed)
            crashes = self.chance.random() < 0.6
            if crashes:
                self.kill()
        # A flush or a sync that failed in the background may be noticed only after the probe.
        self.late_errors.add(ERRORS[error_number])
        if crashes:
            self.start()
        ends = [b"STORED"] + [DAMAGED.encode()] * self.is_harmed
        wait_until(lambda: self.wire.set("probe", "p") in ends, "writes to work again")

    def full_disk(self):
        self.failing_disk(ENOSPC, "grow")

    def failed_sync(self):
        self.failing_disk(EIO, self.chance.choice(["sync", "shared", "table"]))

    def date_step(self):
        seconds = self.chance.choice([-30, 30]) * DAY_S
        self.clock.step_date(seconds)
        self.model.write(self.wire)
        self.clock.step_date(-seconds)

    def boot_with_a_wrong_date(self):
        self.kill()
        self.start(30 * DAY_S)
        self.model.write(self.wire)
        self.clock.step_date(-30 * DAY_S)

    def harmed_file(self):
        # Harm to what was never synced cannot be told from a power cut.
        self.kill() if self.sync == "always" else self.server.stop()
        intact = self.disk.path.with_name("intact")
        shutil.copytree(self.disk.path, intact)
        # Which files there are depends on timing, and must not change the rest of the run.
        self.harm(random.Random(self.chance.random()))
        try:
            self.start()
            self.is_harmed = True
        except ServerError as refusal:
            assert "cannot use" in str(refusal) and "Sanitizer" not in str(refusal)
            shutil.rmtree(self.disk.path)
            shutil.copytree(intact, self.disk.path)
            self.start()
        shutil.rmtree(intact)

    def harm(self, chance):
        path = chance.choice(sorted(
            path for path in self.disk.path.rglob("*") if path.is_file() and path.stat().st_size
            and path.name not in ("clock", "LARDER-CLOCK")))
        place = chance.randrange(path.stat().st_size)
        # To the filesystem engine, removing an item's file is deleting the item.
        how = chance.choice(["flip", "cut"] + ["remove"] * (self.disk.engine == "rocksdb"))
        print(how, path.name, "at", place)
        if how == "flip":
            flip_bit(path, place)
        elif how == "cut":
            os.truncate(path, place)
        else:
            path.unlink()

    def run(self, fault):
        print(fault.__name__, "under sync", self.sync)
        errors = self.model.write(self.wire) - self.late_errors
        assert errors <= ({DAMAGED.encode()} if self.is_harmed else set())
        fault(self)
        self.model.check(self.wire, self.is_harmed)
        self.clock.advance(10)
        self.model.now += 10


FAULTS = [Trial.crash, Trial.full_disk, Trial.failed_sync, Trial.date_step,
          Trial.boot_with_a_wrong_date, Trial.harmed_file, Trial.harmed_file]


@pytest.mark.timeout(1800)
def test_every_run_ends_with_the_acknowledged_data_or_names_the_cause(disk, seed, long_run):
    for number in range(20 if long_run else 1):
        trial = Trial(disk, f"{seed} {number}")
        for fault in trial.chance.sample(FAULTS * 2, len(FAULTS) * 2):
            trial.run(fault)
        trial.server.stop()
        shutil.rmtree(disk.path)
