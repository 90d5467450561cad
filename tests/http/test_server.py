"""The HTTP listener: read-only, bounded, and off unless asked for."""
import contextlib
import socket
import time
from email.utils import formatdate

import pytest

from support.monitoring import Monitored
from support.process import refusal
from support.wire import Wire


@pytest.fixture
def site(larder):
    return Monitored(larder, build="asan")


def test_it_is_off_by_default(larder):
    server = larder()
    assert server.stats()["version"]
    assert "monitoring" not in server.log()


def test_an_address_that_cannot_be_used_is_named(site):
    assert f"127.0.0.1:{site.port}" in refusal("--http", f"127.0.0.1:{site.port}")
    assert "--http" in refusal("--http", "127.0.0.1")


def test_only_reads_are_served(site):
    assert site.fetch("/healthz?from=probe") == (200, "ok\n")
    assert site.fetch("/", "HEAD") == (200, "")
    assert site.fetch("/../etc/passwd")[0] == 404
    assert {site.fetch("/metrics", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}


@pytest.mark.parametrize("request_bytes, status", [
    ("GET /healthz HTTP/1.0\n\n", 200),
    ("GET http://host/healthz HTTP/1.1\r\n\r\n", 200),
    ("stats\r\n", 400),
    ("\x16\x03\x01", 400),
    ("GET / HTTP/2\r\n\r\n", 400),
    ("GET / HTTP/1.1\r\nCookie: " + "x" * 100_000, 431),
], ids=lambda case: repr(case)[:30])
def test_odd_requests(site, request_bytes, status):
    with Wire(("127.0.0.1", site.port)) as wire:
        assert wire.ask(request_bytes).startswith(b"HTTP/1.1 %d " % status)


def test_clients_that_send_nothing_lock_nobody_out(site):
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(Wire(("127.0.0.1", site.port))).send("GET /he")
        assert site.fetch("/healthz") == (200, "ok\n")
        site.server.stop()


def status_for(site, path, host):
    with Wire(("127.0.0.1", site.port)) as wire:
        return int(wire.ask(f"GET {path} HTTP/1.1\r\nhOst: {host}\r\n\r\n").split()[1])


def test_the_page_and_its_data_are_served_only_under_the_servers_own_names(larder):
    site = Monitored(larder, "--http-host", "cache.example,Other.example:80", build="asan")
    for path in "/", "/hot-keys":
        for own in ["127.0.0.1", f"127.0.0.1:{site.port}", "[::1]:80", "localhost", "a.localhost",
                    "CACHE.example.:9", "other.example", socket.gethostname()]:
            assert status_for(site, path, own) == 200, own
        for foreign in ["stranger.example", "127.0.0.1.example", "a.cache.example", "xlocalhost"]:
            assert status_for(site, path, foreign) == 403, foreign
        assert status_for(site, f"http://stranger.example{path}", "localhost") == 403
        assert status_for(site, path, "localhost\r\nHost: stranger.example") == 400
    for path in "/metrics", "/healthz":
        assert status_for(site, path, "stranger.example") == 200


def test_each_response_has_the_date(site):
    for request in "GET /healthz HTTP/1.1\r\n\r\n", "nonsense\r\n":
        before = int(time.time()) - 1
        with Wire(("127.0.0.1", site.port)) as wire:
            wire.send(request)
            (date,) = [line[6:].decode() for line in wire.lines_until(b"") if line[:5] == b"Date:"]
        assert date in [formatdate(at, usegmt=True) for at in range(before, int(time.time()) + 1)]
