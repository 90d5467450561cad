"""What clients have been seen to depend on, beyond the wire cases."""
import pytest

from support import binary
from support.binary import ask_binary

TOO_LARGE = "SERVER_ERROR object too large for cache\r\n"
BAD_TOKEN = "CLIENT_ERROR bad token in command line format\r\n"


@pytest.mark.parametrize("request_bytes, reply", [
    ("version\r\n", "VERSION 1.6.45\r\n"),
    ("set a 0 0 1\r\nx\r\nversion\r\nget a\r\n",
     "STORED\r\nVERSION 1.6.45\r\nVALUE a 0 1\r\nx\r\nEND\r\n"),
    ("stats cachedump 63 0\r\n", "END\r\n"),
    ("stats cachedump 64 0\r\n", "CLIENT_ERROR Illegal slab id\r\n"),
    ("set a 0 0 1\r\nx\r\ndelete a 60\r\n", "STORED\r\nDELETED\r\n"),
    ("ms a 1 T99\r\nx\r\nmg a T\r\nmg a N\r\nmd a C\r\n", "HD\r\n" + BAD_TOKEN * 3),
    (f"get {'k' * 251}\r\n", "CLIENT_ERROR bad command line format\r\n"),
    ("set \x10k 0 0 1\r\nx\r\nget \x10k\r\n", "STORED\r\nVALUE \x10k 0 1\r\nx\r\nEND\r\n"),
    ("gat 10\r\n", "CLIENT_ERROR bad command line format\r\n"),
    (" \r\n\r\nx\r\nxy\r\n", "CLIENT_ERROR bad command line format\r\n" * 3 + "ERROR\r\n"),
    ("flush_all 0 noreply\r\n", ""),
    ("ms k 1\r\nv\r\nmd k I\r\nmg k u\r\nget k\r\nmg k h\r\n",
     "HD\r\nHD\r\nHD X W\r\nVALUE k 0 1\r\nv\r\nEND\r\nHD h1 Z X\r\n"),
    ("set n 5 0 1\r\n9\r\nincr n 1\r\nget n\r\n", "STORED\r\n10\r\nVALUE n 5 2\r\n10\r\nEND\r\n"),
    (f"set a 0 0 1\r\nx\r\nset a 0 0 2000\r\n{'x' * 2000}\r\nget a\r\n",
     f"STORED\r\n{TOO_LARGE}END\r\n"),
    (f"set a 0 0 1\r\nx\r\nappend a 0 0 2000\r\n{'x' * 2000}\r\nget a\r\n",
     f"STORED\r\n{TOO_LARGE}VALUE a 0 1\r\nx\r\nEND\r\n"),
    (f"set a 0 0 2000 noreply\r\n{'x' * 2000}\r\n", ""),
], ids=lambda text: repr(text[:30]))
def test_the_connection_is_usable_after(larder, request_bytes, reply):
    with larder("-I", "1k").connect() as wire:
        wire.send(request_bytes + "mn\r\n")
        assert wire.finish() == (reply + "MN\r\n").encode()


def test_the_usual_spelling_of_a_set_or_get_means_what_any_other_does(larder, clock):
    """The usual one has a parser of its own, which a leading space passes by."""
    numbers = ["0", "007", "2592000", "2592001", "2147483647", "2147483648", "4294967295",
               "4294967296", "9999999999", "00000000001", "18446744073709551617", "-1", "+1", "1x"]
    keys = ["k" * length for length in (1, 15, 16, 17, 32, 250, 251)] + ["\tk", "k\x7f\xff"]
    sets = [(key, "1 0 2", "xy\r\n") for key in keys]
    sets += [("k", fields, "xy\r\n") for number in numbers
             for fields in (f"{number} 0 2", f"0 {number} 2")]
    sets += [("k", "0 0 2 noreply", "xy\r\n"), ("k", "0 0 2 noreplyx", "xy\r\n"),
             ("k", "0 0 2", "xyz\n"), ("k", "0 0 0", "\r\n"), ("k", "0 0 02", "xy\r\n"),
             ("k", "0 0 1024", "x" * 1024 + "\r\n"), ("k", "0 0 1025", "x" * 1025 + "\r\n")]
    server, replies = larder("-I", "1k", clock=clock), []
    for lead in ("", " "):
        with server.connect() as wire:
            wire.send("".join(f"flush_all\r\n{lead}set {key} {fields}\r\n{data}{lead}get {key}\r\n"
                              f"mg {key} t\r\n" for key, fields, data in sets))
            replies.append(wire.finish().split(b"OK\r\n"))
    assert replies[0] == replies[1]
    assert len(replies[0]) == len(sets) + 1 and b"VALUE k 1 2\r\nxy" in replies[0][1]


def test_me_describes_an_item_and_is_no_use_of_it(larder, clock):
    with larder(clock=clock).connect() as wire:
        wire.expect("ms a 2 T100 E7\r\nxy\r\n", "HD\r\n")
        clock.advance(10)
        wire.expect("me a\r\n" * 2, "ME a exp=90 la=10 cas=7 fetch=no cls=1 size=3\r\n" * 2)
        wire.expect("mg a\r\nme YQ== b\r\nme absent\r\n",
                    "HD\r\nME YQ== exp=90 la=0 cas=7 fetch=yes cls=1 size=3\r\nEN\r\n")


def test_stats_with_a_trailing_space(larder):
    assert larder().stats("")["version"] == "1.6.45"


def test_a_date_is_not_a_duration_even_after_2038(larder, clock):
    clock.advance(2**31 - clock.now)
    with larder(clock=clock).connect() as wire:
        wire.set("k", "v", ttl=clock.now + 100)
        clock.advance(99)
        assert wire.get("k") == b"v"
        clock.advance(1)
        assert wire.get("k") is None


def test_the_largest_binary_expiry_is_alive(larder):
    with larder().connect() as wire:
        ask_binary(wire, binary.SET, b"k", binary.store_extras(ttl=0xffffffff), b"v")
        assert ask_binary(wire, binary.GET, b"k").value == b"v"


def test_an_unknown_opcode_leaves_the_connection_open(larder):
    with larder().connect() as wire:
        assert ask_binary(wire, 0x7e, b"key", value=b"body").status == binary.UNKNOWN_COMMAND
        assert ask_binary(wire, binary.VERSION).value == b"1.6.45"


def test_binary_stats_take_a_key(larder):
    with larder("-c", 77).connect() as wire:
        wire.send(binary.packet(binary.STAT, b"settings"))
        stats = {}
        while (response := binary.read_response(wire)).key:
            stats[response.key] = response.value
        assert stats[b"maxconns"] == b"77"
