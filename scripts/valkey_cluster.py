"""A throwaway Valkey or Redis, alone or as a cluster, on free loopback ports.

It runs $VALKEY_SERVER, or else valkey-server or redis-server from the PATH.
"""
import contextlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from scripts.server_process import reserve_port

TIMEOUT_S = 60
SLOTS = 16384


class ValkeyError(OSError):
    """The server is missing or stuck, or has answered with an error."""


def program() -> str:
    names = [os.environ["VALKEY_SERVER"]] if "VALKEY_SERVER" in os.environ else [
        "valkey-server", "redis-server"]
    for name in names:
        if path := shutil.which(name):
            return path
    raise ValkeyError(f"{' or '.join(names)} is not installed")


def wait_for(condition: Callable[[], object], what: str) -> None:
    """An error counts as not yet."""
    deadline = time.monotonic() + TIMEOUT_S
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if condition():
                return
        time.sleep(0.01)
    raise ValkeyError(f"timed out waiting for {what}")


def fields_of(info: bytes) -> dict[str, str]:
    return dict(line.split(":", 1) for line in info.decode().splitlines() if ":" in line)


class Connection:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), TIMEOUT_S)
        self.reader = self.socket.makefile("rb")

    def ask(self, *command: object) -> Any:
        words = [word if isinstance(word, bytes) else str(word).encode() for word in command]
        self.socket.sendall(b"*%d\r\n" % len(words)
                            + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in words))
        return self._reply()

    def _reply(self) -> Any:
        line = self.reader.readline()
        kind, text = line[:1], line[1:-2]
        if kind in (b"", b"-"):
            raise ValkeyError(text.decode() or "the connection was closed")
        if kind in b"+:":
            return text if kind == b"+" else int(text)
        if int(text) < 0:
            return None
        if kind == b"$":
            return self.reader.read(int(text) + 2)[:-2]
        return [self._reply() for _ in range(int(text))]

    def close(self) -> None:
        self.reader.close()
        self.socket.close()


class Node:
    """One server, which keeps no data on disk. `flags` are the server's own."""

    def __init__(self, *flags: object, env: dict[str, str] | None = None) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="larder-valkey-")
        self._holders = reserve_port(), reserve_port()
        self.port, self.bus_port = (holder.getsockname()[1] for holder in self._holders)
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"redis://{self.address}"
        self.command = [program(), *map(str, [
            "--bind", "127.0.0.1", "--port", self.port, "--cluster-port", self.bus_port,
            "--dir", self._folder.name, "--save", "", "--repl-diskless-sync-delay", 0,
            "--repl-diskless-load", "swapdb", "--logfile", "log", *flags])]
        self._env = {**os.environ, **(env or {})}
        self.start()

    def start(self) -> None:
        """The server ends when the calling thread does, even if this process is killed."""
        self.process = subprocess.Popen(["setpriv", "--pdeathsig=KILL", *self.command],
                                        stdin=subprocess.DEVNULL, start_new_session=True,
                                        env=self._env)
        wait_for(lambda: self.process.poll() is not None or self.ask("PING"), "the server")
        if self.process.poll() is not None:
            raise ValkeyError(f"{self.command} did not start")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def ask(self, *command: object) -> Any:
        with contextlib.closing(Connection(self.port)) as connection:
            return connection.ask(*command)

    def info(self, *sections: str) -> dict[str, str]:
        return fields_of(self.ask("INFO", *sections))

    def is_primary(self) -> bool:
        return self.info("replication")["role"] == "master"

    def members(self) -> list[list[str]]:
        """The fields of each line of CLUSTER NODES, with its own first."""
        lines = [line.split() for line in self.ask("CLUSTER", "NODES").decode().splitlines()]
        return sorted(lines, key=lambda fields: "myself" not in fields[2])

    def slots(self) -> list[int]:
        ranges = [field.split("-") for field in self.members()[0][8:] if field[0] != "["]
        return [slot for ends in ranges for slot in range(int(ends[0]), int(ends[-1]) + 1)]

    def id(self) -> str:
        return str(self.ask("CLUSTER", "MYID").decode())

    def close(self) -> None:
        self.kill()
        for holder in self._holders:
            holder.close()
        self._folder.cleanup()

    def __enter__(self) -> "Node":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Cluster:
    """Runs until its `with` ends. A node is replaced after `node_timeout_ms` without an answer."""

    def __init__(self, *flags: object, shards: int = 3, replicas: int = 1,
                 node_timeout_ms: int = 2000) -> None:
        self._flags = ["--cluster-enabled", "yes", "--cluster-node-timeout", node_timeout_ms,
                       "--cluster-require-full-coverage", "no",
                       "--cluster-allow-replica-migration", "no",
                       "--cluster-replica-validity-factor", 0, *flags]
        self.nodes: list[Node] = []
        self._gossips_slowly = False
        try:
            for _ in range(shards * (1 + replicas)):
                self.nodes.append(Node(*self._flags))
            self._form(self.nodes[:shards], self.nodes[shards:])
        except BaseException:
            self.close()
            raise
        self.url = "redis://" + ",".join(node.address for node in self.nodes[:shards])

    def _form(self, primaries: Sequence[Node], replicas: Sequence[Node]) -> None:
        for number, node in enumerate(primaries):
            first, end = (SLOTS * part // len(primaries) for part in (number, number + 1))
            node.ask("CLUSTER", "ADDSLOTSRANGE", first, end - 1)
            node.ask("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for node in self.nodes:
            self._introduce(node)
        for number, node in enumerate(replicas):
            primary = primaries[number % len(primaries)].id()
            wait_for(lambda: node.ask("CLUSTER", "REPLICATE", primary), "the nodes to meet")
        self.settle()

    def _introduce(self, node: Node) -> None:
        try:
            node.ask("CONFIG", "SET", "cluster-ping-interval", 100)
        except ValkeyError:
            self._gossips_slowly = True
        for other in self.nodes[:self.nodes.index(node)]:
            node.ask("CLUSTER", "MEET", "127.0.0.1", other.port, other.bus_port)

    def add_node(self) -> Node:
        """A primary with no slots."""
        self.nodes.append(Node(*self._flags))
        self._introduce(self.nodes[-1])
        self.settle()
        return self.nodes[-1]

    def is_settled(self) -> bool:
        """Whether all nodes run, agree on who serves what, and have their replicas."""
        views = [sorted([fields[0], fields[2].removeprefix("myself,"), fields[3], *fields[7:]]
                        for fields in node.members()) for node in self.nodes]
        infos = [node.info("replication") for node in self.nodes]
        # A replica whose epoch is behind loses its election, and waits long for another.
        states = [fields_of(node.ask("CLUSTER", "INFO")) for node in self.nodes]
        online = sum("state=online" in value for info in infos for value in info.values())
        return (all(view == views[0] for view in views) and len(views[0]) == len(views)
                and not any({"fail", "fail?"} & set(fields[1].split(",")) for fields in views[0])
                and online == sum(info["role"] != "master" for info in infos)
                and all(info.get("master_link_status", "up") == "up" for info in infos)
                and all(state["cluster_state"] == "ok" for state in states)
                and len({state["cluster_current_epoch"] for state in states}) == 1)

    def settle(self) -> None:
        """Redis 7.0 takes seconds to tell every node, so they are made to greet each other."""
        greet_at = time.monotonic() + 0.1

        def is_settled_or_greets() -> bool:
            nonlocal greet_at
            if self.is_settled():
                return True
            if self._gossips_slowly and time.monotonic() > greet_at and not any(
                    "handshake" in fields[2] for node in self.nodes for fields in node.members()):
                for node in self.nodes:
                    self._introduce(node)
                greet_at = time.monotonic() + 1
            return False

        wait_for(is_settled_or_greets, "the cluster to settle")

    def primaries(self) -> list[Node]:
        return [node for node in self.nodes if node.is_primary()]

    def owner_of(self, name: str | bytes) -> Node:
        slot = self.nodes[0].ask("CLUSTER", "KEYSLOT", name)
        return next(node for node in self.primaries() if slot in node.slots())

    def replica_of(self, primary: Node) -> Node:
        primary_id = primary.id()
        return next(node for node in self.nodes if node.members()[0][3] == primary_id)

    def fail_over(self, replica: Node) -> None:
        """As planned. An attempt that takes five seconds is given up, and so is made again."""
        def attempt() -> bool:
            if not replica.is_primary():
                replica.ask("CLUSTER", "FAILOVER")
            deadline = time.monotonic() + 6
            while not replica.is_primary() and time.monotonic() < deadline:
                time.sleep(0.01)
            return replica.is_primary()

        wait_for(attempt, "the failover")

    def await_promotion(self, heir: Node) -> None:
        """Lets it replace its failed primary, in a cluster with `cluster-replica-no-failover`."""
        heir.ask("CONFIG", "SET", "cluster-replica-no-failover", "no")
        wait_for(heir.is_primary, "the promotion")
        heir.ask("CONFIG", "SET", "cluster-replica-no-failover", "yes")

    def begin_move(self, slot: int, source: Node, target: Node) -> None:
        target.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id())
        source.ask("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id())

    def move_keys(self, slot: int, source: Node, target: Node, count: int) -> bool:
        """False if there were none."""
        names = source.ask("CLUSTER", "GETKEYSINSLOT", slot, count)
        if names:
            source.ask("MIGRATE", "127.0.0.1", target.port, "", 0, TIMEOUT_S * 1000, "KEYS", *names)
        return bool(names)

    def finish_move(self, slot: int, source: Node, target: Node) -> None:
        while self.move_keys(slot, source, target, 10):
            pass
        for node in (target, source):
            node.ask("CLUSTER", "SETSLOT", slot, "NODE", target.id())

    def move(self, slot: int, source: Node, target: Node) -> None:
        self.begin_move(slot, source, target)
        self.finish_move(slot, source, target)

    def close(self) -> None:
        for node in self.nodes:
            node.close()

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
