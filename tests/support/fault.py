"""Starts and directs the engine of tests/fault_engine."""
from support.process import built, wait_until

# From engine.h.
GET, PUT, REMOVE, APPEND, PREPEND, INCREMENT, DECREMENT, TOUCH, FLUSH, SCAN, STATS = range(11)
NOT_RUN, OK, NOT_FOUND = range(3)
TOO_LARGE, NO_SPACE, UNSUPPORTED, FAILED, DISCONNECT, NOT_MY_VBUCKET, TRY_LATER = range(5, 12)
THROW = 100


def engine_flags(build, config=""):
    return ["-E", built("test-engines/fault.so", build), "-e", config]


def fail(server, kinds, status=FAILED):
    with server.connect() as wire:
        for kind in kinds:
            assert wire.stats(f"fail {kind} {status}") == {}


def release(server, key):
    assert server.stats(f"release {key}") == {}


def wait_for(server, figure, value):
    wait_until(lambda: server.stats("engine")[figure] == str(value), f"{figure} to be {value}")
