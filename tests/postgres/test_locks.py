"""Rows that are locked in SQL, or by a server that has stalled."""
import contextlib
import select

import pytest

from postgres.faults import (SHORT_MS, TIMED_OUT, WAITING, eventually, gate, long_case,
                             open_transaction, send_each, stopped)
from postgres.relay import Relay
from support.process import wait_until

# A writer that waited for any fraction of this would fail its test.
ENDLESS_MS = 3_600_000


def fill(database, table, prefix, count, value="'0'"):
    database.sql(f"""INSERT INTO {table} (key, value) SELECT ('{prefix}' || n)::bytea, {value}
                     FROM generate_series(0, {count - 1}) n""")


def has_answered(wires):
    return bool(select.select([wire.socket for wire in wires], [], [], 0)[0])


@pytest.mark.parametrize("writers, statement, waiting, reply", [
    (2, "UPDATE {} SET value = '10'", "set held{} 0 0 1\r\nv\r\n", b"STORED"),
    (1, "SELECT FROM {} FOR KEY SHARE", "delete held{}\r\n", b"DELETED"),
    (1, "DELETE FROM {}", "incr held{} 1\r\n", b"NOT_FOUND"),
    (2, "INSERT INTO {} (key, value) SELECT ('new' || n)::bytea, '' FROM generate_series(0, 99) n",
     "add new{} 0 0 1\r\nv\r\n", b"NOT_STORED")], ids=["update", "share", "delete", "insert"])
def test_only_writers_of_a_locked_key_wait(serve, database, table, writers, statement, waiting,
                                           reply):
    server = serve(timeout_ms=ENDLESS_MS, writers=writers, build="tsan" if writers > 1 else "asan")
    fill(database, table, "held", 60)
    waiters = []
    with server.connect() as wire, open_transaction(database, statement.format(table)):
        for turn in range(6):
            waiters += send_each(server, [waiting.format(turn * 10 + n) for n in range(10)])
            wire.expect(f"set free{turn} 0 0 1\r\n1\r\nincr free{turn} 1\r\nmg held0 v\r\n",
                        "STORED\r\n2\r\nVA 1\r\n0\r\n")
        assert not has_answered(waiters)
    assert {waiter.line() for waiter in waiters} == {reply}
    assert server.stats("engine")["failed_requests"] == "0"


def test_a_key_that_comes_free_does_not_wait_for_another(serve, database, table):
    server = serve(timeout_ms=ENDLESS_MS)
    fill(database, table, "k", 3)
    with open_transaction(database, f"UPDATE {table} SET value = '10' WHERE key = 'k0'"):
        pipeline, = send_each(server, ["incr k2 1\r\nincr k0 1\r\nincr k2 1\r\n"])
        eventually(server.connect(), "incr k2 0\r\n", b"1")
        wait_until(lambda: server.stats("engine")["database_connections"] == "6", "a real wait")
        with open_transaction(database, f"UPDATE {table} SET value = '20' WHERE key = 'k1'"):
            brief = send_each(server, ["incr k1 1\r\n"] * 3)
            wait_until(lambda: server.stats("engine")["queued_requests"] == "3", "them to wait")
        assert {wire.line() for wire in brief} == {b"21", b"22", b"23"}
    assert [pipeline.line() for _ in range(3)] == [b"1", b"11", b"2"]


@pytest.mark.long
def test_gets_outlive_a_write_that_times_out(serve, database, table):
    server = serve(timeout_ms=SHORT_MS)
    fill(database, table, "k", 2)
    with server.connect() as wire:
        with open_transaction(database, f"UPDATE {table} SET value = '10' WHERE key = 'k0'"):
            wire.send("mg k1 v\r\nincr k0 1\r\nmg k0 v\r\nincr k0 1\r\nmg k1 v\r\n")
            hit = [b"VA 1", b"0"]
            assert [wire.line() for _ in range(8)] == [*hit, TIMED_OUT, *hit, TIMED_OUT, *hit]
        assert wire.get("k0") == b"10"


@pytest.mark.parametrize("shape, reads, commits", [
    ("wr", 1, 1), ("rrwwrr", 2, 1), ("rwrwr", 0, 1), ("w" + "r" * 40 + "w", 1, 2),
    ("r" * 40 + "wrw" + "r" * 40, 2, 1)])
def test_pipelined_gets_go_to_a_reader(serve, shape, reads, commits):
    with serve(build="release").connect() as wire:
        wire.expect("set k 0 0 1\r\n0\r\nstats reset\r\n", "STORED\r\nRESET\r\n")
        counts = [shape[:end + 1].count("w") for end in range(len(shape))]
        wire.expect("".join({"w": "incr k 1\r\n", "r": "get k\r\n"}[step] for step in shape),
                    "".join({"w": "{}\r\n", "r": "VALUE k 0 1\r\n{}\r\nEND\r\n"}[step].format(count)
                            for step, count in zip(shape, counts)))
        stats = wire.stats("engine")
        assert (int(stats["database_reads"]), int(stats["database_commits"])) == (reads, commits)


def is_locked(database, table):
    return database.sql(f"""SELECT (SELECT count(*) FROM {table}) > count(*)
                            FROM (SELECT FROM {table} FOR UPDATE SKIP LOCKED) AS free""") == "t"


@pytest.mark.parametrize("value_bytes", [long_case(10), 20_000_000])
def test_a_frozen_server_loses_its_locks(serve, database, table, value_bytes):
    """The larger value is more than the sockets hold, so the database is never idle."""
    server = serve("-I", "32m", timeout_ms=SHORT_MS, build="release")
    fill(database, table, "k", 1, f"repeat('x', {value_bytes})::bytea")
    with server.connect() as wire, contextlib.ExitStack() as freezer:
        with gate(database, table):
            wire.send("append k0 0 0 1\r\ny\r\n")
            wait_until(lambda: database.sql(WAITING) == "1", "the append to lock its row")
            freezer.enter_context(stopped(server.pid))
        wait_until(lambda: not is_locked(database, table), "the lock to go")
        assert database.sql(f"SELECT length(value) FROM {table}") == str(value_bytes)


@pytest.mark.long
@pytest.mark.parametrize("prepare", ["true", "false"])
def test_a_server_cut_off_in_a_long_message_loses_its_locks(serve, database, table, prepare):
    with contextlib.closing(Relay(database)) as relay:
        server = serve(url=relay.url, timeout_ms=SHORT_MS, prepare=prepare, build="release")
        fill(database, table, "k", 1)
        relay.last = b"!" * 8
        send_each(server, [f"append k0 0 0 500000\r\n{'x' * 250_000}{'!' * 250_000}\r\n"])
        assert relay.is_cut.wait(20)
        wait_until(lambda: not is_locked(database, table), "the lock to go")
    assert database.sql(f"SELECT length(value) FROM {table}") == "1"


@pytest.mark.long
def test_another_server_ends_a_transaction_that_stalls_between_messages(serve, database, table):
    other = serve()
    with contextlib.closing(Relay(database)) as relay:
        server = serve(url=relay.url, timeout_ms=SHORT_MS, build="release")
        fill(database, table, "k", 1)
        relay.last = b"larder_unlock"
        send_each(server, ["incr k0 1\r\nincr absent 1\r\n"])
        assert relay.is_cut.wait(20)
        assert other.connect().ask("incr k0 5\r\n") == b"5"
        wait_until(lambda: other.stats("engine")["stalled_transactions_ended"] != "0", "the count")
    assert "had stalled" in other.log()
