"""What was acknowledged is there after a restart, and what was gone stays gone."""
import pytest

from support.disk import get_all, store_all


def restart(disk, server, settings="", **options):
    server.kill()
    return disk.start(settings, **options)


@pytest.mark.parametrize("sync", ["always", "interval", "never"])
def test_items_and_their_metadata_survive_kill(disk, clock, sync):
    server = disk.start(f"sync={sync}", clock=clock)
    server.connect().expect(
        "ms plain 2 F4294967295 T500 E18446744073709551615\r\nhi\r\n"
        "ms won 1 E5\r\nw\r\nmd won I E6\r\nmg won\r\n"
        "ms stale 1\r\ns\r\nmd stale I E8\r\n"
        "set count 3 0 1\r\n9\r\nincr count 1\r\nappend count 0 0 1\r\n0\r\ntouch count 700\r\n"
        "set deleted 0 0 1\r\nd\r\ndelete deleted\r\n"
        "set expired 0 0 1\r\ne\r\nset expired 0 50 1\r\nf\r\n",
        "HD\r\nHD\r\nHD\r\nHD X W\r\nHD\r\nHD\r\nSTORED\r\n10\r\nSTORED\r\nTOUCHED\r\n"
        "STORED\r\nDELETED\r\nSTORED\r\nSTORED\r\n")
    clock.advance(100)
    restart(disk, server, clock=clock).connect().expect(
        "mg plain v f t c\r\nmg won c\r\nmg stale c\r\nmg count v f t\r\nget deleted expired\r\n",
        "VA 2 f4294967295 t400 c18446744073709551615\r\nhi\r\nHD c6 Z X\r\nHD c8 X W\r\n"
        "VA 3 f3 t600\r\n100\r\nEND\r\n")


def test_a_cas_is_never_given_again(disk):
    seen = []
    for _ in range(3):
        server = disk.start()
        with server.connect() as wire:
            seen.append(int(wire.ask("ms key 1 c\r\nv\r\n").removeprefix(b"HD c")))
            wire.expect("delete key\r\nflush_all\r\n", "DELETED\r\nOK\r\n")
        server.kill()
    assert seen[0] < seen[1] < seen[2]


def test_flushed_items_stay_gone(disk):
    server = disk.start("sync=never")
    old = {f"old{number}": b"v" for number in range(500)}
    store_all(server.connect(), old)
    server.connect().expect("flush_all\r\nset new 0 0 1\r\nn\r\n", "OK\r\nSTORED\r\n")
    assert get_all(restart(disk, server).connect(), [*old, "new"]) == {"new": b"n"}


def test_a_delayed_flush_survives_and_cannot_be_undone(disk, clock):
    server = disk.start(clock=clock)
    server.connect().expect("set a 0 0 1\r\na\r\nflush_all 100\r\n", "STORED\r\nOK\r\n")
    server = restart(disk, server, clock=clock)
    clock.advance(50)
    store_all(server.connect(), {"b": b"b"})
    assert get_all(server.connect(), "ab") == {"a": b"a", "b": b"b"}
    server.kill()

    clock.advance(60)
    server = disk.start(clock=clock)
    assert get_all(server.connect(), "ab") == {}
    store_all(server.connect(), {"c": b"c"})
    server.kill()

    clock.advance(-110)
    assert get_all(disk.start(clock=clock).connect(), "abc") == {"c": b"c"}


def test_a_later_flush_replaces_one_that_is_waiting(disk, clock):
    server = disk.start(clock=clock)
    server.connect().expect("set a 0 0 1\r\na\r\nflush_all 10\r\nflush_all 1000\r\n",
                            "STORED\r\nOK\r\nOK\r\n")
    clock.advance(500)
    wire = restart(disk, server, clock=clock).connect()
    assert wire.get("a") == b"a"
    clock.advance(500)
    assert wire.get("a") is None
