"""An old snapshot would bring back what has been deleted since."""
import os

import pytest

from support.process import Clock, refusal

DAY = 86400


@pytest.fixture
def path(larder, clock, tmp_path):
    with larder("-e", tmp_path / "snap", clock=clock) as server, server.connect() as wire:
        assert wire.set("k", "v") == b"STORED"
    return tmp_path / "snap"


@pytest.mark.parametrize("limit, away_s, value, logged", [
    ("0", 7 * DAY, b"v", "saved 7 days ago"),
    ("15m", 900, b"v", "saved 15 minutes ago"),
    ("15m", 901, None, "the greatest age to accept is 15 minutes"),
    ("1w", 8 * DAY, None, "saved 8 days ago"),
    ("15m", -5, b"v", "5 seconds ahead of this machine's date"),
    ("15m", -DAY, None, "24 hours ahead of this machine's date")])
def test_the_age_is_logged_and_limited(larder, clock, path, limit, away_s, value, logged):
    server = larder("-e", path, "--snapshot-max-age", limit, clock=Clock(clock.date + away_s))
    with server.connect() as wire:
        assert wire.get("k") == value
    assert logged in server.log() and not path.exists()


def test_an_old_file_that_is_no_snapshot_of_this_release_is_left_alone(path):
    whole = path.read_bytes()
    for content, cause in [(b"my notes", "not a Larder snapshot"),
                           (whole[:16] + b"\x63\0\0\0" + b"other contents" * 9, "newer Larder")]:
        path.write_bytes(content)
        os.utime(path, (0, 0))
        assert cause in refusal("-e", path, "--snapshot-max-age", 1)
        assert path.read_bytes() == content
