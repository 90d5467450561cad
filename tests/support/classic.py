"""Starts the classic test engines, and directs them as classic/engines/script.h describes."""
from support.process import built, wait_until

ABIS = ["2008", "draft-02", "2010", "1.6-beta"]
BLOCKING_ABIS = ABIS[1:]
API_ABIS = ABIS[2:]

(SUCCESS, ENOENT, EEXISTS, ENOMEM, NOT_STORED, EINVAL, ENOTSUP, EWOULDBLOCK, E2BIG, WANT_MORE,
 DISCONNECT, EACCESS, NOT_MY_VBUCKET, TMPFAIL) = range(14)
FAILED = 255
UNSUPPORTED = b"SERVER_ERROR not supported by this engine"


def engine_flags(abi, config=None, build="asan", name=None):
    flags = ["-E", built(f"tests/classic/{name or abi}.so", build), "--engine-abi", abi, "-t", 2]
    return flags if config is None else [*flags, "-e", config]


def plan(server, call, how, code=SUCCESS):
    assert server.stats(f"plan {call} {how} {code}") == {}


def figure(server, name):
    return int(server.stats("engine").get(name, 0))


def wait_for_figure(server, name, value):
    wait_until(lambda: figure(server, name) == value, f"{name} to be {value}")
