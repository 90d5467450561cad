"""What tests/engines leaves out."""
import os
import subprocess

from support.disk import get_all, store_all
from support.process import built


def test_a_check_leaves_other_items_alone(disk):
    with disk.start() as server:
        store_all(server.connect(), {"mine": b"v"})
    user = ["-u", "root"] if os.geteuid() == 0 else []
    done = subprocess.run([built("larder"), "--check-engine", *user, *disk.flags()],
                          capture_output=True, text=True)
    assert done.returncode == 0 and " 0 failed" in done.stdout, done.stdout + done.stderr
    server = disk.start()
    assert get_all(server.connect(), ["mine"]) == {"mine": b"v"}
    assert server.stats()["curr_items"] == "1"


def test_eviction_flush_and_scan_do_not_race_with_writes(files):
    server = files.start("sync=interval;sync_interval_ms=500;max_size=1m", build="tsan")
    writer, other = server.connect(), server.connect()
    for turn in range(12):
        other.send("flush_all\r\n" * (turn % 4 == 3) + "lru_crawler metadump all\r\n")
        store_all(writer, {f"key{turn}-{number}": b"v" * 5000 for number in range(60)})
        other.lines_until()
    assert int(server.stats()["evictions"]) > 0
