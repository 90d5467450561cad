"""A mistyped command line is understood, or refused with the word and the right form."""
import os
import shlex
import shutil

import pytest

from support.process import ROOT
from support.settings import in_effect, run, usage_error

SETTINGS = "-E ENGINE -e 'name=value;name=value'"


@pytest.mark.parametrize("typed, word, form", [
    ("-m 2 g", "'g'", "-m 2g"),
    ("-I 2 MB -t 2", "'MB'", "-I 2MB"),
    ("-o idle_timeout=5 min", "'min'", "-o idle_timeout=5min"),
    ("-e snap --snapshot-max-age 15 m", "'m'", "--snapshot-max-age 15m"),
    ("-o track_sizes idle_timeout=5", "'idle_timeout=5'", "-o name,name=value"),
    ("-o idle_timeout=5 ,track_sizes", "',track_sizes'", "-o name,name=value"),
    ("\u2013m 128", "'\u2013m'", "ASCII hyphen"),
    ("-- -m 128", "'-m'", "before any --"),
    ("-e path=data", "'path=data'", SETTINGS),
    ("--engine-config path=data", "'path'", SETTINGS),
    ("-e filesystem", "'filesystem'", SETTINGS),
    ("filesystem", "'filesystem'", SETTINGS),
    ("-E filesystem path=data", "'path=data'", SETTINGS),
    ("-E filesystem -e path=my data/files", "'data/files'", SETTINGS),
    ("-e postgresql://db.invalid/cache", "'postgresql://db.invalid/cache'", SETTINGS),
    ("-E memory -e snap", "'snap'", SETTINGS),
    ("-E memory -e file=snap,max_age_s=9", "'snap,max_age_s=9'", "semicolon"),
    ("-E memory -e max_age_s=9,file=snap", "'max_age_s=9,file=snap'", "semicolon"),
    (r"-E memory -e 'file=snap\;max_age_s=9'", "'snap;max_age_s=9'", "semicolon"),
    ("-E memory -e 'file=snap;max-age=9'", "'max-age'", "max_age_s"),
    ("-e '\"snap\"'", '"snap"', "quotes: leave them out"),
    ("-e \u201csnap\u201d", "snap", "quotes: leave them out"),
    ("--memory-file snap,", "'snap,'", "leave it out"),
    ("-e '$HOME/snap'", "'$HOME/snap'", "nothing expanded: write its value"),
])
def test_a_slip_is_refused_with_the_word_and_the_right_form(folder, typed, word, form):
    message = usage_error(*shlex.split(typed))
    assert word in message and form in message
    assert os.listdir(folder) == []


@pytest.mark.parametrize("typed, cause", [
    ("-E absent", "cannot load the engine 'absent'"),
    ("-E memory -e colour=red", "unknown setting 'colour'; this engine takes compress, file"),
    ("-e 'snap -m 128'", "has more of the command line"),
    ("-e ~no-such-user/snap", "no home folder"),
    ("-E filesystem -e path=data --memory-file snap", "is for the memory engine"),
    ("-E memory -e file=one --memory-file two", "both name the memory file"),
    ("-e snap --snapshot-max-age soon", "is not a time such as"),
])
def test_a_slip_with_no_clear_meaning_names_its_cause(folder, typed, cause):
    assert cause in usage_error(*shlex.split(typed))
    assert os.listdir(folder) == []


def test_repeats_of_e_add_up():
    flags = "-E memory -e \ufefffile=one;max_age_s=9 -e file=two".split()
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
    server = larder("start", "-m", "32", "MB", "hashpower=20", ">>", "/var/log/cache", "2>&1")
    assert server.stats()["limit_maxbytes"] == str(32 << 20)
    assert "ignoring 'start'" in server.log() and "ignoring 'MB'" in server.log()


def test_a_daemon_that_is_refused_gives_the_same_status():
    assert "unknown setting" in usage_error("-d", "-E", "memory", "-e", "colour=red")


@pytest.mark.parametrize("short, whole", [
    ("--c=9", "--conn-limit=9"), ("--co=9", "--conn-limit=9"), ("--t=3", "--threads=3"),
    ("--memory-f=snap", "--memory-file=snap"), ("--memory-l=32", "--memory-limit=32")])
def test_an_abbreviation_means_what_it_does_to_memcached(short, whole):
    assert in_effect(short) == in_effect(whole)
