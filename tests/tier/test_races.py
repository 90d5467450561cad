"""Each way in which a read or a write can be overtaken, staged step by step."""
import pytest

from support.race import race

OLD = "VA 3\r\nold\r\n"
NEW = "VA 3\r\nnew\r\n"


@pytest.fixture
def tier(puppet):
    """With an item that only the engine behind has."""
    started = puppet("", "-t", 1)
    started.order("put k old")
    return started


@pytest.mark.parametrize("write, reply, now", [
    ("ms k 3\r\nnew\r\n", "HD", "VA 3 t-1\r\nnew"),
    ("ms k 3 E1\r\nnew\r\n", "HD", "VA 3 t-1\r\nnew"),  # with the old item's CAS
    ("touch k -1\r\n", "TOUCHED", "EN"),
    ("delete k\r\n", "DELETED", "EN"),
    ("flush_all\r\n", "OK", "EN"),
    ("stats put k new\r\nstats invalidate k\r\n", "END\r\nEND", "VA 3 t-1\r\nnew"),
    ("stats put k new\r\nstats invalidate_all 0\r\n", "END\r\nEND", "VA 3 t-1\r\nnew"),
])
def test_a_read_that_a_change_overtakes_is_neither_joined_nor_kept(tier, write, reply, now):
    reader = tier.hold("after", "read", "mg k v\r\n")
    tier.wire.expect(write, f"{reply}\r\n")
    tier.wire.expect("mg k v t\r\n", f"{now}\r\n")
    tier.release("read", reader, OLD)
    tier.wire.expect("mg k v t\r\n", f"{now}\r\n")


def test_an_absence_that_a_write_overtakes_is_not_kept(tier):
    reader = tier.hold("after", "read", "mg fresh v\r\n")
    tier.wire.set("fresh", "new")
    tier.release("read", reader, "EN\r\n")
    assert tier.cached("fresh") == b"new"


@pytest.mark.parametrize("when, winner", [("before", b"one"), ("after", b"two")])
def test_of_two_writes_the_engine_picks_the_winner(tier, when, winner):
    first = tier.hold(when, "first", "ms k 3\r\none\r\n")
    assert tier.wire.set("k", "two") == b"STORED"
    assert tier.wire.get("k") == b"two"
    tier.release("first", first, "HD\r\n")
    assert tier.wire.get("k") == winner


def test_a_write_that_another_server_overtakes_is_not_kept(tier):
    writer = tier.hold("after", "write", "ms k 3\r\none\r\n")
    tier.order("put k new")
    tier.order("invalidate k")
    tier.release("write", writer, "HD\r\n")
    assert tier.wire.get("k") == b"new"


@pytest.mark.parametrize("look, seen", [("mg k v u\r\n", NEW), ("gat 0 k\r\n", "VALUE k 0 3\r\n")])
def test_the_old_value_is_served_only_until_someone_sees_the_new(tier, look, seen):
    tier.wire.get("k")
    writer = tier.hold("after", "write", "ms k 3\r\nnew\r\n")
    assert tier.cached("k") == b"old"
    with tier.server.connect() as other:
        other.expect(look, seen)
    assert tier.wire.get("k") == b"new"
    tier.release("write", writer, "HD\r\n")


def test_pipelined_writes_are_seen_in_their_order(tier):
    tier.wire.get("k")
    writer = tier.hold("after", "writes", "ms k 3\r\nnew\r\nms ready 1\r\n1\r\n")
    assert tier.wire.get("ready") == b"1"
    assert tier.wire.get("k") == b"new"
    tier.release("writes", writer, "HD\r\nHD\r\n")


def test_a_hit_is_no_older_than_the_miss_before_it(tier):
    tier.wire.get("k")
    reader = tier.hold("before", "reads", "mg ready v\r\nmg k v\r\n")
    tier.wire.set("k", "new")
    tier.wire.set("ready", "1")
    tier.release("reads", reader, "VA 1\r\n1\r\n" + NEW)


def test_a_miss_is_no_older_than_the_hit_before_it(tier):
    tier.wire.set("ready", "0")
    reader = tier.hold("after", "reads", "mg absent\r\nmg ready v\r\nmg k v\r\n")
    tier.wire.set("k", "new")
    tier.wire.set("ready", "1")
    tier.release("reads", reader, "EN\r\nVA 1\r\n1\r\n" + NEW)


@pytest.mark.parametrize("key, reply", [("k", OLD), ("absent", "EN\r\n")])
def test_many_misses_make_one_read_and_hits_go_on(tier, key, reply):
    tier.wire.set("hot", "1")
    leader = tier.hold("before", "read", f"mg {key} v\r\n")
    others = [tier.server.connect() for _ in range(20)]
    for wire in others:
        wire.send(f"mg {key} v\r\n")
    tier.wait_for("tier_joined_reads", len(others))
    assert tier.cached("hot") == b"1"
    others.pop().close()
    tier.release("read", leader, reply)
    for wire in others:
        wire.expect("", reply)
    assert tier.figure("reads") == 1


def test_a_read_does_not_share_an_item_that_has_expired_since(puppet, clock):
    tier = puppet(clock=clock)
    tier.wire.set("k", "old", ttl=5)
    tier.order("invalidate k")
    leader = tier.hold("after", "read", "mg k v\r\n")
    clock.advance(5)
    with tier.server.connect() as late:
        late.send("mg k v\r\n")
        tier.wait_for("tier_joined_reads", 1)
        tier.release("read", leader, OLD)
        late.expect("", "EN\r\n")


def test_a_read_from_before_a_delayed_flush_is_not_kept(puppet, clock):
    tier = puppet(clock=clock)
    tier.order("put k old")
    tier.wire.expect("flush_all 5\r\n", "OK\r\n")
    reader = tier.hold("after", "read", "mg k v\r\n")
    clock.advance(5)
    assert tier.wire.get("other") is None
    tier.release("read", reader, OLD)
    assert tier.wire.get("k") is None


def test_the_server_stops_with_misses_in_flight(tier):
    wires = [tier.hold("before", "read", "mg k v\r\nms k 1\r\n1\r\n"), tier.server.connect()]
    wires[1].send("mg k v\r\nms k 1\r\n2\r\n")
    tier.wait_for("tier_joined_reads", 1)
    tier.server.stop()


@pytest.mark.parametrize("build, config", [("tsan", "jitter=true"), ("release", "")])
def test_no_client_sees_counters_go_back(puppet, long_run, build, config):
    """Writers raise `first`, and then `second`. So `first` is never behind."""
    tier = puppet(config, build=build)
    tier.wire.expect("ms first 1\r\n0\r\nms second 1\r\n0\r\n", "HD\r\nHD\r\n")
    acknowledged = [0]

    def counts(wire, request):
        wire.send(request)
        return [int([wire.line(), wire.line()][1]) for _ in range(2)]

    def client(wire, number):
        for _ in range(20_000 if long_run else 300):
            least = acknowledged[0]
            if number % 4 == 0:
                first, second = counts(wire, "ma first v\r\nma second v\r\n")
            else:
                second, first = counts(wire, "mg second v\r\nmg first v\r\n")
                assert first >= second
            assert second >= least
            acknowledged[0] = max(acknowledged[0], second)

    race([tier.server], client)
    assert tier.figure("tier_hits") > 0
