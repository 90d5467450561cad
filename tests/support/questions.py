"""Traffic for the tests of sizing and misses, and the tables that `stats` answers with."""
import json
import random
from urllib.parse import unquote

from support.larderctl import ctl
from support.process import wait_until

NOISE = random.Random(0).randbytes(1 << 20)


def store(wire, keys, size=1, ttl=0):
    """Values that do not compress. Refusals are passed over."""
    keys = list(keys)
    for start in range(0, len(keys), 500):
        wire.send(b"".join(
            b"ms %s %d T%d q\r\n%s\r\n" % (key.encode(), size, ttl, NOISE[at * 97:at * 97 + size])
            for at, key in enumerate(keys[start:start + 500])) + b"mn\r\n")
        wire.lines_until(b"MN")


def store_json(wire, keys, size):
    """Values that compress to about a quarter, no faster than the server can do that."""
    draw = random.Random(0)
    text = json.dumps([{"id": draw.randrange(1000), "status": draw.choice(["open", "paid"])}
                       for _ in range(20_000)]).encode()
    step = 100_000 // size
    for start in range(0, len(keys), step):
        wire.send(b"".join(
            b"ms %s %d q\r\n%s\r\n" % (key.encode(), size, text[at:at + size])
            for key in keys[start:start + step] for at in [draw.randrange(len(text) - size)]))
        wait_until(lambda: wire.stats("engine").get("headroom_bytes") != "0", "compression")


def read(wire, keys):
    """Returns those that missed."""
    keys, missing = list(keys), []
    for start in range(0, len(keys), 1000):
        chunk = keys[start:start + 1000]
        wire.send("".join(f"mg {key}\r\n" for key in chunk))
        missing += [key for key in chunk if wire.line() == b"EN"]
    return missing


def numbered(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def rows_of(stats):
    rows = {}
    for name, value in stats.items():
        row, _, column = name.partition(":")
        if row.isdigit():
            rows.setdefault(int(row), {})[column] = unquote(value)
    return list(rows.values())


def ask(servers, *words):
    return json.loads(ctl(servers, *words, "--json"))
