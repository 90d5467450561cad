"""A database that is down, hung or slow."""
import contextlib
import time

from postgres.faults import (QUEUE_FULL, REFUSED, SHORT_MS, TIMED_OUT, UNAVAILABLE, WAITING,
                             eventually, frozen, gate, send_each)
from support.process import wait_until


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
        backends = f"FROM pg_stat_activity WHERE application_name = '{table}'"
        wait_until(lambda: database.sql(f"SELECT count(*) {backends}") == "5", "the first to go")
        assert database.sql(f"SELECT bool_and(pg_terminate_backend(pid, 30000)) {backends}") == "t"
        wire.expect("get n\r\n", "VALUE n 0 1\r\n1\r\nEND\r\n")
        wire.expect("incr n 1\r\n", "2\r\n")


def test_hung_is_a_time_out_with_a_bounded_queue(own_database, serve):
    server = serve(url=own_database.url, timeout_ms=SHORT_MS, writers=1, max_queued=4, build="tsan")
    with server.connect() as wire:
        eventually(wire, "set n 0 0 1\r\n0\r\n", b"STORED")
        with frozen(own_database):
            started_at = time.monotonic()
            writers = send_each(server, ["incr n 1\r\n"] * 20)
            reader, = send_each(server, ["get n\r\n"])
            assert wire.ask("version\r\n").startswith(b"VERSION")
            assert {writer.line() for writer in writers} == {TIMED_OUT, QUEUE_FULL}
            assert reader.line() == TIMED_OUT
            assert time.monotonic() - started_at < 4 * SHORT_MS / 1000
        # None of those increments comes through late.
        eventually(wire, "incr n 0\r\n", b"0")


def test_larder_stops_while_the_database_hangs(own_database, serve):
    server = serve(url=own_database.url)
    with frozen(own_database), server.connect() as wire:
        wire.send("set k 0 0 1\r\nv\r\n")
        assert server.connect().ask("version\r\n").startswith(b"VERSION")
        server.stop()


@contextlib.contextmanager
def busy_writer(server, database, table):
    """Keeps the server's one writer at work, so that requests gather."""
    with server.connect() as wire:
        with gate(database, table):
            wire.send("set slow 0 0 1\r\nv\r\n")
            wait_until(lambda: database.sql(WAITING) == "1", "the set to wait")
            yield
        assert wire.line() == b"STORED"


def test_requests_that_gather_share_a_commit(serve, database, table):
    server = serve(writers=1)
    with busy_writer(server, database, table):
        others = send_each(server, [f"set k{n} 0 0 1\r\nv\r\n" for n in range(50)])
        wait_until(lambda: server.stats("engine")["queued_requests"] == "50", "a queue")
        assert server.connect().get("slow") is None
    assert {other.line() for other in others} == {b"STORED"}
    commits = database.sql(f"SELECT count(DISTINCT xmin::text) FROM {table} WHERE key <> 'slow'")
    assert commits == "1"


def test_a_write_that_a_constraint_refuses_fails_alone(serve, database, table):
    server = serve(writers=1)
    database.sql(f"ALTER TABLE {table} ADD CHECK (flags <> 13)")
    with busy_writer(server, database, table):
        others = send_each(server, [f"add k{n} {n} 0 1\r\nv\r\n" for n in range(20)])
        wait_until(lambda: server.stats("engine")["queued_requests"] == "20", "a queue")
    assert [other.line() for other in others] == [
        REFUSED if n == 13 else b"STORED" for n in range(20)]
    assert "violates check constraint" in server.log()
