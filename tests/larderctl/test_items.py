"""The commands on one key, and the command line."""
import subprocess

import pytest

from support import binary
from support.larderctl import ctl, ctl_command, dead_address, run_ctl

EVERY_BYTE = bytes(range(256)) * 1000 + b"\r\nEND\r\n"


@pytest.fixture(params=["larder", "memcached"])
def server(request):
    return request.getfixturevalue(request.param)()


def seconds_left(server, key):
    with server.connect() as wire:
        return int(wire.ask(f"mg {key} t\r\n").removeprefix(b"HD t"))


def test_values_are_exact_bytes(server):
    assert ctl(server, "set", "k", stdin=EVERY_BYTE) == b""
    assert ctl(server, "get", "k") == EVERY_BYTE
    ctl(server, "set", "k", "", stdin=b"not read")
    assert ctl(server, "get", "k") == b""
    ctl(server, "set", "--", "--key", "-h")
    ctl(server, "append", "--", "--key", "-5")
    assert ctl(server, "get", "--", "--key") == b"-h-5"


def test_unmet_conditions_exit_with_1(server):
    for words in ("get k", "gets k", "gat k --ttl 1", "replace k v", "append k v", "prepend k v",
                  "cas k 1 v", "incr k", "decr k", "touch k --ttl 1", "delete k"):
        assert "'k': not " in ctl(server, *words.split(), status=1)
    ctl(server, "add", "k", "2")
    ctl(server, "add", "k", "x", status=1)
    ctl(server, "replace", "k", "3", "--flags", 4294967295)
    ctl(server, "prepend", "k", stdin=b"1")
    assert ctl(server, "incr", "k", 10) == b"23\n"
    assert ctl(server, "decr", "k") == b"22\n"
    token, flags, value = ctl(server, "gets", "k").split()
    assert (flags, value) == (b"4294967295", b"22")
    ctl(server, "cas", "k", token, "text")
    assert "changed" in ctl(server, "cas", "k", token, "lost", status=1)
    assert "non-numeric" in ctl(server, "incr", "k", status=2)
    ctl(server, "delete", "k")
    assert "too large" in ctl(server, "set", "k", stdin=bytes(2 << 20), status=2)


def test_printed_keys_can_be_given_back(server):
    keys = [b"\\x01", b"\x01", b"\\x5Cx01", b"App\\xdebug\\", b"\xff\xc3\xa9", b"a b\r\n\0",
            b" " * 250]
    with server.connect() as wire:
        for key in keys:
            binary.ask_binary(wire, binary.SET, key, binary.store_extras(), key)
    printed = ctl(server, "keys").split()
    assert b"App\\xdebug\\" in printed
    assert sorted(ctl(server, "get", word) for word in printed) == sorted(keys)


@pytest.mark.parametrize("key", ["a\\x20b", "\\x00" * 250], ids=["meta", "binary"])
def test_every_command_takes_a_key_that_the_text_protocol_cannot(server, key):
    for words, status, shown in [
            ("replace 1", 1, b""), ("incr", 1, b""), ("touch --ttl 1h", 1, b""), ("add 1", 0, b""),
            ("add 1", 1, b""), ("set 2 --flags 5", 0, b""), ("append 3", 0, b""),
            ("prepend 1", 0, b""), ("incr 10", 0, b"133\n"), ("decr 3", 0, b"130\n"),
            ("cas 0 lost", 1, b""), ("touch --ttl 1h", 0, b""), ("gat --ttl 2h", 0, b"130")]:
        command, *rest = words.split()
        done = run_ctl(server, command, key, *rest)
        assert (done.returncode, done.stdout) == (status, shown), done
    token, flags, _ = ctl(server, "gets", key).split()
    assert flags == b"5"
    ctl(server, "cas", key, token, "new")
    ctl(server, "delete", key)
    ctl(server, "get", key, status=1)


def test_ttl_is_always_a_duration(server):
    for words, seconds in [("set k v --ttl 40d", 3456000), ("touch k --ttl=3456000", 3456000),
                           ("gat k --ttl 10m", 600), ("--ttl 2h set k v", 7200)]:
        ctl(server, *words.split())
        assert seconds_left(server, "k") == pytest.approx(seconds, abs=30)
    ctl(server, "touch", "k", "--ttl", 0)
    assert seconds_left(server, "k") == -1


@pytest.mark.parametrize("words, cause", [
    ([], "no command"),
    (["fetch"], "unknown command 'fetch'"),
    (["get"], "usage: larderctl get KEY"),
    (["set", "k", "two", "words"], "usage: larderctl set"),
    (["get", "a b"], "contains a space"),
    (["get", "\x1b[2J\n"], "'\\x1B[2J\\x0A'"),
    (["get", "k", "--ttl", "1"], "get does not take --ttl"),
    (["get", "k", "--password=secret"], "unknown option '--password';"),
    (["set", "k", "v", "--ttl"], "--ttl needs a value"),
    (["set", "k", "v", "--ttl", "-1"], "not a duration"),
    (["set", "k", "v", "--flags", "4294967296"], "from 0 to 4294967295"),
    (["incr", "k", "-1"], "not a whole number"),
    (["touch", "k"], "needs --ttl"),
    (["delete"], "usage"),
    (["delete", "--prefix", ""], "--prefix is empty"),
    (["copy"], "needs --to"),
    (["keys", "a", "--prefix", "b"], "given twice"),
    (["watch", "--events", "gets"], "'gets' is not one of"),
    (["ping", "--count", "0"], "--count must be"),
    (["completion", "fish"], "bash and zsh"),
    (["get", "k"], "Connection refused"),
])
def test_mistakes_exit_with_2_and_name_the_cause(words, cause):
    with dead_address() as address:
        assert cause in ctl(address, *words, status=2)


def test_empty_server_list_is_not_the_default():
    assert "no server" in ctl("", "locate", "k", status=2)


def test_help_and_version_need_no_server():
    with dead_address() as address:
        assert b"(default 127.0.0.1:11211)" in ctl(address, "--help")
        assert ctl(address, "-V").startswith(b"larderctl ")


@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
def test_output_that_cannot_be_written_is_an_error(larder, redirection):
    server = larder()
    value = b"flush_all\r\n" * 10000
    ctl(server, "set", "k", stdin=value)
    command = ctl_command(server, "get", "k")
    done = subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *command],
                          capture_output=True)
    assert done.returncode == 2 and b"cannot write standard output" in done.stderr
    assert ctl(server, "get", "k") == value
