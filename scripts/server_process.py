"""A memcached-compatible server on a free loopback port, for the tests and the benchmarks."""
import contextlib
import os
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path


class ServerError(OSError):
    """It did not start, has ended, or did not exit cleanly."""


def reserve_port() -> socket.socket:
    """A bound socket that keeps others off its port, and lets a server listen there."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder


class ServerProcess:
    """Returns once it serves: on `port` if one is given, or else on `unix_path` if that is.

    `launcher` goes before the program, as taskset does.
    """
    timeout_s = 30

    def __init__(self, program: str | Path, *flags: object, port: int | None = None,
                 unix_path: str = "", launcher: Sequence[str] = (),
                 env: Mapping[str, str] | None = None,
                 preexec_fn: Callable[[], object] | None = None) -> None:
        self.name = Path(program).name
        self._holder = None if port else reserve_port()
        self.port: int = self._holder.getsockname()[1] if self._holder else port or 0
        self.address = f"127.0.0.1:{self.port}"
        self.unix_path = unix_path
        self.ended = False
        self._output = tempfile.NamedTemporaryFile()
        place = ["-s", unix_path] if unix_path else ["-l", "127.0.0.1", "-p", str(self.port)]
        user = ["-u", "root"] if os.geteuid() == 0 else []
        self.process = subprocess.Popen(
            [str(word) for word in (*launcher, program, *place, *user, *flags)],
            stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output,
            env={**os.environ, **(env or {})}, preexec_fn=preexec_fn)
        self.pid = self.process.pid
        try:
            self._wait_until_serving()
        except BaseException:
            self.kill()
            raise

    def _wait_until_serving(self) -> None:
        """The kernel accepts the probe, but only a server that has started closes it."""
        deadline = time.monotonic() + self.timeout_s
        while self.process.poll() is None and time.monotonic() < deadline:
            with socket.socket(socket.AF_UNIX if self.unix_path else socket.AF_INET) as probe:
                if probe.connect_ex(self.unix_path or ("127.0.0.1", self.port)) == 0:
                    probe.settimeout(self.timeout_s)
                    with contextlib.suppress(OSError):
                        probe.shutdown(socket.SHUT_WR)
                        probe.recv(1)
                    return
            time.sleep(0.005)
        raise ServerError(f"{self.name} did not start:\n{self.log()}")

    def log(self) -> str:
        return Path(self._output.name).read_text(errors="replace")

    def memory_mib(self, field: str = "VmRSS") -> float:
        _, found, rest = Path(f"/proc/{self.pid}/status").read_text().partition(f"{field}:")
        if not found:
            raise ServerError(f"{self.name} has ended:\n{self.log()}")
        return int(rest.split()[0]) / 1024

    def kill(self) -> None:
        self.ended = True
        self.process.kill()
        self.process.wait()

    def stop(self, signal_number: int = signal.SIGTERM) -> None:
        """Requires a clean exit, which is where sanitizers report."""
        if self.ended:
            return
        self.process.send_signal(signal_number)
        try:
            status = self.process.wait(self.timeout_s)
        finally:
            self.kill()
        if status != 0 or "Sanitizer" in self.log():
            raise ServerError(f"{self.name}: exit {status}:\n{self.log()}")
