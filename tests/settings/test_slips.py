"""A mistyped command line is understood, or refused with the line that was meant."""
import os
import shlex
import shutil

import pytest

from support.process import ROOT
from support.settings import correction, in_effect, run, usage_error


@pytest.mark.parametrize("typed, meant", [
    ("-m 2 g", "-m 2g"),
    ("-I 2 MB -t 2", "-I 2MB -t 2"),
    ("-o idle_timeout=5 min", "-o idle_timeout=5min"),
    ("-e snap --snapshot-max-age 15 m", "-e snap --snapshot-max-age 15m"),
    ("-o track_sizes idle_timeout=5", "-o track_sizes,idle_timeout=5"),
    ("-o track_sizes, idle_timeout=5", "-o track_sizes,idle_timeout=5"),
    ("-t 2 idle_timeout=5", "-t 2 -o idle_timeout=5"),
    ("\u2013m 128", "-m 128"),
    ("\u2014threads 2", "--threads 2"),
    ("-- -m 128", "-m 128"),
    ("-e path=data", "-E rocksdb -e path=data"),
    ("--engine-config path=data", "-E rocksdb -e path=data"),
    ("-e filesystem -e path=data", "-E filesystem -e path=data"),
    ("rocksdb -e path=data", "-E rocksdb -e path=data"),
    ("-E filesystem path=data", "-E filesystem -e path=data"),
    ("-e url=postgresql://db.invalid/cache", "-E postgres -e url=postgresql://db.invalid/cache"),
    ("-e file=snap", "-E memory -e file=snap"),
    ("-E memory -e snap", "-E memory -e file=snap"),
    ("-E memory -e file=snap,max_age_s=9", "-E memory -e 'file=snap;max_age_s=9'"),
    ("-E memory -e file=snap max_age_s=9", "-E memory -e 'file=snap;max_age_s=9'"),
    ("-E memory -e 'file=snap;max-age=9'", "-E memory -e 'file=snap;max_age_s=9'"),
    ("-e '\"snap\"'", "-e snap"),
    ("--memory-file snap,", "--memory-file snap"),
])
def test_a_slip_is_refused_with_a_line_that_passes(folder, typed, meant):
    assert correction(*shlex.split(typed)) == shlex.split(meant)
    assert in_effect(*shlex.split(meant))
    assert os.listdir(folder) == []


def test_a_variable_that_nothing_expanded(folder):
    assert correction("-e", "$HOME/snap") == ["-e", f"{folder}/snap"]
    assert "nothing expanded" in usage_error("-e", "${NO_SUCH_VARIABLE}/snap")


@pytest.mark.parametrize("typed, cause", [
    ("-E absent", "cannot load the engine 'absent'"),
    ("-E memory -e colour=red", "unknown setting 'colour'; this engine takes compress, file"),
    ("-e 'snap -m 128'", "has more of the command line in it"),
    ("-e ~no-such-user/snap", "no home folder"),
    ("-E filesystem -e path=data --memory-file snap", "is for the memory engine"),
    ("-E memory -e file=one --memory-file two", "both name the memory file"),
    ("-e snap --snapshot-max-age soon", "is not a time such as"),
])
def test_a_slip_with_no_clear_meaning_names_its_cause(folder, typed, cause):
    assert cause in usage_error(*shlex.split(typed))
    assert os.listdir(folder) == []


def test_repeats_of_e_add_up():
    flags = "-E memory -e file=one;max_age_s=9 -e file=two".split()
    assert in_effect(*flags).items() >= {"file": "two", "max_age_s": "9"}.items()
    assert "'file' is given twice" in run("--check-config", *flags).stderr


def test_a_tilde_is_the_home_folder(larder, folder):
    (folder / "users").write_text("ann:secret")
    larder("--memory-file=~/snap", "--auth-file=~/users").stop()
    assert sorted(os.listdir(folder)) == ["snap", "users"]


@pytest.mark.parametrize("name", ["path=data", "snap,", "~/snap", "$HOME/snap"])
def test_a_memory_file_made_under_such_a_name_still_opens(larder, clock, folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    shutil.copy(ROOT / "tests/memory/format-1.snapshot", folder / name)
    for _ in range(2):
        with larder("-e", name, clock=clock) as server, server.connect() as wire:
            assert wire.get("plain") == b"value"
            assert "exists" in server.log()


def test_a_harmless_stray_word_only_warns(larder):
    server = larder("start", "-m", "32", "MB")
    assert server.stats()["limit_maxbytes"] == str(32 << 20)
    assert "ignoring 'start'" in server.log() and "ignoring 'MB'" in server.log()


def test_a_daemon_that_is_refused_gives_the_same_status():
    assert "unknown setting" in usage_error("-d", "-E", "memory", "-e", "colour=red")


@pytest.mark.parametrize("short, whole", [
    ("--c=9", "--conn-limit=9"), ("--memory-f=snap", "--memory-file=snap"),
    ("--memory-l=32", "--memory-limit=32"), ("--ht=127.0.0.1:9", "--http=127.0.0.1:9"),
    ("--htt=127.0.0.1:9", "--http=127.0.0.1:9"), ("--slab-m=9", "--slab-min-size=9"),
    ("--engine-c=max_age_s=9", "--engine-config=max_age_s=9"), ("--t=3", "--threads=3")])
def test_an_abbreviation_keeps_its_meaning(short, whole):
    assert in_effect(short) == in_effect(whole)


@pytest.mark.parametrize("short", ["--ch", "--check", "--check-"])
def test_an_abbreviation_of_check_engine_is_still_that(short):
    assert run(short, "-V").returncode == 0
    # Either of the newer checks would stop at -p or -Y.
    assert "cannot load the engine" in run(short, "-p", 0, "-Y", "absent", "-E", "absent").stderr
