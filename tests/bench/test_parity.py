"""The parity suite reports each way of being worse than memcached, and no mere noise."""
import itertools
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from bench import loads
from bench.harness import Server
from bench.parity import baseline, crowds, verdict
from bench.parity.application import Application
from bench.parity.case import Case, Crowd
from bench.parity.sizes import fixed
from bench.parity.verdict import Figures, Tally
from bench.wire import PROTOCOLS
from support.process import ROOT

MANY = Tally(reads=100_000, misses=10_000, writes=50_000, refused=4000, errors=2)
NONE = Tally(reads=100_000)
FEW = Tally(reads=400, misses=100)
USUAL = Figures({"phase 1": MANY}, peak_rss_mib=70, longest_cpu_ms=5, longest_wait_ms=100)


def kinds(faults):
    return [fault.partition(":")[0] for fault in faults]


@pytest.fixture
def program(request):
    return shutil.which(request.config.getoption("--memcached"))


@pytest.mark.parametrize("theirs, change, expected", [
    (MANY, {"misses": 10_500, "refused": 4200}, []),
    (MANY, {"misses": 10_501}, ["misses"]),
    (MANY, {"refused": 4201}, ["refused writes"]),
    (MANY, {"errors": 3}, ["errors"]),
    (MANY, {"wrong": 1}, ["wrong values"]),
    (MANY, {"reads": 0, "misses": 0}, ["reads"]),
    (NONE, {"misses": 100}, []),
    (NONE, {"misses": 101}, ["misses"]),
    (FEW, {"misses": 120}, []),
    (FEW, {"misses": 121}, ["misses"]),
])
def test_counts_are_faults_just_beyond_their_margins(theirs, change, expected):
    assert kinds(verdict.phase_faults(theirs, replace(theirs, **change))) == expected


@pytest.mark.parametrize("theirs, ours, cache_mib, expected", [
    ({}, {"peak_rss_mib": 76}, 64, []),
    ({}, {"peak_rss_mib": 76.1}, 64, ["RSS"]),
    ({}, {"peak_rss_mib": 1050}, 1000, []),
    ({}, {"peak_rss_mib": 1051}, 1000, ["RSS"]),
    ({}, {"broke_off": "timed out"}, 64, ["broke off"]),
    ({}, {"phases": {}}, 64, ["reads"]),
    ({"broke_off": "timed out"}, {}, 64, ["not judged"]),
    ({"phases": {}}, {"phases": {}}, 64, ["not judged"]),
    # A gain in one phase does not pay for a loss in another.
    ({"phases": {"1": MANY, "2": NONE}},
     {"phases": {"1": NONE, "2": replace(NONE, misses=500)}}, 64, ["misses"]),
])
def test_a_case_is_judged_whole(theirs, ours, cache_mib, expected):
    faults = verdict.faults(replace(USUAL, **theirs), replace(USUAL, **ours), cache_mib)
    assert kinds(faults) == expected


def test_with_a_disk_the_peak_of_memcached_is_allowed_too():
    theirs = replace(USUAL, peak_rss_mib=90)
    for peak_mib, expected in (90, []), (90.1, ["RSS"]):
        ours = replace(USUAL, peak_rss_mib=peak_mib)
        assert kinds(verdict.faults(theirs, ours, 64, has_disk=True)) == expected


@pytest.mark.parametrize("figure, theirs, ours, is_stall", [
    ("longest_cpu_ms", [5, 40], [21, 30], True),
    ("longest_cpu_ms", [5, 5], [90, 20], False),
    ("longest_cpu_ms", [1, 1], [10, 10], False),
    ("longest_wait_ms", [10, 10], [251, 251], True),
    ("longest_wait_ms", [10, 10], [250, 250], False),
])
def test_a_stall_must_be_long_and_come_twice(figure, theirs, ours, is_stall):
    runs = [[replace(USUAL, **{figure: ms}) for ms in times] for times in (theirs, ours)]
    assert bool(verdict.stalls(*runs)) == is_stall


def test_a_seed_names_one_load():
    def start_of(seed):
        case = Case(seed)
        return str(case), [list(itertools.islice(phase.script, 20)) for phase in case.phases]

    assert all(start_of(seed) == start_of(seed) != start_of(seed + 1) for seed in range(5))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_replies_are_counted_and_checked(program, protocol):
    case, sizes, tally = Case(1), fixed(50), Tally()
    case.protocol, case.evicts = protocol, True
    with Server(program, cpus=None) as server, Application(server, case) as application:
        script = [("set", [1, 2, 3]), ("delete", [3]), ("append", [1, 3]), ("touch", [2, 3]),
                  *[("fetch", [1, 2, 3])] * 20]
        application.play(iter(script), sizes, tally)
        assert tally == Tally(reads=64, misses=3, writes=9)

        application.play(iter([("set", [4])]), fixed(2 << 20), tally)
        assert tally.errors == 1

        # Other bytes of the same size show in the reads that fetch them.
        application.stored[1] = tuple(offset + 1 for offset in application.stored[1])
        application.play(loads.each("get", [1] * 40, 1), sizes, tally)
        assert 0 < tally.wrong < 40

        del application.stored[2]
        application.play(loads.each("get", [2] * 40, 1), sizes, tally := Tally())
        assert tally.wrong == 40


def test_each_reader_that_is_cut_off_is_an_error(program):
    case, tally = Case(1), Tally()
    crowd = Crowd("late readers", clients=3, depth=40, sizes=fixed(400_000), keys=2, pause_s=0)
    with Server(program, cpus=None) as server, Application(server, case) as application:
        served, *cut_off = crowds.start_readers(application, crowd, tally, counts_misses=True)
        crowds.all_at_once([served], tally)
        assert tally == Tally(reads=40, writes=2)
        server.kill()
        crowds.all_at_once(cut_off, tally)
    assert tally.errors == 2


def test_saved_figures_are_used_only_for_the_same_loads(program, tmp_path, monkeypatch):
    file, measured = tmp_path / "baseline", []
    monkeypatch.setattr(baseline, "measure", lambda _, seed: measured.append(seed) or USUAL)
    assert [baseline.Baseline(program, file).figures(seed) for seed in (1, 2, 1)] == [USUAL] * 3
    monkeypatch.setattr(baseline, "fingerprint", lambda _: "other loads")
    baseline.Baseline(program, file).figures(2)
    assert measured == [1, 2, 2]


def test_a_server_with_fewer_items_in_more_memory_is_reported(program, tmp_path):
    seed = next(seed for seed in itertools.count() if (case := Case(seed)).cache_mib == 16
                and case.evicts and not case.crowd and 1000 < case.phases[0].sizes.mean() < 4000
                and case.phases[0].description.startswith("uniform over 2x"))
    impostor = tmp_path / "impostor"
    impostor.write_text(f'#!/bin/sh\nexec {program} "$@" -m 4 -o hashpower=24\n')
    impostor.chmod(0o755)
    done = subprocess.run([sys.executable, "-m", "bench", "parity", "--seeds", str(seed),
                           "--memcached", program, "--larder", impostor],
                          cwd=ROOT, check=True, capture_output=True, text=True)
    assert all(part in done.stdout for part in ("in 1 of 1", " | misses: ", "; RSS: "))
