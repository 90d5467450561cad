"""The site of bench/catalog keeps its sessions in the cache, and counts each visitor's pages."""
import contextlib
import http.client
import os
import re
import sqlite3
import subprocess
import sys
import threading

from support import inherit
from support.process import ROOT, wait_until

VISITORS = 60
SERVE = """
from wsgiref.simple_server import WSGIRequestHandler, make_server
from bench.catalog.site import application
WSGIRequestHandler.log_request = lambda *_: None
server = make_server("127.0.0.1", 0, application)
print(server.server_port)
server.serve_forever()
"""


@contextlib.contextmanager
def sites(caches, catalog):
    """The port of one for each cache, as during a rolling deployment."""
    with contextlib.ExitStack() as stack:
        ports = []
        for cache in caches:
            site = stack.enter_context(subprocess.Popen(
                [sys.executable, "-Buc", SERVE], cwd=ROOT, stdout=subprocess.PIPE,
                env={**os.environ, "CATALOG": str(catalog), "CACHE": cache.address}))
            stack.callback(site.terminate)
            ports.append(int(site.stdout.readline()))
        yield ports


class Visitor:
    cookie, pages = "", 0

    def visit(self, port):
        """How many rows the page had to read from the database."""
        browser = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        with contextlib.closing(browser):
            browser.request("GET", "/?packages=1,2,3", headers={"Cookie": self.cookie})
            response = browser.getresponse()
            self.pages += 1
            assert re.findall(rb"Page (\d+)", response.read()) == [b"%d" % self.pages]
        self.cookie = response.headers["Set-Cookie"].partition(";")[0]
        return int(response.headers["Queries"])


def test_nobody_is_logged_out_and_no_row_is_read_twice(memcached, heir, tmp_path):
    with contextlib.closing(sqlite3.connect(tmp_path / "catalog")) as database:
        database.execute("CREATE TABLE field (package, name, text)")
    old = memcached()
    new, visitors = heir(old), [Visitor() for _ in range(VISITORS)]
    with sites([old, new], tmp_path / "catalog") as ports:
        queries = sum(visitor.visit(port) for port in (*ports, *ports) for visitor in visitors)
        takeover = threading.Thread(target=inherit.take_over, args=[new, "--interval", "200ms"])
        takeover.start()

        def browse():
            nonlocal queries
            queries += sum(visitor.visit(ports[1]) for visitor in visitors[::2])
            return not takeover.is_alive()

        wait_until(browse, "the takeover", 120)
        old.kill()
        queries += sum(visitor.visit(ports[1]) for visitor in visitors)
    assert queries == 3
