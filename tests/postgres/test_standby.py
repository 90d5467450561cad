"""No reply rests on a commit that a synchronous standby lacks."""
import contextlib
import re

import pytest

from postgres.faults import (NO_STANDBY, SHORT_MS, TIMED_OUT, UNKNOWN, WAITING_FOR_STANDBY,
                             either, eventually, require_standby, store)
from postgres.relay import Relay
from scripts.postgres_cluster import Cluster
from support.process import refusal, wait_until


def waiting_backends(database):
    return int(database.sql(f"SELECT count(*) {WAITING_FOR_STANDBY}"))


def test_a_delete_that_a_failover_undoes_was_never_confirmed(own_database, serve):
    primary = own_database
    with Cluster(standby_of=primary) as standby:
        require_standby(primary, "*")
        servers = [serve(url=either(primary, standby), timeout_ms=SHORT_MS) for _ in range(2)]
        wire, other = (server.connect() for server in servers)
        store(wire, "k", "v")
        # A new server reads nothing until the standby has answered it once.
        for each in (wire, other):
            eventually(each, "mg k s\r\n", b"HD s1")
        standby.stop()
        assert wire.ask("delete k\r\n") == UNKNOWN
        for each in (wire, other):
            each.send("delete k\r\n")
        for each in (wire, other):
            # It waits for the row, unless every writer has a commit that waits for the standby.
            assert each.line() in (TIMED_OUT, NO_STANDBY)
            eventually(each, "mg k s\r\n", b"HD s1")
        primary.stop()
        standby.start()
        require_standby(standby, "")
        assert standby.sql("SELECT pg_promote()") == "t"
        eventually(wire, "mg k s\r\n", b"HD s1")


def test_a_cancelled_wait_is_noticed_in_a_quiet_session(own_database, serve):
    wire = serve(url=own_database.url + "?options=-cclient_min_messages%3Derror", readers=1,
                 writers=1).connect()
    # Both have then made their first commit, so only the delete's can wait.
    store(wire, "k", "v")
    assert wire.get("k") == b"v"
    require_standby(own_database, "absent")
    wire.send("delete k\r\n")
    wait_until(lambda: waiting_backends(own_database), "the commit to wait")
    own_database.sql(f"SELECT pg_cancel_backend(pid) {WAITING_FOR_STANDBY}")
    assert wire.line() == UNKNOWN


def test_a_pooler_that_drops_notices_is_refused(own_database, engine_flags):
    require_standby(own_database, "absent")
    with contextlib.closing(Relay(own_database)) as relay:
        relay.edit = lambda data: re.sub(rb"(?s)N\0\0\0.SINFO\0.*?\0\0", b"", data)
        assert "notices do not arrive" in refusal(*engine_flags(relay.url))


@pytest.mark.long
def test_commits_that_wait_do_not_use_up_connections_and_are_not_repeated(own_database, serve):
    server = serve(url=own_database.url, timeout_ms=SHORT_MS, readers=1, writers=1)
    with server.connect() as wire:
        store(wire, "n", "0")
        assert wire.get("n") == b"0"
        require_standby(own_database, "absent")
        wire.send("incr n 1\r\nmg n v\r\n")
        assert [wire.line() for _ in range(3)] == [UNKNOWN, b"VA 1", b"0"]
        eventually(wire, "incr other 1\r\n", NO_STANDBY)
        assert waiting_backends(own_database) == 1
        require_standby(own_database, "")
        eventually(wire, "incr n 0\r\n", b"1")
        assert wire.stats("engine")["unknown_outcomes"] == "1"


@pytest.mark.long
@pytest.mark.parametrize("cut", ["cancel", "crash", "restart"])
def test_a_commit_whose_wait_is_cut_short_confirms_nothing(own_database, serve, table, cut):
    """PostgreSQL then shows the commit to everyone, though no standby has it."""
    wire = serve(url=own_database.url, timeout_ms=SHORT_MS, writers=4).connect()
    store(wire, "k", "v")
    require_standby(own_database, "absent")
    wire.send("delete k\r\n")
    wait_until(lambda: waiting_backends(own_database), "the commit to wait")
    if cut == "cancel":
        own_database.sql(f"SELECT pg_cancel_backend(pid) {WAITING_FOR_STANDBY}")
    else:
        own_database.stop(cleanly=cut == "restart")
        own_database.start()
    assert wire.line() == UNKNOWN
    assert own_database.sql(f"SELECT count(*) FROM {table}") == "0"

    newcomer = serve(url=own_database.url, timeout_ms=SHORT_MS, writers=4, build="release")
    wires = [newcomer.connect() for _ in range(4)]
    for each, request in zip(wires, ("delete k", "touch k 1", "incr k 1", "get k")):
        each.send(request + "\r\n")
    for each in wires:
        assert each.line().startswith(b"SERVER_ERROR")
    wait_until(lambda: (reply := wire.ask("get k\r\n")) in (NO_STANDBY, b"END") and [reply],
               "a reader's verdict")
    assert wire.ask("get k\r\n").startswith(b"SERVER_ERROR")

    require_standby(own_database, "")
    eventually(wire, "get k\r\n", b"END")
    eventually(wire, "delete k\r\n", b"NOT_FOUND")
