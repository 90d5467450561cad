"""The PostgreSQL engine beside pgbench, on the same database."""
import math
import re
from dataclasses import dataclass

from bench.harness import (BenchError, Server, count, fill, in_turns, load, progress, ratio,
                           selected, settings, table)
from bench.report import section
from scripts.postgres_cluster import Cluster

CONNECTIONS = 64
VALUE_BYTES = 100
KEYS = 100_000
TURN_MULTIPLE = 3

# pgbench gets the plainest table that would do, with no expiry, CAS, trigger or second index.
PLAIN_TABLE = "CREATE TABLE plain (key bigint PRIMARY KEY, value bytea NOT NULL)"
PLAIN_VALUE = f"'{'v' * VALUE_BYTES}'"
SCRIPTS = {
    "upsert": f"INSERT INTO plain VALUES (:n, {PLAIN_VALUE}) "
              "ON CONFLICT (key) DO UPDATE SET value = excluded.value",
    "select": "SELECT value FROM plain WHERE key = :n",
}


@dataclass(frozen=True)
class Row:
    description: str
    script: str
    set_percent: int = 0
    width: int = 1


ROWS = {
    "postgres-set": Row("set", "upsert", set_percent=100),
    "postgres-get": Row("get", "select"),
    "postgres-multiget": Row("get of 100 keys", "select", width=100),
}


def pgbench(cluster: Cluster, script: str, keys: int, seconds: float) -> float:
    """Transactions per second."""
    path = cluster.write_file(script, f"\\set n random(1, {keys})\n{SCRIPTS[script]};\n")
    output = cluster.run("pgbench", "--no-vacuum", "--protocol=prepared", f"--file={path}",
                         f"--client={CONNECTIONS}", "--jobs=2", f"--time={math.ceil(seconds)}",
                         cluster.url)
    found = re.search(r"tps = ([\d.]+) \(without initial connection time\)", output)
    if not found:
        raise BenchError(f"pgbench reported no rate:\n{output}")
    return float(found[1])


def measure(cluster: Cluster, rows: dict[str, Row], keys: int) -> dict[str, float]:
    """Rows per second, by the name of a row or of a pgbench script."""
    seconds = settings.seconds * TURN_MULTIPLE
    with Server(settings.larder, "-E", "postgres", "-e", f"url={cluster.url}", "-t", 1,
                cpus=None) as larder:
        fill(larder, keys=keys, value_bytes=VALUE_BYTES)
        cluster.sql(PLAIN_TABLE,
                    f"INSERT INTO plain SELECT n, {PLAIN_VALUE} "
                    f"FROM generate_series(1, {keys}) n", "VACUUM ANALYZE", "CHECKPOINT")

        def turn(name: str, round_number: int) -> list[float]:
            if name in SCRIPTS:
                rate = pgbench(cluster, name, keys, seconds)
            else:
                rate = load(larder, seconds=seconds, connections=CONNECTIONS, keys=keys,
                            value_bytes=VALUE_BYTES, set_percent=rows[name].set_percent,
                            width=rows[name].width, seed=round_number).keys_per_second
            progress(f"  round {round_number}, {name}: {count(rate)}/s")
            return [rate]

        names = list(dict.fromkeys(each for name, row in rows.items()
                                   for each in (row.script, name)))
        return {name: rate for name, (rate,) in zip(names, in_turns(names, turn))}


def run(memcached: str, quick: bool) -> str:
    rows = selected(ROWS)
    if not rows:
        return ""
    keys = 1000 if quick else KEYS
    with Cluster(synchronous_commit="on", fsync="on") as cluster:
        version = cluster.sql("SHOW server_version").split()[0]
        rates = measure(cluster, rows, keys)
    cells = [[name, row.description, f"single-row {row.script}", count(rates[row.script]),
              count(rates[name]), ratio(rates[name], rates[row.script])]
             for name, row in rows.items()]
    return section(
        "PostgreSQL engine",
        table(["Row", "Larder runs", "pgbench runs", "pgbench, rows/s", "Larder, keys/s", "Ratio"],
              cells, text_columns=3),
        f"""PostgreSQL {version} with its default settings, so `synchronous_commit` and `fsync` are
        on. Each side has {CONNECTIONS} connections over loopback TCP with one request in flight on
        each, and picks uniformly from {keys:,} keys with {VALUE_BYTES}-byte values. pgbench uses
        prepared statements on a table of just an integer key and a value. Larder has one worker
        and the engine's defaults.
        Client, Larder and database share the machine's CPUs. Figures are medians of
        {settings.rounds} alternating turns.""")
