"""What every engine must pass."""
import os
import subprocess
from types import SimpleNamespace

import pytest

from engines.matrix import ENGINES
from support.disk import get_all, get_binary, set_binary, store_all
from support.memccapable import run_memccapable
from support.model import FEATURES, run_model
from support.prefixes import listed
from support.process import built

# Neighbours in byte order, and the wildcards of globs and of SQL.
AWKWARD = [b"a", b"a%", b"a%x", b"a*", b"a_", b"a\\", b"ab", b"a\xfe", b"a\xff", b"a\xff\xff",
           b"a\xff\x00", b"a\xff \n", b"b", b"\xff", b"\xff" * 250, b"A"]


def each_engine(needing=None, builds=slice(1)):
    return pytest.mark.parametrize("engine, build", [
        pytest.param(engine, build, id=f"{name}-{build}") for name, engine in ENGINES.items()
        for build in engine.builds[builds] if needing not in engine.lacks])


@pytest.fixture
def flags(engine, build, tmp_path, seed, request):
    return ["-t", 2, *engine.flags(SimpleNamespace(build=build, folder=tmp_path, seed=seed,
                                                   fixture=request.getfixturevalue))]


@pytest.fixture
def start(larder, flags, build):
    return lambda **options: larder(*flags, build=build, **options)


@each_engine(builds=slice(None))
def test_model(start, engine, clock, seed, long_run):
    clock = None if "clock" in engine.lacks else clock
    server = start(clock=clock)
    steps = (3000 if clock else 1500) * (30 if long_run else 1)
    run_model(server, seed, steps, clock, FEATURES - engine.lacks, between=engine.between)
    assert not engine.moves or int(server.stats()[engine.moves]) > 0


@each_engine(needing="check", builds=slice(-1, None))
def test_check_engine(flags, build):
    user = ["-u", "root"] if os.geteuid() == 0 else []
    done = subprocess.run(map(str, [built("larder", build), "--check-engine", *user, *flags]),
                          capture_output=True, text=True)
    assert done.returncode == 0 and "Sanitizer" not in done.stderr, done.stdout + done.stderr
    assert " 0 failed" in done.stdout


@each_engine(needing="scan")
def test_memccapable(start):
    run_memccapable(start())


@each_engine(needing="scan")
def test_a_prefix_is_plain_bytes(start):
    server = start()
    wire, binary_wire = server.connect(), server.connect()
    for key in AWKWARD:
        set_binary(binary_wire, key, b"v")
    left = sorted(AWKWARD)
    for prefix in (b"a%", b"a_", b"a*", b"a\\", b"ac", b"a\xff", b"\xff" * 250, b"\xff", b"a"):
        doomed = [key for key in left if key.startswith(prefix)]
        assert listed(wire, prefix) == doomed
        assert wire.ask(b"delete_prefix %s\r\n" % prefix) == b"DELETED %d" % len(doomed)
        left = [key for key in left if key not in doomed]
        assert listed(wire) == left
    assert [get_binary(binary_wire, key) for key in left] == [b"v", b"v"]


@each_engine(needing="scan")
def test_many_keys_of_a_prefix_go_and_their_neighbours_stay(start):
    wire, count = start().connect(), 1500
    doomed = {f"user:{number}": b"v" for number in range(count)}
    kept = {f"{start}{number}": b"v" for start in ("user9", "user;") for number in range(300)}
    store_all(wire, {**doomed, **kept})
    store_all(wire, {"user:expired": b"v"}, ttl=-1)
    # So that a cache in front of the engine has them.
    assert get_all(wire, doomed) == doomed
    assert listed(wire, b"user:") == sorted(key.encode() for key in doomed)
    wire.expect("delete_prefix user:\r\nget user:0\r\nms user:0 1\r\nn\r\n",
                f"DELETED {count}\r\nEND\r\nHD\r\n")
    assert get_all(wire, [*doomed, *kept]) == {"user:0": b"n", **kept}
