"""Who asks, what was slow, and who may know."""
import itertools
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

    def rows_once_closed():
        rows = {row.pop("address"): row for row in ask(pool, "clients")}
        return rows["127.0.0.2"]["open_connections"] == 0 and rows

    rows = wait_until(rows_once_closed, "the connections to close")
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


def until_it_waited_for(cause, attempt):
    """On a busy machine a request may wait even longer for something else, and say so."""
    numbers = itertools.count()
    wait_until(lambda: attempt(next(numbers))["waited_for"] == cause, f"a wait for the {cause}")


def test_a_slow_request_has_its_client_size_and_cause(larder):
    server = larder(*fault.engine_flags("asan"), "--slow-ms", 250, build="asan")

    def attempt(number):
        key, began = f"stall:{number}", time.time()
        with server.connect() as wire:
            wire.send(f"set {key} 0 0 5\r\nvalue\r\n")
            fault.wait_for(server, "stalled", 1)
            time.sleep(0.35)
            fault.release(server, key)
            assert wire.line() == b"STORED"
            [row] = delays(server, key=key)
            assert (row["command"], row["bytes"], row["client"]) == (
                "set", 5, "127.0.0.1:%d" % wire.socket.getsockname()[1])
        assert row["duration_ms"] >= 300 and began - 1 < row["time"] < time.time()
        return row

    until_it_waited_for("engine", attempt)
    assert b"set stall:0 from 127.0.0.1:" in ctl(server, "slow", "--count", 0)


def test_a_value_that_arrives_slowly_waited_for_its_client(larder):
    server = larder()

    def attempt(number):
        with server.connect() as wire:
            halfway = int(wire.stats()["bytes_read"]) + 250_000
            wire.send(b"set large%d 0 0 500000\r\n" % number + bytes(250_000))
            wait_until(lambda: int(server.stats()["bytes_read"]) > halfway, "the first half")
            time.sleep(0.3)
            assert wire.ask(bytes(250_000) + b"\r\n") == b"STORED"
        [row] = delays(server, key=f"large{number}", bytes=500_000)
        return row

    until_it_waited_for("client", attempt)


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
    wait_until(lambda: "the process stalled for" in site.server.log(), "its line in the log")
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
        # In this order, since only eight slow requests of a second are kept.
        for group in "slow", "misses":
            assert "secret" in str(ops.stats(group))
            assert "cart" in str(seen := shop.stats(group))
            assert "secret" not in str(seen) and "report" not in str(seen)
            assert report.ask(f"stats {group}\r\n") == b"CLIENT_ERROR permission denied"
        assert {row["user"] for row in rows_of(ops.stats("clients"))} == {"ops", "shop", "report"}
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
