"""What each form is given, and what becomes of its answers."""
import struct

import pytest
from support.binary import ask_binary, packet, read_response
from support.classic import (ABIS, API_ABIS, DISCONNECT, E2BIG, EACCESS, EEXISTS, EINVAL, ENOENT,
                             ENOMEM, ENOTSUP, FAILED, NOT_MY_VBUCKET, NOT_STORED, TMPFAIL,
                             UNSUPPORTED, WANT_MORE, figure, plan)
from support.race import race

DAY_S = 24 * 60 * 60
ECHO_TWICE, FLOOD = 0xe0, 0xe1
FOREIGN_VBUCKET = 666


def cas_of(wire, key):
    return int(wire.ask(f"mg {key} c\r\n").removeprefix(b"HD c"))


@pytest.mark.parametrize("abi", ABIS)
def test_what_no_classic_engine_can_do_is_refused_and_changes_nothing(classic, abi):
    with classic(abi).connect() as wire:
        wire.set("k", "v", ttl=100)
        for request in ["md k I", "mg new N30 v", "mg k R500 v", "ms k 1 E77\r\nw",
                        "ma new N0 E77", "lru_crawler metadump all", "stats cachedump 1 5",
                        "cache_memlimit 100"]:
            assert wire.ask(request + "\r\n") == UNSUPPORTED, request
        assert [wire.get("k"), wire.get("new")] == [b"v", None]


@pytest.mark.parametrize("abi", ABIS)
def test_expiry(classic, clock, abi):
    with classic(abi, clock=clock).connect() as wire:
        keys = ["get", "add", "replace", "append", "incr", "touch", "delete"]
        for key in keys:
            wire.set(key, "1", ttl=10)
        wire.set("far", "1", ttl=clock.now + 40 * DAY_S)
        wire.expect("set gone 0 -1 1\r\n1\r\nget gone\r\n", "STORED\r\nEND\r\n")
        clock.advance(9)
        wire.expect("mg get t\r\nmg far t\r\n", f"HD t1\r\nHD t{40 * DAY_S - 9}\r\n")
        clock.advance(1)
        wire.expect("get get\r\nadd add 0 0 1\r\n2\r\nreplace replace 0 0 1\r\n2\r\n"
                    "append append 0 0 1\r\n2\r\nincr incr 1\r\ntouch touch 5\r\ndelete delete\r\n",
                    "END\r\nSTORED\r\nNOT_STORED\r\nNOT_STORED\r\n" + "NOT_FOUND\r\n" * 3)
        assert wire.stats()["curr_items"] == "2"


@pytest.mark.parametrize("abi, given_bytes, exptimes", [
    ("2010", 5, [0, 1, 152, 52 + 40 * DAY_S]),
    ("1.6-beta", 3, [0, 30 * DAY_S + 1, 100, 2_000_000_050 + 40 * DAY_S]),
])
def test_the_arguments_of_allocate(classic, clock, abi, given_bytes, exptimes):
    server = classic(abi, clock=clock)
    clock.advance(50)
    with server.connect() as wire:
        for ttl, exptime in zip([0, -1, 100, clock.now + 40 * DAY_S], exptimes):
            wire.set("k", "abc", flags=0x01020304, ttl=ttl)
            given = [figure(server, f"given_{name}") for name in ["bytes", "flags", "exptime"]]
            assert given == [given_bytes, 0x01020304, exptime]


@pytest.mark.parametrize("abi", ABIS)
def test_flush_is_given_the_clients_delay(classic, clock, abi):
    server = classic(abi, clock=clock)
    with server.connect() as wire:
        for delay in [30, clock.now + 40 * DAY_S, 0]:
            assert wire.ask(f"flush_all {delay}\r\n") == b"OK"
            assert figure(server, "flush_when") == delay


@pytest.mark.parametrize("abi", ["2008", "draft-02"])
def test_a_hit_is_reported_to_the_engine_unless_it_is_a_peek(classic, clock, abi):
    server = classic(abi, clock=clock)
    clock.advance(40)
    with server.connect() as wire:
        wire.set("k", "v")
        wire.expect("mg k u\r\nmg absent\r\nmg k\r\n", "HD\r\nEN\r\nHD\r\n")
    assert [figure(server, "touch"), figure(server, "touch_time")] == [1, 42]


@pytest.mark.parametrize("config", [None, "no-cas"])
def test_every_layout_of_a_draft_item(classic, config):
    with classic("draft-02", config).connect() as wire:
        for key_bytes in [*range(1, 18), 250]:
            key = "k" * key_bytes
            # A turn takes five items, and there are four layouts: each is written and read.
            for turn in range(4):
                value = f"{key_bytes}.{turn}".encode()
                assert wire.set(key, value) == b"STORED"
                assert [wire.get(key) for _ in range(4)] == [value] * 4


def test_an_engine_without_cas(classic):
    with classic("draft-02", "no-cas").connect() as wire:
        wire.expect("set k 3 0 1\r\n1\r\ngats 50 k\r\n", "STORED\r\nVALUE k 3 1 0\r\n1\r\nEND\r\n")
        assert wire.ask("cas k 0 0 1 1\r\n2\r\n") == UNSUPPORTED
        wire.expect("md k C1\r\nappend k 0 0 1\r\n0\r\nincr k 1\r\n", "EX\r\nSTORED\r\n11\r\n")


def test_without_cas_no_touch_or_count_undoes_another_write(classic):
    server = classic("draft-02", "no-cas;block", build="tsan")
    server.connect().set("k", "0")

    def client(wire, number):
        request = ["incr k 1", "ma k T100", "touch k 100", "append k 0 0 0\r\n"][number % 4]
        assert not any(b"ERROR" in wire.ask(f"{request}\r\n") for _ in range(50))

    race([server], client)
    assert server.connect().get("k") == b"200"


@pytest.mark.parametrize("abi, config, keeps_cas", [
    ("2008", None, False), ("draft-02", None, False), ("2010", None, False),
    ("1.6-beta", None, True), ("1.6-beta", "no-touch", False)])
def test_touch(classic, clock, abi, config, keeps_cas):
    with classic(abi, config, clock=clock).connect() as wire:
        wire.set("k", "v", flags=0xfffffffe, ttl=10)
        old_cas = cas_of(wire, "k")
        header = wire.ask("gats 70 k\r\n")
        assert wire.lines_until() == [b"v"]
        cas = cas_of(wire, "k")
        assert header == b"VALUE k 4294967294 1 %d" % cas
        assert (cas == old_cas) == keeps_cas
        wire.expect("mg k t T90\r\nmg k t\r\ntouch absent 1\r\n",
                    "HD t70\r\nHD t90\r\nNOT_FOUND\r\n")


@pytest.mark.parametrize("abi", ABIS)
def test_conditions_and_reported_cas(classic, clock, abi):
    with classic(abi, clock=clock).connect() as wire:
        wire.set("k", "1", ttl=50)
        for request in ["ms k 1 MA c C{}\r\n2", "ms k 1 MP c C{}\r\n3", "ma k c C{}",
                        "ms k 3 T50 c C{}\r\n313"]:
            cas = cas_of(wire, "k")
            assert wire.ask(request.format(cas + 1) + "\r\n").startswith(b"EX"), request
            assert wire.ask(request.format(cas) + "\r\n") == b"HD c%d" % cas_of(wire, "k"), request
        wire.expect("ma k t v\r\n", "VA 3 t50\r\n314\r\n")
        wire.expect(f"md k C0\r\nmd k C{cas_of(wire, 'k')}\r\n", "EX\r\nHD\r\n")


@pytest.mark.parametrize("abi", ABIS)
def test_a_set_that_the_engine_refuses_removes_the_old_value(classic, abi):
    server = classic(abi, "", "-I", "4m")
    with server.connect() as wire:
        wire.set("k", "old")
        assert wire.set("k", bytes(3 << 20)) == b"SERVER_ERROR object too large for cache"
        assert wire.get("k") is None
        wire.set("k", "old")
        plan(server, "allocate", "return", ENOMEM)
        assert wire.ask("replace k 0 0 1\r\nv\r\n") == b"SERVER_ERROR out of memory storing object"
        assert wire.get("k") == b"old"
        plan(server, "allocate", "return", ENOMEM)
        assert wire.set("k", "v") == b"SERVER_ERROR out of memory storing object"
        assert wire.get("k") is None


@pytest.mark.parametrize("abi", ["draft-02", "2010"])
def test_error_codes(classic, abi):
    server = classic(abi)
    cases = [
        ("store", "set k 0 0 1\r\nv", {
            ENOMEM: b"SERVER_ERROR out of memory storing object", NOT_STORED: b"NOT_STORED",
            EINVAL: b"SERVER_ERROR invalid arguments", ENOTSUP: UNSUPPORTED,
            E2BIG: b"SERVER_ERROR object too large for cache",
            EACCESS: b"SERVER_ERROR access control violation",
            NOT_MY_VBUCKET: b"SERVER_ERROR not my vbucket",
            TMPFAIL: b"SERVER_ERROR temporary failure", FAILED: b"SERVER_ERROR the engine failed"}),
        ("store", "add k 0 0 1\r\nv", {EEXISTS: b"NOT_STORED"}),
        ("store", "replace k 0 0 1\r\nv", {ENOENT: b"NOT_STORED"}),
        ("store", "cas k 0 0 1 1\r\nv", {
            ENOENT: b"NOT_FOUND", EEXISTS: b"EXISTS",
            NOT_STORED: b"SERVER_ERROR the engine did not store the item"}),
        ("allocate", "add k 0 0 1\r\nv", {ENOENT: b"SERVER_ERROR the engine failed"}),
        ("get", "mg k", {NOT_STORED: b"EN", EEXISTS: b"SERVER_ERROR the engine failed",
                         TMPFAIL: b"SERVER_ERROR temporary failure"}),
        ("remove", "delete k", {ENOTSUP: UNSUPPORTED}),
        ("arithmetic", "incr k 1", {
            EINVAL: b"CLIENT_ERROR cannot increment or decrement non-numeric value"}),
        ("flush", "flush_all", {ENOTSUP: UNSUPPORTED}),
    ]
    with server.connect() as wire:
        for call, request, replies in cases:
            for code, reply in replies.items():
                wire.set("k", "1")
                plan(server, call, "return", code)
                assert wire.ask(request + "\r\n") == reply, (request, code)
    assert figure(server, "held_items") == 0


def test_a_temporary_failure_has_its_own_binary_status(classic):
    server = classic("2010")
    plan(server, "get", "return", TMPFAIL)
    with server.connect() as wire:
        assert ask_binary(wire, 0x00, b"k").status == 0x86


def test_an_engine_can_close_a_connection(classic):
    server = classic("2010")
    for how, code in [("return", DISCONNECT), ("return", WANT_MORE), ("late", DISCONNECT)]:
        with server.connect() as wire:
            plan(server, "get", how, code)
            wire.send("set a 0 0 1\r\nv\r\nget a\r\nset b 0 0 1\r\nv\r\n")
            assert wire.reader.read() == b"STORED\r\n"
    assert server.stats()["curr_items"] == "1"


def test_an_item_that_cannot_be_inspected_is_released(classic):
    server = classic("2010")
    with server.connect() as wire:
        wire.set("k", "v")
        for request in ["mg k v", "set k 0 0 1\r\nw"]:
            plan(server, "inspect", "return", FAILED)
            assert wire.ask(request + "\r\n") == b"SERVER_ERROR the engine gave a malformed item"
        assert wire.get("k") == b"v"
    assert figure(server, "held_items") == 0


@pytest.mark.parametrize("abi, description, features", [
    ("2008", "Test engine of 2008", None), ("draft-02", "Test engine of draft-02", None),
    ("2010", "Test engine with a server API", "cas,vbucket,scripted")])
def test_stats(classic, abi, description, features):
    server = classic(abi)
    with server.connect() as wire:
        wire.set("k", "v")
        wire.expect("stats nonsense\r\nstats reset\r\n", "ERROR\r\nRESET\r\n")
    general, engine = server.stats(), server.stats("engine")
    assert general["curr_items"] == "1" and f"classic-{abi}" in general.values()
    assert description in engine.values()
    assert [engine.get("features"), engine["resets"]] == [features, "1"]


@pytest.mark.parametrize("abi", API_ABIS)
def test_unknown_command(classic, abi):
    server = classic(abi)
    with server.connect() as wire:
        assert ask_binary(wire, 0xe9).status == 0x81
        wire.send(packet(ECHO_TWICE, b"k", b"x", b"value", vbucket=0x102, opaque=9))
        assert read_response(wire) == (ECHO_TWICE, 0, 9, 0x0102030405060708, b"ex", b"key",
                                       b"xkvalue")
        assert read_response(wire) == (ECHO_TWICE, 0x102, 9, 0, b"", b"", b"xkvalue")
        assert ask_binary(wire, FLOOD, value=bytes(500_000)).status == 0x84
        plan(server, "command", "return", FAILED)
        wire.send(packet(ECHO_TWICE))
        assert wire.reader.read() == b""


def test_an_uninitialised_unknown_command_is_never_called(classic):
    with classic("1.6-beta", env={"CLASSIC_SLOTS": "garbage"}).connect() as wire:
        assert ask_binary(wire, ECHO_TWICE).status == 0x81
        assert ask_binary(wire, 0x1c, b"k", bytes(4)).status == 0x01


@pytest.mark.parametrize("abi", API_ABIS)
def test_the_vbucket_reaches_the_engine(classic, abi):
    with classic(abi).connect() as wire:
        for request in [(0x01, b"k", bytes(8), b"1"), (0x00, b"k"), (0x0e, b"k", b"", b"2"),
                        (0x05, b"k", struct.pack(">QQI", 1, 0, 0)), (0x04, b"k")]:
            refusal = ask_binary(wire, *request, vbucket=FOREIGN_VBUCKET)
            assert refusal.status == 0x07, request
            assert ask_binary(wire, *request, vbucket=FOREIGN_VBUCKET + 1).status == 0, request
