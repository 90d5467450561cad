"""A disk that is damaged, failing, full or slow costs the items concerned, and nothing else."""
import contextlib
import errno
import itertools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.disk import flip_bit, get_all, read_each, store_all
from support.flash import MIB, figures, random_items
from support.prefixes import listed
from support.process import wait_until
from support.wire import Wire


def first_on_disk(flash, server, items):
    """A key whose value is read from the file, and where."""
    content = flash.file.read_bytes()
    wait_until(lambda: figures(server)["flash_items_staged"] == 0, "the write to be done")
    return next((key, content.index(value)) for key, value in items.items() if value in content)


@pytest.mark.parametrize("size", [1000, 100_000])
def test_a_damaged_value_is_gone_and_its_older_one_stays_gone(flash, seed, size):
    server = flash.start()
    wire = server.connect()
    store_all(wire, random_items(seed + 1, 8, size))
    store_all(wire, items := random_items(seed, 8, size))
    key, offset = first_on_disk(flash, server, items)
    flip_bit(flash.file, offset + 9)
    assert read_each(wire, items) == items | {key: None}
    stats = figures(server)
    assert stats["badcrc_from_extstore"] == stats["damage_errors"] == stats["lost"] == 1
    assert stats["curr_items"] == len(listed(wire)) == len(items) - 1
    assert str(flash.file) in server.log() and "damage" in server.log()
    assert wire.ask(f"add {key} 0 0 3\r\nnew\r\n") == b"STORED" and wire.get(key) == b"new"


def test_one_item_in_the_place_of_another_is_not_served(flash, seed):
    wire = flash.start().connect()
    store_all(wire, items := {f"key{number:04}": value for number, value
                              in enumerate(random_items(seed, 12, 10_000).values())})
    content = flash.file.read_bytes()
    places = (content.find(value) for value in items.values())
    first, second = sorted(itertools.islice((place for place in places if place >= 0), 2))
    flash.file.write_bytes(content[second - first:])
    found = get_all(wire, items)
    assert found.items() < items.items()


def test_a_file_that_is_cut_short_costs_its_items_and_serves_again(flash, seed):
    server = flash.start()
    store_all(wire := server.connect(), items := random_items(seed, 12, 20_000))
    flash.file.write_bytes(b"")
    found = get_all(wire, items)
    assert found.items() < items.items() and figures(server)["curr_items"] == len(found)
    store_all(wire, others := random_items(seed, 12, 20_000, "other"))
    assert get_all(wire, others) == others


def test_failed_writes_lose_their_items_and_bring_no_older_value_back(flash, seed):
    server = flash.start(faults=True)
    store_all(wire := server.connect(), random_items(seed + 1, 12, 20_000))
    with flash.failing(errno.EIO, "write"):
        store_all(wire, items := random_items(seed, 12, 20_000))
        found = get_all(wire, items)
    assert found and found.items() < items.items()
    stats = figures(server)
    assert "Input/output error" in server.log() and stats["disk_errors"] > 0
    assert stats["lost"] > 0 and stats["evictions"] >= len(items) - len(found)

    def keeps_all():
        time.sleep(0.5)
        store_all(wire, items)
        return get_all(wire, items) == items

    wait_until(keeps_all, "the disk to be used again")


def test_on_a_smaller_disk_it_evicts_sooner(flash, seed):
    flash.resize(16 * MIB)
    server = flash.start("256M", "-I", "128k", faults=True)
    store_all(wire := server.connect(), items := random_items(seed, 40, 100_000))
    found = get_all(wire, items)
    assert found.items() <= items.items() and len(found) * 100_000 > 12 * MIB
    assert len(found.keys() & list(items)[-200:]) * 100_000 > 6 * MIB, "the disk takes no more"
    assert "No space left on device" in server.log()


def test_a_failed_read_is_logged_and_counted(flash, seed):
    server = flash.start(faults=True)
    store_all(wire := server.connect(), items := random_items(seed, 12, 20_000))
    key, _ = first_on_disk(flash, server, items)
    with flash.failing(errno.EIO, "read"):
        assert read_each(wire, [key]) == {key: None}
    assert "Input/output error" in server.log() and figures(server)["disk_errors"] == 1
    assert read_each(wire, items) == items | {key: None}


def test_a_slow_read_holds_up_only_its_client_and_a_change_meanwhile_stands(flash, seed):
    server = flash.start("64M,ext_threads=2", "-t", 1, faults=True)
    store_all(wire := server.connect(), items := random_items(seed, 12, 20_000))
    key, _ = first_on_disk(flash, server, items)
    before = figures(server)["flash_thread_reads"]
    with ThreadPoolExecutor() as pool, flash.failing(0, "read"):
        slow = pool.submit(server.connect().get, key)
        wait_until(lambda: figures(server)["flash_thread_reads"] > before, "the read")
        assert wire.get("absent") is None and not slow.done()
        assert wire.set(key, "new") == b"STORED" and wire.get(key) == b"new"
    assert slow.result() in (items[key], b"new") and wire.get(key) == b"new"


def test_writers_that_outrun_the_disk_wait_and_others_are_served(flash, seed):
    server = flash.start("64M,ext_item_size=0", "-t", 1, faults=True)
    wire, items = server.connect(), random_items(seed, 16, 100_000)
    assert wire.set("small", "v") == b"STORED"
    with ThreadPoolExecutor() as pool, flash.failing(0, "write"):
        writer = pool.submit(store_all, server.connect(), items)
        wait_until(lambda: wire.stats()["extstore_memory_pressure"] == "100.00", "a full memory")
        for _ in range(200):
            assert wire.get("small") == b"v"
        assert not writer.done()
    writer.result()
    assert get_all(wire, items) == items


def test_clients_that_do_not_read_take_all_buffers_and_hold_nobody_up(flash, seed):
    """A unix socket takes as little off the server's hands as a real network does."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as clients:
        server = flash.start("128M,read_buf_mem_limit=4", "-m", 32, "-l", f"unix:{folder}/socket")
        store_all(wire := server.connect(), items := random_items(seed, 64, 900_000))
        deaf = {key: clients.enter_context(Wire(f"{folder}/socket")) for key in list(items)[:16]}
        for key, client in deaf.items():
            client.send(f"mg {key} v\r\n")
        wait_until(lambda: list(wire.stats("conns").values()).count("conn_mwrite") == len(deaf),
                   "the replies to block")
        others = dict(list(items.items())[16:24])
        assert get_all(wire, others) == others and wire.set("new", items["key0"]) == b"STORED"
        for key, client in deaf.items():
            assert client.line() == b"VA 900000" and client.read(900_000) == items[key]
        assert wire.stats()["stalled_kicks"] == "0" and figures(server)["evictions"] == 0
