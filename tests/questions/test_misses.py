"""Which keys miss and why, and what happened to one."""
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.disk import Disk
from support.larderctl import ctl
from support.monitoring import Monitored
from support.process import wait_until
from support.questions import ask, numbered, read, rows_of, store

CAUSES = ["never_stored", "expired", "evicted", "deleted", "refused"]


def causes(row):
    return {cause: row[cause] for cause in CAUSES if row[cause]}


@pytest.mark.parametrize("engine, build", [("memory", "asan"), ("memory", "tsan"),
                                           ("rocksdb", "release")])
def test_each_cause_is_told_apart(larder, clock, tmp_path, engine, build):
    flags = [] if engine == "memory" else Disk(engine, tmp_path, larder).flags("sync=never")
    site = Monitored(larder, "-I", "1k", *flags, clock=clock, build=build)
    with site.server.connect() as wire:
        store(wire, numbered("flushed:", 20))
        assert wire.ask("flush_all\r\n") == b"OK"
        store(wire, numbered("kept:", 20) + numbered("gone:", 20) + numbered("wiped:", 20))
        store(wire, numbered("brief:", 20) + numbered("touched:", 20), ttl=5)
        store(wire, numbered("large:", 20), size=2000)
        for number in range(20):
            assert wire.ask(f"delete gone:{number}\r\n") == b"DELETED"
            assert wire.ask(f"touch touched:{number} 50\r\n") == b"TOUCHED"
        assert wire.ask("delete_prefix wiped:\r\n") == b"DELETED 20"
        clock.advance(10)
        expected = {"flushed:": "deleted", "gone:": "deleted", "wiped:": "deleted", "": CAUSES[0],
                    "brief:": "expired", "large:": "refused", "kept:": None, "touched:": None}
        for prefix in expected:
            read(wire, numbered(prefix, 20))
    report = ask(site.server, "misses")
    assert {prefix: (row["reads"], row["hits"], causes(row)) for prefix, row in report.items()} == {
        prefix: (20, 0, {cause: 20}) if cause else (20, 20, {})
        for prefix, cause in expected.items()}
    assert site.metrics()['larder_misses_total{cause="deleted"}'] == 60


def test_a_sample_of_many_keys_and_a_hot_one_give_the_same_picture(larder, clock):
    server = larder("-m", 8, "-t", 1, clock=clock)
    with server.connect() as wire:
        store(wire, numbered("page:", 40_000), size=1000)
        evicted = len(read(wire, numbered("page:", 40_000)))
        store(wire, ["hot:1"])
        read(wire, [key for number in range(10_000) for key in ("hot:1", f"probe:{number}")])
    report = ask(server, "misses")
    assert causes(report["page:"]) == {"evicted": pytest.approx(evicted, rel=0.05)}
    assert causes(report["probe:"]) == {"never_stored": pytest.approx(10_000, rel=0.15)}
    assert report["hot:"]["hits"] == report["hot:"]["reads"] == pytest.approx(10_000, rel=0.15)
    assert int(server.stats("misses")["keys_per_sampled_key"]) > 1


def test_what_several_workers_do_to_a_key_is_followed_in_order(larder):
    server = larder("-t", 4, build="tsan")

    def take_turns(prefix):
        with server.connect() as first, server.connect() as second, server.connect() as third:
            for key in numbered(prefix, 150):
                store(second, [key])
                assert first.ask(f"delete {key}\r\n") == b"DELETED"
                read(third, [key])

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(take_turns, ["a:", "b:"]))
    stats = server.stats("misses")
    assert (stats["all:reads"], stats["all:deleted"]) == ("300", "300")


def test_too_few_sampled_misses_give_no_cause(larder):
    server = larder()
    with server.connect() as wire:
        store(wire, numbered("many:", 60_000))
        read(wire, [f"rare{number}:key" for number in range(50) for _ in range(10)])
    assert None in [row["never_stored"] for row in ask(server, "misses").values()]
    assert b"too little evidence" in ctl(server, "misses", "--count", 0)


def test_a_prefix_is_divided_further_and_a_pool_added_up(larder):
    pool = [larder(), larder()]
    for server in pool:
        with server.connect() as wire:
            read(wire, ["a:b:1", "a:b:2", "a:c:1", "a:1", ":1:name", "z:1"])
    assert {prefix: row["reads"] for prefix, row in ask(pool, "misses").items()} == {
        "a:": 8, ":1:": 2, "z:": 2}
    assert {prefix: row["never_stored"] for prefix, row in ask(pool, "misses", "a:").items()} == {
        "a:b:": 4, "a:c:": 2, "a:": 2}
    assert "three levels" in ctl(pool, "misses", "a:b:c:", status=2)


def test_a_busy_prefix_survives_any_number_of_others(larder):
    with larder().connect() as wire:
        read(wire, [key for number in range(1900) for key in ("busy:1", f"{number}:1")])
        rows = rows_of(wire.stats("misses"))
    assert len(rows) <= 256 and (rows[0]["prefix"], rows[0]["reads"]) == ("busy:", "1900")


def test_old_reads_drop_out_and_a_delayed_flush_counts_when_it_comes(larder, clock):
    with larder(clock=clock).connect() as wire:
        store(wire, ["new:1"])
        read(wire, ["old:1"])
        assert wire.ask("flush_all 60\r\n") == b"OK"
        for _ in range(2):
            clock.advance(3600)
            wire.stats("misses")
        read(wire, ["new:1"])
        stats = wire.stats("misses")
    assert [(row["prefix"], row["deleted"]) for row in rows_of(stats)] == [("new:", "1")]
    assert stats["seconds"] == "3600"


def test_what_another_server_deletes_from_a_database_was_not_evicted(larder, database, table):
    one, other = [larder("-E", "postgres", "-e", f"url={database.url};table={table}")
                  for _ in range(2)]
    with one.connect() as wire, other.connect() as other_wire:
        store(wire, ["a:1"])
        assert other_wire.ask("delete a:1\r\n") == b"DELETED"
        assert read(wire, ["a:1"])
    assert causes(ask(one, "misses")["a:"]) == {"deleted": 1}


@pytest.mark.parametrize("engine", ["memory", "filesystem"])
def test_the_first_read_after_an_expiry_or_a_flush_says_so(larder, clock, tmp_path, engine):
    flags = [] if engine == "memory" else Disk(engine, tmp_path, larder).flags("sync=never")
    server = larder(*flags, clock=clock)
    with server.connect() as wire, server.connect() as watcher:
        store(wire, ["brief"], ttl=5)
        store(wire, ["kept"])
        clock.advance(5)
        assert watcher.ask("watch fetchers\r\n") == b"OK"
        wire.expect("get brief absent\r\n", "END\r\n")
        wait_until(lambda: wire.stats()["curr_items"] == "1", "the expired item to be swept")
        wire.expect("get brief\r\nflush_all\r\nmg kept\r\n", "END\r\nOK\r\nEN\r\n")
        assert [watcher.line().split()[4] for _ in range(4)] == [
            b"status=expired", b"status=not_found", b"status=not_found", b"status=flushed"]
        stats = wire.stats()
    assert (stats["get_expired"], stats["get_flushed"]) == ("1", "1")


def test_a_watched_key_is_seen_to_expire_among_many(larder, clock):
    server = larder(clock=clock)
    with server.connect() as wire, server.connect() as watcher:
        store(wire, numbered("many:", 60_000))
        assert watcher.ask("watch fetchers\r\n") == b"OK"
        store(wire, numbered("brief:", 3), ttl=5)
        clock.advance(5)
        wait_until(lambda: wire.stats()["curr_items"] == "60000", "the items to be swept")
        read(wire, numbered("brief:", 3))
        assert [watcher.line().split()[4] for _ in range(3)] == [b"status=expired"] * 3
