"""A database that is down, hung, locked or slow."""
import contextlib
import os
import select
import signal
import subprocess
import time
from pathlib import Path

from scripts.postgres_cluster import program
from support.process import wait_until

UNAVAILABLE = b"SERVER_ERROR the database is unavailable"
TIMED_OUT = b"SERVER_ERROR the database did not answer in time"
REFUSED = b"SERVER_ERROR the database refused the request"
UNKNOWN = b"SERVER_ERROR the database did not confirm the write; its outcome is unknown"
QUEUE_FULL = b"SERVER_ERROR too many requests are waiting for the database"
WAITING = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
WAITING_FOR_STANDBY = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"


@contextlib.contextmanager
def frozen(cluster):
    parent = cluster.process.pid
    os.kill(parent, signal.SIGSTOP)
    children = [int(pid) for pid in
                Path(f"/proc/{parent}/task/{parent}/children").read_text().split()]
    try:
        for pid in children:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in (*children, parent):
            os.kill(pid, signal.SIGCONT)


@contextlib.contextmanager
def open_transaction(cluster, statement):
    with subprocess.Popen([program("psql"), "-XqAt", "-v", "ON_ERROR_STOP=1", cluster.url],
                          stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
        print(f"BEGIN; {statement}; SELECT 'done';", file=psql.stdin, flush=True)
        assert psql.stdout.readline() == "done\n"
        yield
        print("COMMIT;", file=psql.stdin)


def require_standby(cluster, names):
    """The checkpointer puts the setting into force; this returns once it has."""
    cluster.sql(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'",
                "SELECT pg_reload_conf()")
    wait_until(lambda: cluster.sql("SHOW synchronous_standby_names") == names, "the reload")
    cluster.sql("CHECKPOINT")


def eventually(wire, request, reply):
    wait_until(lambda: wire.ask(request) == reply, f"{reply} to {request}")


def send_each(server, requests):
    wires = [server.connect() for _ in requests]
    for wire, request in zip(wires, requests):
        wire.send(request)
    return wires


def test_down_is_an_error_at_once_and_service_returns(own_database, serve):
    server = serve(url=own_database.url)
    with server.connect() as wire:
        assert wire.set("n", "1") == b"STORED"
        own_database.stop()
        # The time-out is longer than the wire's own.
        for request in ("get n\r\n", "mg absent q\r\n", "incr n 1\r\n", "delete n\r\n",
                        "flush_all\r\n", "lru_crawler metadump all\r\n"):
            assert wire.ask(request) == UNAVAILABLE
        assert int(wire.stats("engine")["failed_requests"]) == 6
        own_database.start()
        eventually(wire, "mg n s\r\n", b"HD s1")
        eventually(wire, "incr n 1\r\n", b"2")
    assert own_database.password not in server.log()


def test_connections_that_died_while_idle_cost_no_request(serve, database, table):
    with serve(url=f"{database.url}?application_name={table}").connect() as wire:
        assert wire.set("n", "1") == b"STORED"
        assert database.sql("SELECT count(pg_terminate_backend(pid, 10000)) FROM pg_stat_activity "
                            f"WHERE application_name = '{table}'") == "5"
        wire.expect("get n\r\n", "VALUE n 0 1\r\n1\r\nEND\r\n")
        wire.expect("incr n 1\r\n", "2\r\n")


def test_hung_is_a_time_out_with_a_bounded_queue(own_database, serve):
    server = serve(url=own_database.url, timeout_ms=1500, writers=1, max_queued=4, build="tsan")
    with server.connect() as wire:
        eventually(wire, "set n 0 0 1\r\n0\r\n", b"STORED")
        with frozen(own_database):
            started_at = time.monotonic()
            writers = send_each(server, ["incr n 1\r\n"] * 20)
            reader, = send_each(server, ["get n\r\n"])
            assert wire.ask("version\r\n").startswith(b"VERSION")
            assert {writer.line() for writer in writers} == {TIMED_OUT, QUEUE_FULL}
            assert reader.line() == TIMED_OUT
            assert time.monotonic() - started_at < 10
        # None of those increments comes through late.
        eventually(wire, "incr n 0\r\n", b"0")


def test_larder_stops_while_the_database_hangs(own_database, serve):
    server = serve(url=own_database.url)
    with frozen(own_database), server.connect() as wire:
        wire.send("set k 0 0 1\r\nv\r\n")
        assert server.connect().ask("version\r\n").startswith(b"VERSION")
        server.stop()


def test_a_commit_without_an_answer_is_reported_and_not_repeated(own_database, serve):
    server = serve(url=own_database.url, timeout_ms=1500, writers=1)
    with server.connect() as wire:
        eventually(wire, "set n 0 0 1\r\n0\r\n", b"STORED")
        require_standby(own_database, "absent")
        assert wire.ask("incr n 1\r\n") == UNKNOWN
        wait_until(lambda: own_database.sql(f"SELECT count(*) {WAITING_FOR_STANDBY}") == "0",
                   "the abandoned backend to end")

        # PostgreSQL reports success for this one, though no standby has it.
        wire.send("incr n 1\r\n")
        wait_until(lambda: own_database.sql(f"SELECT pg_cancel_backend(pid) {WAITING_FOR_STANDBY}")
                   or select.select([wire.socket], [], [], 0)[0], "the commit to wait")
        assert wire.line() == UNKNOWN

        require_standby(own_database, "")
        eventually(wire, "incr n 0\r\n", b"2")
        assert wire.stats("engine")["unknown_outcomes"] == "2"


def test_requests_that_gather_share_a_commit(serve, database, table):
    server = serve(writers=1)
    with server.connect() as wire:
        assert wire.set("held", "0") == b"STORED"
        with open_transaction(database, f"UPDATE {table} SET value = '10'"):
            wire.send("incr held 1\r\n")
            wait_until(lambda: database.sql(WAITING) == "1", "the increment to wait")
            others = send_each(server, [f"set k{n} 0 0 1\r\nv\r\n" for n in range(50)])
            wait_until(lambda: server.stats("engine")["queued_requests"] == "50", "a queue")
            assert server.connect().get("held") == b"0"
        assert wire.line() == b"11"
        assert {other.line() for other in others} == {b"STORED"}
    commits = database.sql(f"SELECT count(DISTINCT xmin::text) FROM {table} WHERE key <> 'held'")
    assert commits == "1"


def test_a_row_that_stays_locked_fails_only_its_own_writes(serve, database, table):
    server = serve(timeout_ms=4000, writers=1)
    with server.connect() as wire:
        assert wire.set("held", "0") == b"STORED"
        with open_transaction(database, f"UPDATE {table} SET value = '10'"):
            wire.send("incr held 1\r\n")
            wait_until(lambda: database.sql(WAITING) == "1", "the increment to wait")
            others = send_each(server, [f"set k{n} 0 0 1\r\nv\r\n" for n in range(5)])
            assert {other.line() for other in others} == {b"STORED"}
            assert wire.line() == TIMED_OUT
        assert wire.get("held") == b"10"


def test_a_write_that_a_constraint_refuses_fails_alone(serve, database, table):
    server = serve(writers=1)
    database.sql(f"ALTER TABLE {table} ADD CHECK (flags <> 13)")
    with server.connect() as wire:
        assert wire.set("held", "0") == b"STORED"
        with open_transaction(database, f"UPDATE {table} SET value = '10'"):
            wire.send("incr held 1\r\n")
            wait_until(lambda: database.sql(WAITING) == "1", "the increment to wait")
            others = send_each(server, [f"add k{n} {n} 0 1\r\nv\r\n" for n in range(20)])
            wait_until(lambda: server.stats("engine")["queued_requests"] == "20", "a queue")
        assert [other.line() for other in others] == [
            REFUSED if n == 13 else b"STORED" for n in range(20)]
    assert "violates check constraint" in server.log()
