"""Pipelines on many keys."""
import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

from scripts.valkey_cluster import Node, wait_for

KEYS = [f"item:{number}" for number in range(150)]
UNKNOWN = b"SERVER_ERROR the cluster did not confirm the write; its outcome is unknown"
DOWN = b"SERVER_ERROR the key's shard is down"


def store(wire, value, keys=KEYS):
    wire.send("".join(f"set {key} 0 0 {len(value)}\r\n{value}\r\n" for key in keys))
    return [wire.line() for _ in keys]


def all_stored(wire, value, keys=KEYS):
    return set(store(wire, value, keys)) == {b"STORED"}


def read(wire, keys=KEYS):
    """For each key its value, None for a miss, or the error's line."""
    def reply():
        line = wire.line()
        return wire.line() if line.startswith(b"VA ") else None if line == b"EN" else line

    wire.send("".join(f"mg {key} v\r\n" for key in keys))
    return [reply() for _ in keys]


def keys_on(node, prefix, keys=KEYS):
    slots = set(node.slots())
    return [key for key in keys if node.ask("CLUSTER", "KEYSLOT", prefix + key) in slots]


def follower_of(primary):
    replica = Node("--replicaof", "127.0.0.1", primary.port)
    wait_for(lambda: "online" in primary.info("replication").get("slave0", ""), "the replica")
    return replica


def calls(node, command):
    stat = node.info("commandstats").get(f"cmdstat_{command}", "calls=0")
    return int(stat.split(",")[0].removeprefix("calls="))


def await_stuck_round(primary):
    """Its replica is paused. Waits until a server repeats a WAIT, and so sends no further write.
    The write that is stuck may be the server's own, which reserves CAS values. Two earlier WAITs
    may confirm nothing: one from before the pause, and one after a script that was unknown."""
    waits = calls(primary, "wait")
    wait_for(lambda: calls(primary, "wait") > waits + 2, "a repeated WAIT")


@contextlib.contextmanager
def meanwhile(*steps):
    """Repeats each step in a thread of its own, at least once. Yields a list for each's results."""
    done, results = threading.Event(), [[] for _ in steps]

    def repeat(step, gathered):
        while not gathered or not done.is_set():
            gathered.append(step())

    with ThreadPoolExecutor(len(steps)) as pool:
        running = [pool.submit(repeat, *pair) for pair in zip(steps, results)]
        try:
            yield results
        finally:
            done.set()
        for future in running:
            future.result()
