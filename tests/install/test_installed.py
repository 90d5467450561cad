"""What is installed works on its own, from `cmake --install` and from the packages."""
import shutil
from pathlib import Path

import pytest

from scripts.postgres_cluster import Cluster
from support.manual import Page
from support.process import ROOT, Server, output_of


def check_it_serves(installed, *flags):
    with Server(installed / "bin/larder", *flags) as server:
        larderctl = installed / "bin/larderctl", "-s", server.address
        output_of(*larderctl, "set", "greeting", "hello")
        assert output_of(*larderctl, "get", "greeting") == "hello"
        assert str(ROOT / "build") not in Path(f"/proc/{server.pid}/maps").read_text()
        return server.stats()["engine"]


def test_the_shells_find_their_completions(prefix, debs):
    for share, zsh in [(prefix / "share", "site-functions"),
                       (debs / "root/usr/share", "vendor-completions")]:
        assert "complete -F" in (share / "bash-completion/completions/larderctl").read_text()
        assert (share / "zsh" / zsh / "_larderctl").read_text().startswith("#compdef larderctl")


def test_the_libraries_inside_the_server_have_their_notices(installed):
    for library in "lz4", "xxhash", "zstd":
        assert "BSD" in (installed / f"share/doc/larder/copyright.{library}").read_text()


def test_the_memory_engine(installed):
    assert check_it_serves(installed) == "memory"


@pytest.mark.parametrize("engine", ["filesystem", "rocksdb"])
def test_a_disk_engine(installed, engine, tmp_path):
    assert check_it_serves(installed, "-E", engine, "-e", f"path={tmp_path}") == engine


def test_the_postgres_engine(prefix, debs):
    with Cluster() as cluster:
        for installed in prefix, debs / "root/usr":
            flags = "-E", "postgres", "-e", f"url={cluster.url}"
            assert check_it_serves(installed, *flags) == "postgres"


def test_the_valkey_engine(installed, valkey, table):
    flags = "-E", "valkey", "-e", f"url={valkey.url};prefix={table}:"
    assert check_it_serves(installed, *flags) == "valkey"


def test_an_outside_project_builds_an_engine_and_a_client(debs, tmp_path):
    installed, build, shelf = debs / "root/usr", tmp_path / "build", tmp_path / "shelf"
    project = shutil.copytree(Path(__file__).with_name("consumer"), tmp_path / "project")
    shelf.mkdir()
    Page("writing-an-engine.md").write_files(shelf)
    output_of("cmake", "-S", project, "-B", build, "-GNinja", f"-DCMAKE_PREFIX_PATH={installed}",
              f"-DSHELF_DIR={shelf}")
    output_of("cmake", "--build", build)
    with Server(installed / "bin/larder", "-E", build / "shelf/shelf.so") as server:
        output_of(build / "remember", server.address, "colour", "green")
        with server.connect() as wire:
            assert wire.get("colour") == b"green"
