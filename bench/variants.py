"""The speed rows in the other protocols, with CAS and TTLs, on one key, and on two workers."""
from bench import throughput
from bench.harness import CPUS, selected
from bench.report import section
from bench.throughput import MULTIGET, PIPELINED, PIPELINED_SET, Cache, Row

META = {"protocol": "meta"}
BINARY = {"protocol": "binary"}
HOT_KEY = {"hot_percent": 100}
WITH_TTLS = Cache(ttls="3600,7200,86400")
TWO_WORKERS = Cache(workers=2)
CROWDED = Cache(workers=8, cpus=1)

ROWS = {
    "meta-pipelined": Row("`mg KEY k f v` and `ms`", {**PIPELINED, **META}),
    "binary-pipelined": Row("Get and Set", {**PIPELINED, **BINARY}),
    "gets-pipelined": Row("`gets` and `set`", {**PIPELINED, "with_cas": True}),
    "meta-multiget": Row("100 quiet `mg`, then `mn`", {**MULTIGET, **META}),
    "binary-multiget": Row("100 GetKQ, then No-op", {**MULTIGET, **BINARY}),
    "meta-set": Row("`ms` only", {**PIPELINED_SET, **META}),
    "binary-set": Row("Set only", {**PIPELINED_SET, **BINARY}),
    "hot-key": Row("pipelined, all on one key", {**PIPELINED, **HOT_KEY}),
    "ttl-pipelined": Row("every item has a TTL of 1 to 24 hours", PIPELINED, WITH_TTLS),
    "ttl-set": Row("the same, sets only", PIPELINED_SET, WITH_TTLS),
    "two-workers": Row("pipelined, `-t 2`", PIPELINED, TWO_WORKERS),
    "two-workers-hot-key": Row("the same, all on one key", {**PIPELINED, **HOT_KEY}, TWO_WORKERS),
    "crowded": Row("pipelined, `-t 8` on one CPU", PIPELINED, CROWDED),
    "crowded-hot-key": Row("the same, all on one key", {**PIPELINED, **HOT_KEY}, CROWDED),
}


def run(memcached: str, quick: bool) -> str:
    rows = selected(ROWS)
    if not rows:
        return ""
    crowded = """This machine has no CPU to spare for the client of two workers, so in those rows
        it shares one with the server: they show the cost of sharing the cache, not how throughput
        scales.""" if len(CPUS) < 3 else ""
    return section(
        "Protocols, TTLs and contention",
        throughput.ratio_table(memcached, rows, quick),
        f"""The items and connections are those of the pipelined, multiget and pipelined-set rows.
        {throughput.method()} {crowded}""")
