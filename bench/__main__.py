"""Measures Larder beside memcached on loopback, and updates bench/results/README.md.

A suite is a module of this package with `run(memcached: str, quick: bool) -> str`, which returns
a Markdown section, or nothing if it had nothing to measure.
"""
import argparse
import importlib
import pkgutil
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import ModuleType

from bench import chart, report
from bench.harness import ROOT, BenchError, progress, rows_seen, settings

PAGE = ROOT / "bench" / "results" / "README.md"
# Other suites follow these, by name.
ORDER = ["speed", "memory", "compression", "traces", "variants", "shapes", "edits", "churn",
         "latency", "scale", "restart", "prefixes", "outside", "application"]
ONLY_WHEN_NAMED = {"parity"}


def find_suites() -> dict[str, ModuleType]:
    found = [module.name for module in pkgutil.iter_modules([str(ROOT / "bench")])
             if not module.name.startswith("_")]
    names = [name for name in ORDER if name in found] + sorted(set(found) - set(ORDER))
    modules = {name: importlib.import_module(f"bench.{name}") for name in names}
    return {name: module for name, module in modules.items() if hasattr(module, "run")}


def seed_list(text: str) -> list[int]:
    spans = [part.partition("-") for part in text.split(",")]
    seeds = [seed for first, _, last in spans for seed in range(int(first), int(last or first) + 1)]
    if not seeds:
        raise ValueError(text)
    return seeds


def parse_arguments(suites: dict[str, ModuleType]) -> argparse.Namespace:
    summaries = [f"  {name:10}{(module.__doc__ or ' ').splitlines()[0]}"
                 for name, module in suites.items()]
    parser = argparse.ArgumentParser(
        prog="python3 -m bench", description=__doc__, epilog="\n".join(["suites:", *summaries]),
        formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help="default: all but parity")
    add("--memcached", default="memcached", metavar="PATH", help="the memcached to compare with")
    add("--larder", default=str(settings.larder), metavar="PATH", help="default: the release build")
    add("--runs", type=int, default=1, metavar="N",
        help="repeats of the speed rows on fresh processes, which give each ratio a range")
    add("--rounds", type=int, metavar="N", help=f"turns of each server (default {settings.rounds})")
    add("--seconds", type=float, metavar="S",
        help=f"length of a turn; some suites use a multiple (default {settings.seconds:g})")
    add("--rows", default="", metavar="A,B", help="measure only these rows")
    add("--traces", type=Path, metavar="DIR", help="key traces (*.xz) for the traces suite")
    add("--seeds", type=seed_list, default=[], metavar="A,B-C", help="cases of the parity suite")
    add("--baseline", type=Path, metavar="FILE",
        help="keeps memcached's figures for the next run of the parity suite")
    add("--quick", action="store_true", help="tiny sizes, to check that a suite runs")
    add("--output", type=Path, metavar="FILE",
        help="the page to update (default: bench/results/README.md, "
             "but none with --rows, --seeds or --quick)")
    add("--no-write", action="store_true", help="only print the results")
    arguments = parser.parse_intermixed_args()
    for name in arguments.suites:
        if name not in suites:
            parser.error(f"no suite is named {name}; there are {', '.join(suites)}")
    for option in ("memcached", "larder"):
        if not shutil.which(getattr(arguments, option)):
            parser.error(f"--{option}: {getattr(arguments, option)} is not a program")
    for option in ("runs", "rounds", "seconds"):
        if getattr(arguments, option) is not None and not getattr(arguments, option) > 0:
            parser.error(f"--{option} must be above 0")
    if arguments.traces and not any(arguments.traces.glob("*.xz")):
        parser.error(f"--traces: {arguments.traces} holds no .xz file")
    return arguments


def apply_settings(arguments: argparse.Namespace) -> None:
    settings.larder = Path(shutil.which(arguments.larder) or "").absolute()
    settings.runs = arguments.runs
    settings.rounds = arguments.rounds or (1 if arguments.quick else settings.rounds)
    settings.seconds = arguments.seconds or (0.05 if arguments.quick else settings.seconds)
    settings.rows = {row.strip() for row in arguments.rows.split(",")} - {""}
    settings.traces = arguments.traces
    settings.seeds = arguments.seeds
    settings.baseline = arguments.baseline


def run_suite(name: str, suite: ModuleType, arguments: argparse.Namespace) -> None:
    progress(f"{name}:")
    section = suite.run(arguments.memcached, arguments.quick)
    if not section:
        return
    section = section.strip() + "\n\n" + report.provenance(name, arguments.memcached,
                                                           arguments.quick)
    print(section, end="\n\n", flush=True)
    # Trial figures and partial tables must not replace published ones by accident.
    is_partial = arguments.quick or settings.rows or settings.seeds
    page = arguments.output or (None if is_partial else PAGE)
    if page and not arguments.no_write:
        report.replace_section(page, name, section)
        chart.save_figures(section, page.parent)
        progress(f"{name}: written to {page}")


def main() -> int:
    # Unwinding stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    suites = find_suites()
    arguments = parse_arguments(suites)
    apply_settings(arguments)
    failed = False
    for name in arguments.suites or [name for name in suites if name not in ONLY_WHEN_NAMED]:
        try:
            run_suite(name, suites[name], arguments)
        except (BenchError, OSError, subprocess.SubprocessError) as error:
            progress(f"{name} failed: {error}")
            failed = True
        except KeyboardInterrupt:
            return 130
    if unknown := settings.rows - rows_seen:
        progress(f"no row is named {', '.join(sorted(unknown))}; "
                 f"there are {', '.join(sorted(rows_seen))}")
    return 1 if failed or unknown else 0


if __name__ == "__main__":
    sys.exit(main())
