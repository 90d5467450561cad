"""Which directories and settings the engines take, and that they leave the others alone."""
import shlex

import pytest

from support.disk import ENGINES, Disk
from support.settings import in_effect, usage_error


def test_creates_a_private_directory_with_a_format_version(disk):
    disk.path = disk.path / "two" / "levels"
    assert disk.start().connect().set("key", "v") == b"STORED"
    assert disk.path.stat().st_mode & 0o777 == 0o700
    assert (disk.path / ".larder").read_text().startswith(f"larder {disk.engine} format 1\n")


def test_takes_the_root_of_a_fresh_filesystem(disk):
    (disk.path / "lost+found").mkdir(parents=True)
    disk.start().connect().expect("set lost+found 0 0 1\r\nv\r\nget lost+found\r\n",
                                  "STORED\r\nVALUE lost+found 0 1\r\nv\r\nEND\r\n")


def test_a_second_server_is_locked_out(disk):
    first = disk.start()
    assert "locked by another server" in disk.refusal()
    assert first.connect().set("key", "v") == b"STORED"


@pytest.mark.parametrize("was_used", [False, True])
def test_refuses_a_directory_with_other_files(disk, was_used):
    if was_used:
        disk.start().stop()
    disk.path.mkdir(exist_ok=True)
    (disk.path / "thesis.txt").write_text("mine")
    before = disk.files()
    assert "thesis.txt" in disk.refusal()
    assert disk.files() == before


def test_refuses_a_ledger_that_it_cannot_trust(disk, tmp_path, larder):
    with disk.start() as server:
        server.connect().set("key", "v")
    ledger = disk.path / ".larder"
    text = ledger.read_text()
    other = Disk(next(name for name in ENGINES if name != disk.engine), tmp_path, larder)
    for opener, content, cause in [
            (other, text, f"belongs to the {disk.engine} engine"),
            (disk, text.replace("format 1", "format 2") + "more\n", "it has format 2"),
            (disk, text.replace("format 1", "format 3"), "that number is damaged"),
            (disk, text.replace("generation 0", "generation 1"), ".larder file is damaged"),
            (disk, text[:40], ".larder file is damaged"),
            (disk, "", "no .larder file")]:
        ledger.write_text(content)
        before = disk.files()
        assert cause in opener.refusal()
        assert disk.files() == before


def test_bad_settings_are_named_and_create_nothing(disk):
    for settings, cause in [("sync=sometimes", "one of always, interval, never"),
                            ("max_size=lots", "a size such as"),
                            ("max_size=100", "the least is"),
                            ("synk=never", "unknown setting 'synk'")]:
        assert cause in usage_error(*disk.flags(settings))
    assert "'path' is required" in usage_error("-E", disk.engine)
    assert not disk.path.exists()


def test_the_settings_are_checked_beside_a_live_server(disk):
    assert in_effect(*disk.flags("max_size=1g")).items() >= {
        "path": str(disk.path), "max_size": "1g", "sync": "always", "read_threads": "4"}.items()
    assert not disk.path.exists()
    wire = disk.start().connect()
    assert in_effect(*disk.flags())["path"] == str(disk.path)
    assert wire.set("key", "v") == b"STORED"


@pytest.mark.parametrize("typed", ["path=data,max_size=64m", "path=data max_size=64m",
                                   "'path=data max_size=64m'", "'path=data;maxsize=64m'",
                                   "'data;max_size=64m'"])
def test_a_slip_in_the_settings_is_refused(disk, tmp_path, monkeypatch, typed):
    monkeypatch.chdir(tmp_path)
    message = usage_error("-E", disk.engine, "-e", *shlex.split(typed))
    assert any(word in message for word in ("max_size=64m", "'maxsize'", "'data'"))
    assert "semicolon" in message or "name=value;" in message
    assert list(tmp_path.iterdir()) == []


def test_a_tilde_is_the_home_folder(disk, tmp_path, larder):
    larder("-E", disk.engine, "-e", "path=~/data", env={"HOME": str(tmp_path)})
    assert (disk.path / ".larder").exists()


def test_the_settings_of_rocksdb_alone_are_checked_too(rocks, tmp_path):
    (tmp_path / "link").symlink_to(tmp_path)
    for settings, cause in [("salvage=perhaps", "true or false"),
                            (f"backup_path={rocks.path}/", "must lie outside"),
                            (f"backup_path={tmp_path}/link/data/backups", "must lie outside"),
                            ("backup_path=$NO_SUCH_VARIABLE/backups", "nothing expanded")]:
        assert cause in usage_error(*rocks.flags(settings))
    assert in_effect(*rocks.flags("backup_path=~/data-backups"), env={"HOME": str(tmp_path)})[
        "backup_path"] == f"{tmp_path}/data-backups"
    assert not rocks.path.exists()


def test_refuses_a_path_that_is_a_file(disk):
    disk.path.write_text("mine")
    assert "Not a directory" in disk.refusal()
