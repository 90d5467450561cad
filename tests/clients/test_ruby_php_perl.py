"""Debian's ruby-dalli, php-memcached and memcached-tool, unmodified."""
import json
from pathlib import Path

from support import process

HERE = Path(__file__).parent
MEMCACHED_TOOL = "/usr/share/memcached/scripts/memcached-tool"


def output_of(*command):
    return process.output_of(*command, text=False, timeout=60)


def test_dalli(larder):
    """Debian 12's Dalli has no meta protocol. With RUBYLIB set to 3.2 or later, this uses it."""
    assert json.loads(output_of("ruby", HERE / "dalli.rb", larder().address)) == {
        "user": {"name": "grüße", "visits": 1},
        "outdated_cas": False,
        "log": "abc",
        "multi": {"a key with spaces": 1, "quiet299": 299},
        "added": [True, False],
        "counts": [5, 7, 0, None],
        "fetched": ["computed", "computed"],
        "touched": [True, False],
        "deleted": [True, None],
        "version": ["1.6.45", "1.6.45"],
        "after_flush": None,
    }


def test_what_dalli_sends_in_the_meta_protocol(larder):
    with larder().connect() as wire:
        cas = wire.ask("ms k 1 c F1 T0 MS\r\nx\r\n").removeprefix(b"HD c").decode()
        wire.expect("mg k v f k q s\r\nmg absent v f k q s\r\nmn\r\n",
                    "VA 1 f1 kk s1\r\nx\r\nMN\r\n")
        wire.expect("mg k v f c T60\r\n", f"VA 1 f1 c{cas}\r\nx\r\n")
        wire.expect("ma n v D1 J5 N0 MI\r\nma n v D1 J5 N0 q MI\r\nmn\r\n", "VA 1\r\n5\r\nMN\r\n")
        wire.expect("ms YSBi 1 b F1 T0 MS q\r\ny\r\nmg YSBi v f b k q s\r\n",
                    "VA 1 f1 kYSBi b s1\r\ny\r\n")
        wire.expect(f"md k C{cas} q\r\nmd k q\r\nmn\r\n", "NF\r\nMN\r\n")


def test_php_sessions(larder):
    server = larder()
    visits = [json.loads(output_of("php", HERE / "memcached.php", server.port, "visit", session))
              for session in ("first", "first", "second", "first")]
    assert visits == [{"visits": count, "binary": True} for count in (1, 2, 1, 3)]
    assert server.stats()["curr_items"] == "2", "a session's lock was left behind"


def test_php_lists_all_keys(larder):
    seen = json.loads(output_of("php", HERE / "memcached.php", larder().port, "keys"))
    assert sorted(seen.pop("keys")) == ["apple", "pear", "plum"]
    assert seen == {"values": {"apple": [1, 2], "pear": 2.5}, "items": 3, "version": "1.6.45"}


def test_memcached_tool_displays_one_class(larder):
    server = larder()
    with server.connect() as wire:
        for n in range(123):
            wire.set(f"key{n}", "x" * 100)
    heading, row = output_of("perl", MEMCACHED_TOOL, server.address, "display").splitlines()
    columns = dict(zip(heading.split(), row.split()))
    assert (columns[b"#"], columns[b"Count"], columns[b"Evicted"]) == (b"1", b"123", b"0")


def test_memcached_tool_dumps_into_another_server(larder):
    source, target = larder(), larder()
    items = {f"key/{n}%": f"line\r\n{n}".encode() for n in range(500)}
    with source.connect() as wire:
        for key, value in items.items():
            wire.set(key, value, flags=7, ttl=1000)
    with target.connect() as wire:
        wire.expect(output_of("perl", MEMCACHED_TOOL, source.address, "dump"),
                    "STORED\r\n" * len(items))
        assert {key: wire.get(key) for key in items} == items
        _, flags, ttl = wire.ask("mg key/1% f t\r\n").split()
        assert flags == b"f7" and 800 < int(ttl[1:]) <= 1000
