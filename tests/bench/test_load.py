"""The load generator counts what a server does, and stops at any wrong reply."""
import itertools
import json
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from bench import harness
from support.process import built

KEY = b"key:0000000000000000"
NEXT_KEY = b"key:0000000000000001"
PADDING = bytes(state >> 24 for state in itertools.accumulate(
    range(80), lambda state, _: (state * 1_664_525 + 1_013_904_223) % 2**32, initial=1))[1:]

every_way_to_get = pytest.mark.parametrize("way", [
    {"protocol": protocol, "width": width}
    for protocol in ("text", "meta", "binary") for width in (1, 7)], ids=str)


def load(port, **options):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    return subprocess.run([built("bench/load/load"), f"--port={port}", *flags],
                          capture_output=True, text=True, timeout=60)


def totals(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def load_scripted_server(request_lines, reply, **options):
    """Runs against a server that reads so many lines, then gives this reply and hangs up."""
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as background:
        listener.settimeout(30)
        running = background.submit(load, listener.getsockname()[1], distribution="sequential",
                                    **options)
        connection, _ = listener.accept()
        with connection, connection.makefile("rb") as requests:
            for _ in range(request_lines):
                assert requests.readline()
            connection.sendall(reply)
        return running.result()


def hit(key, value=None):
    return b"VALUE %s 0 100\r\n%s\r\n" % (key, value or key + PADDING)


@every_way_to_get
def test_its_counts_are_the_servers(memcached, way):
    server = memcached()
    counted = totals(load(server.port, keys=3000, set_percent=50, depth=9, connections=3,
                          distribution="zipf", value_bytes="20,40000", ttls="0,1000", with_cas=1,
                          allow_misses=1, **way))
    stats = server.stats()
    counts = [counted["hits"], counted["misses"], counted["stored"]]
    assert counts == [int(stats[name]) for name in ("get_hits", "get_misses", "cmd_set")]
    assert all(counts) and sum(counts) == 3000


@pytest.mark.parametrize("transport", ["tcp", "tls", "unix"])
@pytest.mark.parametrize("reconnect", [False, True])
def test_every_transport_carries_its_requests(transport, reconnect):
    with harness.Server(built("larder"), transport=transport) as server:
        way = {"keys": 30, "connections": 3, "distribution": "sequential", "reconnect": reconnect}
        assert harness.load(server, set_percent=100, **way).stored == 30
        assert harness.load(server, **way).hits == 30
        if transport == "tcp":
            assert (int(server.stats()["total_connections"]) >= 60) == reconnect


def test_the_bare_server_gives_the_right_replies():
    with harness.Server(built("bench/bare/bare")) as server:
        assert harness.fill(server, keys=10, value_bytes=300).stored == 10
        found = harness.read_all(server, keys=500, value_bytes=300)
        assert (found.hits, found.misses) == (10, 490)


@every_way_to_get
def test_a_missing_or_altered_item_ends_the_run(memcached, way):
    server = memcached()
    assert f"{KEY.decode()} is missing" in load(server.port, keys=1, **way).stderr
    for flags, value, right in [(0, KEY + PADDING, True), (1, KEY + PADDING, False),
                                (0, NEXT_KEY + PADDING, False), (0, KEY + PADDING[1:], False),
                                (0, KEY + PADDING + b"v", False),
                                (0, KEY + PADDING[:40] + b"x" + PADDING[41:], False)]:
        with socket.create_connection(("127.0.0.1", server.port)) as connection:
            connection.sendall(b"set %s %d 0 %d\r\n%s\r\n" % (KEY, flags, len(value), value))
            assert connection.recv(100) == b"STORED\r\n"
        done = load(server.port, keys=2, hot_percent=100, allow_misses=1, **way)
        assert (done.returncode, "wrong reply" in done.stderr) == ((0, False) if right else
                                                                   (1, True)), value


@pytest.mark.parametrize("reply, message", [
    (hit(NEXT_KEY) + hit(KEY) + b"END\r\n", "wrong reply"),
    (hit(KEY) + hit(KEY) + b"END\r\n", "wrong reply"),
    (hit(KEY) + hit(NEXT_KEY) + b"END\r\nEND\r\n", "wrong reply"),
    (b"STORED\r\n", "wrong reply"),
    (b"SERVER_ERROR busy\r\n", "SERVER_ERROR busy"),
    (hit(KEY), "closed the connection"),
], ids=["swapped", "repeated", "surplus", "another command's", "error", "cut short"])
def test_a_reply_that_does_not_fit_the_request_ends_the_run(reply, message):
    done = load_scripted_server(1, reply, keys=2, width=2, allow_misses=1)
    assert done.returncode == 1 and message in done.stderr


def test_a_fixed_rate_does_not_wait_for_replies():
    counted = totals(load_scripted_server(50, b"END\r\n" * 50, keys=50, rate=1000, allow_misses=1))
    assert counted["misses"] == 50
    assert 0 < counted["p50_us"] < counted["max_us"]


@pytest.mark.parametrize("option, value", [
    ("depth", 0), ("keys", "1x"), ("protocol", "udp"), ("value_bytes", "50,40"), ("colour", 1)])
def test_a_bad_option_is_named(option, value):
    done = load(1, **{option: value})
    assert done.returncode == 1 and f"--{option.replace('_', '-')}={value}: " in done.stderr
