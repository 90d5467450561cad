"""Runs one case on one fresh server."""
from pathlib import Path

from bench.disk import data_directory
from bench.harness import BenchError, Server
from bench.parity import crowds
from bench.parity.application import Application
from bench.parity.case import Case
from bench.parity.verdict import Figures, Tally
from bench.wire import BadReply


def play(case: Case, application: Application, tallies: dict[str, Tally]) -> None:
    def play_phase(index: int) -> None:
        phase, tally = case.phases[index], tallies.setdefault(f"phase {index + 1}", Tally())
        application.play(phase.script, phase.sizes, tally)

    crowd, last, crowd_tally = case.crowd, len(case.phases) - 1, Tally()
    for index in range(last):
        play_phase(index)
    if crowd and crowd.habit in ("stalled readers", "readers that never read"):
        # The last phase may rightly evict what they asked for.
        readers = crowds.start_readers(application, crowd, crowd_tally, counts_misses=False)
        play_phase(last)
        if crowd.habit == "stalled readers":
            crowds.all_at_once(readers, crowd_tally)
    else:
        play_phase(last)
        if crowd:
            (crowds.send if "senders" in crowd.habit else crowds.read)(application, crowd,
                                                                       crowd_tally)
    if crowd:
        tallies["the crowd"] = crowd_tally


def measure(program: str | Path, seed: int) -> Figures:
    case, figures = Case(seed), Figures()
    with (data_directory() as folder,
          Server(program, *case.flags(f"{folder}/file"), cpus=None) as server):
        try:
            with Application(server, case) as application:
                play(case, application, figures.phases)
                figures.peak_rss_mib = server.peak_rss_mib()
                figures.longest_cpu_ms = 1000 * application.longest_cpu_s
                figures.longest_wait_ms = 1000 * application.longest_wait_s
        except (BadReply, BenchError, OSError) as error:
            figures.broke_off = " ".join(f"{error} {server.log()[-200:]}".split())
    return figures
