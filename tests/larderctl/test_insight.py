"""usage, inspect, watch, ping and version."""
import contextlib
import json
import os
import pty
import subprocess

import pytest

from support.larderctl import ctl, ctl_command, dead_address, run_ctl, scripted_server


@pytest.fixture(params=["larder", "memcached"])
def server(request):
    return request.getfixturevalue(request.param)()


def usage(servers, *words):
    return json.loads(ctl(servers, "usage", "--json", *words))


def items_by_prefix(report):
    return {group["prefix"]: group["items"] for group in report["prefixes"]}


def fill(server):
    with server.connect() as wire:
        for number in range(8):
            wire.set(f"user:{number % 2}:{number}", "x" * 1000, ttl=[30, 600, 7200, 0][number % 4])
        for key in (":1:page", "plain", "\x1b[2J:k"):
            wire.set(key, "v", ttl=200_000)
        wire.set("user:big", "x" * 50_000)
        for key in ("user:0:0", "user:1:1", "user:big"):
            assert wire.get(key)


def test_usage_adds_up_each_prefix(server):
    fill(server)
    report = usage(server)
    assert items_by_prefix(report) == {"user:": 9, ":1:": 1, "": 1, "\\x1B[2J:": 1}
    users = report["prefixes"][0]
    assert 58_000 < users["bytes"] < 59_000 and users["never_read"] == pytest.approx(6 / 9, 1e-3)
    assert users["ttl"] == {"under_1m": 2, "under_1h": 2, "under_1d": 2, "longer": 0, "none": 3}
    assert (report["total"]["items"], report["total"]["ttl"]["longer"]) == (12, 3)
    assert report["largest"][0]["key"] == "user:big" and len(report["largest"]) == 10
    assert items_by_prefix(usage(server, "user:")) == {"user:": 1, "user:0:": 4, "user:1:": 4}
    assert items_by_prefix(usage(server, "--delimiter", "ae")) == {
        "use": 9, ":1:pa": 1, "pla": 1, "": 1}
    assert usage(server, "--count", 1)["other"]["items"] == 3
    assert usage(server, "none:")["total"]["never_read"] is None


def test_usage_has_bars_only_on_a_terminal(larder):
    server = larder()
    fill(server)
    table = ctl(server, "usage").decode()
    assert table.splitlines()[1].split() == "9 56.7K 100% 67% 22% 22% 22% 0% 33% user:".split()
    assert "█" not in table and "\x1b" not in table
    ours, terminal = pty.openpty()
    subprocess.run(ctl_command(server, "usage"), stdout=terminal, check=True)
    shown = b""
    while b"LARGEST" not in shown:
        shown += os.read(ours, 4096)
    os.close(terminal)
    os.close(ours)
    assert "█" * 16 in shown.decode(errors="replace")


def test_usage_keeps_large_prefixes_among_endless_small_ones_in_bounded_memory():
    listing = b"".join(b"key=%d%s:k exp=-1 size=10\nkey=big:%d exp=-1 size=10\n"
                       % (number, b"x" * 100, number) for number in range(200_000))
    with scripted_server({b"lru_crawler": listing + b"END\r\n"}) as mock:
        done = subprocess.run(["prlimit", f"--data={20 << 20}",
                               *ctl_command(mock, "usage", "--json", build="release")],
                              capture_output=True, check=True)
    report = json.loads(done.stdout)
    assert report["approximate"] and items_by_prefix(report)["big:"] == 200_000
    assert sum(items_by_prefix(report).values()) + report["other"]["items"] == 400_000


def test_inspect_is_no_use_of_the_item(server):
    with server.connect() as wire:
        wire.set("k", "12345", flags=7, ttl=1000)
        cas = int(wire.ask("mg k c u\r\n").removeprefix(b"HD c"))
        for _ in range(2):
            assert json.loads(ctl(server, "inspect", "k", "--json")) == {
                "key": "k", "server": server.address, "bytes": 5, "flags": 7, "cas": cas,
                "ttl_s": pytest.approx(1000, abs=60), "idle_s": pytest.approx(0, abs=60),
                "stale": False, "claimed": False, "fetched": False}
        wire.expect("mg k h\r\nmd k I\r\n", "HD h0\r\nHD\r\n")
        assert b"stale    yes\nclaimed  no\nfetched  yes\n" in ctl(server, "inspect", "k")
        assert wire.ask("mg k\r\n") == b"HD X W"
        assert b"claimed  yes\n" in ctl(server, "inspect", "k")
    assert "not found" in ctl(server, "inspect", "none", status=1)


def test_inspect_leaves_a_stale_item_of_larders_as_it_was(larder, clock):
    server = larder(clock=clock)
    with server.connect() as wire:
        wire.expect("ms k 1\r\nv\r\nmd k I\r\n", "HD\r\nHD\r\n")
    clock.advance(500)
    first, second = (json.loads(ctl(server, "inspect", "k", "--json")) for _ in range(2))
    assert first == second and first["ttl_s"] is None
    assert first["idle_s"] == pytest.approx(500, abs=20)


@contextlib.contextmanager
def watching(servers, *words):
    with subprocess.Popen(ctl_command(servers, "watch", *words), stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE, text=True) as process:
        try:
            for _ in servers:
                assert "watching" in process.stderr.readline()
            yield process
        finally:
            process.kill()


def test_watch_shows_one_prefix(server):
    with watching([server], "--prefix", "a:", "--count", 2) as watch, server.connect() as wire:
        wire.set("other", "v")
        wire.get("a:\x1b")
        wire.get("other")
        wire.get("a:2")
        lines = [line.split()[1:4] for line in watch.stdout]
        assert watch.wait() == 0
    assert lines == [["get", key, "status=not_found"] for key in ("a:\\x1B", "a:2")]


def test_watch_names_the_client(larder):
    server = larder()
    with watching([server], "--count", 1) as watch, server.connect() as wire:
        wire.get("k")
        assert watch.stdout.read().endswith(" client=%s:%d\n" % wire.socket.getsockname())


def test_watch_follows_a_pool_until_its_last_server_goes(larder):
    pool = [larder(), larder()]
    with watching(pool, "--events", "deletions") as watch:
        pool[0].stop()
        assert pool[0].address in watch.stderr.readline()
        ctl(pool[1], "set", "k", "v")
        ctl(pool[1], "delete", "k")
        assert watch.stdout.readline().split()[1:4] == [pool[1].address, "deleted", "k"]
        pool[1].stop()
        assert watch.wait() == 2
    assert "not allowed" in ctl(larder("-W"), "watch", status=2)


def test_ping_gives_percentiles_and_goes_past_a_dead_server(server):
    with dead_address() as dead:
        done = run_ctl([dead, server], "ping", "--count", 20, "--interval", 0, "--json")
    report = json.loads(done.stdout)
    assert done.returncode == 2 and "refused" in report[dead]["error"]
    replies, *times = report[server.address].values()
    assert replies == 20 and len(times) == 5 and times == sorted(times) and times[0] > 0
    header, row = ctl(server, "ping", "--count", 1).decode().splitlines()
    assert header.split() == ["SERVER", "REPLIES", "MIN", "P50", "P90", "P99", "MAX"]
    assert len(set(row.split()[2:])) == 1


def test_version_says_whose_it_is(larder, memcached):
    ours, theirs = larder(), memcached()
    stats = ours.stats()
    assert ctl(ours, "version").decode() == (
        f"{stats['version']} (memcached protocol), Larder {stats['larder_version']}\n")
    assert ctl(theirs, "version").decode() == f"{theirs.stats()['version']} (memcached)\n"
