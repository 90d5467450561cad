"""A throwaway PostgreSQL in a temporary directory, on a free loopback port."""
import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

TIMEOUT_S = 60


class ClusterError(OSError):
    """PostgreSQL is missing, or one of its programs failed."""


def program(name: str) -> Path:
    """One of PostgreSQL's programs. Debian keeps them off the PATH."""
    on_path = shutil.which("initdb")
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"),
                    key=lambda path: float(path.parts[-3]))
    if not on_path and not debian:
        raise ClusterError("PostgreSQL's server is not installed: there is no initdb")
    return (Path(on_path).resolve() if on_path else debian[-1]).with_name(name)


def clean_environment() -> dict[str, str]:
    """Without the PG* variables, which might point at a database that matters."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PG")}


class Cluster:
    """Runs until its `with` ends, and is then deleted. `settings` go to postgresql.conf.

    With `standby_of`, it is a streaming replica of that cluster. `env` is for the server alone.
    """

    def __init__(self, standby_of: "Cluster | None" = None, env: dict[str, str] | None = None,
                 **settings: object) -> None:
        self.directory = Path(tempfile.mkdtemp(prefix="larder-postgres-"))
        self.data = self.directory / "data"
        self.password: str = standby_of.password if standby_of else secrets.token_hex(12)
        self._env = {**clean_environment(), **(env or {})}
        self._settings = settings
        self.process: subprocess.Popen[bytes] | None = None
        # A bound socket keeps others off the port, even while the server is stopped.
        self._holder = socket.socket()
        self._holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._holder.bind(("127.0.0.1", 0))
        self.port: int = self._holder.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.url = f"postgresql://postgres:{self.password}@{self.address}/postgres"
        self._as_owner: dict[str, Any] = {"cwd": self.directory, "env": clean_environment()}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root
            nobody = pwd.getpwnam("nobody")
            os.chown(self.directory, nobody.pw_uid, nobody.pw_gid)
            self._as_owner.update(user=nobody.pw_uid, group=nobody.pw_gid, extra_groups=[])
        try:
            self._create(standby_of)
            self.start()
        except BaseException:
            self.close()
            raise

    def _create(self, standby_of: "Cluster | None") -> None:
        if standby_of:
            self.run("pg_basebackup", "-d", standby_of.url, "-D", self.data, "--checkpoint=fast",
                     "--write-recovery-conf", "--no-sync")
        else:
            password_file = self.write_file("password", self.password)
            self.run("initdb", "-D", self.data, "-U", "postgres", "--auth=scram-sha-256",
                     f"--pwfile={password_file}", "--locale=C", "--encoding=UTF8", "--no-sync")
        settings = {"listen_addresses": "127.0.0.1", "port": self.port,
                    "unix_socket_directories": "", **self._settings}
        with open(self.data / "postgresql.conf", "a") as file:
            file.writelines(f"{name} = '{value}'\n" for name, value in settings.items())

    def follow(self, primary: "Cluster") -> None:
        """Throws its data away, and starts again as a standby of a cluster with its password."""
        self.stop()
        shutil.rmtree(self.data)
        self._create(primary)
        self.start()

    def write_file(self, name: str, text: str) -> Path:
        """A file that only the cluster's owner can read."""
        path = self.directory / name
        path.write_text(text)
        path.chmod(0o600)
        os.chown(path, self.directory.stat().st_uid, -1)
        return path

    def run(self, name: str, *arguments: object) -> str:
        """Runs one of PostgreSQL's programs as the cluster's owner, and returns its output."""
        done = subprocess.run([program(name), *map(str, arguments)], stdin=subprocess.DEVNULL,
                              capture_output=True, text=True, **self._as_owner)
        if done.returncode != 0:
            raise ClusterError(f"{name} ended with status {done.returncode}: {done.stderr.strip()}")
        return str(done.stdout)

    def sql(self, *statements: str, url: str | None = None) -> str:
        """The rows, one on each line, with | between columns."""
        commands = [word for statement in statements for word in ("-c", statement)]
        return self.run("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", "-d", url or self.url,
                        *commands).strip()

    def start(self) -> None:
        """The server ends when the calling thread does, even if this process is killed."""
        command = ["setpriv", "--pdeathsig=QUIT", str(program("postgres")), "-D", str(self.data)]
        options: dict[str, Any] = {**self._as_owner, "env": self._env}
        with open(self.directory / "log", "ab") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log,
                                            stderr=log, start_new_session=True, **options)
        deadline = time.monotonic() + TIMEOUT_S
        while not self._is_ready():
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise ClusterError(f"PostgreSQL did not start:\n{self.log()}")
            time.sleep(0.01)

    def _is_ready(self) -> bool:
        try:
            return (self.data / "postmaster.pid").read_text().split()[-1] == "ready"
        except (FileNotFoundError, IndexError):
            return False

    def log(self) -> str:
        return (self.directory / "log").read_text(errors="replace")

    def stop(self, cleanly: bool = False) -> None:
        """Unless it is clean, the next start has to recover as from a crash."""
        if self.process:
            self.process.send_signal(signal.SIGINT if cleanly else signal.SIGQUIT)
            self.process.wait(TIMEOUT_S)
            self.process = None

    def close(self) -> None:
        self.stop()
        self._holder.close()
        shutil.rmtree(self.directory)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
