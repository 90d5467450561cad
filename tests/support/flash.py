"""Servers with `-o ext_path`, and what can be seen of their disk from outside."""
import random
from pathlib import Path

from support.disk import Disk
from support.prefixes import listed
from support.process import wait_until

MIB = 1 << 20


class Flash(Disk):
    """Its `settings` are the file's size and further options of -o. -m is 4 unless a flag says."""

    def __init__(self, folder, larder):
        super().__init__("flash", folder, larder)
        self.path.mkdir()
        self.file = self.path / "file"
        self.snapshot = folder / "snapshot"

    def flags(self, settings=""):
        return ["-m", 4, "-o", f"ext_path={self.file}:{settings or '64M'}"]


def random_items(seed, mib, size, prefix="key"):
    """That many MiB in values that do not compress."""
    chance = random.Random(f"{seed}{prefix}")
    return {f"{prefix}{number}": chance.randbytes(size) for number in range(int(mib * MIB) // size)}


def figures(server):
    """The whole numbers of `stats engine`, with no extstore_ before their names."""
    return {name.removeprefix("extstore_"): int(value)
            for name, value in server.stats("engine").items() if value.isdigit()}


def wait_until_all_is_on_disk(server):
    """For a server with ext_item_age=0. An expired item may stay in memory, and is not listed."""
    def is_written():
        stats = figures(server)
        return stats["flash_items_due"] <= max(stats["curr_items"] - len(listed(wire)), 0)

    with server.connect() as wire:
        wait_until(is_written, "the items to be written")


def read_bytes(server):
    """From files: receiving on a socket does not count."""
    return int(Path(f"/proc/{server.pid}/io").read_text().split("rchar:")[1].split()[0])


def ask_each(wire, request, keys):
    """The one-line replies to a request in which {} stands for the key."""
    keys, replies = list(keys), []
    for start in range(0, len(keys), 500):
        wire.send("".join(request.format(key) + "\r\n" for key in keys[start:start + 500]))
        replies += [wire.line().decode() for _ in keys[start:start + 500]]
    return replies
