"""The public engine headers keep their layout, and each compiles alone."""
import re
import subprocess

import pytest

from support.process import ROOT

INCLUDE = ROOT / "include"
ENGINE_H = INCLUDE / "larder/engine.h"
LAYOUT = ROOT / "tests/abi/layout.c"
HELPERS = [INCLUDE / "larder/engine.hpp", *sorted(INCLUDE.glob("larder/engine/*.hpp"))]
WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Wconversion", "-Werror"]


def complaints(compiler, standard, file, include=INCLUDE):
    language = "c++" if "++" in standard else "c"
    done = subprocess.run(
        [compiler, "-x", language, f"-std={standard}", *WARNINGS, "-fsyntax-only", "-I", include,
         "-"], input=f'#include "{file}"\n', text=True, capture_output=True)
    assert bool(done.returncode) == bool(done.stderr), done
    return done.stderr


@pytest.mark.parametrize("compiler", ["gcc", "clang-19"])
def test_engine_h_is_c_and_cpp(compiler):
    for standard in "c99", "c17", "c++11", "c++20":
        assert complaints(compiler, standard, ENGINE_H) == ""


@pytest.mark.parametrize("header", HELPERS, ids=lambda header: header.name)
def test_helper_compiles_alone(header):
    assert complaints("gcc", "c++20", header) == ""


@pytest.mark.parametrize("standard", ["c11", "c++20"])
def test_layout_is_as_released(standard):
    assert complaints("gcc", standard, LAYOUT) == ""


def test_a_moved_field_is_noticed(tmp_path):
    (tmp_path / "larder").mkdir()
    (tmp_path / "larder/engine.h").write_text(
        ENGINE_H.read_text().replace("uint64_t amount;", "uint64_t extra; uint64_t amount;"))
    assert "larder_op.amount has moved" in complaints("gcc", "c11", LAYOUT, tmp_path)


def test_every_field_and_constant_is_pinned():
    header = re.sub(r"/\*.*?\*/", "", ENGINE_H.read_text(), flags=re.S)
    fields = {
        (struct, function or plain)
        for struct, body in re.findall(r"struct (larder_\w+) \{(.*?)\}", header, re.S)
        for function, plain in re.findall(r"\(\*(\w+)\)[^;]*;|(\w+);", body)}
    pins = LAYOUT.read_text()
    assert fields == set(re.findall(r"^FIELD\((\w+), (\w+),", pins, re.M))
    constants = set(re.findall(r"\bLARDER_\w+", header)) - {"LARDER_ENGINE_H", "LARDER_HAS"}
    assert constants == set(re.findall(r"^CONSTANT\((LARDER_\w+)", pins, re.M))
