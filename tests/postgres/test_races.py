"""Two servers on one table, with exact totals."""
import random
from collections import Counter

import pytest

from support.race import CLIENTS, race


@pytest.fixture
def rounds(long_run):
    return 1000 if long_run else 40


@pytest.fixture
def servers(serve, database):
    # A strict default must not surface serialization failures either.
    strict = database.url + "?options=-cdefault_transaction_isolation%3Dserializable"
    pair = serve(build="tsan"), serve(url=strict)
    yield pair
    for server in pair:
        assert server.stats("engine")["failed_requests"] == "0"
        assert "deadlock" not in server.log()


def test_incr_hands_out_each_number_once(servers, rounds):
    def client(wire, _):
        wire.ask("add n 0 0 1\r\n0\r\n")
        return [int(wire.ask("incr n 1\r\n")) for _ in range(rounds)]

    assert sorted(sum(race(servers, client), [])) == list(range(1, CLIENTS * rounds + 1))


def test_append_loses_nothing(servers, rounds):
    def client(wire, number):
        wire.ask("add log 0 0 0\r\n\r\n")
        for _ in range(rounds):
            assert wire.ask(f"append log 0 0 1\r\n{number}\r\n") == b"STORED"

    race(servers, client)
    with servers[0].connect() as wire:
        assert Counter(wire.get("log").decode()) == {str(n): rounds for n in range(CLIENTS)}


def test_add_has_one_winner(servers, rounds):
    def client(wire, number):
        return [wire.ask(f"add k{key} 0 0 1\r\n{number}\r\n") for key in range(rounds)]

    replies = race(servers, client)
    with servers[0].connect() as wire:
        for key, of_key in enumerate(zip(*replies)):
            assert Counter(of_key) == {b"STORED": 1, b"NOT_STORED": CLIENTS - 1}
            assert int(wire.get(f"k{key}")) == of_key.index(b"STORED")


def test_cas_loses_no_update(servers, rounds):
    def client(wire, _):
        wire.ask("add n 0 0 0\r\n\r\n")
        replies = []
        for _ in range(rounds):
            count, cas = (int(word[1:]) for word in wire.ask("mg n f c\r\n").split()[1:])
            replies.append(wire.ask(f"cas n {count + 1} 0 0 {cas}\r\n\r\n"))
        return replies

    replies = Counter(sum(race(servers, client), []))
    assert set(replies) == {b"STORED", b"EXISTS"}
    with servers[1].connect() as wire:
        assert wire.ask("mg n f\r\n") == b"HD f%d" % replies[b"STORED"]


def test_one_client_wins_the_right_to_recache(servers, rounds):
    with servers[0].connect() as wire:
        wire.expect("".join(f"ms stale{key} 1\r\nv\r\nmd stale{key} I\r\n"
                            f"ms aging{key} 1 T500\r\nv\r\n" for key in range(rounds // 2)),
                    "HD\r\n" * 3 * (rounds // 2))
    requests = [request.format(key) for key in range(rounds // 2)
                for request in ("mg stale{}\r\n", "mg absent{} N500\r\n", "mg aging{} R900\r\n")]
    replies = race(servers, lambda wire, _: [wire.ask(request).split() for request in requests])
    for of_request in zip(*replies):
        assert sum(b"W" in reply for reply in of_request) == 1
        assert sum(b"Z" in reply for reply in of_request) == CLIENTS - 1


def test_pipelines_in_different_orders_never_deadlock(servers, rounds, seed):
    keys = range(12)
    with servers[0].connect() as wire:
        wire.expect("".join(f"set n{key} 0 0 1\r\n0\r\n" for key in keys), "STORED\r\n" * len(keys))

    def client(wire, number):
        generator = random.Random(seed * CLIENTS + number)
        for turn in range(rounds):
            requests = [f"set k{key} 0 0 1\r\nv\r\n" for key in keys]
            if turn % 2:
                requests[::2] = [f"delete k{key}\r\n" for key in keys[::2]]
                requests += [f"incr n{key} 1\r\n" for key in keys]
            generator.shuffle(requests)
            wire.send("".join(requests))
            assert not [line for line in (wire.line() for _ in requests) if b"ERROR" in line]

    race(servers, client)
    with servers[1].connect() as wire:
        assert {int(wire.get(f"n{key}")) for key in keys} == {CLIENTS * rounds // 2}
    # Not even one that was retried.
    assert [server.stats("engine")["retried_requests"] for server in servers] == ["0", "0"]
