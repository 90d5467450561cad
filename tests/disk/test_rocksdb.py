"""What is particular to RocksDB: damage to its files, the tier in front of it, and compression."""
import random

from support.disk import get_all, store_all, written_bytes
from support.process import wait_until

ITEMS = {f"key{number:03}": b"<%03d>" % number * 200 for number in range(200)}


def damage(rocks, pattern, text):
    [path] = [path for path in (rocks.path / "db").glob(pattern) if text in path.read_bytes()]
    path.write_bytes(path.read_bytes().replace(text, b"?" * len(text), 1))


def test_a_damaged_table_is_reported_and_flush_all_cures_it(rocks):
    with rocks.start() as server:
        store_all(server.connect(), ITEMS)
    rocks.start().stop()  # turns the log into a table
    damage(rocks, "*.sst", b"<100>")
    server = rocks.start()
    wire = server.connect()
    assert wire.ask("mg key100 v\r\n") == b"SERVER_ERROR the stored data is damaged"
    assert "checksum mismatch" in server.log()
    assert wire.get("key000") == ITEMS["key000"] and wire.get("key199") == ITEMS["key199"]

    assert wire.ask("flush_all\r\n") == b"OK"
    wait_until(lambda: not list(rocks.path.rglob("*.sst")), "the table to go")
    wait_until(lambda: wire.set("key100", "new") == b"STORED", "writes to work")
    assert get_all(wire, ITEMS) == {"key100": b"new"}


def test_a_damaged_log_is_refused_unless_salvage_is_asked_for(rocks):
    server = rocks.start()
    wire = server.connect()
    for key, value in ITEMS.items():
        assert wire.set(key, value) == b"STORED"
    server.kill()
    damage(rocks, "*.log", b"<100>")
    assert "salvage=true" in rocks.refusal()
    assert get_all(rocks.start("salvage=true").connect(), ITEMS) == dict(list(ITEMS.items())[:100])


def test_a_database_without_its_current_file_is_refused_and_kept(rocks):
    with rocks.start() as server:
        store_all(server.connect(), ITEMS)
    current = rocks.path / "db" / "CURRENT"
    content = current.read_bytes()
    current.unlink()
    assert "CURRENT" in rocks.refusal()
    current.write_bytes(content)
    assert get_all(rocks.start().connect(), ITEMS) == ITEMS


def test_repeated_reads_come_from_the_tier(rocks):
    with rocks.start() as server:
        store_all(server.connect(), ITEMS)
    server = rocks.start()
    wire = server.connect()
    for _ in range(3):
        assert get_all(wire, [*ITEMS, "absent"]) == ITEMS
    assert server.stats("engine")["database_reads"] == str(len(ITEMS) + 1)


def test_keys_that_are_overwritten_are_counted_once(rocks):
    items = dict.fromkeys((f"key{number}" for number in range(12_000)), b"v")
    for _ in range(2):
        with rocks.start("sync=never", build="release") as server:
            assert server.stats()["curr_items"] in ("0", "12000")
            store_all(server.connect(), items)
            wait_until(lambda: abs(int(server.stats()["curr_items"]) - 12_000) <= 120, "the count")


def test_deleted_keys_do_not_slow_listings(rocks):
    with rocks.start("sync=never", build="release") as server:
        keys = [f"user:{number}" for number in range(20_000)] + ["z"]
        store_all(server.connect(), dict.fromkeys(keys, b"v"))
    # After sets the engine counts its items, and that listing must be over.
    wire = rocks.start("sync=never", build="release").connect()
    wait_until(lambda: wire.stats("engine")["counting"] == "0", "the count")
    assert wire.ask("delete_prefix user:\r\n") == b"DELETED 20000"

    def skipped(prefix):
        """With a delete_prefix and without, since `stats` lists the keys too."""
        first, second = (int(wire.stats("engine")["deleted_keys_skipped"]) for _ in range(2))
        assert wire.ask(f"delete_prefix {prefix}\r\n") == b"DELETED 0"
        return int(wire.stats("engine")["deleted_keys_skipped"]) - second, second - first

    with_prefix, without = skipped("a:")
    assert with_prefix <= without
    wait_until(lambda: skipped("user:") == (0, 0), "the marks of the deletes to be purged")


def test_reads_stay_right_while_a_small_cache_turns_over(rocks, seed):
    chance = random.Random(seed)
    wire = rocks.start("sync=never", "-m", 2, "-I", "64k").connect()
    items = {f"key{number}": chance.randbytes(chance.choice([0, 30, 300, 3000, 9000]))
             for number in range(1500)}
    store_all(wire, items)
    for _ in range(40):
        keys = chance.sample(list(items), 200) + list(items)[:30]
        assert get_all(wire, keys) == {key: items[key] for key in keys}
        changed = {key: chance.randbytes(100) for key in chance.sample(keys, 20)}
        store_all(wire, changed)
        items.update(changed)


def test_values_that_compress_are_kept_beyond_max_size(rocks, seed):
    chance = random.Random(seed)
    server = rocks.start("sync=never;max_size=32m", "-m", 16, build="release")
    items = {f"key{number:05}": chance.randbytes(4000) * 4 for number in range(7500)}
    store_all(server.connect(), items)
    # An eviction may still be under way.
    server.kill()
    kept = get_all(rocks.start(build="release").connect(), items)
    assert list(kept.items()) == list(items.items())[-len(kept):]
    assert 40 << 20 < len(kept) * 16_000 and len(kept) < len(items)


def test_eviction_does_not_rewrite_the_database(rocks, seed):
    """With keys in order, nothing else would rewrite it either."""
    chance = random.Random(seed)
    server = rocks.start("sync=never;max_size=32m", build="release")
    items = {f"key{number:05}": chance.randbytes(20_000) for number in range(4000)}
    store_all(server.connect(), items)
    assert int(server.stats()["evictions"]) > 2500
    assert written_bytes(server) < 3.5 * 20_000 * len(items)


def test_memory_stays_bounded_with_ten_times_as_much_data(rocks):
    server = rocks.start("sync=never", "-m", 16, build="release")
    wire = server.connect()
    idle_mib = server.memory_mib()
    items = dict.fromkeys((f"key{number}" for number in range(20_000)), b"v" * 8400)
    store_all(wire, items)
    assert get_all(wire, items) == items
    assert server.memory_mib("VmHWM") - idle_mib < 2 * 16
