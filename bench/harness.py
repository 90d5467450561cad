"""What the suites share: settings, servers, the load generator, rounds and tables."""
import ctypes
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeVar

from scripts.server_process import ServerProcess

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "release"
MIB = 1 << 20
KEY_BYTES = 20
TIMEOUT_S = 120
STARTED_AT = time.monotonic()
LIBC = ctypes.CDLL(None)

# The client has the last CPU, and a server takes one for each worker from the first on.
CPUS = sorted(os.sched_getaffinity(0))
CLIENT_CPUS = CPUS[-1:]

T = TypeVar("T")
Transport = Literal["tcp", "tls", "unix"]


class BenchError(Exception):
    """Ends a suite with a message instead of a figure."""


@dataclass
class Settings:
    """The options of the command line that are not arguments of a suite's `run`."""
    larder: Path = BUILD / "larder"
    runs: int = 1
    rounds: int = 3
    seconds: float = 1.0
    rows: set[str] = field(default_factory=set)
    traces: Path | None = None
    seeds: list[int] = field(default_factory=list)
    baseline: Path | None = None


settings = Settings()
rows_seen: set[str] = set()


def selected(rows: Mapping[str, T]) -> dict[str, T]:
    """Those of a suite's rows that --rows asks for."""
    rows_seen.update(rows)
    return {name: row for name, row in rows.items() if not settings.rows or name in settings.rows}


def progress(message: str) -> None:
    minutes, seconds = divmod(int(time.monotonic() - STARTED_AT), 60)
    print(f"[{minutes:2}:{seconds:02}] {message}", file=sys.stderr, flush=True)


def built(relative: str) -> Path:
    """A file of the release build."""
    path = BUILD / relative
    if not path.exists():
        raise BenchError(f"{path} is missing: `make bench` builds it")
    return path


def pinned(command: Iterable[object], cpus: Sequence[int] | None) -> list[str]:
    prefix = ["taskset", "-c", ",".join(map(str, cpus))] if cpus else []
    return [*prefix, *map(str, command)]


def output_of(command: Sequence[object], cpus: Sequence[int] | None = None) -> str:
    """Runs a program to its end. If it fails, its message becomes the error."""
    done = subprocess.run(pinned(command, cpus), stdin=subprocess.DEVNULL, capture_output=True,
                          text=True, errors="replace")
    if done.returncode != 0:
        message = (done.stderr or done.stdout).strip()
        raise BenchError(f"{command[0]} ended with status {done.returncode}: {message}")
    return done.stdout


class Server(ServerProcess):
    """Pinned to `cpus`, unless that is None, and killed when its `with` ends.

    Over TLS only the load generator can talk to it.
    """
    timeout_s = TIMEOUT_S

    def __init__(self, program: str | Path, *flags: object,
                 cpus: Sequence[int] | None = tuple(CPUS[:1]), transport: Transport = "tcp"
                 ) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._has_tls = transport == "tls"
        if self._has_tls:
            key, chain = (f"{self._folder.name}/{name}.pem" for name in ("key", "chain"))
            output_of(["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj",
                       "/CN=localhost", "-keyout", key, "-out", chain])
            flags += ("-Z", "-o", f"ssl_chain_cert={chain},ssl_key={key}")
        super().__init__(program, *flags, launcher=pinned([], cpus),
                         unix_path=f"{self._folder.name}/socket" if transport == "unix" else "")

    def load_options(self) -> dict[str, object]:
        """How the load generator reaches it."""
        if self.unix_path:
            return {"unix": self.unix_path}
        return {"port": self.port, "tls": self._has_tls}

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        self._folder.cleanup()

    def connect(self) -> socket.socket:
        connection = socket.create_connection(("127.0.0.1", self.port), timeout=TIMEOUT_S)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return connection

    def stats(self, group: str = "") -> dict[str, str]:
        with self.connect() as connection:
            reply = ask(connection, f"stats {group}\r\n".encode(), b"END\r\n").decode()
            lines = reply.splitlines()
        return dict(line.split(" ", 2)[1:] for line in lines[:-1])

    def cpu_seconds(self) -> float:
        """User and system time of all threads, finer than the ticks of /proc/PID/stat."""
        clock = ctypes.c_int()
        if LIBC.clock_getcpuclockid(self.process.pid, ctypes.byref(clock)) != 0:
            raise BenchError(f"{self.name} has ended: {self.log()}")
        return time.clock_gettime(clock.value)

    def rss_mib(self) -> float:
        return self.memory_mib()

    def peak_rss_mib(self) -> float:
        return self.memory_mib("VmHWM")


def ask(connection: socket.socket, request: bytes, last_line: bytes) -> bytes:
    """Sends a request, and reads until the reply ends with this line."""
    connection.sendall(request)
    reply = bytearray(b"\r\n")
    while not reply.endswith(b"\n" + last_line):
        chunk = connection.recv(MIB)
        if not chunk:
            raise BenchError("the server closed the connection")
        reply += chunk
    return bytes(reply[2:])


@dataclass(frozen=True)
class Load:
    """The totals of one run of the load generator. Latencies are 0 unless it had a rate."""
    hits: int
    misses: int
    stored: int
    refused: int
    seconds: float
    p50_us: float
    p99_us: float
    p999_us: float
    max_us: float
    server_cpu_seconds: float

    @property
    def keys(self) -> int:
        return self.hits + self.misses + self.stored

    @property
    def keys_per_second(self) -> float:
        return self.keys / self.seconds

    @property
    def keys_per_cpu_second(self) -> float:
        return self.keys / self.server_cpu_seconds

    @property
    def miss_ratio(self) -> float:
        return self.misses / max(1, self.hits + self.misses)


def load(server: Server, **options: object) -> Load:
    """Runs the load generator: `set_percent=10` is its `--set-percent=10` (load/options.hpp)."""
    flags = [f"--{name.replace('_', '-')}={int(value) if isinstance(value, bool) else value}"
             for name, value in {**server.load_options(), **options}.items()]
    cpu_before = server.cpu_seconds()
    try:
        totals = output_of([built("bench/load/load"), *flags], CLIENT_CPUS)
    except BenchError as error:
        raise BenchError(f"{server.name}: {error}\n{server.log()}") from None
    return Load(**json.loads(totals), server_cpu_seconds=server.cpu_seconds() - cpu_before)


def fill(server: Server, **options: object) -> Load:
    """Stores every key once."""
    return load(server, distribution="sequential", set_percent=100, connections=2, depth=200,
                **options)


def read_all(server: Server, **options: object) -> Load:
    """Gets every key once, counting the misses."""
    return load(server, distribution="sequential", allow_misses=True, connections=2, width=100,
                **options)


def in_turns(contenders: Sequence[T], measure: Callable[[T, int], Sequence[float]]
             ) -> list[list[float]]:
    """For each contender, the medians of the figures that `measure(contender, round)` gives.

    Contenders take turns, so that a slow spell of the machine falls on all of them.
    """
    samples: list[list[Sequence[float]]] = [[] for _ in contenders]
    for round_number in range(1, settings.rounds + 1):
        for contender, taken in zip(contenders, samples):
            taken.append(measure(contender, round_number))
    return [[statistics.median(figures) for figures in zip(*taken)] for taken in samples]


def count(value: float) -> str:
    """Three significant digits: 1.23M, 45.6k, 789."""
    value = float(f"{value:.3g}")
    scale, suffix = (1e6, "M") if value >= 1e6 else (1e3, "k") if value >= 1e3 else (1, "")
    return f"{value / scale:#.3g}".rstrip(".") + suffix


def ratio(numerator: float, denominator: float) -> str:
    if not denominator:
        return "-"
    quotient = numerator / denominator
    return f"{quotient:.3f}x" if quotient < 0.1 else f"{quotient:.2f}x"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """A Markdown table. Columns after the first `text_columns` are aligned right."""
    rule = ["---" if column < text_columns else "---:" for column in range(len(header))]
    return "\n".join("| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |"
                     for row in (header, rule, *rows))
