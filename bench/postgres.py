"""The PostgreSQL engine beside pgbench, and with memory tiers."""
import contextlib
import math
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from bench.harness import (BenchError, Server, count, fill, in_turns, load, progress, ratio,
                           read_all, selected, settings, table)
from bench.report import section
from scripts.postgres_cluster import Cluster

CONNECTIONS = 64
VALUE_BYTES = 100
KEYS = 100_000
# Few enough that the rarest are asked for during the warm-up.
ZIPF_KEYS = 10_000
ZIPF_SET_PERCENT = 5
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
# How many servers there are, and whether they have tiers.
FLEET_ROWS = {"postgres-no-tier": (1, False), "postgres-1-tier": (1, True),
              "postgres-2-tiers": (2, True), "postgres-3-tiers": (3, True)}
# Sets in flight on each connection.
LOG_ROWS = {"postgres-logged-set": 1, "postgres-logged-pipeline": 32}


def start(cluster: Cluster, table_name: str, has_tier: bool) -> Server:
    return Server(settings.larder, "-E", "postgres", "-e", f"url={cluster.url};table={table_name}",
                  "-t", 1, *["--memory-tier"] * has_tier, cpus=None)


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
    with start(cluster, "larder", has_tier=False) as larder:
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


def beside_pgbench(cluster: Cluster, quick: bool) -> list[str]:
    rows = selected(ROWS)
    if not rows:
        return []
    keys = 1000 if quick else KEYS
    rates = measure(cluster, rows, keys)
    cells = [[name, row.description, f"single-row {row.script}", count(rates[row.script]),
              count(rates[name]), ratio(rates[name], rates[row.script])]
             for name, row in rows.items()]
    return [
        table(["Row", "Larder runs", "pgbench runs", "pgbench, rows/s", "Larder, keys/s", "Ratio"],
              cells, text_columns=3),
        f"""Each side has {CONNECTIONS} connections with one request in flight on each, and picks
        uniformly from {keys:,} keys. pgbench uses prepared statements on a table of just an
        integer key and a value. Larder has no memory tier."""]


def zipf_turn(servers: list[Server], has_tier: bool, keys: int, seed: int) -> list[float]:
    """Keys per second over all the servers, and the share of reads that reach the database."""
    def misses() -> int:
        return sum(int(server.stats()["tier_misses"]) for server in servers) if has_tier else 0

    before = misses()
    with ThreadPoolExecutor(len(servers)) as pool:
        loads = list(pool.map(lambda number: load(
            servers[number], seconds=settings.seconds * TURN_MULTIPLE, distribution="zipf",
            connections=CONNECTIONS // len(servers), keys=keys, value_bytes=VALUE_BYTES,
            set_percent=ZIPF_SET_PERCENT, seed=seed * len(servers) + number), range(len(servers))))
    share = (misses() - before) / sum(each.hits for each in loads) if has_tier else 1
    return [sum(each.keys_per_second for each in loads), share]


def many_servers(cluster: Cluster, quick: bool) -> list[str]:
    rows = selected(FLEET_ROWS)
    if not rows:
        return []
    keys = 1000 if quick else ZIPF_KEYS
    with contextlib.ExitStack() as stack:
        fleets = {name: [stack.enter_context(start(cluster, name, has_tier)) for _ in range(size)]
                  for name, (size, has_tier) in rows.items()}
        for name, servers in fleets.items():
            fill(servers[0], keys=keys, value_bytes=VALUE_BYTES)
            for server in servers:
                read_all(server, keys=keys, value_bytes=VALUE_BYTES)
            zipf_turn(servers, rows[name][1], keys, seed=0)
        figures = in_turns(list(rows), lambda name, round_number:
                           zipf_turn(fleets[name], rows[name][1], keys, round_number))
    cells = [[name, size, "yes" if has_tier else "no", f"{share:.1%}", count(rate)]
             for (name, (size, has_tier)), (rate, share) in zip(rows.items(), figures)]
    return [
        table(["Row", "Servers", "Memory tier", "Reads that reach the database", "Keys/s"], cells),
        f"""{CONNECTIONS} connections, divided among the servers, each send one request at a time:
        {ZIPF_SET_PERCENT}% sets, with Zipf keys out of {keys:,}, which fit the tier. Every server
        has read them all, and had a turn, before the count begins. More servers add no CPU here,
        so the last column does not show how they scale."""]


def cost_of_the_log(cluster: Cluster, quick: bool) -> list[str]:
    rows = selected(LOG_ROWS)
    if not rows:
        return []
    keys = 1000 if quick else KEYS
    cells = []
    start(cluster, "noted", has_tier=True).stop()  # leaves its log behind
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(start(cluster, name, has_tier)) for name, has_tier
                   in [("unnoted", False), ("noted", False), ("followed", True)]]
        for server in servers:
            fill(server, keys=keys, value_bytes=VALUE_BYTES)
        cluster.sql("VACUUM ANALYZE", "CHECKPOINT")
        for name, depth in rows.items():
            (plain,), (logged,), (tiered,) = in_turns(servers, lambda server, round_number: [load(
                server, seconds=settings.seconds * TURN_MULTIPLE, connections=CONNECTIONS,
                depth=depth, keys=keys, value_bytes=VALUE_BYTES, set_percent=100,
                seed=round_number).keys_per_second])
            cells.append([name, depth, count(plain), count(logged), ratio(logged, plain),
                          count(tiered), ratio(tiered, plain)])
    return [
        table(["Row", "Pipeline", "Sets/s, no log", "With the change log", "Ratio",
               "With log and tier", "Ratio"], cells),
        f"""One server on each of three tables has {CONNECTIONS} connections, and {keys:,} keys. A
        tier also polls the log, and stores each value in memory."""]


def run(memcached: str, quick: bool) -> str:
    if not any([selected(ROWS), selected(FLEET_ROWS), selected(LOG_ROWS)]):
        return ""
    with Cluster(synchronous_commit="on", fsync="on") as cluster:
        version = cluster.sql("SHOW server_version").split()[0]
        blocks = [block for part in (beside_pgbench, many_servers, cost_of_the_log)
                  for block in part(cluster, quick)]
    return section(
        "PostgreSQL engine",
        f"""PostgreSQL {version} with its default settings, so `synchronous_commit` and `fsync` are
        on. Larder has one worker and the engine's defaults, and values are of {VALUE_BYTES} bytes.
        Client, Larder and database share the machine's CPUs, and talk over loopback TCP. Figures
        are medians of {settings.rounds} alternating turns.""", *blocks)
