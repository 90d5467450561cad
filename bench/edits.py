"""Small changes to a large value, and listing every key."""
import contextlib
import time
from collections.abc import Sequence
from dataclasses import dataclass

from bench.harness import Server, ask, fill, in_turns, ratio, selected, settings, table
from bench.report import section
from bench.throughput import Cache, settle

VALUE_BYTES = 900_000
KEYS = 200_000


@dataclass(frozen=True)
class Edit:
    description: str
    request: bytes
    last_line: bytes
    repeats: int = 1000  # before the value is stored afresh
    units: int = 1


ROWS = {
    "append": Edit("10 bytes appended to 900 KB", b"append large 0 0 10\r\n0123456789\r\n",
                   b"STORED\r\n"),
    "invalidate": Edit("`md I` on 900 KB, and the `mg` that claims it",
                       b"md large I q\r\nmg large\r\n", b"HD X W\r\n"),
    "key-dump": Edit("`lru_crawler metadump hash`, for each key", b"lru_crawler metadump hash\r\n",
                     b"END\r\n", repeats=1, units=KEYS),
}


def microseconds(server: Server, edit: Edit) -> Sequence[float]:
    spent, done, deadline = 0.0, 0, time.monotonic() + settings.seconds
    with server.connect() as connection:
        while not done or time.monotonic() < deadline:
            ask(connection, b"set large 0 0 %d\r\n%s\r\n" % (VALUE_BYTES, bytes(VALUE_BYTES)),
                b"STORED\r\n")
            before = server.cpu_seconds()
            for _ in range(edit.repeats):
                ask(connection, edit.request, edit.last_line)
            spent += server.cpu_seconds() - before
            done += edit.repeats * edit.units
    return [spent * 1e6 / done]


def run(memcached: str, quick: bool) -> str:
    rows = selected(ROWS)
    if not rows:
        return ""
    cells = []
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(Cache().start(program))
                   for program in (memcached, str(settings.larder))]
        for server in servers:
            fill(server, keys=KEYS)
        if not quick:
            settle(servers)
        for name, edit in rows.items():
            [theirs], [ours] = in_turns(servers, lambda server, _: microseconds(server, edit))
            cells.append([name, edit.description, f"{theirs:.3g}", f"{ours:.3g}",
                          ratio(theirs, ours)])
    return section(
        "Edits and key dumps",
        table(["Row", "Load", "memcached", "Larder", "Ratio"], cells, text_columns=2),
        f"""Microseconds of server CPU for each, from one client that waits for every reply, in a
        cache of {KEYS:,} other items. Medians of {settings.rounds} turns.""")
