"""An engine that cannot be used stops start-up, with a message that names the cause."""
import shutil

import pytest

from support import fault
from support.process import built, refusal


def test_a_missing_file(tmp_path):
    message = refusal("-E", tmp_path / "absent.so")
    assert f"{tmp_path}/absent.so" in message and "No such file" in message


def test_an_unknown_name():
    assert f"no absent.so in {built('engines')}" in refusal("-E", "absent")


def test_a_file_that_is_no_library(tmp_path):
    (tmp_path / "notes.so").write_text("not a library\n" * 10)
    assert "notes.so: invalid ELF header" in refusal("-E", tmp_path / "notes.so")


def test_a_missing_symbol():
    message = refusal("-E", built("test-engines/without_entry_point.so"))
    assert "does not export larder_create_engine" in message


@pytest.mark.parametrize("version", [0, 2])
def test_an_unknown_interface_version(version):
    message = refusal(*fault.engine_flags("release", f"abi_version={version}"))
    assert f"interface version {version}, and this server supports version 1" in message


@pytest.mark.parametrize("config, cause", [
    ("colour=red", "unknown setting 'colour'"),
    ("completion=never", "bad value 'never' for 'completion': expected one of mixed, inline"),
    ("seed=1;seed=2", "'seed' is given twice"),
    ("seed", "not of the form name=value"),
])
def test_a_bad_setting(config, cause):
    assert cause in refusal(*fault.engine_flags("asan", config), build="asan")


def test_a_setting_for_an_engine_that_takes_none():
    assert "takes no settings" in refusal("-E", built("examples/minimal.so"), "-e", "size=1")
    assert "unknown setting 'colour'" in refusal("-E", "memory", "-e", "colour=red")


def test_an_engine_loads_from_any_path(larder, tmp_path):
    path = shutil.copy(built("examples/minimal.so"), tmp_path / "my engine é.so")
    assert larder("-E", path).stats()["engine"] == "minimal"
