"""Until the takeover. The engine matrix has the rest."""
import threading

import pytest

from support import inherit
from support.disk import get_all, store_all
from support.larderctl import Credentials, dead_address, scripted_server
from support.model import FEATURES, run_model
from support.process import Server, built, refusal, reserve_port, wait_until

UNREACHABLE = b"SERVER_ERROR the old server cannot be reached"


def test_both_addresses_share_locks_and_counters(old, heir):
    new, winners = heir(old, build="tsan"), []
    old.connect().set("count", "0")

    def race(wire):
        for number in range(100):
            if wire.ask(f"add lock{number} 0 0 1\r\nx\r\n") == b"STORED":
                winners.append(number)
            wire.ask("incr count 3\r\n")
            wire.ask("decr count 1\r\n")

    racers = [threading.Thread(target=race, args=[server.connect()]) for server in (old, new) * 2]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    assert sorted(winners) == list(range(100))
    assert int(new.connect().get("count")) == 800


def test_one_client_of_either_address_recomputes(old, heir):
    direct, passed = old.connect(), heir(old).connect()
    passed.expect("mg new N3000\r\nmg new N3000\r\n", "HD W\r\nHD Z\r\n")
    direct.expect("mg new N3000\r\nms new 1 T2000\r\nv\r\n", "HD Z\r\nHD\r\n")
    passed.expect("mg new R1000\r\nmg new R3000\r\nmg new R3000\r\n", "HD\r\nHD W\r\nHD Z\r\n")
    direct.expect("mg new R3000\r\n", "HD Z\r\n")
    passed.expect("md new I\r\nmg new v\r\nmg new\r\n", "HD\r\nVA 1 X W\r\nv\r\nHD Z X\r\n")
    direct.expect("mg new\r\n", "HD Z X\r\n")


def test_a_plain_get_leaves_the_claim_to_one_who_will_recompute(old, heir):
    direct, passed = old.connect(), heir(old).connect()
    passed.expect("ms k 1\r\nv\r\nmd k I\r\n", "HD\r\nHD\r\n")
    assert passed.get("k") == b"v"
    passed.expect("mg k\r\nmd k I\r\n", "HD X W\r\nHD\r\n")
    assert passed.get("k") == b"v"
    wait_until(lambda: direct.ask("mg k\r\n") == b"HD X W", "the claim to come back")


def test_it_tells_its_own_writes_from_those_of_others(old, heir, seed):
    new = heir(old)
    run_model(new, seed, 1500, features=FEATURES - {"marks", "access", "chosen_cas", "counters"})
    with new.connect() as wire:
        wire.send("ms k 1 T99\r\n1\r\nmg k R999 T500\r\nmd k I\r\nmg k\r\nmg j N9\r\nma k C1\r\n"
                  "md none I\r\nms k 1 I C1\r\n2\r\ndecr k 1\r\nincr j 1\r\nmn\r\n")
        wire.lines_until(b"MN")
    old.connect().set("k", "by another")
    survey = inherit.order(new, "survey")
    assert int(survey[f"writes:{old.address}"]) == int(survey[f"own_writes:{old.address}"]) + 1


def test_large_values_pass_and_one_too_large_harms_nothing(memcached, heir):
    wire = heir(memcached(), "-I", "2m").connect()
    value = bytes(range(256)) * 4000
    assert wire.set("k", value) == b"STORED"
    too_large = b"0 0 1048576\r\n%s\r\n" % bytes(1 << 20)
    assert wire.ask(b"replace k " + too_large) == b"SERVER_ERROR object too large for cache"
    assert wire.get("k") == value


def test_requests_fail_while_the_old_server_is_away(memcached, heir):
    old = memcached()
    wire = heir(old).connect()
    assert wire.set("k", "v") == b"STORED"
    old.kill()
    for request in ("get k\r\n", "delete k\r\n", "add k 0 0 1\r\nv\r\n", "flush_all\r\n"):
        assert wire.ask(request) == UNREACHABLE
    assert wire.ask("delete_prefix k\r\n").startswith(b"SERVER_ERROR")
    memcached(port=old.port)
    wait_until(lambda: wire.set("k", "w") == b"STORED", "the old server to be used again")


def test_it_stops_at_once_though_the_old_server_hangs(memcached, heir):
    old = memcached()
    new = heir(old)
    wires = [new.connect() for _ in range(3)]
    assert wires[0].set("k", "v") == b"STORED"
    with old.paused():
        for wire, request in zip(wires, ("get k", "lru_crawler metadump all", "takeover survey")):
            wire.send(f"{request}\r\n")
        new.stats()
        new.stop()


@pytest.mark.long
def test_requests_fail_if_the_old_server_hangs(memcached, heir):
    old = memcached()
    wire = heir(old).connect()
    assert wire.set("k", "v") == b"STORED"
    with old.paused():
        assert wire.ask("get k\r\n") == UNREACHABLE


@pytest.mark.parametrize("kind", ["memcached", "larder"])
def test_tls_and_a_login(kind, request, heir, tmp_path):
    secrets = Credentials(tmp_path)
    plain = tmp_path / "plain"
    old = request.getfixturevalue(kind)("-Y", secrets.auth_file, *secrets.tls_flags(True))
    plain.write_text(f"\ufeff{secrets.PASSWORD}\r\n")
    tls = ["--inherit-tls-ca", secrets.ca, "--inherit-tls-cert", secrets.client]
    login = ["--inherit-user", secrets.USER, "--inherit-password-file"]
    for flags, cause in ((tls, "give --inherit-user"),
                         ([*tls, *login, secrets.auth_file], "refuses the login"),
                         ([*tls, "--inherit-tls-name", "other.test"], "other.test")):
        with heir(old, *flags, build="release") as refused:
            assert refused.connect().ask("get k\r\n") == UNREACHABLE
            assert cause in refused.log() and secrets.PASSWORD not in refused.log()
    new = heir(old, *tls, *login, plain)
    store_all(new.connect(), {"k": b"v"})
    assert "moved 1 item" in inherit.take_over(new, "--interval", "0")
    assert get_all(new.connect(), ["k"]) == {"k": b"v"}


def test_an_old_server_on_a_unix_socket(memcached, heir, tmp_path):
    path = str(tmp_path / "old")
    memcached(unix_path=path)
    new = heir(path)
    assert new.connect().set("k", "v") == b"STORED"
    assert "moved 1 item" in inherit.take_over(new, "--interval", "0")


@pytest.mark.parametrize("flags, cause", [
    (["--inherit", "127.0.0.1:port"], "the port must be"),
    (["--inherit", "127.0.0.1:1,127.0.0.1:1"], "in the list twice"),
    (["--inherit", ","], "names no server"),
    (["--inherit", "127.0.0.1:1", "--inherit-user", "ann"], "go together"),
    (["--inherit", "127.0.0.1:1", "--inherit-tls-ca", "/dev/null/ca"], "/dev/null/ca")])
def test_a_mistake_in_the_flags_is_named(flags, cause):
    assert cause in refusal("--check-config", *flags)


def test_a_memcached_without_meta_commands_is_named(heir):
    replies = {b"stats settings": b"END\r\n", b"stats": b"STAT version 1.5.22\r\nEND\r\n"}
    with scripted_server(replies) as address, heir(address) as new:
        assert new.connect().ask("get k\r\n") == UNREACHABLE
        assert "memcached '1.5.22'" in new.log()


def test_it_refuses_to_inherit_from_itself():
    with dead_address() as address:
        port = address.partition(":")[2]
        assert "from itself" in refusal("-p", port, "--inherit", f"localhost:{port}", build="asan")


def test_a_circle_is_refused(larder):
    with reserve_port() as holder:
        port = holder.getsockname()[1]
        second = larder("--inherit", f"127.0.0.1:{port}")
        third = larder(*inherit.flags(second))
        with Server(built("larder"), *inherit.flags(third), port=port) as first:
            wait_until(lambda: any("in a circle" in server.log()
                                   for server in (first, second, third)), "the circle to show")
            assert first.connect().ask("get k\r\n").startswith(b"SERVER_ERROR")
