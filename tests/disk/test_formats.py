"""Directories written by earlier releases must open for ever. Never regenerate one in formats/.

Each is stored as JSON, since git keeps no extended attributes: by path, the file's content and
attribute in base64. Those of format 1 were left by `kill -9` at the time WRITTEN_AT, with a flush
waiting; rocksdb's has items both in a table and in its log. Those of release 0.1.0 were left by
`kill -9` in its second run, and hold ITEMS but not those that are GONE. Those of 0.2.0 hold the
same, and their notes; there the filesystem engine was stopped cleanly. In the one
with a dropped block, key0 to key59 were set again, and the block with the new key30 was damaged.
The one with lists has three items that were read while others were evicted.
"""
import json
import os
from base64 import b64decode
from pathlib import Path

import pytest

from support.disk import get_all, get_binary
from support.larderctl import ctl
from support.process import Clock

WRITTEN_AT = 2_000_000_000
ITEMS = {f"key{number}": b"<%d>" % number * (number % 20) for number in range(120)}
GONE = ["flushed", "deleted"]


def unpack(name, directory):
    files = json.loads((Path(__file__).parent / "formats" / name).read_text())
    for relative, stored in files.items():
        path = directory / relative
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b64decode(stored["content"]))
        if "attribute" in stored:
            os.setxattr(path, "user.larder", b64decode(stored["attribute"]))


def test_format_1_opens(disk):
    unpack(f"{disk.engine}-1.json", disk.path)
    clock = Clock(WRITTEN_AT + 100)
    server = disk.start(clock=clock)
    wire = server.connect()
    wire.expect(
        "mg plain v f t c\r\nmg chosen v f t c\r\nmg stale v\r\nmg empty s\r\nmg replaced v\r\n"
        "get flushed deleted expired\r\n",
        "VA 5 f0 t-1 c2\r\nhello\r\nVA 2 f4294967295 t400 c18446744073709551615\r\nhi\r\n"
        "VA 1 X W\r\ns\r\nHD s0\r\nVA 3\r\nnew\r\nEND\r\n")
    assert int(wire.ask("ms fresh 1 c\r\nf\r\n").removeprefix(b"HD c")) > 1 << 25
    with server.connect() as binary:
        assert get_binary(binary, b"../a b\0\xff") == b"odd"
        assert get_binary(binary, b"/" * 250) == b"long"
    clock.advance(899)
    assert wire.get("plain") == b"hello"
    clock.advance(1)
    assert wire.get("plain") is None


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_directory_of_a_release_opens_whole_and_raises_no_alarm(disk, release):
    unpack(f"{disk.engine}-{release}.json", disk.path)
    for _ in range(2):
        with disk.start(clock=Clock(WRITTEN_AT)) as server:
            wire = server.connect()
            assert get_all(wire, [*ITEMS, *GONE]) == ITEMS
            assert wire.ask("mg dated f t\r\n") == b"HD f7 t5000"
            assert wire.set("fresh", "v") == b"STORED"
            counts = server.stats("engine")
            assert counts["lost"] == counts["damage_errors"] == counts["disk_errors"] == "0"


def test_a_directory_with_a_dropped_block_opens_and_shows_no_older_value(rocks):
    unpack("rocksdb-0.2.0-dropped-block.json", rocks.path)
    left = ITEMS | {f"key{number}": b"[%d]" % number * 100 for number in range(60)}
    for number in [3, *range(25, 33)]:
        del left[f"key{number}"]
    for is_first in (True, False):
        with rocks.start(clock=Clock(WRITTEN_AT)) as server:
            assert ("which an earlier release dropped" in server.log()) == is_first
            assert get_all(server.connect(), ITEMS) == left
            assert ctl(server, "keys").split() == sorted(key.encode() for key in left)


def test_the_lists_of_spared_items_and_of_reads_open(files):
    unpack("filesystem-lists-1.json", files.path)
    with files.start("max_size=1m") as server:
        wire = server.connect()
        wire.expect("mg hot0 u\r\nmg hot1 u\r\nmg hot2 u\r\n", "HD\r\n" * 3)
        assert server.stats("engine")["damage_errors"] == "0"
    (files.path / ".tmp/spared").write_bytes(b"rubbish")
    server = files.start("max_size=1m")
    assert ".tmp/spared is damaged" in server.log() and server.connect().get("hot0") is None
