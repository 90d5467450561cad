"""Starts real servers on loopback, and fails a test whose server crashes or trips a sanitizer."""
import contextlib
import mmap
import os
import signal
import struct
import subprocess
import tempfile
import time
from pathlib import Path

from scripts.server_process import ServerProcess, reserve_port
from support.wire import Wire

ROOT = Path(__file__).resolve().parents[2]
START_TIMEOUT_S = STOP_TIMEOUT_S = ServerProcess.timeout_s


def built(relative, build="release"):
    """A file of a build tree, or of $LARDER_TEST_BUILD. A missing one fails the test."""
    path = ROOT / "build" / os.environ.get("LARDER_TEST_BUILD", build) / relative
    assert path.exists(), f"{path} is missing: run `make test`"
    return path


def output_of(*command, env=None, text=True, **options):
    """The standard output of a command that must succeed."""
    done = subprocess.run([str(word) for word in command], text=text, capture_output=True,
                          env={**os.environ, **(env or {})}, **options)
    assert done.returncode == 0, f"{command}:\n{done.stdout}{done.stderr}"
    return done.stdout


def wait_until(condition, what, timeout_s=60):
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return result


class Clock:
    """The time of a server started with `clock=`. It moves only when a test moves it."""

    def __init__(self, now=2_000_000_000):
        self.file = tempfile.NamedTemporaryFile()
        self.file.truncate(16)
        self.memory = mmap.mmap(self.file.fileno(), 16)
        self.memory[:] = struct.pack("qq", now, 0)

    @property
    def now(self):
        return struct.unpack("qq", self.memory)[0]

    @property
    def date(self):
        return sum(struct.unpack("qq", self.memory))

    def advance(self, seconds):
        self._add(0, seconds)

    def step_date(self, seconds):
        """Sets the system's date, as an administrator or NTP does. No time passes."""
        self._add(1, seconds)

    def after_reboot(self):
        """The clock of a server that starts now."""
        return Clock(self.date)

    def _add(self, index, seconds):
        # One aligned store, so that the server never reads half of it.
        with memoryview(self.memory).cast("q") as cells:
            cells[index] += seconds


class Server(ServerProcess):
    """A running Larder or memcached. `port=` restarts one where another was."""

    def connect(self):
        return Wire(("127.0.0.1", self.port))

    def connect_with(self, request):
        """The request is there before the connection can count as idle."""
        with self.paused():
            wire = self.connect()
            wire.send(request)
        return wire

    def stats(self, group=""):
        with self.connect() as wire:
            return wire.stats(group)

    @contextlib.contextmanager
    def paused(self):
        """What is sent meanwhile is all there when the server next looks."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def start_larder(*flags, build="release", clock=None, env=None, **options):
    if clock is None:
        return Server(built("larder", build), *flags, env=env, **options)
    env = {**(env or {}), "LARDER_TEST_CLOCK": clock.file.name}
    return Server(built("larder-with-test-clock", build), *flags, env=env, **options)


def refusal(*flags, build="release", env=None):
    """The message of a Larder that must refuse to start with these flags."""
    with reserve_port() as holder:
        command = [built("larder", build), "-l", "127.0.0.1", "-p", holder.getsockname()[1], *flags]
        done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                              timeout=START_TIMEOUT_S, env={**os.environ, **(env or {})})
    assert done.returncode > 0 and "Sanitizer" not in done.stderr, done
    return done.stderr
