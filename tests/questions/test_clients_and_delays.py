"""Who asks, what was slow, and who may know."""
import socket
import time

import pytest

from support import fault
from support.larderctl import ctl
from support.monitoring import Monitored
from support.process import reserve_port, wait_until
from support.questions import ask, read, rows_of


def visit(server, source, request=b"mn\r\n"):
    """One short connection, from an address of the loopback network."""
    with socket.create_connection(("127.0.0.1", server.port), 20, (source, 0)) as connection:
        connection.sendall(request + b"quit\r\n")
        while connection.recv(4096):
            pass


def log_in(server, user):
    wire = server.connect()
    assert wire.set("login", f"{user} secret") == b"STORED"
    return wire


@pytest.mark.parametrize("build", ["asan", "tsan"])
def test_short_connections_add_up_over_a_pool(larder, build):
    pool = [larder(build=build), larder()]
    for server in pool:
        for _ in range(10):
            visit(server, "127.0.0.2", b"get a b c\r\n")
        visit(server, "127.0.0.3")
    wait_until(lambda: all(server.stats()["curr_connections"] == "1" for server in pool), "quiet")
    rows = {row.pop("address"): row for row in ask(pool, "clients")}
    assert rows["127.0.0.2"] | {"seconds": 0} == {
        "user": None, "requests": 80, "bytes_read": 340, "bytes_written": 100, "connections": 20,
        "open_connections": 0, "seconds": 0}
    assert list(rows).index("127.0.0.2") < list(rows).index("127.0.0.3")


def test_a_busy_client_keeps_its_place_among_many_and_is_forgotten_in_time(larder, clock):
    server = larder("-t", 1, clock=clock)
    for number in range(800):
        visit(server, f"127.1.{number // 200}.{number % 200 + 1}")
        if number >= 600:
            visit(server, "127.0.0.2")
    stats = server.stats("clients")
    assert (stats["0:address"], stats["0:connections"]) == ("127.0.0.2", "200")
    assert int(stats["all:connections"]) > 1000
    for _ in range(2):
        clock.advance(60)
        assert server.stats("clients")["seconds"] == "60"
    assert [row["address"] for row in rows_of(server.stats("clients"))] == ["127.0.0.1"]


def test_a_datagram_has_its_sender(larder):
    with reserve_port() as holder, socket.socket(type=socket.SOCK_DGRAM) as client:
        port = holder.getsockname()[1]
        server = larder("-U", port)
        client.bind(("127.0.0.4", 0))
        client.settimeout(20)
        client.sendto(b"\0\1\0\0\0\1\0\0get k\r\n", ("127.0.0.1", port))
        assert client.recv(100).endswith(b"END\r\n")
    assert "127.0.0.4" in [row["address"] for row in rows_of(server.stats("clients"))]


def delays(server, **wanted):
    return [row for row in ask(server, "slow", "--count", 0) if wanted.items() <= row.items()]


def test_a_slow_request_has_its_client_size_and_cause(larder):
    server = larder(*fault.engine_flags("asan"), "--slow-ms", 250, build="asan")
    with server.connect() as wire:
        began = time.time()
        wire.send("set stall:1 0 0 5\r\nvalue\r\n")
        fault.wait_for(server, "stalled", 1)
        time.sleep(0.3)
        fault.release(server, "stall:1")
        assert wire.line() == b"STORED"
        [row] = delays(server, key="stall:1")
        assert (row["command"], row["bytes"], row["client"]) == (
            "set", 5, "127.0.0.1:%d" % wire.socket.getsockname()[1])
    assert row["waited_for"] == "engine" or delays(server, command="stall")
    assert row["duration_ms"] >= 290 and began - 1 < row["time"] < time.time()
    assert b"set stall:1 from 127.0.0.1:" in ctl(server, "slow")


def test_a_value_that_arrives_slowly_waited_for_its_client(larder):
    server = larder()
    with server.connect() as wire:
        wire.send(b"set large 0 0 500000\r\n" + bytes(250_000))
        wait_until(lambda: int(server.stats()["bytes_read"]) > 250_000, "the first half")
        time.sleep(0.3)
        assert wire.ask(bytes(250_000) + b"\r\n") == b"STORED"
    [row] = delays(server, key="large", bytes=500_000)
    assert row["waited_for"] == "client" or delays(server, command="stall")


def test_stalls_are_listed_logged_and_counted(larder):
    site = Monitored(larder, *fault.engine_flags("release"))
    with site.server.connect() as wire:
        wait_until(lambda: read(wire, ["sleep"]) and "has stalled" in site.server.log(), "a stall")
    assert delays(site.server, command="stall", waited_for="worker")
    assert delays(site.server, key="sleep")[0]["duration_ms"] >= 390
    with site.server.paused():
        time.sleep(1.1)
    wait_until(lambda: any(row["duration_ms"] > 1000 for row in delays(
        site.server, command="stall", waited_for="process")), "the process's stall")
    assert "the process stalled for" in site.server.log()
    metrics = site.metrics()
    assert metrics["larder_stalled_seconds_total"] > 1.2
    assert min(metrics[f"larder_{name}_total"]
               for name in ("slow_requests", "worker_stalls", "process_stalls")) >= 1


def test_rights_decide_who_sees_keys_and_addresses(larder, tmp_path):
    (tmp_path / "users").write_text("ops:secret\nshop:secret\nreport:secret\n")
    (tmp_path / "rights").write_text("ops admin\nshop admin cart:\nreport read\n")
    server = larder("-Y", tmp_path / "users", "--rights-file", tmp_path / "rights", "--slow-ms", 0)
    with log_in(server, "ops") as ops, log_in(server, "shop") as shop, \
            log_in(server, "report") as report, log_in(server, "ops") as watcher:
        assert watcher.ask("watch fetchers clients\r\n") == b"OK"
        read(report, ["secret:1"])
        assert watcher.line().endswith(
            b" client=127.0.0.1:%d user=report" % report.socket.getsockname()[1])
        read(shop, ["cart:1"])
        assert {row["user"] for row in rows_of(ops.stats("clients"))} == {"ops", "shop", "report"}
        for group in "misses", "slow":
            assert "secret" in str(ops.stats(group))
            assert "cart" in str(seen := shop.stats(group))
            assert "secret" not in str(seen) and "report" not in str(seen)
            assert report.ask(f"stats {group}\r\n") == b"CLIENT_ERROR permission denied"
        assert "all:reads" not in shop.stats("misses secret:")
        assert shop.ask("stats clients\r\n") == b"CLIENT_ERROR permission denied"
        assert "state" in report.stats("sizing")


def test_under_x_there_are_only_totals(larder):
    site = Monitored(larder, "-X", "--slow-ms", 0)
    with site.server.connect() as wire:
        read(wire, ["secret:1"])
        answers = [wire.stats(group) for group in ("misses", "slow", "clients", "misses secret:")]
    assert answers[0]["all:never_stored"] == "1" and "all:reads" not in answers[3]
    for text in *map(str, answers), site.fetch("/questions")[1], site.fetch("/metrics")[1]:
        assert "secret" not in text and "127.0.0.1" not in text
