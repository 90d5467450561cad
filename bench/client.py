"""The client library beside libmemcached: keys per second of the client's CPU."""
import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from bench.harness import (CLIENT_CPUS, Server, built, count, in_turns, output_of, progress, ratio,
                           selected, settings, table)
from bench.report import section


class Row(NamedTuple):
    title: str
    width: int
    value_bytes: int = 100
    servers: int = 1


ROWS = {
    "client-get": Row("Single gets", 1),
    "client-multiget": Row("100-key multigets", 100),
    "client-multiget-1k": Row("100-key multigets, 1,000-byte values", 100, value_bytes=1000),
    "client-pool-get": Row("Single gets, three servers", 1, servers=3),
    "client-pool-multiget": Row("100-key multigets, three servers", 100, servers=3),
}


def measure(row: Row) -> list[str]:
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(Server(settings.larder, "-t", 1))
                   for _ in range(row.servers)]
        pool = ",".join(f"127.0.0.1:{server.port}" for server in servers)

        def turn(library: str, _: int) -> Sequence[float]:
            command = [built("bench/client_load/client_load"), library, pool, row.width,
                       row.value_bytes, settings.seconds]
            return [float(figure) for figure in output_of(command, CLIENT_CPUS).split()]

        ours, theirs = in_turns(["larder", "libmemcached"], turn)
    progress(f"  {row.title}: {ratio(ours[0], theirs[0])}")
    return [row.title, count(ours[0]), count(theirs[0]), ratio(ours[0], theirs[0]),
            ratio(ours[1], theirs[1])]


def run(memcached: str, quick: bool) -> str:
    cells = [measure(row) for row in selected(ROWS).values()]
    if not cells:
        return ""
    return section(
        "Client library",
        table(["Keys per second of client CPU", "Larder's client", "libmemcached", "Ratio",
               "Ratio by the clock"], cells),
        f"""One thread reads 20-byte keys, with 100-byte values unless stated, from Larder on
        loopback, and checks every value. CPU time is user and system. libmemcached uses the text
        protocol, weighted ketama, TCP_NODELAY and one reused result object. The libraries take
        turns; medians of {settings.rounds} rounds.""")
