"""dump, restore and copy."""
import base64
import gzip
import os
import pty
import random
import re
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from support.disk import Disk, store_all
from support.larderctl import ctl, ctl_command, dead_address, run_ctl, scripted_server, twemproxy
from support.process import wait_until
from support.questions import numbered, store_json

# Every release must read this file.
FORMAT_1 = (Path(__file__).parent / "format-1.dump").read_bytes()
TOOL_DUMP = b"add a 1 0 3\r\nx\ny\r\nadd b 2 0 0\r\n\r\n"


def sample_items(seed, binary_keys=True):
    """key: (value, flags, seconds to live)"""
    chance = random.Random(seed)
    items = {b"k%d" % number: (chance.randbytes(chance.randrange(200)), chance.getrandbits(32),
                               chance.choice([-1, 3600, 40 * 86400])) for number in range(2500)}
    items |= {b"big%d" % number: (chance.randbytes(900_000), 0, -1) for number in range(6)}
    items |= {b"100%25": (b"", 1, -1), b"k" * 250: (b"\r\nEND 1\n", 2, -1),
              "é".encode(): (b"x", 3, 3600)}
    return items | ({b"a b\r\n\0\xff": (b"binary", 4, 3600)} if binary_keys else {})


def on_the_wire(key):
    return (key, b"") if b" " not in key else (base64.b64encode(key), b" b")


def fill(server, items):
    with server.connect() as wire:
        for key, (value, flags, ttl) in items.items():
            word, binary = on_the_wire(key)
            exptime = 0 if ttl < 0 else int(time.time()) + ttl
            wire.send(b"ms %s %d F%d T%d q%s\r\n%s\r\n"
                      % (word, len(value), flags, exptime, binary, value))
        wire.expect("mn\r\n", "MN\r\n")


def assert_holds(servers, items):
    found = {}
    for server in servers:
        with server.connect() as wire:
            wire.send(b"".join(b"mg %s v f t%s\r\n" % on_the_wire(key) for key in items))
            for key in items:
                if (line := wire.line()) != b"EN":
                    _, size, flags, ttl = line.split()[:4]
                    found[key] = wire.read(int(size) + 2)[:-2], int(flags[1:]), int(ttl[1:])
    assert found.keys() == items.keys()
    for key, (value, flags, ttl) in items.items():
        assert found[key] == (value, flags, -1 if ttl < 0 else pytest.approx(ttl, abs=120)), key


def test_memcached_to_larders_and_back(larder, memcached, seed, tmp_path):
    source, pool, back = memcached(), [larder(), larder()], memcached()
    items = sample_items(seed)
    fill(source, items)
    done = run_ctl(source, "copy", "--to", f"{pool[0].address},{pool[1].address}")
    assert (done.returncode, done.stderr) == (0, b"larderctl: copied %d items\n" % len(items))
    assert_holds(pool, items)
    ctl(pool, "dump", tmp_path / "dump")
    assert [file.stat().st_mode & 0o777 for file in tmp_path.iterdir()] == [0o600]
    ctl(back, "restore", tmp_path / "dump")
    assert_holds([back], items)


def test_restores_a_dump_of_memcached_tool(larder, memcached, seed):
    source, target = memcached("-o", "no_lru_maintainer"), larder()
    items = sample_items(seed, binary_keys=False)
    fill(source, items)
    dump = subprocess.run(["/usr/share/memcached/scripts/memcached-tool", source.address, "dump"],
                          check=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout
    ctl(target, "restore", stdin=dump)
    assert_holds([target], items)


def test_format_1_is_read_and_written_unchanged(larder):
    server = larder()
    assert b"restored 3 items; 1 had expired" in run_ctl(server, "restore", stdin=FORMAT_1).stderr
    assert_holds([server], {b"plain": (b"hello", 0, -1), b"a b%": (b"\r\n\0\n", 7, -1),
                            b"empty": (b"", 4294967295, -1)})
    assert ctl(server, "dump", "--prefix", "plain") == b"".join(
        FORMAT_1.splitlines(keepends=True)[:3]) + b"END 1\n"


def test_what_the_target_has_is_kept_unless_overwrite_is_given(larder):
    source, target = larder(), larder()
    fill(source, {key: (b"old", 0, -1) for key in (b"a1", b"a2", b"a 3", b"b")})
    fill(target, {key: (b"new", 0, -1) for key in (b"a1", b"a 3")})
    done = run_ctl(source, "copy", "--to", target.address, "--prefix", "a")
    assert b"copied 1 item; 2 already existed" in done.stderr
    ctl(target, "get", "b", status=1)
    dump = ctl(source, "dump")
    ctl(target, "restore", stdin=dump)
    assert_holds([target], {b"a1": (b"new", 0, -1), b"a 3": (b"new", 0, -1),
                            b"a2": (b"old", 0, -1), b"b": (b"old", 0, -1)})
    assert "together" in ctl(target, "restore", "--overwrite", "--keep-existing", status=2)
    ctl(target, "restore", "--overwrite", "--prefix", "a1", stdin=dump)
    assert_holds([target], {b"a1": (b"old", 0, -1), b"a 3": (b"new", 0, -1)})
    ctl(source, "copy", "--to", target.address, "--overwrite")
    assert_holds([target], {b"a 3": (b"old", 0, -1)})


@pytest.mark.parametrize("kind", ["memory", "memcached", "filesystem", "pool"])
def test_a_target_that_evicts_is_an_error(larder, memcached, tmp_path, kind):
    targets = {
        "memory": lambda: [larder("-m", 4)],
        "memcached": lambda: [memcached("-m", 4)],
        "filesystem": lambda: [larder("-E", kind, "-e", f"path={tmp_path};max_size=4m;sync=never")],
        "pool": lambda: [larder(), larder("-m", 2)]}[kind]()
    dump = b"".join(b"add k%d 0 0 20000\r\n%s\r\n" % (n, os.urandom(20000)) for n in range(400))
    message = ctl(targets, "restore", stdin=dump, status=2)
    lost = int(re.search(r"400 items; the target has since evicted or lost (\d+)", message)[1])
    assert 0 < lost <= 400 - len(ctl(targets, "keys").split())
    # Room that is made for a few more is no fault of theirs.
    for number in range(5):  # singly, or one might go for the next
        item = b"add new%d 0 0 20000\r\n%s\r\n" % (number, os.urandom(20000))
        ctl(targets, "restore", stdin=item)


def test_a_copy_waits_for_the_compression_that_makes_it_fit(larder):
    source, target = larder("-m", 128), larder("-m", 16)
    with source.connect() as wire:
        store_json(wire, numbered("k", 36_000), 1000)
    ctl(source, "copy", "--to", target.address)
    assert target.stats()["curr_items"] == "36000"


def test_the_check_waits_for_an_eviction_that_is_under_way(larder, tmp_path):
    disk = Disk("filesystem", tmp_path, larder)
    target = disk.start("sync=never;max_size=1m", build="release", faults=True)
    store_all(target.connect(), {f"own{number}": bytes(20_000) for number in range(44)})
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    # The eviction sticks at its sync, and deletes take the target under its limit meanwhile.
    with disk.failing(0, "sync"), target.connect() as wire:
        store_all(wire, {"last": bytes(20_000)})
        wait_until(lambda: "evicted_below 00000000000000000000" not in
                   (disk.path / ".larder").read_text(), "the eviction")
        wire.expect("delete own43\r\ndelete own42\r\n", "DELETED\r\n" * 2)
        assert target.stats("engine")["settling"] == "1"
        restore = subprocess.Popen(ctl_command(target, "restore"), **pipes)
        restore.stdin.write(b"add own0 0 0 1\r\nv\r\n")
        restore.stdin.close()
        wait_until(lambda: wire.stats()["cmd_set"] == "46", "the add")
        with pytest.raises(subprocess.TimeoutExpired):
            restore.wait(0.5)
    with restore:
        assert b"evicted or lost 1" in restore.stderr.read() and restore.wait() == 2


def test_a_restore_through_twemproxy_is_checked_too(larder):
    dump = b"".join(b"add k%d 0 0 20000\r\n%s\r\n" % (n, os.urandom(20000)) for n in range(200))
    with twemproxy([larder("-m", 2)]) as proxy:
        ctl(proxy, "restore", stdin=TOOL_DUMP)
        assert "evicted or lost" in ctl(proxy, "restore", stdin=dump, status=2)


def test_items_that_clients_delete_or_invalidate_meanwhile_are_no_error(larder):
    target = larder()
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = ctl_command(target, "restore")
    with target.connect() as wire, subprocess.Popen(command, **pipes) as restore:
        restore.stdin.write(b"".join(b"add k%d 0 0 1\r\nv\r\n" % n for n in range(1001)))
        restore.stdin.flush()
        wait_until(lambda: wire.get("k999"), "the first batch")
        wire.expect("delete k1\r\nmd k2 I\r\n", "DELETED\r\nHD\r\n")
        told = restore.communicate()[1]
        assert restore.returncode == 0 and b"1001 items; the target has since deleted 1" in told
        assert b"W" in wire.ask("mg k2\r\n").split()


@pytest.mark.parametrize("kind", ["larder", "memcached"])
def test_invalidated_items_stay_behind_and_are_still_recomputed(request, kind):
    server = request.getfixturevalue(kind)()
    with server.connect() as wire:
        wire.set("stale", "v")
        wire.expect("md stale I\r\nmg reserved N60\r\n", "HD\r\nHD W\r\n")
        assert ctl(server, "dump") == b"LARDER-DUMP 1\nEND 0\n"
        assert b"W" in wire.ask("mg stale\r\n").split()


def test_memcached_before_the_meta_protocol():
    replies = {b"lru_crawler metadump hash": b"BADCLASS invalid class id\r\n",
               b"lru_crawler metadump all": b"key=k exp=4000000000 la=1 size=60\nEND\r\n",
               b"get k": b"VALUE k 5 1\r\nv\r\nEND\r\n", b"version": b"VERSION 1.5.22\r\n"}
    with scripted_server(replies) as old:
        assert b"\nITEM k 5 4000000000 1 " in ctl(old, "dump")


def test_truncation_is_reported_and_stores_no_partial_value(larder, long_run):
    server = larder()
    for length in range(1, len(FORMAT_1) - 1, 1 if long_run else 7):
        assert "truncated" in ctl(server, "restore", stdin=FORMAT_1[:length], status=2), length
        with server.connect() as wire:
            assert wire.get("plain") in (None, b"hello")
    message = ctl(server, "restore", "--overwrite", stdin=FORMAT_1[:FORMAT_1.index(b"END")],
                  status=2)
    assert "truncated" in message and "restored 3 items" in message
    for length in (6, 13, 16, 17, len(TOOL_DUMP) - 1):
        assert "truncated" in ctl(server, "restore", stdin=TOOL_DUMP[:length], status=2), length


def test_unusable_files_name_the_cause_and_store_nothing(larder):
    server = larder()
    for dump, cause in [
            (b"hello\n", "is not a dump"), (gzip.compress(FORMAT_1), "zcat"),
            (FORMAT_1.replace(b"DUMP 1", b"DUMP 2"), "needs a newer larderctl"),
            (FORMAT_1.replace(b"\n", b"\r\n"), "CRLF"),
            (TOOL_DUMP.decode().encode("utf-16"), "not copied as binary"),
            (TOOL_DUMP.replace(b"\r\n", b"\n"), "line ends"),
            (FORMAT_1.replace(b"hello", b"jello"), "checksum"),
            (FORMAT_1.replace(b"plain 0", b"plain 1"), "checksum"),
            (b"LARDER-DUMP 1\nEND 1\n", "holds 0 items"),
            (b"LARDER-DUMP 1\nEND 0\n" * 2, "more after its end"),
            (b"add k 0 0 1000000000\r\nshort", "truncated"),
            (b"add k 0 0 99999999999\r\n", "does not describe an item"),
            (b"add " + b"k" * 5000, "too long")]:
        assert cause in ctl(server, "restore", stdin=dump, status=2)
    assert server.stats()["cmd_set"] == "0"


def test_empty_dump_of_memcached_tool_restores_nothing(larder):
    server = larder()
    for dump in (b"", b"Dumping memcache contents\n"):
        done = run_ctl(server, "restore", stdin=dump)
        assert done.returncode == 0
        assert b"is empty" in done.stderr and b"restored 0 items" in done.stderr


def test_copy_onto_its_own_source_is_refused_under_any_name(larder):
    one, two = larder(), larder()
    ctl(one, "set", "k", "v")
    alias = f"localhost:{one.port}"
    for source, target in [(one, one.address), (one, alias),
                           ([one, two], f"{two.address},{alias}")]:
        assert "target is the source" in ctl(source, "copy", "--to", target, status=2)
    # A pool that grows, as in docs/scaling.md.
    ctl(one, "copy", "--to", f"{one.address},{two.address}", "--keep-existing")
    ctl(one, "copy", "--to", two.address)
    assert ctl([one, two], "keys") == b"k\nk\n"


def test_byte_order_mark_and_blank_lines_change_nothing(larder):
    server = larder()
    for dump in (FORMAT_1, TOOL_DUMP):
        ctl(server, "restore", stdin=b"\xef\xbb\xbf\n  " + dump + b"\r\n \n")
    assert_holds([server], {b"a": (b"x\ny", 1, -1), b"b": (b"", 2, -1),
                            b"plain": (b"hello", 0, -1)})


def test_item_that_the_target_refuses_is_named_and_the_rest_go_on(larder):
    source, target = larder("-I", "4m"), larder()
    fill(source, {b"a": (b"v", 0, -1), b"huge": (bytes(2 << 20), 0, -1), b"z": (b"v", 0, -1)})
    message = ctl(source, "copy", "--to", target.address, status=2)
    assert "'huge'" in message and "too large" in message and "copied 2 items; 1 failed" in message


def test_failed_dump_leaves_the_old_file(larder, tmp_path):
    file = tmp_path / "dump"
    file.write_bytes(FORMAT_1)
    failing = {b"lru_crawler": b"key=k exp=-1\nEND\r\n", b"mg": b"SERVER_ERROR engine is down\r\n"}
    with dead_address() as dead, scripted_server(failing) as mock:
        for servers, cause in [([larder(), dead], "refused"), (larder("-X"), "not allowed"),
                               (mock, "engine is down")]:
            assert cause in ctl(servers, "dump", file, status=2)
    assert list(tmp_path.iterdir()) == [file] and file.read_bytes() == FORMAT_1


def test_an_interrupted_dump_leaves_nothing(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = "%s:%d" % silent.getsockname()
        dump = subprocess.Popen(ctl_command(address, "dump", tmp_path / "dump"))
        with silent.accept()[0]:
            assert list(tmp_path.iterdir())
            dump.terminate()
            assert dump.wait() == -signal.SIGTERM and not list(tmp_path.iterdir())


def test_progress_bar_on_a_terminal(larder, tmp_path):
    server = larder()
    fill(server, {b"k": (b"v", 0, -1)})
    ours, terminal = pty.openpty()
    subprocess.run(ctl_command(server, "dump", tmp_path / "dump"), stderr=terminal, check=True)
    refused = subprocess.run(ctl_command(server, "dump"), stdout=terminal, stderr=subprocess.PIPE)
    shown = b""
    while not shown.endswith(b"\n"):
        shown += os.read(ours, 4096)
    os.close(terminal)
    os.close(ours)
    assert b"Dumping [" + b"#" * 25 + b"] 100% 1 item" in shown
    assert shown.endswith(b"\r\x1b[Klarderctl: dumped 1 item\r\n")
    assert refused.returncode == 2 and b"needs a FILE" in refused.stderr


def test_memory_does_not_grow_with_the_cache(larder):
    source, target = larder("-m", 256), larder("-m", 256)
    fill(source, {b"k%d" % number: (bytes(100_000), 0, -1) for number in range(1200)})
    limited = ["prlimit", f"--data={48 << 20}"]
    dump = subprocess.Popen(limited + ctl_command(source, "dump", build="release"),
                            stdout=subprocess.PIPE)
    restore = subprocess.run(limited + ctl_command(target, "restore", build="release"),
                             stdin=dump.stdout, stderr=subprocess.PIPE)
    dump.stdout.close()
    assert dump.wait() == 0 and restore.stderr == b"larderctl: restored 1200 items\n"
