"""A Django site with pymemcache, end to end."""
import contextlib
import http.client
import itertools
import os
import random
import socket
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from bench import loads
from bench.compression import package_rows
from bench.harness import (CLIENT_CPUS, CPUS, ROOT, TIMEOUT_S, BenchError, Server, in_turns, pinned,
                           ratio, selected, settings, table)
from bench.report import section

ROWS_ON_A_PAGE = 20
VISITORS = 200
WARMING_PAGES, PAGES_IN_A_TURN = 8000, 1500
CACHE_MIB = {"django-roomy": 256, "django-tight": 16}


def write_catalog(path: Path) -> int:
    """Returns the number of packages."""
    packages = package_rows()
    if not packages:
        raise BenchError("the catalog needs `apt-get update`")
    with contextlib.closing(sqlite3.connect(path)) as database, database:
        database.execute("CREATE TABLE field (package, name, text, PRIMARY KEY (package, name))")
        database.executemany("INSERT INTO field VALUES (?, ?, ?)", (
            (number, *field) for number, row in enumerate(packages) for field in row.items()))
    return len(packages)


class Site:
    """The site on gunicorn with one cache server, and its visitors."""

    def __init__(self, server: Server, port: int, packages: int) -> None:
        self.server, self.port = server, port
        self.order = loads.zipf(random.Random(1), packages, skew=0.9)
        self.cookies = [""] * VISITORS

    def visit(self, pages: int) -> Sequence[float]:
        """Pages a second, database queries for each, and the cache's microseconds for each."""
        queries, started, cpu_before = 0, time.monotonic(), self.server.cpu_seconds()
        for page in range(pages):
            numbers = ",".join(map(str, itertools.islice(self.order, ROWS_ON_A_PAGE)))
            browser = http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT_S)
            with contextlib.closing(browser):
                browser.request("GET", f"/?packages={numbers}",
                                headers={"Cookie": self.cookies[page % VISITORS]})
                response = browser.getresponse()
                if b"<p>" not in response.read() or response.status != 200:
                    raise BenchError(f"the site on {self.server.name} gave {response.status}")
            self.cookies[page % VISITORS] = response.headers["Set-Cookie"].partition(";")[0]
            queries += int(response.headers["Queries"])
        return (pages / (time.monotonic() - started), queries / pages,
                (self.server.cpu_seconds() - cpu_before) * 1e6 / pages)


@contextlib.contextmanager
def serve(program: str | Path, megabytes: int, catalog: Path, packages: int) -> Iterator[Site]:
    with Server(program, "-t", 1, "-m", megabytes, cpus=CPUS[:1]) as server:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            command = ["gunicorn", "--log-level=error", f"--bind=fd://{listener.fileno()}",
                       "bench.catalog.site:application"]
            places = {"CATALOG": str(catalog), "CACHE": f"127.0.0.1:{server.port}"}
            with subprocess.Popen(pinned(command, CLIENT_CPUS), cwd=ROOT, env=os.environ | places,
                                  pass_fds=[listener.fileno()]) as gunicorn:
                try:
                    yield Site(server, listener.getsockname()[1], packages)
                finally:
                    gunicorn.terminate()


def measure(memcached: str, name: str, catalog: Path, packages: int, divisor: int
            ) -> list[list[str]]:
    with contextlib.ExitStack() as stack:
        sites = [stack.enter_context(serve(program, CACHE_MIB[name], catalog, packages))
                 for program in (memcached, str(settings.larder))]
        for site in sites:
            site.visit(WARMING_PAGES // divisor)
        theirs, ours = in_turns(sites, lambda site, _: site.visit(PAGES_IN_A_TURN // divisor))
    measures = ["pages a second", "database queries for a page", "µs of cache CPU for a page"]
    gains = [ratio(ours[0], theirs[0]), ratio(theirs[1], ours[1]), ratio(theirs[2], ours[2])]
    return [[name, str(CACHE_MIB[name]), label, f"{their:.4g}", f"{our:.4g}", gain]
            for label, their, our, gain in zip(measures, theirs, ours, gains)]


def run(memcached: str, quick: bool) -> str:
    names = selected(CACHE_MIB)
    if not names:
        return ""
    with tempfile.TemporaryDirectory() as folder:
        catalog = Path(folder, "catalog.sqlite")
        packages = write_catalog(catalog)
        cells = [row for name in names
                 for row in measure(memcached, name, catalog, packages, 100 if quick else 1)]
    return section(
        "An application",
        table(["Row", "`-m`", "Measure", "memcached", "Larder", "Ratio"], cells, text_columns=3),
        f"""A Django site (`bench/catalog`) on one gunicorn worker, with pymemcache. A page loads
        and saves a session, and lists {ROWS_ON_A_PAGE} of the {packages:,} packages of Debian's
        index (Zipf 0.9), each from the cache or else from SQLite. Pages are asked for one at a
        time: {WARMING_PAGES:,} to warm up, then {settings.rounds} turns of {PAGES_IN_A_TURN:,}, of
        which the median counts. Nearly all of a page's time is Python's, so the swap shows in the
        cache's own CPU and in the queries that it saves.""")
