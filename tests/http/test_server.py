"""The HTTP listener: read-only, bounded, and off unless asked for."""
import contextlib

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
