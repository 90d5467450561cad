"""Many requests that wait for the engine at once cost no more than their number."""
import contextlib
import resource
import socket

import pytest

from support import binary, fault
from support.process import reserve_port, wait_until

CLIENTS = 200
SHARED, OWN = "keeps_sessions=false", "keeps_sessions=true"


@pytest.fixture
def start(larder):
    def start_server(config, *flags, build="tsan"):
        engine = fault.engine_flags(build, f"completion=late;{config}")
        server = larder(*engine, *flags, build=build)
        assert operations(server) > 0
        return server
    return start_server


def operations(server, name="operations"):
    return int(server.stats("engine")[name])


@contextlib.contextmanager
def all_at_once(server, requests):
    with contextlib.ExitStack() as stack:
        wires = [stack.enter_context(server.connect()) for _ in requests]
        wait_until(lambda: int(server.stats()["curr_connections"]) > len(wires), "the clients")
        with server.paused():
            for wire, request in zip(wires, requests):
                wire.send(request)
        yield wires


def replies_to(server, requests):
    with all_at_once(server, requests) as wires:
        return [wire.finish() for wire in wires]


@pytest.mark.parametrize("config", [SHARED, OWN])
def test_changes_of_one_key_take_turns(start, config):
    server = start(config)
    count = binary.packet(binary.INCREMENT, b"n", binary.counter_extras())
    for forms in (["ms log 1 MA N0\r\nx\r\n", "prepend log 0 0 1\r\nx\r\n"], ["md log I\r\n"],
                  ["ma n N0 J1 T100\r\n"], ["incr n 1\r\n", count], ["mg n N0 T{}\r\n"]):
        with server.connect() as wire:
            wire.ask("add log 0 0 0\r\n\r\n")
        requests = [form.format(1000 + number) if isinstance(form, str) else form
                    for number in range(CLIENTS // len(forms)) for form in forms]
        before = operations(server)
        replies_to(server, requests)
        assert operations(server) - before < 10 * CLIENTS, forms
    with server.connect() as wire:
        assert wire.ask("mg log s\r\n") == b"HD s%d X W" % CLIENTS
        assert wire.get("n") == b"%d" % (2 * CLIENTS)


def test_changes_that_wait_share_a_write_unless_they_need_its_cas(start):
    server = start(SHARED)
    replies = replies_to(server, ["ma n N0 J1 v\r\n"] * CLIENTS)
    assert sorted(int(reply.split()[-1]) for reply in replies) == list(range(1, CLIENTS + 1))
    assert operations(server, "puts") < CLIENTS / 2
    replies = replies_to(server, ["ma n c\r\n", "ma n q\r\n"] * (CLIENTS // 2))
    assert len(set(replies[::2])) == CLIENTS // 2 and b"HD c0\r\n" not in replies


def test_gets_that_each_set_another_expiry_keep_the_value_and_the_cas(start):
    server = start(SHARED, build="asan")
    value = b"v" * 20_000
    with server.connect() as wire:
        assert wire.ask(b"ms k %d E77\r\n%s\r\n" % (len(value), value)) == b"HD"
        replies = replies_to(server, [f"gat {1000 + n // 2} k\r\n" for n in range(CLIENTS)])
        assert set(replies) == {b"VALUE k 0 %d\r\n%s\r\nEND\r\n" % (len(value), value)}
        assert wire.ask("mg k c\r\n") == b"HD c77"


def test_each_in_a_shared_write_gets_its_own_verdict(start):
    server = start(f"{SHARED};largest=50", build="asan")
    with server.connect() as wire:
        assert wire.set("k", "x") == b"STORED"
        replies = replies_to(server, ["append k 0 0 1\r\nx\r\n"] * 70 + ["incr k 1\r\n"] * 5
                             + ["append k 0 0 1\r\nx\r\n"] * 30)
        assert replies.count(b"STORED\r\n") == 49 and replies.count(b"NOT_STORED\r\n") == 51
        assert sum(b"non-numeric" in reply for reply in replies) == 5
        assert wire.get("k") == b"x" * 50
        fault.fail(server, [fault.PUT])
        assert set(replies_to(server, ["md k I\r\n"] * 50)) == {b"SERVER_ERROR told  to fail\r\n"}


@pytest.mark.parametrize("config", [SHARED, OWN])
def test_pipelines_that_cross_do_not_wait_for_each_other(start, config):
    server = start(config)
    orders = ["abc", "cba", "bac"] * 6
    replies_to(server, ["".join(f"ma {key} N0 J1\r\nmg {key}\r\n" for key in order) * 10
                        for order in orders])
    with server.connect() as wire:
        assert [wire.get(key) for key in "abc"] == [b"%d" % (10 * len(orders))] * 3


def test_a_failure_lets_the_whole_line_go(start):
    """Or each would wait for the time-outs of all before it."""
    server = start(OWN)
    with all_at_once(server, ["incr stall 1\r\n"] * 20):
        wait_until(lambda: list(server.stats("conns").values()).count("conn_io_queue") == 20, "all")
        assert wait_until(lambda: operations(server, "stalled"), "the first") == 1
        fault.fail(server, [fault.GET])
        fault.release(server, "stall")
        fault.wait_for(server, "stalled", 19)
        server.stop()


@pytest.mark.parametrize("requests, most_mib", [
    ("gat 100 stall\r\n", 20), ("get stall\r\n" * 1000, 52),
    (f"set stall 0 0 30000\r\n{'v' * 30_000}\r\n", 80)], ids=["one", "pipeline", "value"])
def test_requests_that_wait_stay_within_the_buffer_limit(start, requests, most_mib):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    count = min(4000, hard - 200)
    server = start(OWN, "-m", 64, "-c", count + 10, build="release")
    before_mib = server.memory_mib()
    with all_at_once(server, [requests] * count), server.connect() as other:
        wait_until(lambda: "conn_waiting" not in list(other.stats("conns").values()), "all to wait")
        assert other.set("k", "v") == b"STORED"
        assert server.memory_mib("VmHWM") - before_mib < most_mib


def test_a_request_that_fills_the_buffers_still_gets_its_values(start):
    with start(OWN, "-o", "read_buf_mem_limit=4", build="release").connect() as wire:
        assert wire.set("large", "v" * 100_000) == b"STORED"
        assert wire.ask("get large" + f" {'k' * 200}" * 25_000 + "\r\n") == b"VALUE large 0 100000"


def test_datagrams_past_those_that_may_wait_are_counted_and_logged(start):
    with reserve_port() as holder, socket.socket(type=socket.SOCK_DGRAM) as udp:
        port = holder.getsockname()[1]
        server = start(OWN, "-t", 1, "-U", port, build="release")

        def some_are_dropped():
            for _ in range(100):
                udp.sendto(b"\0\0\0\0\0\1\0\0get stall\r\n", ("127.0.0.1", port))
            return server.stats()["read_buf_oom"] != "0"

        wait_until(some_are_dropped, "the limit")
    assert operations(server, "stalled") == 1024
    assert server.log().count("dropping UDP requests") == 1
