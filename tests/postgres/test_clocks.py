"""A clock that is set, on the database's machine or on Larder's."""
import time

import pytest

from postgres.faults import DAY_S, eventually, long_case
from support.process import Clock, wait_until


def ttl_of(wire, key):
    return int(wire.ask(f"mg {key} t\r\n").removeprefix(b"HD t"))


def wait_for_a_sweep(server, database, table):
    """A row that expired long ago goes even while others are held."""
    database.sql(f"INSERT INTO {table} (key, value, expires_at) VALUES ('old', '', '2001-01-01')")
    wait_until(lambda: database.sql(f"SELECT key FROM {table} WHERE key = 'old'") == "", "a sweep")
    return int(server.stats("engine")["purge_held_s"])


@pytest.mark.parametrize("restarts, leap_s", [
    (True, 30 * DAY_S), long_case(False, 30 * DAY_S), long_case(True, 1010)])
def test_a_leap_that_is_corrected_destroys_nothing(serve, machine, table, restarts, leap_s):
    server = serve(url=machine.url)
    server.connect().expect("set k 0 1000 1\r\nv\r\nset gone 0 1000 1\r\nv\r\n", "STORED\r\n" * 2)
    if restarts:
        server.stop()
    machine.set_clock(leap_s)
    if restarts:
        # A server that has written under the wrong clock must not make the next one trust it.
        with serve(url=machine.url, build="release") as first:
            assert first.connect().set("during", "v", ttl=1) == b"STORED"
        server = serve(url=machine.url)
    with server.connect() as wire:
        wire.expect("touch k 5\r\nincr k 1\r\nset other 0 0 1\r\nv\r\n",
                    "NOT_FOUND\r\nNOT_FOUND\r\nSTORED\r\n")
        assert wire.ask("delete gone\r\n") == b"NOT_FOUND"
        assert wait_for_a_sweep(server, machine, table) > 0
        machine.set_clock(0)
        wire.expect("get k gone\r\n", "VALUE k 0 1\r\nv\r\nEND\r\n")
        assert 800 < ttl_of(wire, "k") < 1003
    assert "past the last known time" in server.log()


@pytest.mark.long
def test_a_leap_does_not_make_a_delayed_flush_final(serve, machine, table):
    with serve(url=machine.url) as server:
        server.connect().expect("set k 0 0 1\r\nv\r\nflush_all 1000\r\n", "STORED\r\nOK\r\n")
    machine.set_clock(DAY_S)
    server = serve(url=machine.url)
    assert wait_for_a_sweep(server, machine, table) > 0
    machine.set_clock(0)
    assert server.connect().get("k") == b"v"


@pytest.mark.long
def test_a_leap_that_lasts_is_believed(serve, machine):
    server = serve(url=machine.url, purge_hold_s=1)
    assert server.connect().set("k", "v", ttl=1000) == b"STORED"
    machine.set_clock(DAY_S)
    wait_until(lambda: server.stats()["reclaimed"] == "1", "the hold to end")
    assert server.stats("engine")["purge_held_s"] == "0"


def test_the_first_write_after_a_step_has_its_whole_ttl(serve, machine):
    with serve(url=machine.url).connect() as wire:
        for step, (lead_s, verb) in enumerate([(DAY_S, "set"), (0, "set"), (-DAY_S, "add")]):
            machine.set_clock(lead_s)
            eventually(wire, f"{verb} k{step} 0 1000 1\r\nv\r\n", b"STORED")
            assert 900 < ttl_of(wire, f"k{step}") < 1003


@pytest.mark.parametrize("error_s", [-30 * DAY_S, 30 * DAY_S])
def test_larders_own_date_moves_neither_durations_nor_dates(serve, database, table, error_s):
    date = int(time.time()) + 2000
    clock = Clock(int(time.time()) + error_s)
    with serve(clock=clock).connect() as wire:
        for when in ("before", "after"):
            wire.expect(f"set span_{when} 0 1000 1\r\nv\r\n", "STORED\r\n")
            wire.expect(f"set set_{when} 0 {date} 1\r\nv\r\n", "STORED\r\n")
            wire.expect(f"add add_{when} 0 {date} 1\r\nv\r\n", "STORED\r\n")
            wire.expect(f"set touch_{when} 0 0 1\r\nv\r\ntouch touch_{when} {date}\r\n",
                        "STORED\r\nTOUCHED\r\n")
            clock.step_date(int(time.time()) - clock.date)
        assert all(900 < ttl_of(wire, f"span_{when}") < 1003 for when in ("before", "after"))
    assert database.sql(f"""SELECT count(*) FROM {table}
                            WHERE extract(epoch FROM expires_at) = {date}""") == "6"
