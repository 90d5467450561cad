"""--check-config says what a start would do, and does none of it."""
import os
import re

import pytest

from support.process import built
from support.settings import USAGE_ERROR, in_effect, run


def test_it_prints_what_is_in_effect():
    assert in_effect("-m", "2g", "-I2m", "-l", "127.0.0.1:9", "-o", "idle_timeout=5m", "-F",
                     "-e", "snap", "--snapshot-max-age", "1h", "-P", "pid").items() >= {
        "memory-limit": "2048m", "max-item-size": "2097152", "listen": "127.0.0.1:9",
        "idle_timeout": "300", "disable-flush-all": "yes", "threads": "4", "file": "snap",
        "max_age_s": "3600", "pidfile": "pid"}.items()


def test_it_runs_beside_the_live_server_and_changes_nothing(larder, folder):
    flags = "-e", "snap", "-P", "pid", "-l", "unix:socket"
    server = larder(*flags)
    with server.connect() as wire:
        assert wire.set("k", "v") == b"STORED"

    def files():
        return {entry.name: entry.stat().st_ctime_ns for entry in os.scandir(folder)}

    before = files()
    assert in_effect(*flags, "-d", "-l", server.address)["memory-file"] == "snap"
    assert files() == before
    server.stop()
    before = files()
    in_effect(*flags)
    assert files() == before and list(before) == ["snap"]


@pytest.mark.parametrize("line, cause", [
    ("-Y absent", "No such file"), ("-Y users", "not of the form user:password"),
    ("-Z -o ssl_chain_cert=users", "certificate"), ("-e absent/snap", "No such file"),
    ("-e .", "not a regular file"), ("-p 0", "nothing to listen on"),
    ("-s " + "s" * 200, "longer than 107")], ids=lambda text: text[:30])
def test_what_would_stop_a_start_is_a_usage_error(folder, line, cause):
    (folder / "users").write_text("nonsense")
    done = run("--check-config", *line.split())
    assert (done.returncode, done.stdout) == (USAGE_ERROR, "") and cause in done.stderr


@pytest.mark.parametrize("settings", [
    "url=postgresql://app:sesame@db.invalid/cache",
    "url=postgresql://app:ses/a@sesame@db.invalid/cache",
    "url=postgresql://db.invalid/cache?password=sesame&sslmode=require",
    "url=host=db.invalid password=sesame dbname=cache",
    "url=host=db.invalid password='open sesame'",
    "url=host=db.invalid sslpassword = sesame;timeout=1",
    "postgresql://app:sesame@db.invalid/cache"])
@pytest.mark.parametrize("line", ["-E postgres -e", "-e", "-E postgres", "-m 2 g -E postgres -e"])
def test_no_password_is_shown(line, settings):
    done = run("--check-config", *line.split(), settings)
    assert done.returncode in (0, USAGE_ERROR) and "sesame" not in done.stdout + done.stderr


@pytest.mark.parametrize("rest", ["sesame", "ses=ame"])
def test_the_rest_of_a_password_is_not_shown_as_a_stray_word(rest):
    done = run("--check-config", "-E", "postgres", "-e", "url=password=open", rest)
    assert done.returncode == USAGE_ERROR and rest not in done.stderr


def test_an_engine_that_cannot_check_its_settings_is_not_started(folder):
    (engine,) = built("").rglob("minimal*.so")
    done = run("--check-config", "-E", engine, "-e", "colour=red;api_key=sesame")
    assert done.returncode == 0 and "settings are not checked" in done.stderr
    assert re.findall(r"^engine-config +(.*)", done.stdout, re.M) == ["colour=red", "api_key=***"]
