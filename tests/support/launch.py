"""Starts a Larder with no flags but the test's own, for tests of how it listens and starts."""
import contextlib
import os
import subprocess
import tempfile
from pathlib import Path

from support.process import STOP_TIMEOUT_S, built, wait_until


@contextlib.contextmanager
def launch(*flags, env=None):
    """Yields (process, ports), with the ports by their names in MEMCACHED_PORT_FILENAME."""
    with tempfile.TemporaryDirectory() as folder:
        port_file = Path(folder, "ports")
        process = subprocess.Popen(
            [built("larder"), *map(str, flags)], stderr=subprocess.PIPE, text=True,
            env={**os.environ, "MEMCACHED_PORT_FILENAME": str(port_file), **(env or {})})
        try:
            wait_until(lambda: port_file.exists() or process.poll() is not None, "the server")
            assert process.poll() is None, process.stderr.read()
            ports = {}
            for line in port_file.read_text().splitlines():
                name, port = line.split(": ")
                ports.setdefault(name, []).append(int(port))
            yield process, ports
            process.terminate()
            assert process.wait(STOP_TIMEOUT_S) == 0
        finally:
            process.kill()
            process.wait()
