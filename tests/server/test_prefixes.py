"""delete_prefix, and listings by prefix."""
import pytest

from support import fault, prefixes
from support.disk import Disk, store_all
from support.process import wait_until


@pytest.mark.parametrize("engine", ["filesystem", "rocksdb"])
def test_the_reply_outlasts_a_crash(larder, tmp_path, engine):
    disk = Disk(engine, tmp_path, larder)
    server = disk.start()
    with server.connect() as wire:
        store_all(wire, {"a:1": b"v", "a:2": b"v", "b:1": b"v"})
        assert wire.ask("delete_prefix a:\r\n") == b"DELETED 2"
    server.kill()
    with disk.start().connect() as wire:
        assert prefixes.listed(wire) == [b"b:1"]


def test_bad_commands_delete_nothing(larder):
    with larder().connect() as wire:
        store_all(wire, {"a": b"v", "noreply@example.com": b"v"})
        for arguments in ("", " ", " noreply", " a b", " " + "a" * 251):
            assert wire.ask(f"delete_prefix{arguments}\r\n").startswith(b"CLIENT_ERROR ")
        assert wire.ask(f"lru_crawler mgdump all {'a' * 251}\r\n").startswith(b"CLIENT_ERROR ")
        wire.expect("lru_crawler mgdump all n\r\n", "OK\r\nmg noreply@example.com\r\nEN\r\n")
        wire.expect("delete_prefix noreply noreply\r\nmn\r\n", "MN\r\n")
        assert prefixes.listed(wire) == [b"a"]


def test_it_is_refused_under_dash_f_and_without_a_scan(larder):
    for flags, error in [(["-F"], b"CLIENT_ERROR delete_prefix not allowed"),
                         (fault.engine_flags("release"),
                          b"SERVER_ERROR not supported by this engine")]:
        with larder(*flags).connect() as wire:
            wire.set("a", "v")
            assert wire.ask("delete_prefix a\r\n") == error
            assert wire.get("a") == b"v"


def test_a_failing_disk_is_an_error_and_not_a_count(larder, tmp_path):
    disk = Disk("filesystem", tmp_path, larder)
    with disk.start(faults=True).connect() as wire:
        wire.set("a:1", "v")
        with disk.failing(5, "remove"):
            assert wire.ask("delete_prefix a:\r\n").startswith(b"SERVER_ERROR ")


def test_its_worker_serves_others_meanwhile(larder):
    server = larder("-t", 1, "-m", 256)
    count = 50_000
    with server.connect() as wire, server.connect() as other:
        wire.send(b"".join(b"ms a:%d 1 q\r\nv\r\n" % number for number in range(count)))
        wire.expect("mn\r\n", "MN\r\n")
        assert other.stats()["curr_items"] == str(count)
        with server.paused():
            wire.send("delete_prefix a:\r\n")
            other.send("stats\r\n" * 200)
        seen = {int(line.split()[2]) for _ in range(200) for line in other.lines_until()
                if line.startswith(b"STAT curr_items ")}
        assert wire.line() == b"DELETED %d" % count
    assert seen - {0, count}


@pytest.mark.parametrize("engine", ["memory", "filesystem", "rocksdb"])
def test_it_finishes_after_the_client_has_left(larder, tmp_path, engine):
    server = (larder(build="asan") if engine == "memory"
              else Disk(engine, tmp_path, larder).start("sync=never"))
    with server.connect() as wire:
        store_all(wire, {f"a:{number}": b"v" for number in range(2000)})
        wire.send("delete_prefix a: noreply\r\n")
    with server.connect() as wire:
        wait_until(lambda: not prefixes.listed(wire), "the keys to go")


def test_watchers_see_each_key_go(larder):
    server = larder()
    with server.connect() as wire, server.connect() as watcher:
        wire.set("a:1", "v")
        assert watcher.ask("watch deletions\r\n") == b"OK"
        assert wire.ask("delete_prefix a:\r\n") == b"DELETED 1"
        assert b" type=deleted key=a%3A1 " in watcher.line()
        assert wire.stats().items() >= {"cmd_delete_prefix": "1", "delete_hits": "1"}.items()
