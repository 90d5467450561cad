"""Programs outside the checkout build against the installed library and headers."""
import re

import pytest

from support.process import ROOT, built, output_of


@pytest.fixture
def prefix(tmp_path):
    output_of("cmake", "--install", built("."), "--component", "dev",
              "--prefix", tmp_path / "first")
    # The tree must not depend on where it was installed.
    return (tmp_path / "first").rename(tmp_path / "moved")


def build_with_cmake(folder, prefix, language, rules):
    (folder / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.25)\nproject(outside {language})\n{rules}")
    output_of("cmake", "-S", folder, "-B", folder / "build", "-GNinja",
              f"-DCMAKE_PREFIX_PATH={prefix}")
    output_of("cmake", "--build", folder / "build")
    return folder / "build"


def test_manual_example_builds_with_cmake_and_pkg_config(prefix, tmp_path, larder):
    manual = (ROOT / "docs" / "client.md").read_text()
    source = tmp_path / "app.cpp"
    source.write_text(re.search(r"```cpp\n(.*?)```", manual, re.S)[1])
    rules = re.search(r"```cmake\n(.*?)```", manual, re.S)[1]
    server = larder()
    app = build_with_cmake(tmp_path, prefix, "CXX", rules) / "app"
    assert output_of(app, server.address) == "hello\n"

    [pc_file] = prefix.rglob("larder-client.pc")
    flags = output_of("pkg-config", "--cflags", "--libs", "larder-client",
                      env={"PKG_CONFIG_PATH": str(pc_file.parent)})
    output_of("c++", "-std=c++20", source, *flags.split(), "-o", tmp_path / "app")
    assert output_of(tmp_path / "app", server.address) == "hello\n"
    assert server.stats()["cmd_set"] == "2"


def test_engine_builds_in_a_project_with_only_c(prefix, tmp_path, larder):
    build = build_with_cmake(tmp_path, prefix, "C", f"""
        find_package(Larder REQUIRED COMPONENTS engine)
        add_library(mine MODULE "{ROOT}/examples/minimal_engine.c")
        target_link_libraries(mine PRIVATE Larder::engine)""")
    with larder("-E", build / "libmine.so").connect() as wire:
        assert wire.set("k", "v") == b"STORED" and wire.get("k") == b"v"
