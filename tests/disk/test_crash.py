"""Kills the server at random moments under concurrent writes."""
import random
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.disk import get_all
from support.process import wait_until


class Client:
    """Writes to keys of its own, and knows each value that they may hold."""

    def __init__(self, name, seed):
        self.random = random.Random(f"{name} {seed}")
        self.possible = {f"{name}-{number}": [None] for number in range(40)}
        self.acknowledged = 0

    def next_write(self):
        """A request, the start of its reply, its key, and what the key holds afterwards."""
        key = self.random.choice(list(self.possible))
        old = self.possible[key][-1]
        size = self.random.choice([0, 10, 100, 1000, 5000, 70_000])
        data = self.random.randbytes(size)
        verb = self.random.choice(["set", "set", "set", "append", "delete"]) if old else "set"
        if verb == "delete":
            return b"delete %s\r\n" % key.encode(), b"DELETED\r\n", key, None
        request = b"%s %s 0 0 %d\r\n%s\r\n" % (verb.encode(), key.encode(), size, data)
        return request, b"STORED\r\n", key, old + data if verb == "append" else data

    def write_until_killed(self, wire):
        while True:
            writes = []
            for _ in range(self.random.choice([1, 1, 8])):
                writes.append(self.next_write())
                self.possible[writes[-1][2]].append(writes[-1][3])
            try:
                wire.send(b"".join(request for request, *_ in writes))
                for _, expected, key, _ in writes:
                    reply = wire.reader.readline()
                    if not reply.endswith(b"\n"):
                        return
                    assert reply == expected
                    self.possible[key].pop(0)
                    self.acknowledged += 1
            except ConnectionError:
                return

    def check(self, wire):
        found = get_all(wire, self.possible)
        for key, values in self.possible.items():
            is_possible = found.get(key) in values
            assert is_possible, f"{key} holds a lost or torn value"
            values[:] = [found.get(key)]


@pytest.mark.timeout(900)
def test_no_acknowledged_write_is_lost_and_no_value_torn(disk, seed, long_run):
    chance = random.Random(seed)
    clients = [Client(f"client{number}", seed) for number in range(4)]
    kills = 100 if long_run else 6
    for number in range(kills + 1):
        # Little memory, so that RocksDB is often killed in a flush or a compaction.
        sync = ["always", "interval", "never"][number % 3]
        server = disk.start(f"sync={sync}", "-m", 16, build="release")
        wires = [server.connect() for _ in clients]
        for client, wire in zip(clients, wires):
            client.check(wire)
        if number == kills:
            break
        with ThreadPoolExecutor(len(clients)) as threads:
            before = clients[0].acknowledged
            running = [threads.submit(client.write_until_killed, wire)
                       for client, wire in zip(clients, wires)]
            try:
                wait_until(lambda: clients[0].acknowledged > before, "a write")
                time.sleep(chance.uniform(0, 0.15))
            finally:
                server.kill()
            for future in running:
                future.result()
