"""The completion scripts, in real shells at a terminal."""
import os
import pty
import re
import select
import subprocess

import pytest

from support.larderctl import ctl, dead_address
from support.process import wait_until

SHELLS = {
    "bash": (["bash", "--norc", "--noprofile", "-i"], "source ./script"),
    "zsh": (["zsh", "-f", "-i"], "autoload compinit; compinit -u -D; source ./script"),
}


def output(*words):
    with dead_address() as address:
        return ctl(address, *words).decode()


def lines_after_tab(shell, folder, typed):
    """What each of `typed` became. `larderctl` is a function there, which notes its words."""
    command, setup = SHELLS[shell]
    (folder / "script").write_text(output("completion", shell))
    (noted := folder / "noted").touch()
    ours, terminal = pty.openpty()
    process = subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal,
                               cwd=folder, start_new_session=True,
                               env={"PATH": os.environ["PATH"], "TERM": "dumb", "HOME": folder,
                                    "PS1": "ready>"})

    def enter(line):
        shown = b""
        while not shown.rstrip().endswith((b"ready>", b"ready>\x1b[?2004h")):
            assert select.select([ours], [], [], 60)[0], shown
            shown += os.read(ours, 4096)
        os.write(ours, line.encode() + b"\n")

    try:
        enter(setup + '; larderctl() { echo "$*" >>noted; }')
        for line in typed:
            enter(f"larderctl {line}\t")
        # A line that is drawn again can look like a new prompt.
        wait_until(lambda: noted.read_text().count("\n") == len(typed), "the last line")
    finally:
        process.kill()
        process.wait()
        os.close(terminal)
        os.close(ours)
    return noted.read_text().splitlines()


@pytest.mark.parametrize("shell", SHELLS)
def test_commands_options_and_files_are_completed(shell, tmp_path):
    (tmp_path / "cache.dump").touch()
    expected = {"insp": "inspect", "-s host:11211 us": "-s host:11211 usage",
                "restore --k": "restore --keep-existing", "get --k": "get --k",
                "restore cach": "restore cache.dump", "get cach": "get cach",
                "ping --tls-ca cach": "ping --tls-ca cache.dump", "completion z": "completion zsh",
                "--user get stats --j": "--user get stats --json"}
    assert lines_after_tab(shell, tmp_path, expected) == list(expected.values())


@pytest.mark.parametrize("shell", SHELLS)
def test_all_that_the_help_lists_is_in_the_script(shell):
    names = re.findall(r"^  (?:-\w, )?([\w-]+)", output("--help"), re.M)
    assert len(names) > 40
    assert set(names) <= set(re.findall(r"[\w-]+", output("completion", shell)))
