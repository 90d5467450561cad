"""Debian's ruby-dalli, php-memcached and memcached-tool, unmodified."""
import json
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
MEMCACHED_TOOL = "/usr/share/memcached/scripts/memcached-tool"


def output_of(*command):
    done = subprocess.run([str(word) for word in command], capture_output=True, timeout=60)
    assert done.returncode == 0, done
    return done.stdout


@pytest.mark.parametrize("protocol", ["binary", "meta"])
def test_dalli(larder, protocol):
    assert json.loads(output_of("ruby", HERE / "dalli.rb", larder().address, protocol)) == {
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
