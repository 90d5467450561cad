"""From the takeover on."""
import re
import threading

import pytest

from support import classic, fault
from support.disk import get_all, set_binary, store_all
from support.inherit import await_stage, order, stage, take_over
from support.larderctl import ctl, dead_address, run_ctl
from support.model import FEATURES, run_model
from support.monitoring import Monitored
from support.prefixes import listed
from support.process import built, wait_until

QUICKLY = "--interval", "100ms"


def fill(server, count, value=b"%d", ttl=0):
    items = {f"item:{number}": value % number for number in range(count)}
    with server.connect() as wire:
        store_all(wire, items, ttl)
    return items


@pytest.fixture
def midway(memcached, heir):
    """midway(*flags) gives an old and a new server. It never ends, since the old lists no keys."""
    def start(*flags, **options):
        old = memcached("-X")
        new = heir(old, *flags, **options)
        assert order(new, "begin all")["inherit_stage"] == "moving"
        return old, new

    return start


def test_items_move_with_their_flags_ttls_and_marks(old, heir):
    items, direct = fill(old, 2000, ttl=3600), old.connect()
    direct.expect("ms flagged 1 F4294967295 T4000000\r\nv\r\nms flagged 1 F4294967295\r\nv\r\n"
                  "ms stale 1\r\nv\r\nmd stale I\r\nmg lock N300\r\nms YSBi 1 b\r\nv\r\n",
                  "HD\r\nHD\r\nHD\r\nHD\r\nHD W\r\nHD\r\n")
    assert direct.set("large", bytes(900_000)) == b"STORED"
    new = heir(old)
    assert f"{old.address} can go" in take_over(new, *QUICKLY)
    assert old.stats()["curr_items"] == "0"
    old.kill()
    wire = new.connect()
    assert get_all(wire, [*items, "large"]) == {**items, "large": bytes(900_000)}
    assert 3400 < int(wire.ask("mg item:7 t\r\n").removeprefix(b"HD t")) <= 3600
    wire.expect("mg flagged f t\r\nmg stale\r\nmg lock N300\r\nmg YSBi b\r\n",
                "HD f4294967295 t-1\r\nHD X W\r\nHD Z\r\nHD\r\n")
    stats = new.stats()
    assert stats["inherit_moved"] == stats["curr_items"] == "2005" == str(len(listed(wire)))
    assert "taken over before" in take_over(new)


@pytest.mark.parametrize("engine, lacks", [
    (lambda at, _: [], set()),
    (lambda at, _: ["--memory-tier", "-E", "filesystem", "-e", f"path={at}/d;sync=never"], set()),
    (lambda _, seed: fault.engine_flags("tsan", f"completion=mixed;seed={seed}"), {"flush"})],
    ids=["memory", "tier-filesystem", "fault"])
def test_the_model_holds_through_every_stage(engine, lacks, larder, heir, tmp_path, seed, long_run):
    old = larder()
    new = heir(old, *engine(tmp_path, seed), build="tsan")
    fill(old, 1000)
    sets = int(old.stats()["cmd_set"])

    def switch():
        wait_until(lambda: int(old.stats()["cmd_set"]) > sets + 100, "the model to be under way")
        order(new, "begin all")

    switcher = threading.Thread(target=switch)
    switcher.start()
    # An item gets a new CAS as it moves.
    run_model(new, seed, 20_000 if long_run else 1500,
              features=FEATURES - {"cas", "chosen_cas", "marks", "access", *lacks})
    switcher.join()
    await_stage(new, "done")


def test_the_model_holds_while_keys_move(midway, seed):
    run_model(midway()[1], seed, 1500, features=FEATURES - {"access"})


@pytest.mark.parametrize("engine", [
    lambda at: ["-E", "rocksdb", "-e", f"path={at('tmp_path')}/d"],
    lambda at: ["-E", "postgres", "-e", f"url={at('database').url};table={at('table')}"],
    lambda at: ["-E", "valkey", "-e", f"url={at('steady_cluster').url};prefix={at('table')}:"],
    lambda at: ["-m", 8, "-o", f"ext_path={at('tmp_path')}/file:64M"],
    lambda at: ["-E", built("examples/minimal.so", "asan")],
    lambda at: classic.engine_flags("2010", "block", "asan")],
    ids=["rocksdb", "postgres", "valkey", "ext_path", "example", "classic"])
def test_it_works_into_every_kind_of_engine(engine, request, memcached, heir):
    old = memcached()
    items = fill(old, 1000)
    new = heir(old, *engine(request.getfixturevalue))
    assert "moved 1000 items" in take_over(new, "--interval", "0")
    old.kill()
    assert get_all(new.connect(), items) == items


def test_racing_clients_lose_no_count_and_share_no_lock(memcached, heir):
    old = memcached()
    keys = [f"count:{number}" for number in range(3000)]
    store_all(old.connect(), dict.fromkeys(keys, b"0"))
    new, rounds, winners = heir(old, build="tsan"), [0] * 3, []

    def race(number):
        with new.connect() as wire:
            while rounds[number] < 2 or stage(new) != "done":
                for start in range(0, len(keys), 100):
                    lock = f"lock:{rounds[number]}:{start}"
                    some = keys[start:start + 100]
                    wire.send("".join(f"incr {key} 1 noreply\r\n" for key in some))
                    if wire.ask(f"add {lock} 0 0 0\r\n\r\n") == b"STORED":
                        winners.append(lock)
                rounds[number] += 1

    racers = [threading.Thread(target=race, args=[number]) for number in range(len(rounds))]
    for racer in racers:
        racer.start()
    try:
        take_over(new, "--interval", "0")
    finally:
        order(new, "begin all")
        for racer in racers:
            racer.join()
    assert get_all(new.connect(), keys) == dict.fromkeys(keys, b"%d" % sum(rounds))
    assert len(winners) == len(set(winners)) == 30 * max(rounds)


@pytest.mark.parametrize("engine", ["memory", "counting-from-one"])
def test_a_cas_from_before_matches_no_other_value(engine, memcached, heir):
    old = memcached()
    new = heir(old, *[] if engine == "memory" else classic.engine_flags("2010", None, "asan"))
    wire = new.connect()
    tokens = {wire.ask("ms k 1 c\r\nv\r\n") for _ in range(300)}
    assert (old.connect().ask("mg k c\r\n") in tokens) == (engine == "memory")
    take_over(new, "--force")
    assert len(tokens) == 300 and not tokens & {wire.ask("ms k 1 c\r\nw\r\n") for _ in range(300)}


def test_what_is_deleted_flushed_or_evicted_does_not_come_back(midway):
    old, new = midway("-m", 8, "-I", "4m", "--compress", "off")
    items, wire = fill(old, 10), new.connect()
    wire.expect("delete item:0\r\ntouch item:2 -1\r\n", "DELETED\r\nTOUCHED\r\n")
    assert wire.set("item:1", bytes(4 << 20)) == b"STORED"
    assert get_all(old.connect(), items).keys() == {f"item:{number}" for number in range(3, 10)}
    assert wire.set("filler", bytes(4 << 20)) == b"STORED"
    assert get_all(wire, ["item:0", "item:1", "item:2", "item:3"]) == {"item:3": b"3"}
    wire.expect("flush_all\r\n", "OK\r\n")
    assert get_all(wire, items) == {}


@pytest.mark.parametrize("told", ["old", "new"])
def test_a_delayed_flush_reaches_the_items_that_move(told, memcached, heir):
    old = memcached()
    items, new = fill(old, 10), heir(old)
    {"old": old, "new": new}[told].connect().expect("flush_all 1000\r\n", "OK\r\n")
    take_over(new, "--force")
    assert get_all(new.connect(), items) == items
    assert 900 < int(new.connect().ask("mg item:1 t\r\n").removeprefix(b"HD t")) <= 1001


def test_delete_prefix_reaches_the_keys_that_have_not_moved(memcached, heir):
    old = memcached()
    fill(old, 20_000)
    new = heir(old)
    order(new, "begin all")
    new.connect().expect("delete_prefix item:1\r\n", "DELETED 11111\r\n")
    assert len(listed(new.connect())) == 20_000 - 11_111


def test_without_the_old_server_only_keys_that_have_moved_are_read(midway):
    old, new = midway()
    fill(old, 2)
    wire, refused = new.connect(), "SERVER_ERROR the old server cannot be reached\r\n"
    assert wire.get("item:0") == b"0"
    old.kill()
    wire.expect("mg item:1\r\nmg item:0 v\r\nmd item:0\r\nma item:0\r\nmg item:0 v\r\n"
                "flush_all\r\n",
                f"{refused}VA 1\r\n0\r\n{refused}{refused}VA 1\r\n0\r\n{refused}")
    assert f"gives up {old.address}" in take_over(new, "--force")
    wire.expect("mg item:1\r\nma item:0 v\r\n", "EN\r\nVA 1\r\n1\r\n")


def test_a_writer_is_named_and_nothing_changes(old, heir):
    new, writer, is_over = heir(old), old.connect(), threading.Event()

    def write():
        while not is_over.wait(0.005):
            writer.ask("delete k\r\n")

    thread = threading.Thread(target=write)
    thread.start()
    try:
        message = take_over(new, "--interval", "2s", status=2)
    finally:
        is_over.set()
        thread.join()
    assert re.search(rf"still write to {old.address}.* are \S*:{writer.socket.getsockname()[1]}\.",
                     message), message
    assert stage(new) == "passing"


def test_what_will_not_fit_is_said_and_force_goes_on(memcached, heir):
    old = memcached()
    items = fill(old, 150, b"%d" + bytes(100_000))
    small = heir(old, "-m", 8, "-M", "--compress", "off")
    assert re.search(r"room for \S+MB, and is to take 150 items of 14.3MB",
                     take_over(small, status=2))
    assert "cannot take 150 items" in take_over(heir(old, "-I", "64k"), status=2)
    assert stage(small) == "passing" and get_all(old.connect(), items) == items
    assert "out of memory" in take_over(small, "--force")
    assert 50 < len(get_all(small.connect(), items)) < 90


def test_a_full_larder_moves_into_one_of_its_size(larder, heir):
    """Three times its memory, which fits only if the sweep waits for compression."""
    old, items = larder("-m", 16, "--compress", "always", build="release"), {}
    with old.connect() as wire:
        for first in range(0, 24_000, 2000):
            part = {f"user:{number}": b'{"sku": %d, "title": "A product"}, ' % number * 55
                    for number in range(first, first + 2000)}
            store_all(wire, part)
            items.update(part)
            wait_until(lambda: int(old.stats()["bytes"]) < 8 << 20, "compression")
    assert "has room for" in take_over(heir(old, "-m", 16, "--compress", "off"), *QUICKLY, status=2)
    new = heir(old, "-m", 16, build="release")
    take_over(new, *QUICKLY)
    assert get_all(new.connect(), items) == items


def test_what_memcached_has_on_its_disk_counts_and_moves(memcached, heir, tmp_path):
    old = memcached("-o", f"ext_page_size=8,ext_path={tmp_path}/f:128M,ext_item_age=0")
    items = fill(old, 200, b"%d" + bytes(100_000))
    wait_until(lambda: old.stats()["extstore_objects_used"] == "200", "the move to the disk")
    assert "200 items of 19.1MB" in take_over(heir(old, "-m", 8), *QUICKLY, status=2)
    new = heir(old, "-m", 8, "-o", f"ext_path={tmp_path}/new:64M")
    take_over(new, *QUICKLY)
    assert get_all(new.connect(), items) == items


def test_items_that_cannot_be_held_are_counted(memcached, heir):
    old = memcached()
    fill(old, 3, b"%d" + bytes(2000))
    set_binary(old.connect(), b" " * 250, b"v")
    assert "dropped 4 items" in take_over(heir(old, "-I", "1k"), "--force")


def test_what_the_engine_held_before_is_never_served(memcached, larder, heir, tmp_path):
    engine = ["-E", "filesystem", "-e", f"path={tmp_path}/d;sync=never"]
    with larder(*engine) as before:
        items = fill(before, 2, b"outdated %d")
    old = memcached()
    fill(old, 1)
    new = heir(old, *engine)
    assert get_all(new.connect(), items) == {"item:0": b"0"}
    assert "holds items from before" in take_over(new, status=2)
    take_over(new, "--force")
    assert get_all(new.connect(), items) == {"item:0": b"0"}


def test_nothing_moves_between_servers_on_one_engine(larder, heir, database, table):
    engine = ["-E", "postgres", "-e", f"url={database.url};table={table};timeout_ms=60000"]
    with larder(*engine) as twin, heir(twin, *engine, build="release") as new:
        items = fill(twin, 5)
        assert "nothing to move" in take_over(new, "--force", status=2)
        assert get_all(twin.connect(), items) == items


def test_of_servers_on_one_engine_only_one_may_inherit(memcached, heir, database, table, long_run):
    engine = ["-E", "postgres", "-e", f"url={database.url};table={table};timeout_ms=60000"]
    old = memcached("-X")
    first, second = (heir(old, *engine, build="release") for _ in range(2))
    wait_until(lambda: "rival" in order(first, "status"), "the servers to see each other")
    assert "only one of them may inherit" in take_over(first, "--force", status=2)
    if not long_run:
        return
    second.stop()
    assert order(first, "begin all")["inherit_stage"] == "moving"
    third = heir(old, *engine, build="release")
    assert b"another server is moving" in third.connect().ask("get k\r\n")
    assert first.connect().set("k", "v") == b"STORED"
    take_over(first, "--force")
    await_stage(third, "done")
    assert third.connect().get("k") == b"v"


def test_a_list_that_makes_no_sense_is_refused(memcached, larder, heir):
    old = memcached()
    assert "started with --inherit" in take_over([old, larder()], status=2)
    new = heir(old)
    assert "spell it as --inherit does" in take_over([f"localhost:{old.port}", new], status=2)
    assert "does not list its keys" in take_over(heir(memcached("-X")), status=2)
    with dead_address() as nowhere:
        assert "refused" in take_over(heir(nowhere), status=2)
    assert "no such order" in order(new, "begin 1 a")["refusal"]


def test_a_takeover_needs_the_right_to_everything(memcached, heir, tmp_path):
    (tmp_path / "users").write_text("ann:pw\nbob:pw\ncy:pw\n")
    (tmp_path / "rights").write_text("ann admin\nbob write\ncy admin cy:\n")
    new = heir(memcached(), "-Y", tmp_path / "users", "--rights-file", tmp_path / "rights")
    for user, status in (("bob", 2), ("cy", 2), ("ann", 0)):
        done = run_ctl(new, "takeover", "--force", "--user", user, env={"LARDER_PASSWORD": "pw"})
        assert done.returncode == status and (b"denied" in done.stderr) == bool(status), done


def test_metrics_show_the_stage_and_the_progress(memcached, heir):
    old = memcached()
    fill(old, 100)
    new = Monitored(lambda *flags: heir(old, *flags))
    await_stage(new.server, "passing")
    assert new.metrics()['larder_inherit_stage{stage="passing"}'] == 1
    take_over(new.server, "--force")
    wait_until(lambda: new.metrics().get('larder_inherit_stage{stage="done"}') == 1, "the stage")
    metrics = new.metrics()
    assert [metrics[f"larder_inherit_{name}"] for name in ("keys", "keys_seen", "moved_total")
            ] == [100] * 3


def holdings(servers, items):
    return [get_all(server.connect(), items) for server in servers]


def placement(servers, items, source):
    """Where a copy into their pool puts each key. It empties them first."""
    for server in servers:
        server.connect().expect("flush_all\r\n", "OK\r\n")
    ctl(source, "copy", "--to", ",".join(server.address for server in servers))
    return holdings(servers, items)


@pytest.mark.parametrize("staying, new_count", [(3, 1), (3, 2), (0, 2), (2, 1)],
                         ids=["grows", "grows-by-two", "shrinks", "one-is-replaced-by-ketama"])
def test_a_pool_changes(staying, new_count, memcached, heir):
    source, olds = memcached(), [memcached(), memcached(), memcached()]
    items = fill(source, 3000)
    ctl(source, "copy", "--to", ",".join(server.address for server in olds))
    before = holdings(olds, items)
    servers = olds[:staying] + [heir(olds) for _ in range(new_count)]
    assert get_all(servers[-1].connect(), items) == items
    message = take_over(servers, *QUICKLY)
    assert re.findall(r"(\S+) can go", message) == sorted(old.address for old in olds[staying:])
    held, wanted = holdings(servers, items), placement(servers, items, source)
    assert sum(map(len, wanted)) == len(items)
    if staying == 2:
        # Keys that the ring shifts from the one that goes to those that stay are lost.
        wanted[:2] = [dict(share.items() - before[2].items()) for share in wanted[:2]]
    assert held == wanted


def test_no_copy_stays_behind_when_weights_shift_keys(memcached, heir):
    source, olds = memcached(), [memcached(), memcached()]
    items, entries = fill(source, 3000), [f"{olds[0].address}:1", f"{olds[1].address}:2"]
    ctl(source, "copy", "--to", ",".join(entries))
    new = heir(entries)
    pool, servers = [*entries, f"{new.address}:9"], [*olds, new]
    assert "where ketama does not look" in take_over(pool, *QUICKLY)
    held = holdings(servers, items)
    ctl(source, "copy", "--to", ",".join(pool))
    now = holdings(servers, items)
    assert sum(map(len, now)) == len(items) and now[2] == held[2]


def test_one_new_server_for_each_old_one_needs_no_ketama(memcached, heir):
    olds = [memcached(), memcached()]
    shares = [fill(olds[0], 500, b"a%d"), fill(olds[1], 500, b"b%d")]
    assert "not where ketama puts them" in take_over(heir(olds), status=2)
    news = [heir(old) for old in olds]
    take_over(news, *QUICKLY)
    assert holdings(news, shares[0]) == shares
