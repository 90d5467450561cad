"""Programs outside the checkout build against the installed library and headers."""
import re
import subprocess

import pytest

from support.larderctl import clean_environment, words_of
from support.process import ROOT, built


def run(*words, **environment):
    done = subprocess.run(words_of(*words), capture_output=True, text=True,
                          env=clean_environment(environment))
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def prefix(tmp_path):
    run("cmake", "--install", built("."), "--component", "dev", "--prefix", tmp_path / "first")
    # The tree must not depend on where it was installed.
    return (tmp_path / "first").rename(tmp_path / "moved")


def build_with_cmake(folder, prefix, language, rules):
    (folder / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.25)\nproject(outside {language})\n{rules}")
    run("cmake", "-S", folder, "-B", folder / "build", "-GNinja", f"-DCMAKE_PREFIX_PATH={prefix}")
    run("cmake", "--build", folder / "build")
    return folder / "build"


def test_manual_example_builds_with_cmake_and_pkg_config(prefix, tmp_path, larder):
    manual = (ROOT / "docs" / "client.md").read_text()
    source = tmp_path / "app.cpp"
    source.write_text(re.search(r"```cpp\n(.*?)```", manual, re.S)[1])
    rules = re.search(r"```cmake\n(.*?)```", manual, re.S)[1]
    server = larder()
    app = build_with_cmake(tmp_path, prefix, "CXX", rules) / "app"
    assert run(app, server.address) == "hello\n"

    [pc_file] = prefix.rglob("larder-client.pc")
    flags = run("pkg-config", "--cflags", "--libs", "larder-client",
                PKG_CONFIG_PATH=str(pc_file.parent))
    run("c++", "-std=c++20", source, *flags.split(), "-o", tmp_path / "app")
    assert run(tmp_path / "app", server.address) == "hello\n"
    assert server.stats()["cmd_set"] == "2"


def test_engine_builds_in_a_project_with_only_c(prefix, tmp_path, larder):
    build = build_with_cmake(tmp_path, prefix, "C", f"""
        find_package(Larder REQUIRED COMPONENTS engine)
        add_library(mine MODULE "{ROOT}/examples/minimal_engine.c")
        target_link_libraries(mine PRIVATE Larder::engine)""")
    with larder("-E", build / "libmine.so").connect() as wire:
        assert wire.set("k", "v") == b"STORED" and wire.get("k") == b"v"
