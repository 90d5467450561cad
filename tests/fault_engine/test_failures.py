"""An engine that cannot answer gives SERVER_ERROR: never a miss, and never a success."""
import random
import struct

import pytest

from support import binary, fault

EVERY_KIND = range(fault.FLUSH + 1)
READS = ["get k", "gets k other", "mg k v q", "me k"]
WRITES = ["set k 0 0 1\r\n2", "add new 0 0 1\r\n2", "replace k 0 0 1\r\n2", "cas k 0 0 1 1\r\n2",
          "append k 0 0 1\r\n2", "prepend k 0 0 1\r\n2", "incr k 1", "decr k 1", "touch k 100",
          "gat 100 k", "delete k", "ms k 1 q\r\n2", "ms k 1 MA N0\r\n2", "ms k 1 I C1\r\n2",
          "md k q", "md k I", "md k x", "ma k q", "ma new N0", "mg k T100 v q", "mg new N100"]
PACKETS = [
    binary.packet(binary.GETQ, b"k"), binary.packet(binary.GETK, b"k"),
    binary.packet(binary.SETQ, b"k", binary.store_extras(), b"2"),
    binary.packet(binary.ADD, b"k", binary.store_extras(), b"2"),
    binary.packet(binary.APPENDQ, b"k", value=b"2"), binary.packet(binary.DELETEQ, b"k"),
    binary.packet(binary.INCREMENTQ, b"k", binary.counter_extras(ttl=0)),
    binary.packet(binary.GATQ, b"k", struct.pack(">I", 100))]
ERROR = b"SERVER_ERROR told  to fail"


@pytest.fixture
def start(larder):
    def start_with_one_item(config=""):
        server = larder(*fault.engine_flags("asan", config), build="asan")
        with server.connect() as wire:
            assert wire.ask("ms k 1 E1 c\r\n1\r\n") == b"HD c1"
        return server
    return start_with_one_item


def answers(server, requests):
    with server.connect() as wire:
        wire.send("".join(f"{request}\r\n" for request in requests))
        lines = wire.finish().splitlines()
    assert len(lines) == len(requests), lines
    return dict(zip(requests, lines))


def assert_recovers_unchanged(server):
    fault.fail(server, EVERY_KIND, fault.OK)
    with server.connect() as wire:
        wire.expect("mg k v t c\r\nmg new\r\n", "VA 1 t-1 c1\r\n1\r\nEN\r\n")


@pytest.mark.parametrize("config", ["claims_all=false", "claims_all=true"])
def test_every_failure_is_an_error_in_every_protocol(start, config):
    server = start(config)
    for status, code in [(fault.FAILED, binary.INTERNAL_ERROR),
                         (fault.NO_SPACE, binary.OUT_OF_MEMORY),
                         (fault.UNSUPPORTED, binary.NOT_SUPPORTED),
                         (fault.NOT_MY_VBUCKET, 0x07), (fault.TRY_LATER, 0x86),
                         (77, binary.INTERNAL_ERROR)]:
        fault.fail(server, EVERY_KIND, status)
        cause = b"the engine gave no valid status" if status == 77 else b"told  to fail"
        error = b"SERVER_ERROR " + cause
        assert answers(server, READS + WRITES) == dict.fromkeys(READS + WRITES, error)
        with server.connect() as wire:
            wire.send(b"".join(PACKETS))
            responses = [binary.read_response(wire) for _ in PACKETS]
        assert {(each.status, each.value) for each in responses} == {(code, cause)}
    assert_recovers_unchanged(server)


def test_a_write_that_fails_after_its_read_succeeded(start):
    server = start()
    fault.fail(server, [fault.PUT, fault.REMOVE])
    assert answers(server, WRITES) == dict.fromkeys(WRITES, ERROR)
    assert_recovers_unchanged(server)


@pytest.mark.parametrize("status", [fault.THROW, fault.NOT_RUN])
def test_an_engine_that_throws_or_sets_no_status(start, status):
    server = start()
    fault.fail(server, EVERY_KIND, status)
    for request, line in answers(server, READS + WRITES).items():
        assert line.startswith(b"SERVER_ERROR "), request
    assert_recovers_unchanged(server)


def test_one_failure_leaves_the_rest_of_the_pipeline_alone(start):
    server = start()
    fault.fail(server, [fault.REMOVE])
    with server.connect() as wire:
        wire.expect("mg k v\r\ndelete k\r\ndelete k noreply\r\nset k 0 0 1\r\n2\r\nmg k v\r\n",
                    b"VA 1\r\n1\r\n%s\r\nSTORED\r\nVA 1\r\n2\r\n" % ERROR)


@pytest.mark.parametrize("status, stays", [(fault.TOO_LARGE, False), (fault.NO_SPACE, False),
                                           (fault.FAILED, True)])
def test_a_set_that_has_no_room_removes_the_old_value(start, status, stays):
    server = start()
    for store, replaces in [(b"set k 0 0 1\r\n2\r\n", True), (b"ms k 1\r\n2\r\n", True),
                            (binary.packet(binary.SET, b"k", binary.store_extras(), b"2"), True),
                            (b"replace k 0 0 1\r\n2\r\n", False), (b"ms k 1 ME\r\n2\r\n", False),
                            (b"ms k 1 MA\r\n2\r\n", False)]:
        with server.connect() as wire, server.connect() as other:
            fault.fail(server, [fault.PUT], fault.OK)
            assert other.set("k", "1") == b"STORED"
            fault.fail(server, [fault.PUT], status)
            wire.send(store)
            assert wire.finish() not in (b"", b"STORED\r\n", b"HD\r\n")
            assert other.get("k") == (b"1" if stays or not replaces else None), store


def test_a_refused_set_keeps_its_place_in_a_pipeline(larder, seed):
    """As past -I, where the server refuses it before the engine has run anything that follows."""
    dice = random.Random(seed)
    forms = ["set {} 0 0 2000\r\n" + "7" * 2000, "set {} 0 0 1\r\n1", "add {} 0 0 1\r\n2", "get {}",
             "replace {} 0 0 1\r\n3", "mg {} v", "delete {}", "md {} I", "incr {} 1", "mg {} N0 v"]
    requests = "".join(dice.choice(forms).format(dice.choice("ab")) + "\r\n" for _ in range(2000))

    def transcript(config, *flags):
        with larder(*fault.engine_flags("asan", config), *flags, build="asan").connect() as wire:
            wire.send(requests)
            return wire.finish().splitlines()

    assert transcript("largest=1024") == transcript("", "-I", 1024)


def test_a_multiget_that_spans_batches_fails_once_and_has_no_end(start):
    server = start()
    fault.fail(server, [fault.GET])
    request = "get" + " k" * 1000
    assert answers(server, [request, "mn"]) == {request: ERROR, "mn": b"MN"}


def test_a_flush_is_not_acknowledged_unless_it_happened(start):
    assert answers(start(), ["flush_all"]) == {
        "flush_all": b"SERVER_ERROR not supported by this engine"}
    server = start("claims_all=true")
    fault.fail(server, [fault.FLUSH])
    assert answers(server, ["flush_all"]) == {"flush_all": ERROR}


def test_a_dump_that_fails_does_not_look_complete(start):
    server = start("claims_all=true")
    fault.fail(server, [fault.SCAN])
    for request, line in answers(server, ["lru_crawler metadump all", "lru_crawler mgdump all",
                                          "stats cachedump 1 0"]).items():
        assert line.startswith(b"SERVER_ERROR "), request


def test_an_engine_can_hang_up_on_one_client(start):
    server = start()
    fault.fail(server, [fault.REMOVE], fault.DISCONNECT)
    with server.connect() as wire:
        wire.send("mg k\r\ndelete k\r\nmn\r\n")
        assert wire.reader.read() == b"HD\r\n"
    assert_recovers_unchanged(server)
