"""Runs mixed protocols, sizes, TTLs and dropped connections against one server, on loopback.

Fails at a wrong value, at growth of memory or descriptors, or if the server does not exit cleanly.
"""
import argparse
import os
import shutil
import signal
import sys
import threading
import time
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path

from bench import report
from bench.harness import MIB, BenchError, Server, fill, progress, settings, table
from bench.soak.client import Client
from bench.soak.verdict import RSS_TOLERANCE_MIB, Outcome

CLIENTS = 16
CACHE_MIB = 64
SAMPLES = 120
CLOSE_TIMEOUT_S = 10


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 -m bench.soak", description=__doc__)
    add = parser.add_argument
    add("flags", nargs="*", metavar="FLAG", help="more flags for the server, after --")
    add("--larder", default=str(settings.larder), metavar="PATH", help="default: the release build")
    add("--minutes", type=float, default=30, help="default %(default)s")
    add("--rate", type=float, default=2000, help="most requests per second (default %(default)s)")
    add("--seed", type=int, default=1)
    add("--output", type=Path, metavar="FILE", help="a page to update")
    arguments = parser.parse_args()
    if not (arguments.minutes > 0 and arguments.rate > 0):
        parser.error("--minutes and --rate must be above 0")
    if not shutil.which(arguments.larder):
        parser.error(f"--larder: {arguments.larder} is not a program")
    return arguments


def descriptors(server: Server) -> int:
    return len(os.listdir(f"/proc/{server.process.pid}/fd"))


def sample_rss_mib(server: Server, clients: list[Client], seconds: float) -> list[float]:
    """Runs the clients meanwhile. The first that fails ends the run."""
    samples, start, over = [], time.monotonic(), threading.Event()
    with ThreadPoolExecutor(len(clients)) as pool:
        runs = [pool.submit(client.run, lambda: not over.is_set()) for client in clients]
        try:
            for number in range(1, SAMPLES + 1):
                if wait(runs, start + seconds * number / SAMPLES - time.monotonic(),
                        FIRST_EXCEPTION).done:
                    break
                samples.append(server.rss_mib())
                if number % 4 == 0:
                    progress(f"{sum(client.requests for client in clients):,} requests, "
                             f"RSS {samples[-1]:.1f} MiB, {descriptors(server)} descriptors")
        finally:
            over.set()
    for run in runs:
        run.result()
    return samples


def soak(server: Server, seconds: float, rate: float, seed: int) -> Outcome:
    # Starting with a full cache tells a leak from a cache that is still filling.
    fill(server, keys=2 * CACHE_MIB * MIB // 500, value_bytes="20,1000", allow_misses=True)
    time.sleep(0.5)
    descriptors_before = descriptors(server)
    clients = [Client(server.port, number, seed, rate / CLIENTS) for number in range(CLIENTS)]
    rss_mib = sample_rss_mib(server, clients, seconds)
    deadline = time.monotonic() + CLOSE_TIMEOUT_S
    while descriptors(server) > descriptors_before and time.monotonic() < deadline:
        time.sleep(0.05)
    return Outcome(requests=sum(client.requests for client in clients),
                   connections=sum(client.connections for client in clients),
                   values_checked=sum(client.model.values_checked for client in clients),
                   values_forgotten=sum(client.model.values_forgotten for client in clients),
                   rss_mib=rss_mib, descriptors_before=descriptors_before,
                   descriptors_after=descriptors(server))


def describe(outcome: Outcome, arguments: argparse.Namespace) -> str:
    command = f"python3 -m bench.soak --minutes {arguments.minutes:g} --rate {arguments.rate:g}"
    return report.section(
        "Soak",
        table(["Requests", "Values checked", "Connections dropped", "RSS by quarter, MiB",
               "Descriptors before / after"],
              [[f"{outcome.requests:,}", f"{outcome.values_checked:,}", f"{outcome.connections:,}",
                ", ".join(f"{rss_mib:.1f}" for rss_mib in outcome.rss_mib_by_quarter()),
                f"{outcome.descriptors_before} / {outcome.descriptors_after}"]], text_columns=0),
        f"""For {arguments.minutes:g} minutes, {CLIENTS} clients send pipelines of get, set, add,
        append, touch and delete to a full cache (`-t 2 -m {CACHE_MIB}`) in the text, meta and
        binary protocols, with values of up to 512 KiB and TTLs from a second up. Half of the values
        compress, in words that keep changing. They drop their
        connections with replies unread and sets half sent. Each reply is checked against a model.
        The run fails at a wrong value, at a descriptor left open, or if RSS in the last quarter is
        over {RSS_TOLERANCE_MIB} MiB above the second.""",
        f"<sub>`{' '.join([command, *['--'] * bool(arguments.flags), *arguments.flags])}`: "
        f"{report.larder_version()}; {report.hardware()}.</sub>")


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    arguments = parse_arguments()
    settings.larder = Path(shutil.which(arguments.larder) or "").absolute()
    try:
        with Server(settings.larder, "-t", 2, "-m", CACHE_MIB, *arguments.flags,
                    cpus=None) as server:
            try:
                outcome = soak(server, arguments.minutes * 60, arguments.rate, arguments.seed)
            except (BenchError, OSError) as error:
                raise BenchError(f"{error}\n{server.log()}") from None
            section = describe(outcome, arguments)
            print(section)
            if faults := outcome.faults():
                raise BenchError("; ".join(faults))
            server.stop()
        if arguments.output:
            report.replace_section(arguments.output, "soak", section)
    except (BenchError, OSError) as error:
        progress(f"the soak failed with --seed {arguments.seed}: {error}")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
