"""Starts and steers servers with --inherit."""
from support.larderctl import addresses, run_ctl
from support.process import wait_until


def flags(old):
    return ["--inherit", addresses(old)]


def take_over(pool, *options, status=0):
    """All that larderctl says."""
    done = run_ctl(pool, "takeover", *options)
    assert done.returncode == status, done
    return done.stderr.decode()


def order(server, words):
    """The answer to one of the orders that larderctl gives."""
    with server.connect() as wire:
        wire.send(f"takeover {words}\r\n")
        return dict(line.decode().split(" ", 2)[1:] for line in wire.lines_until())


def stage(server):
    return server.stats()["inherit_stage"]


def await_stage(server, wanted):
    wait_until(lambda: stage(server) == wanted, f"the stage {wanted}", 60)
