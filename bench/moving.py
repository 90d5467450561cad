"""--inherit: passing requests on, beside two proxies, and takeovers under load."""
import contextlib
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.harness import (CPUS, KEY_BYTES, MIB, BenchError, Load, Server, count, fill, in_turns,
                           load, output_of, progress, ratio, read_all, selected, settings, table)
from bench.report import section
from scripts.server_process import reserve_port

PASSED_KEYS, PASSED_VALUE_BYTES = 100_000, 100
PASSING = {"passing-pipelined": {"depth": 50, "set_percent": 10},
           "passing-multiget": {"width": 50},
           "passing-single": {"set_percent": 10}}
# Items, and the bytes of each value.
TAKEOVERS = {"takeover-1m-1kb": (1_000_000, 1000), "takeover-1m": (1_000_000, 20),
             "takeover-10m": (10_000_000, 20)}
REQUESTS_PER_S = 10_000

PROXY_SCRIPT = """\
function mcp_config_pools() return mcp.pool({mcp.backend("old", "127.0.0.1", %d)}) end
function mcp_config_routes(pool)
  local generator = mcp.funcgen_new()
  local handle = generator:new_handle(pool)
  generator:ready({f = function(context)
    return function(request) return context:enqueue_and_wait(request, handle) end
  end})
  mcp.attach(mcp.CMD_ANY_STORAGE, generator)
end
"""
# It is given memcached's flags, of which the fourth word is the port.
TWEMPROXY_SCRIPT = """\
#!/bin/sh
echo "cache:
  listen: 127.0.0.1:$4
  servers:
    - %s:1" > "$0.yml"
exec /usr/sbin/nutcracker -c "$0.yml" -a 127.0.0.1 -s %d
"""


@contextlib.contextmanager
def proxies(memcached: str, old: Server, folder: Path) -> Iterator[dict[str, Server]]:
    with contextlib.ExitStack() as stack:
        started = {"Larder": stack.enter_context(
            Server(settings.larder, "-t", 1, "--inherit", old.address))}
        if "proxy_config" in output_of([memcached, "-h"]):
            (folder / "proxy.lua").write_text(PROXY_SCRIPT % old.port)
            started["memcached's proxy"] = stack.enter_context(
                Server(memcached, "-t", 1, "-o", f"proxy_config={folder}/proxy.lua"))
        stats_port = stack.enter_context(reserve_port()).getsockname()[1]
        (folder / "twemproxy").write_text(TWEMPROXY_SCRIPT % (old.address, stats_port))
        (folder / "twemproxy").chmod(0o700)
        started["twemproxy"] = stack.enter_context(Server(folder / "twemproxy"))
        yield started


def measure_passing(memcached: str, rows: dict[str, dict[str, int]], folder: Path) -> str:
    items = {"keys": PASSED_KEYS, "value_bytes": PASSED_VALUE_BYTES}
    cells = []
    with Server(memcached, "-t", 1, cpus=CPUS[-1:]) as old, proxies(memcached, old, folder) as all_:
        fill(old, **items)
        for name, shape in rows.items():
            def turn(server: Server, _: int) -> Sequence[float]:
                return [load(server, seconds=settings.seconds, connections=16, **items, **shape
                             ).keys_per_cpu_second]

            ours, *theirs = (figure for [figure] in in_turns(list(all_.values()), turn))
            cells.append([name, *map(count, [ours, *theirs]), ratio(ours, max(theirs))])
    return table(["Keys for each second of CPU", *all_, "Ratio to the best"], cells)


def take_over(new: Server) -> float:
    """Returns larderctl's peak memory in MiB."""
    command = [str(settings.larder.with_name("larderctl")), "-s", new.address, "takeover",
               "--interval", "0"]
    peak_mib = 0.0
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as tool:
        while tool.poll() is None:
            for line in Path(f"/proc/{tool.pid}/status").read_text().splitlines():
                if line.startswith("VmHWM:"):
                    peak_mib = int(line.split()[1]) / 1024
            time.sleep(0.05)
        if tool.returncode != 0:
            raise BenchError(f"larderctl takeover: {tool.communicate()[1]}")
    return peak_mib


def load_during_takeover(new: Server, **items: int) -> tuple[Load, float]:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        end = Path(folder) / "end"
        clients = pool.submit(load, new, seconds=3600, until=end, rate=REQUESTS_PER_S, spin=False,
                              connections=8, set_percent=10, allow_misses=True, **items)
        try:
            tool_mib = take_over(new)
        finally:
            end.touch()
        return clients.result(), tool_mib


def measure_takeover(memcached: str, name: str, keys: int, value_bytes: int) -> list[str]:
    items = {"keys": keys, "value_bytes": value_bytes}
    megabytes = 64 + keys * (KEY_BYTES + value_bytes + 80) * 5 // 4 // MIB
    with Server(memcached, "-t", 2, "-m", megabytes, cpus=None) as old:
        fill(old, **items)
        with Server(settings.larder, "-t", 2, "-m", megabytes, "--inherit", old.address,
                    cpus=None) as new:
            started = time.monotonic()
            clients, tool_mib = load_during_takeover(new, **items)
            seconds, cpu_seconds = time.monotonic() - started, new.cpu_seconds()
            old.kill()
            misses = clients.misses + read_all(new, **items).misses
    progress(f"  {name}: {seconds:.1f} s")
    return [name, f"{keys:,} of {value_bytes:,} bytes", f"{seconds:.1f} s", f"{cpu_seconds:.1f} s",
            str(misses), f"{clients.p99_us / 1000:.1f} ms", f"{clients.max_us / 1000:.0f} ms",
            f"{tool_mib:.1f} MiB"]


def run(memcached: str, quick: bool) -> str:
    blocks = []
    with tempfile.TemporaryDirectory() as folder:
        os.environ["STATE_DIRECTORY"] = folder
        if rows := selected(PASSING):
            blocks += [measure_passing(memcached, rows, Path(folder)), f"""Each passes the requests
                of 16 connections on to one memcached, and only its own CPU counts. Values have
                {PASSED_VALUE_BYTES} bytes. A pipeline has 50 requests and a multiget 50 keys; a
                tenth of other requests are sets. Medians of {settings.rounds} rounds."""]
        if takeovers := selected(TAKEOVERS):
            blocks += [table(
                ["Row", "Items", "Time", "Larder's CPU", "Misses", "p99", "Slowest",
                 "larderctl's memory"],
                [measure_takeover(memcached, name, keys // (1000 if quick else 1), value_bytes)
                 for name, (keys, value_bytes) in takeovers.items()], text_columns=2),
                f"""`larderctl takeover --interval 0` from memcached, with its check for room, while
                clients send {REQUESTS_PER_S:,} requests a second, a tenth of them sets. Latencies
                are of the whole takeover, and count from when each request was due. Misses
                include those of a last read of every key, with memcached stopped."""]
    return section("Moving in", *blocks) if blocks else ""
