"""Builds that want only a part of Larder look for only what that part needs."""
import re
from pathlib import Path

from support.process import ROOT, output_of


def configure(source, build, *flags):
    """The names of the cache's entries, which show what was looked for."""
    output_of("cmake", "-S", source, "-B", build, "-GNinja", *flags)
    return " ".join(re.findall(r"^([\w.-]+):", (build / "CMakeCache.txt").read_text(), re.M))


def outside_project(folder, language, rules):
    (folder / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.25)\nproject(outside {language})\n{rules}")
    looked_for = configure(folder, folder / "build")
    output_of("cmake", "--build", folder / "build")
    return looked_for


def test_fetch_content_gives_the_client(larder, tmp_path):
    looked_for = outside_project(tmp_path, "CXX", f"""
        include(FetchContent)
        FetchContent_Declare(Larder SOURCE_DIR "{ROOT}")
        FetchContent_MakeAvailable(Larder)
        add_executable(remember "{Path(__file__).with_name('consumer')}/remember.cpp")
        target_link_libraries(remember PRIVATE Larder::client)""")
    assert "OPENSSL" in looked_for
    assert not re.findall("ROCKSDB_LIB|PostgreSQL|SASL|spdlog|fmt_|XXHASH|LZ4|ZSTD|GTest",
                          looked_for)
    server = larder()
    output_of(tmp_path / "build/remember", server.address, "colour", "green")
    with server.connect() as wire:
        assert wire.get("colour") == b"green"
    output_of("cmake", "--install", tmp_path / "build", "--prefix", tmp_path / "prefix")
    assert not (tmp_path / "prefix").exists()


def test_add_subdirectory_gives_the_engine_interface_without_openssl(larder, tmp_path):
    looked_for = outside_project(tmp_path, "C", f"""
        set(LARDER_CLIENT OFF)
        add_subdirectory("{ROOT}" larder)
        add_library(mine MODULE "{ROOT}/examples/minimal_engine.c")
        target_link_libraries(mine PRIVATE Larder::engine)""")
    assert "OPENSSL" not in looked_for
    with larder("-E", tmp_path / "build/libmine.so").connect() as wire:
        assert wire.set("k", "v") == b"STORED" and wire.get("k") == b"v"


def test_each_database_engine_can_be_switched_off(tmp_path):
    for off, library, kept in [("rocksdb", "ROCKSDB_VERSION", "postgres"),
                               ("postgres", "PostgreSQL_LIBRARY", "valkey"),
                               ("valkey", "HIREDIS", "rocksdb")]:
        assert library not in configure(ROOT, tmp_path / off, f"-DLARDER_{off.upper()}=OFF")
        targets = output_of("ninja", "-C", tmp_path / off, "-t", "targets", "all")
        assert f"engines/{kept}.so" in targets and f"engines/{off}.so" not in targets
        (packaged,) = re.findall(r'CPACK_COMPONENTS_ALL "(.*)"',
                                 (tmp_path / off / "CPackConfig.cmake").read_text())
        assert kept in packaged and off not in packaged
