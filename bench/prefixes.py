"""Deleting a tenth of ten million items by prefix, and what another client feels of it."""
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from bench.harness import (CLIENT_CPUS, BenchError, Server, ask, built, fill, in_turns, pinned,
                           selected, settings, table)
from bench.report import section

DIGITS = {"prefix": 7}  # of the number of items


def delete_beside_a_reader(server: Server, prefix: str) -> Sequence[float]:
    """The seconds that it takes, and the reader's 99th percentile and longest round trip."""
    command = [built("larderctl"), "-s", f"127.0.0.1:{server.port}", "delete", "--prefix", prefix]
    trips: list[float] = []
    with server.connect() as reader:
        start = time.monotonic()
        with subprocess.Popen(pinned(command, CLIENT_CPUS), stderr=subprocess.PIPE) as deletion:
            while not trips or deletion.poll() is None:
                asked = time.monotonic()
                ask(reader, b"get absent\r\n", b"END\r\n")
                trips.append(time.monotonic() - asked)
                time.sleep(0.001)
            seconds = time.monotonic() - start
            if deletion.returncode != 0:
                raise BenchError(f"{server.name}: {deletion.communicate()[1].decode()}")
    trips.sort()
    return seconds, trips[len(trips) * 99 // 100], trips[-1]


def measure(memcached: str, digits: int) -> list[list[str]]:
    keys = 10**digits

    def turn(program: str | Path, _: int) -> Sequence[float]:
        with Server(program, "-m", 2048, "-t", 1) as server:
            fill(server, keys=keys, value_bytes=20)
            # The load's keys are "key:" and 16 digits.
            figures = delete_beside_a_reader(server, "key:" + "0" * (16 - digits) + "3")
            if (left := int(server.stats()["curr_items"])) != keys * 9 // 10:
                raise BenchError(f"{server.name} has {left:,} of {keys:,} items left")
        return figures

    programs: list[str | Path] = [settings.larder, memcached]
    medians = in_turns(programs, turn)
    return [[name, f"{keys:,}", f"{seconds:.2f} s", f"{p99 * 1e3:.2f} ms", f"{most * 1e3:.1f} ms"]
            for name, (seconds, p99, most) in zip(["Larder", "memcached"], medians)]


def run(memcached: str, quick: bool) -> str:
    rows = [row for digits in selected(DIGITS).values()
            for row in measure(memcached, 3 if quick else digits)]
    if not rows:
        return ""
    return section(
        "Deleting by prefix",
        table(["Server", "Items", "Deleting a tenth", "Reader's p99", "Reader's worst"], rows),
        f"""`larderctl delete --prefix` on the memory engine with one worker, while another client
        sends a get every millisecond. Larder runs `delete_prefix`; memcached lists all its keys,
        and is sent a delete for each that matches. Medians of {settings.rounds} rounds.""")
