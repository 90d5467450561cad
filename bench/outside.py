"""A check of the speed rows with memcaslap, and with memtier_benchmark if it is on PATH."""
import contextlib
import functools
import json
import math
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from bench.harness import (CLIENT_CPUS, BenchError, Server, count, in_turns, output_of,
                           progress, ratio, selected, settings, table)
from bench.report import section
from bench.throughput import Cache, settle

MEMCASLAP_MIX = "key\n20 20 1\nvalue\n100 100 1\ncmd\n0 0.1\n1 0.9\n"

# Loads a server for a turn, and returns the number of keys that the tool saw served.
Tool = Callable[[Server], int]


def whole_seconds() -> int:
    return math.ceil(settings.seconds)


def memcaslap(server: Server) -> int:
    with tempfile.NamedTemporaryFile("w") as mix:
        mix.write(MEMCASLAP_MIX)
        mix.flush()
        output = output_of(["memcaslap", "-s", f"127.0.0.1:{server.port}", "-T", 1, "-c", 16,
                            "-d", 100, "-t", f"{whole_seconds()}s", "-F", mix.name], CLIENT_CPUS)
    totals = {name: int(total) for name, total in re.findall(r"^(\w+): (\d+)$", output, re.M)}
    if not totals.get("cmd_get") or totals.get("get_misses") != 0:
        raise BenchError(f"memcaslap did not get its items from {server.name}: {output[-1000:]}")
    return totals["cmd_get"] + totals["cmd_set"]


def memtier(server: Server, keys: int, *flags: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results.json")
        output_of(["memtier_benchmark", "-s", "127.0.0.1", "-p", server.port, "-P", "memcache_text",
                   "-t", 1, "--pipeline=32", "-d", 100, "--key-minimum=1", f"--key-maximum={keys}",
                   "--distinct-client-seed", f"--json-out-file={results}", *flags], CLIENT_CPUS)
        totals = json.loads(results.read_text())["ALL STATS"]["Totals"]
    if totals["Misses/sec"]:
        raise BenchError(f"memtier_benchmark did not get its items from {server.name}")
    return int(totals["Count"])


def memtier_fill(keys: int, server: Server) -> int:
    return memtier(server, keys, "-c", "1", "--ratio=1:0", "--key-pattern=P:P", "-n", "allkeys")


def memtier_mix(keys: int, sets_to_gets: str, server: Server) -> int:
    return memtier(server, keys, "-c", "16", f"--ratio={sets_to_gets}",
                   f"--test-time={whole_seconds()}")


def compare(servers: Sequence[Server], name: str, tool: Tool) -> list[str]:
    def turn(server: Server, _: int) -> Sequence[float]:
        cpu_before = server.cpu_seconds()
        keys = tool(server)
        return [keys / (server.cpu_seconds() - cpu_before)]

    [theirs], [ours] = in_turns(servers, turn)
    progress(f"  {name}: {ratio(ours, theirs)}")
    return [count(theirs), count(ours), ratio(ours, theirs)]


def run(memcached: str, quick: bool) -> str:
    keys = 5_000 if quick else 1_000_000
    tools: dict[str, tuple[str, Tool]] = {}
    if shutil.which("memtier_benchmark"):
        tools["memtier-pipelined"] = ("32 requests at a time, 10% sets, a million keys",
                                      functools.partial(memtier_mix, keys, "1:9"))
        tools["memtier-set"] = ("32 sets at a time, a million keys",
                                functools.partial(memtier_mix, keys, "1:0"))
    tools["memcaslap-multiget"] = ("100 keys in a get; 10% of keys are single sets", memcaslap)
    rows = selected(tools)
    if not rows:
        return ""
    with contextlib.ExitStack() as stack:
        programs = [memcached, str(settings.larder)]
        servers = [stack.enter_context(Cache().start(program)) for program in programs]
        if any(name.startswith("memtier") for name in rows):
            for server in servers:
                memtier_fill(keys, server)
            settle(servers)
        cells = [[name, description, *compare(servers, name, tool)]
                 for name, (description, tool) in rows.items()]
    return section(
        "Other load generators",
        table(["Row", "Load", "memcached", "Larder", "Ratio"], cells, text_columns=2),
        f"""Keys per second of server CPU, by each tool's own count: the median of {settings.rounds}
        turns of {whole_seconds()} s, with 16 connections and values of 100 bytes. These tools cost
        more per request than `bench/load`, so a fast server waits for them and finds less work in
        each read. memcaslap cannot pipeline: each of its sets takes a round trip.""")
