import itertools
import os
import subprocess

import pytest
from support.binary import ask_binary
from support.classic import ABIS, API_ABIS, UNSUPPORTED, engine_flags, figure
from support.process import ROOT, built, refusal


def refused(abi, config=None, name=None, env=None):
    return refusal(*engine_flags(abi, config, name=name), build="asan", env=env)


def test_the_tutorials_telnet_example(larder, tmp_path):
    server = larder("-E", built("tests/classic/files.so", "asan"), build="asan",
                    preexec_fn=lambda: os.chdir(tmp_path))
    with server.connect() as wire:
        wire.expect("get test\r\nmg test v\r\n", "END\r\nEN\r\n")
        wire.expect("add test 0 0 4\r\ntest\r\n", "STORED\r\n")
        wire.expect("get test\r\n", "VALUE test 0 4\r\ntest\r\nEND\r\n")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [
        ("test", b"test\r\n")]
    with server.connect() as wire:
        assert ask_binary(wire, 0x00, b"test").value == b"test"
        assert ask_binary(wire, 0x00, b"absent").status == 0x01


def test_an_engine_with_only_the_required_slots(classic, tmp_path):
    (tmp_path / "foreign").write_bytes(b"no line end")
    (tmp_path / "empty").write_bytes(b"")
    server = classic("2010", tmp_path, name="files")
    with server.connect() as wire:
        wire.expect("set n 0 0 1\r\n9\r\nincr n 1\r\ntouch n 5\r\n", "STORED\r\n10\r\nTOUCHED\r\n")
        assert wire.set("no/such/folder", "v") == b"NOT_STORED"
        for request in ["delete n", "flush_all", "cas n 0 0 1 5\r\nv"]:
            assert wire.ask(request + "\r\n") == UNSUPPORTED
        for key in ["foreign", "empty"]:
            assert wire.ask(f"mg {key} v\r\n") == (
                b"SERVER_ERROR the engine's item does not end in CR LF")
        assert wire.ask("stats other\r\n") == b"ERROR"
    assert (tmp_path / "n").read_bytes() == b"10\r\n"


def test_a_beta_engine_is_refused_as_2010():
    message = refusal("-E", built("tests/classic/1.6-beta.so", "asan"), build="asan")
    assert "use --engine-abi 1.6-beta" in message
    assert "destroy with 0 items held" in message
    assert "use --engine-abi 1.6-beta" in refused("2010", "block", name="1.6-beta")


def test_a_2010_engine_is_warned_of_as_beta(classic):
    assert "may need --engine-abi 2010" in classic("1.6-beta", name="2010").log()


@pytest.mark.parametrize("abi", API_ABIS)
def test_the_probe_stores_nothing(classic, abi):
    server = classic(abi)
    assert [figure(server, name) for name in ["allocate", "store", "held_items"]] == [1, 0, 0]
    assert "--engine-abi" not in server.log()


def test_an_engine_that_never_answers_the_probe_starts(classic):
    with classic("2010", "plan allocate hold 0").connect() as wire:
        assert wire.set("k", "v") == b"STORED"


@pytest.mark.parametrize("written_for, loaded_as", itertools.permutations(ABIS[:3], 2))
def test_the_wrong_form_names_the_flag(written_for, loaded_as):
    message = refusal(*engine_flags(loaded_as, build="release", name=written_for))
    assert f"It was loaded as {loaded_as}" in message and "--engine-abi 2008, draft-02" in message


def test_an_unknown_form_is_refused():
    assert "there is no interface '2013'" in refused("2013", name="2010")


def test_a_missing_function_is_named():
    assert "it lacks the function `get`" in refused("2010", env={"CLASSIC_SLOTS": "no-get"})


@pytest.mark.parametrize("abi", ABIS)
def test_a_failed_initialize_is_followed_by_destroy(abi):
    message = refused(abi, "refuse")
    assert "initialize failed with code 5" in message and "destroy with 0 items held" in message


@pytest.mark.parametrize("abi, config, flags, given, warns", [
    ("2010", None, [], "NULL", False),
    ("2010", "", [], "", False),
    ("2010", None, ["-m", 128, "-M", "-I", "2m"],
     "cache_size=134217728;eviction=false;item_size_max=2097152;", False),
    ("2010", "a=b", ["-m", 128], "a=b", True),
    ("2008", None, ["-m", 128], "NULL", True),
])
def test_the_configuration(classic, abi, config, flags, given, warns):
    log = classic(abi, config, *flags).log()
    assert f"initialize({given})" in log
    assert ("not passed to this engine" in log) == warns


@pytest.mark.parametrize("abi", ABIS)
def test_every_header_compiles_alone_as_c99(abi):
    folder = ROOT / "include/larder/classic" / abi
    subprocess.run(["cc", "-std=c99", "-Wall", "-Wpedantic", "-Werror", "-fsyntax-only",
                    "-include", "stddef.h", "-xc", *folder.glob("memcached/*.h")], check=True)
