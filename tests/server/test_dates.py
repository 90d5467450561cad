"""When the system's date is set, durations hold, and dates follow it."""
import glob
import time

import pytest

from support.process import wait_until

DAY = 86400


def ttl_of(wire, key):
    reply = wire.ask(f"mg {key} t\r\n")
    return int(reply[4:]) if reply.startswith(b"HD") else None


@pytest.mark.parametrize("step", [DAY, -DAY, 400 * DAY])
def test_a_duration_holds_and_a_date_follows(larder, clock, step):
    with larder(clock=clock).connect() as wire:
        wire.set("duration", "v", ttl=600)
        wire.set("date", "v", ttl=clock.date + 2 * DAY)
        clock.step_date(step)
        wire.set("later", "v", ttl=clock.date + 600)
        assert int(wire.stats()["time"]) == clock.date
        assert ttl_of(wire, "duration") == ttl_of(wire, "later") == 600
        assert ttl_of(wire, "date") == (2 * DAY - step if step < 2 * DAY else None)
        clock.advance(600)
        assert wire.get("duration") is wire.get("later") is None


@pytest.mark.parametrize("step", [DAY, -DAY])
def test_a_restart_after_the_date_was_corrected_keeps_ttls(larder, clock, tmp_path, step):
    with larder("-e", tmp_path / "warm", clock=clock) as server, server.connect() as wire:
        wire.set("before", "v", ttl=3600)
        clock.step_date(step)
        wire.set("after", "v", ttl=3600)
        clock.advance(100)
    with larder("-e", tmp_path / "warm", clock=clock.after_reboot()).connect() as wire:
        assert ttl_of(wire, "before") == ttl_of(wire, "after") == 3499


def test_a_boot_with_a_date_far_ahead_destroys_nothing(larder, clock, tmp_path):
    with larder("-e", tmp_path / "warm", clock=clock) as server, server.connect() as wire:
        wire.set("k", "v", ttl=3600)
    clock.step_date(30 * DAY)
    wrong = clock.after_reboot()
    with larder("-e", tmp_path / "warm", clock=wrong).connect() as wire:
        assert wire.get("k") is None
        wrong.advance(2)
        wrong.step_date(-30 * DAY)
        assert ttl_of(wire, "k") == 3598


def test_the_real_date_is_followed(larder, tmp_path):
    [library] = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    offset = tmp_path / "offset"
    offset.write_text(f"+{DAY}\n")
    server = larder(env={"LD_PRELOAD": library, "FAKETIME_TIMESTAMP_FILE": str(offset),
                         "FAKETIME_NO_CACHE": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1"})
    with server.connect() as wire:
        assert int(wire.stats()["time"]) > time.time() + DAY - 60
        wire.set("duration", "v", ttl=600)
        (tmp_path / "next").write_text("+0\n")
        (tmp_path / "next").replace(offset)
        wait_until(lambda: int(wire.stats()["time"]) < time.time() + 60, "the date to follow")
        wire.set("date", "v", ttl=int(time.time()) + 600)
        assert 540 < ttl_of(wire, "date") <= 601 and 540 < ttl_of(wire, "duration") <= 600
