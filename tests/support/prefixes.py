"""What delete_prefix and listings by prefix must do, on any engine."""
from urllib.parse import unquote_to_bytes

from support.disk import get_all, get_binary, set_binary, store_all

# Neighbours in byte order, and the wildcards of globs and of SQL.
AWKWARD = [b"a", b"a%", b"a%x", b"a*", b"a_", b"a\\", b"ab", b"a\xfe", b"a\xff", b"a\xff\xff",
           b"a\xff\x00", b"a\xff \n", b"b", b"\xff", b"\xff" * 250, b"A"]


def listed(wire, prefix=b""):
    assert wire.ask(b"lru_crawler metadump all %s\r\n" % prefix) == b"OK"
    return sorted(unquote_to_bytes(line.split()[0].removeprefix(b"key="))
                  for line in wire.lines_until())


def check_prefixes_are_plain_bytes(wire, binary_wire):
    for key in AWKWARD:
        set_binary(binary_wire, key, b"v")
    left = sorted(AWKWARD)
    for prefix in (b"a%", b"a_", b"a*", b"a\\", b"ac", b"a\xff", b"\xff" * 250, b"\xff", b"a"):
        doomed = [key for key in left if key.startswith(prefix)]
        assert listed(wire, prefix) == doomed
        assert wire.ask(b"delete_prefix %s\r\n" % prefix) == b"DELETED %d" % len(doomed)
        left = [key for key in left if key not in doomed]
        assert listed(wire) == left
    assert [get_binary(binary_wire, key) for key in left] == [b"v", b"v"]


def check_many_keys_go_and_their_neighbours_stay(wire, count):
    doomed = {f"user:{number}": b"v" for number in range(count)}
    kept = {f"{start}{number}": b"v" for start in ("user9", "user;") for number in range(300)}
    store_all(wire, {**doomed, **kept})
    store_all(wire, {"user:expired": b"v"}, ttl=-1)
    # So that a cache in front of the engine has them.
    assert get_all(wire, doomed) == doomed
    assert listed(wire, b"user:") == sorted(key.encode() for key in doomed)
    wire.expect("delete_prefix user:\r\nget user:0\r\nms user:0 1\r\nn\r\n",
                f"DELETED {count}\r\nEND\r\nHD\r\n")
    assert get_all(wire, [*doomed, *kept]) == {"user:0": b"n", **kept}
