"""memcached's ext_* options, and the other flags beside them."""
import fcntl
import os
import tempfile
from pathlib import Path

import pytest

from support.disk import get_all, store_all
from support.flash import MIB, figures, random_items
from support.process import wait_until
from support.settings import USAGE_ERROR, in_effect, run, usage_error


def test_the_line_of_a_helm_chart_starts_empty_each_time(larder, flash, seed):
    line = ["-m", 16, "-I", "5m",
            f"--extended=modern,track_sizes,ext_path={flash.file}:1G,ext_wbuf_size=16"]
    items = random_items(seed, 24, 4_000_000)
    for end in ("stop", "kill", "stop"):
        server = larder(*line)
        assert get_all(server.connect(), items) == {}
        store_all(server.connect(), items)
        assert get_all(server.connect(), items) == items
        assert flash.file.stat().st_mode & 0o777 == 0o600
        assert "no effect in Larder: -o modern, -o ext_wbuf_size\n" in server.log()
        getattr(server, end)()


def test_every_option_of_memcached_is_taken_and_those_without_effect_are_listed(larder, flash):
    idle = ("ext_page_size=8,ext_wbuf_size=2,ext_low_ttl=9,ext_recache_rate=1,ext_compact_under=4,"
            "ext_drop_under=2,ext_max_frag=0.9,ext_max_sleep=100,ext_io_depth=1,ext_drop_unread")
    effective = "ext_threads=2,ext_item_size=64,ext_item_age=7"
    server = flash.start(f"1g:default,{idle},{effective}", "-M", "--compress", "always")
    names = ", ".join(f"-o {option.split('=')[0]}" for option in idle.split(","))
    assert f"no effect in Larder: {names}, -M (with ext_path)\n" in server.log()
    assert server.stats("settings").items() >= {"ext_item_size": "64", "ext_item_age": "7"}.items()
    assert "-o ext_item_size (without ext_path)" in larder("-o", effective).log()


@pytest.mark.parametrize("value, cause", [
    ("FILE", "is not a file and a size"), ("FILE:100", "'100' is not a size"),
    ("FILE:1,5G", "'1' is not a size"), ("FILE:99999999999P", "is not a size"),
    ("FILE:1M", "the least size is 16M"), ("FILE:1G:hot", "no bucket 'hot'"),
    ("FILE:1G,ext_colour=1", "no such option"), ("FILE:1G,ext_wbuf_size=x", "not a number"),
    ("FILE:1G -E rocksdb", "-E cannot go with it"),
    ("FILE:1G,ext_path=FILE:2G", "is named twice"), ("FILE:1P,ext_path=FILE2:1G", "1P in all"),
    (",ext_path=".join(f"FILE{number}:1G" for number in range(65)), "64 files at most"),
], ids=lambda text: text[:24])
def test_a_slip_is_refused_and_touches_nothing(flash, value, cause):
    assert cause in usage_error("-o", *f"ext_path={value}".replace("FILE", str(flash.file)).split())
    assert not os.listdir(flash.path)


def test_checking_the_line_touches_nothing(flash):
    flash.file.write_bytes(b"old pages")
    shown = in_effect(*flash.flags("64M,ext_item_age=3"))
    assert shown.items() >= {"engine": "flash", "path": str(flash.file), "item_age": "3"}.items()
    assert flash.file.read_bytes() == b"old pages"
    assert flash.start().stats("settings")["ext_item_size"] == shown["item_size"]


def test_a_file_that_was_made_for_the_server_needs_no_folder_to_write_in():
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-o", f"ext_path={folder}/file:16M", *["-u", "nobody"] * (os.geteuid() == 0)]
        (file := Path(folder, "file")).touch()
        os.chmod(folder, 0o555)
        for mode, status in (0o666, 0), (0o444, USAGE_ERROR):
            file.chmod(mode)
            assert run("--check-config", *flags).returncode == status


def test_a_file_that_is_in_use_stops_the_start(flash):
    flash.file.write_bytes(b"old pages")
    with flash.file.open("r+b") as held:
        fcntl.lockf(held, fcntl.LOCK_EX)  # as memcached does
        assert "another server" in flash.refusal()
        assert held.read() == b"old pages"
    flash.start()
    assert "another server" in flash.refusal()


def test_a_file_cannot_go_by_two_names(flash):
    (flash.path / "link").symlink_to(flash.file)
    assert str(flash.path) in flash.refusal(f"16M,ext_path={flash.path}/link:16M")


def test_a_folder_gets_a_file_and_what_an_older_release_left_is_named(larder, flash, seed):
    (flash.path / "extstore.larder").mkdir()
    server = larder("-m", 4, "-o", f"ext_path={flash.path}:16M")
    store_all(server.connect(), items := random_items(seed, 8, 100_000))
    assert get_all(server.connect(), items) == items
    assert f"{flash.path}/extstore.larder" in server.log()


def test_all_files_are_used_whatever_their_bucket(flash, seed):
    buckets = ["compact", "lowttl", "old"]
    server = flash.start("16M" + "".join(f",ext_path={flash.path}/{bucket}:16M:{bucket}"
                                         for bucket in buckets), build="release")
    store_all(server.connect(), items := random_items(seed, 54, 100_000))
    assert get_all(server.connect(), items) == items
    assert server.stats()["extstore_limit_maxbytes"] == str(64 * MIB)
    assert all(4 * MIB < path.stat().st_size <= 16 * MIB for path in flash.path.iterdir())


@pytest.mark.parametrize("item_size, reaches_the_disk", [(512, False), (100, True)])
def test_smaller_items_are_evicted_and_never_written(flash, seed, item_size, reaches_the_disk):
    server = flash.start(f"64M,ext_item_size={item_size}", build="release")
    store_all(server.connect(), random_items(seed, 6, 300))
    stats = figures(server)
    assert (stats["objects_used"] > 0, stats["evictions"] == 0) == (reaches_the_disk,) * 2


def test_idle_items_go_to_the_disk_at_their_age(flash, seed, clock):
    server = flash.start("64M,ext_item_age=60", clock=clock)
    store_all(server.connect(), items := random_items(seed, 1, 10_000))
    assert server.stats("items")["items:3:number"] == str(len(items))
    assert figures(server)["objects_used"] == 0
    clock.advance(100)
    wait_until(lambda: "items:3:number" not in server.stats("items"), "the items to move")
    assert figures(server)["objects_used"] == len(items)
    assert get_all(server.connect(), items) == items


def test_a_reserve_and_a_lower_memory_limit_lose_nothing(flash, seed):
    server = flash.start("", "-m", 24, "--reserve", "login:=2m", build="release")
    wire, logins = server.connect(), random_items(seed, 1, 2000, "login:")
    store_all(wire, items := logins | random_items(seed, 30, 50_000))
    assert wire.ask("cache_memlimit 8\r\n") == b"OK"
    wait_until(lambda: figures(server)["total_malloced"] <= 8 * MIB, "the memory to shrink")
    assert get_all(wire, logins) == logins and figures(server)["get_extstore"] == 0
    assert get_all(wire, items) == items
    assert server.stats("sizing") == {"state": "not_applicable"}


def test_the_tuning_command_answers_truly(flash):
    flash.start().connect().expect(
        "extstore max_frag 0.9\r\nextstore drop_unread 1\r\nextstore colour 1\r\n"
        "extstore item_size 9\r\n",
        "OK\r\nOK\r\nERROR\r\nCLIENT_ERROR that is set with -o, at start\r\n")
