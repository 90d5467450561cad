"""What can go wrong around a database, and what a client is then told."""
import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from scripts.postgres_cluster import Cluster, program
from support.process import built, wait_until

UNAVAILABLE = b"SERVER_ERROR the database is unavailable"
TIMED_OUT = b"SERVER_ERROR the database did not answer in time"
REFUSED = b"SERVER_ERROR the database refused the request"
UNKNOWN = b"SERVER_ERROR the database did not confirm the write; its outcome is unknown"
NO_STANDBY = b"SERVER_ERROR the database is waiting for its synchronous standby"
DISK_FULL = b"SERVER_ERROR the database's disk is full"
DAMAGED = b"SERVER_ERROR the database cannot read damaged data"
LOST_META = b"SERVER_ERROR the table's meta row is missing, or has a newer format"
QUEUE_FULL = b"SERVER_ERROR too many requests are waiting for the database"

WAITING = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
WAITING_FOR_STANDBY = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
GRANTS = """GRANT SELECT, INSERT, UPDATE, DELETE ON {0} TO {1};
            GRANT SELECT, UPDATE ON {0}_meta TO {1}; GRANT USAGE ON SEQUENCE {0}_cas TO {1}"""
# For tests that must meet a time-out. A healthy request has half of it, which outlasts a stall.
SHORT_MS = 3000
DAY_S = 86_400
PAGE_BYTES = 8192


def long_case(*values):
    """A test's parameters that are tried only with --long."""
    return pytest.param(*values, marks=pytest.mark.long)


class Machine(Cluster):
    """A cluster with a clock that can be set, and a disk that can fill up or fail."""

    def __init__(self, standby_of=None, **settings):
        self.switches = Path(tempfile.mkdtemp(prefix="larder-machine-"))
        self.switches.chmod(0o755)
        self.set_clock(0)
        faketime = next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"))
        # A copy, since the database's user may not be able to read the build tree.
        bad_disk = shutil.copy(built("tests/postgres/postgres_bad_disk.so", "asan"), self.switches)
        super().__init__(standby_of, env={
            "LD_PRELOAD": f"{bad_disk} {faketime}",
            "DISK_IS_FULL": str(self.switches / "full"), "SYNC_FAILS": str(self.switches / "sync"),
            "FAKETIME_TIMESTAMP_FILE": str(self.switches / "clock"), "FAKETIME_NO_CACHE": "1",
            "DONT_FAKE_MONOTONIC": "1", "NO_FAKE_STAT": "1"}, **settings)

    def set_clock(self, lead_s):
        new = self.switches / "new"
        new.write_text(f"{lead_s:+d}\n")
        new.chmod(0o644)
        new.replace(self.switches / "clock")

    def fill_disk(self):
        (self.switches / "full").touch()

    def fail_syncs(self):
        (self.switches / "sync").touch()

    def set_right(self):
        self.set_clock(0)
        for name in ("full", "sync"):
            (self.switches / name).unlink(missing_ok=True)

    def close(self):
        super().close()
        shutil.rmtree(self.switches)


def damage(cluster, relation, pages):
    """Overwrites pages of a table or an index, while the database is stopped."""
    path = cluster.data / cluster.sql(f"SELECT pg_relation_filepath('{relation}')")
    cluster.stop(cleanly=True)  # or recovery might write a page again
    with open(path, "r+b") as file:
        for page in pages:
            assert file.seek(page * PAGE_BYTES) < path.stat().st_size
            file.write(b"\xa5" * PAGE_BYTES)
    cluster.start()


@contextlib.contextmanager
def stopped(*pids):
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in reversed(pids):
            os.kill(pid, signal.SIGCONT)


@contextlib.contextmanager
def frozen(cluster):
    parent = cluster.process.pid
    with stopped(parent):
        os.waitid(os.P_PID, parent, os.WSTOPPED)
        children = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
        with stopped(*map(int, children)):
            yield


@contextlib.contextmanager
def open_transaction(cluster, statement):
    with subprocess.Popen([program("psql"), "-XqAt", "-v", "ON_ERROR_STOP=1", cluster.url],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
        print(f"BEGIN; {statement}; SELECT 'done';", file=psql.stdin, flush=True)
        assert "done\n" in iter(psql.stdout.readline, "")
        yield
        print("COMMIT;", file=psql.stdin)


def gate(cluster, table):
    """Within its `with`, each write stops in a trigger, just after it has locked its rows."""
    cluster.sql(f"""CREATE FUNCTION {table}_gate() RETURNS trigger LANGUAGE plpgsql
                    SET lock_timeout = 0
                    AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NEW; END';
                    CREATE TRIGGER gate AFTER INSERT ON {table} EXECUTE FUNCTION {table}_gate()""")
    return open_transaction(cluster, "SELECT FROM pg_advisory_xact_lock(1)")


def require_standby(cluster, names):
    """The checkpointer puts the setting into force; this returns once it has."""
    cluster.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'",
                "SELECT pg_reload_conf()")
    wait_until(lambda: cluster.sql("SHOW synchronous_standby_names") == names, "the reload")
    cluster.sql("CHECKPOINT")


def app_url(database, url, role, table="larder"):
    """Of a new role that has just the grants which a server without a memory tier needs."""
    database.sql(f"CREATE ROLE {role} LOGIN PASSWORD 'x'", GRANTS.format(table, role), url=url)
    return url.replace(f"postgres:{database.password}", f"{role}:x")


def either(one, other):
    """A URL that leads to whichever is the primary."""
    return one.url.replace("@", f"@{other.address},")


def eventually(wire, request, reply):
    wait_until(lambda: wire.ask(request) == reply, f"{reply} to {request}")


def send_each(server, requests):
    wires = [server.connect() for _ in requests]
    for wire, request in zip(wires, requests):
        wire.send(request)
    return wires


def cas_of(wire, key):
    return int(wire.ask(f"mg {key} c\r\n").removeprefix(b"HD c"))


def store(wire, key, value):
    """Tries until the value is stored, and returns its CAS."""
    def cas():
        reply = wire.ask(f"ms {key} {len(value)} c\r\n{value}\r\n")
        return reply.startswith(b"HD c") and int(reply.removeprefix(b"HD c"))

    return wait_until(cas, f"{key} to be stored")
