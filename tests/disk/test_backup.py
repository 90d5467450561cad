"""The ways to back up and restore that docs/disk-engines.md gives."""
import shutil
import tempfile
import threading
from errno import ENOSPC
from pathlib import Path

import pytest

from support.disk import flip_bit, get_all, store_all
from support.larderctl import ctl
from support.process import output_of, wait_until

ITEMS = {f"key{number}": b"<%04d>" % number * 100 for number in range(1000)}
LITTLE_MEMORY = "-m", 3, "-I", "64k"


@pytest.fixture
def backups(tmp_path):
    """Its name starts as the data directory's does, so the faults of the disk reach it."""
    return tmp_path / "data-backups"


def back_up(server):
    word, name = server.connect().ask("backup\r\n").decode().split(" ", 1)
    assert word == "BACKUP", name
    return name


def cas_of_a_write(server):
    return int(server.connect().ask("ms token 1 c\r\nv\r\n").removeprefix(b"HD c"))


@pytest.mark.parametrize("is_on_another_disk", [False, True])
def test_a_backup_restores_its_moment_and_no_cas_that_was_used_since(rocks, tmp_path,
                                                                     is_on_another_disk):
    with tempfile.TemporaryDirectory(dir="/dev/shm" if is_on_another_disk else tmp_path) as folder:
        server = rocks.start(f"sync=never;backup_path={folder}/new", *LITTLE_MEMORY)
        wire = server.connect()
        wire.expect("set flushed 0 0 1\r\nv\r\nflush_all\r\n", "STORED\r\nOK\r\n")
        store_all(wire, ITEMS)
        name = ctl(server, "backup").decode().removesuffix("\n")
        assert [path.name for path in Path(folder, "new").iterdir()] == [name]
        wire.expect("flush_all\r\nset later 0 0 1\r\nv\r\n", "OK\r\nSTORED\r\n")
        used = cas_of_a_write(server)
        server.stop()
        shutil.rmtree(rocks.path)

        rocks.path = Path(folder, "new", name)
        with rocks.start() as restored:
            assert get_all(restored.connect(), [*ITEMS, "flushed", "later"]) == ITEMS
            assert cas_of_a_write(restored) > used


def test_a_backup_of_a_new_directory_gives_no_cas_again(rocks, backups):
    server = rocks.start(f"backup_path={backups}")
    rocks.path = backups / back_up(server)
    used = cas_of_a_write(server)
    assert cas_of_a_write(rocks.start()) > used


def test_backups_under_load_each_hold_one_moment(rocks, backups):
    server = rocks.start(f"sync=never;backup_path={backups}", *LITTLE_MEMORY, build="release")
    keys, acknowledged, done = [f"key{number}" for number in range(200)], [], threading.Event()

    def write():
        with server.connect() as wire:
            while not done.is_set():
                store_all(wire, dict.fromkeys(keys, b"%2000d" % len(acknowledged)))
                acknowledged.append(True)

    writer = threading.Thread(target=write)
    writer.start()
    try:
        made = []
        for _ in range(4):
            before = len(acknowledged)
            wait_until(lambda: len(acknowledged) > before, "more writes")
            made.append((len(acknowledged) - 1, back_up(server)))
    finally:
        done.set()
        writer.join()
    assert [name for _, name in made] == sorted(path.name for path in backups.iterdir())
    for least_turn, name in made:
        rocks.path = backups / name
        with rocks.start(build="release") as restored:
            turns = [int(value) for value in get_all(restored.connect(), keys).values()]
        assert len(turns) == len(keys) and turns == sorted(turns, reverse=True)
        assert least_turn <= turns[-1] >= turns[0] - 1


def test_serving_goes_on_during_a_backup_and_a_killed_one_does_not_open(rocks, backups):
    server = rocks.start(f"sync=never;backup_path={backups}", faults=True)
    wire = server.connect()
    store_all(wire, ITEMS)
    with rocks.failing(0, "sync"):
        server.connect().send("backup\r\n")
        wait_until(lambda: list(backups.glob("*/db/*")), "the copy to begin")
        store_all(wire, {"meanwhile": b"v"})
        assert get_all(wire, ITEMS) == ITEMS
        server.kill()
    with rocks.start(f"backup_path={backups}") as server:
        [unfinished] = backups.iterdir()
        assert back_up(server)
    rocks.path = unfinished
    assert unfinished.suffix == ".unfinished" and "no .larder file" in rocks.refusal()


def test_a_backup_that_fails_says_so_and_leaves_nothing(rocks, backups):
    server = rocks.start(f"backup_path={backups}", faults=True)
    store_all(server.connect(), ITEMS)
    with rocks.failing(ENOSPC, "grow"):
        assert "no backup was made: the disk is full" in ctl(server, "backup", status=2)
    assert not list(backups.iterdir()) and not list(rocks.path.rglob("LARDER-BACKUP"))


def test_a_server_whose_disk_is_full_can_be_backed_up_to_another(rocks, tmp_path):
    server = rocks.start(f"backup_path={tmp_path}/elsewhere", faults=True)
    store_all(server.connect(), ITEMS)
    with rocks.failing(ENOSPC, "grow"):
        assert server.connect().set("refused", "v") == b"SERVER_ERROR the disk is full"
        name = back_up(server)
    rocks.path = tmp_path / "elsewhere" / name
    assert get_all(rocks.start().connect(), [*ITEMS, "refused"]) == ITEMS


def test_a_backup_that_has_lost_its_log_is_refused(rocks, backups):
    server = rocks.start(f"sync=never;backup_path={backups}")
    store_all(server.connect(), ITEMS)
    rocks.path = backups / back_up(server)
    [log] = rocks.path.rglob("*.log")
    flip_bit(log, 100)
    assert "writes are missing" in rocks.refusal()
    log.unlink()
    assert "1000 of 1000 writes are missing" in rocks.refusal()


def test_only_the_settings_choose_the_place(rocks, larder, tmp_path):
    assert "must lie outside" in rocks.refusal(f"backup_path={rocks.path}/backups")
    server = rocks.start()
    assert "backup_path" in ctl(server, "backup", status=2)
    assert server.connect().ask(f"backup {tmp_path}/mine\r\n").startswith(b"CLIENT_ERROR")
    assert "not supported" in ctl(larder(), "backup", status=2)


def test_a_copy_of_a_stopped_directory_restores_it(disk, backups):
    with disk.start("sync=never") as server:
        store_all(server.connect(), ITEMS)
    output_of("cp", "-a", disk.path, backups)
    with disk.start() as server:
        used = cas_of_a_write(server)
    disk.path = backups
    restored = disk.start()
    assert get_all(restored.connect(), [*ITEMS, "token"]) == ITEMS
    assert cas_of_a_write(restored) > used
