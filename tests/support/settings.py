"""Runs a command line up to the point where it would serve."""
import os
import re
import subprocess

from support.process import START_TIMEOUT_S, built, reserve_port

USAGE_ERROR = 64


def run(*flags, env=None):
    return subprocess.run([str(word) for word in (built("larder"), *flags)], capture_output=True,
                          text=True, timeout=START_TIMEOUT_S, env={**os.environ, **(env or {})})


def in_effect(*flags, **options):
    """What --check-config prints, with an engine's settings under their own names."""
    done = run("--check-config", *flags, **options)
    assert done.returncode == 0, done.stderr
    lines = re.sub(r"^engine-config +(\w+)=", r"\1 ", done.stdout, flags=re.M).splitlines()
    return dict(re.fullmatch(r"(\S+) +(.*)", line).groups() for line in lines)


def usage_error(*flags, **options):
    """The message for a line that both a start and --check-config must refuse."""
    with reserve_port() as holder:
        started = run(f"-l127.0.0.1:{holder.getsockname()[1]}", *flags, **options)
    checked = run("--check-config", *flags, **options)
    assert (started.returncode, checked.returncode) == (USAGE_ERROR, USAGE_ERROR), started.stderr
    return checked.stderr
