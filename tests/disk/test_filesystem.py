"""What is particular to one file per item."""
import contextlib
import os
import shutil
import tempfile
from errno import ENOTSUP
from pathlib import Path
from urllib.parse import unquote_to_bytes

import pytest

from support.disk import get_all, get_binary, set_all, set_binary, store_all
from support.process import wait_until

DAMAGED = b"SERVER_ERROR the stored data is damaged"
ODD_KEYS = [b".", b"..", b"/", b"../outside", b"/" * 250, b"/" * 249 + b"a", b"a/b", b"a%2Fb",
            b"key", b"KEY", b".larder", b".tmp", b"%", b"%%", b"a%", b"\0", b"a\0b", b"a b\r\n",
            b"\xff" * 250, b"x" * 250, b"x" * 247 + b"///", b"-rf", bytes(range(250))]


def item_files(files):
    return sorted(path for path in files.path.iterdir() if not path.name.startswith("."))


def test_a_file_holds_exactly_the_value(files):
    wire = files.start().connect()
    assert wire.set("test", "one\r\ntwo", flags=5, ttl=100) == b"STORED"
    assert (files.path / "test").read_bytes() == b"one\r\ntwo"
    with (files.path / "test").open("rb") as opened_earlier:
        assert wire.set("test", "") == b"STORED"
        assert opened_earlier.read() == b"one\r\ntwo"
    assert (files.path / "test").read_bytes() == b""
    assert wire.ask("delete test\r\n") == b"DELETED"
    assert item_files(files) == []


def test_every_key_has_a_file_of_its_own_inside_the_directory(files):
    keys = sorted({*ODD_KEYS, *(bytes([byte]) for byte in range(256))})
    with files.start("sync=never") as server, server.connect() as wire:
        for key in keys:
            set_binary(wire, key, b"=" + key)
    assert sorted(path.read_bytes()[1:] for path in item_files(files)) == keys
    assert os.listdir(files.path.parent) == ["data"]

    server = files.start()
    with server.connect() as wire:
        assert [get_binary(wire, key) for key in keys] == [b"=" + key for key in keys]
    wire = server.connect()
    assert wire.ask("lru_crawler metadump all\r\n") == b"OK"
    listed = [unquote_to_bytes(line.split()[0][4:]) for line in wire.lines_until()]
    assert len(set(listed)) == len(listed) == len(keys) and b"/" * 250 in listed


def test_what_larder_did_not_write_is_never_served_replaced_or_removed(files, tmp_path):
    wire = files.start().connect()
    store_all(wire, {"item": b"v"})
    (tmp_path / "private").write_text("secret")
    (files.path / "link").symlink_to(tmp_path / "private")
    (files.path / "alias").symlink_to("item")
    (files.path / "note").write_text("mine")
    (files.path / "folder").mkdir()
    os.mkfifo(files.path / "pipe")
    strangers = ["alias", "folder", "link", "note", "pipe"]
    for name in strangers:
        for request in [f"mg {name} v\r\n", f"set {name} 0 0 1\r\nv\r\n", f"delete {name}\r\n"]:
            assert wire.ask(request).startswith(b"SERVER_ERROR a file that is not this item's")
    assert wire.ask("flush_all\r\n") == b"OK"
    wait_until(lambda: not (files.path / "item").exists(), "the flush")
    assert [path.name for path in item_files(files)] == strangers
    assert (tmp_path / "private").read_text() == "secret"
    assert (files.path / "note").read_text() == "mine"


def test_damage_is_reported_and_a_set_or_delete_cures_it(files):
    server = files.start()
    wire = server.connect()
    names = ["edited", "cut", "extended", "attribute", "sound"]
    store_all(wire, dict.fromkeys(names, b"12345"))
    for name, content in [("edited", "12346"), ("cut", "1234"), ("extended", "123456")]:
        (files.path / name).write_text(content)
    attribute = bytearray(os.getxattr(files.path / "attribute", "user.larder"))
    attribute[10] ^= 1
    os.setxattr(files.path / "attribute", "user.larder", attribute)
    shutil.copy2(files.path / "sound", files.path / "renamed")

    for name in [*names[:-1], "renamed"]:
        assert wire.ask(f"mg {name} v\r\n") == DAMAGED
        assert wire.ask(f"incr {name} 1\r\n") == DAMAGED
    assert "'edited' is damaged" in server.log()
    assert int(server.stats("engine")["damage_errors"]) >= 10
    store_all(wire, {"edited": b"new", "attribute": b"new"})
    wire.expect("delete cut\r\ndelete renamed\r\n", "DELETED\r\nDELETED\r\n")
    assert get_all(wire, ["edited", "attribute", "cut", "renamed", "sound"]) == {
        "edited": b"new", "attribute": b"new", "sound": b"12345"}


def test_files_that_are_removed_by_hand_are_noticed_and_their_room_comes_back(files):
    server = files.start("sync=never;max_size=2m", "-M")
    wire = server.connect()
    offered = {f"key{number}": b"v" * 50_000 for number in range(50)}
    assert b"SERVER_ERROR out of memory storing object" in set_all(wire, offered)
    stored = item_files(files)
    for path in stored[3:]:
        path.unlink()
    wait_until(lambda: server.stats()["curr_items"] == "3", "the count to follow")
    assert server.stats("engine")["lost"] == str(len(stored) - 3)
    assert "were removed or damaged" in server.log()
    store_all(wire, {f"new{number}": b"v" * 50_000 for number in range(25)})


def test_files_that_go_while_the_server_is_stopped_are_noticed(files):
    with files.start() as server:
        store_all(server.connect(), {"a": b"1", "b": b"2", "c": b"3"})
    (files.path / "b").unlink()
    server = files.start()
    wait_until(lambda: server.stats("engine")["lost"] == "1", "the file to be missed")
    wait_until(lambda: server.stats()["curr_items"] == "2", "the count to follow")


def test_a_copy_works_only_with_its_attributes(files, tmp_path):
    with files.start() as server:
        store_all(server.connect(), {"key": b"v"})
    original = files.path
    files.path = shutil.copytree(original, tmp_path / "bare", copy_function=shutil.copyfile)
    assert "copied without its attributes" in files.refusal()
    files.path = shutil.copytree(original, tmp_path / "whole")
    assert files.start().connect().get("key") == b"v"


def test_refuses_a_filesystem_without_attributes(files):
    with files.failing(ENOTSUP, "xattr"):
        assert "its filesystem has no extended attributes" in files.refusal(faults=True)


def test_refuses_a_filesystem_that_ignores_case(files):
    files.start().stop()
    os.link(files.path / ".larder", files.path / ".LARDER")
    assert "does not tell upper case from lower case" in files.refusal()


def test_a_large_directory_is_counted_exactly_while_it_changes(files):
    keys = [f"key{number}" for number in range(12_000)]
    with files.start("sync=never", build="release") as server:
        store_all(server.connect(), dict.fromkeys(keys, b""))
        bytes_per_item = int(server.stats()["bytes"]) // len(keys)
    server = files.start("sync=never")
    wire = server.connect()
    wire.expect("".join(f"delete {key}\r\nset {other} 0 0 0\r\n\r\nset new{key} 0 0 0\r\n\r\n"
                        for key, other in zip(keys[:300], keys[300:])),
                "DELETED\r\nSTORED\r\nSTORED\r\n" * 300)
    wait_until(lambda: server.stats("engine")["counting"] == "0", "the count")
    assert server.stats()["curr_items"] == str(len(keys))
    assert server.stats()["bytes"] == str(len(keys) * bytes_per_item)


@pytest.fixture
def tmpfs(files):
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        files.path = Path(folder)
        yield files


def open_items(server, files):
    count = 0
    for link in Path(f"/proc/{server.pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            count += os.readlink(link).startswith(f"{files.path}/key")
    return count


def test_a_dump_and_a_count_meet_each_file_once_though_files_move_in_the_directory(tmpfs):
    try:
        os.setxattr(tmpfs.path, "user.test", b"")
    except OSError:  # before Linux 6.6
        assert "no extended attributes" in tmpfs.refusal()
        return
    keys = [f"key{number}" for number in range(2500)]
    with tmpfs.start("sync=never", faults=True) as server, server.connect() as wire:
        store_all(wire, dict.fromkeys(keys, b""))
        with tmpfs.failing(0, "xattr"):
            os.utime(tmpfs.path)
            wait_until(lambda: open_items(server, tmpfs) == 1, "a count to begin")
            wire.send("lru_crawler mgdump all\r\n")
            wait_until(lambda: open_items(server, tmpfs) == 2, "the dump to begin")
            # On many kernels an overwrite does this.
            for key in keys[::3]:
                (tmpfs.path / key).rename(tmpfs.path / ".tmp/moving").rename(tmpfs.path / key)
        assert wire.line() == b"OK"
        assert sorted(wire.lines_until(b"EN")) == sorted(f"mg {key}".encode() for key in keys)
        (tmpfs.path / keys[0]).unlink()
        wait_until(lambda: server.stats()["curr_items"] == "2499", "the count to follow")
        assert server.stats("engine")["lost"] == "1"
