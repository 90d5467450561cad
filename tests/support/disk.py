"""A data directory for the disk engines, and the switch of tests/disk/faults.c."""
import contextlib
import os
import threading
from pathlib import Path

from support import binary
from support.process import built, refusal
from support.wire import as_bytes

ENGINES = ["filesystem", "rocksdb"]


def point(link, target):
    draft = link.with_suffix(".new")
    draft.symlink_to(target)
    draft.replace(link)


class Disk:
    def __init__(self, engine, folder, larder):
        self.engine = engine
        self.path = folder / "data"
        self.switch = folder / "faults"
        self.capacity = folder / "capacity"
        self.larder = larder

    def flags(self, settings=""):
        return ["-E", self.engine, "-e", f"path={self.path};{settings}"]

    def start(self, settings="", *flags, build="asan", faults=False, **options):
        return self.larder(*self.flags(settings), "-t", 2, *flags, build=build,
                           env=self.fault_environment() if faults else None, **options)

    def refusal(self, settings="", faults=False):
        return refusal(*self.flags(settings), build="asan",
                       env=self.fault_environment() if faults else None)

    def fault_environment(self):
        return {"LD_PRELOAD": str(built("tests/disk/disk_faults.so", "asan")),
                "ASAN_OPTIONS": "verify_asan_link_order=0",
                "FAULTS_DIRECTORY": str(self.path), "FAULTS_SWITCH": str(self.switch),
                "FAULTS_CAPACITY": str(self.capacity)}

    @contextlib.contextmanager
    def failing(self, error_number, calls):
        """For a server started with `faults`. With error number 0 the calls hang instead."""
        self.fail(error_number, calls)
        try:
            yield
        finally:
            self.switch.unlink(missing_ok=True)

    def fail(self, error_number, calls):
        point(self.switch, f"{error_number} {calls}")

    def resize(self, capacity_bytes):
        """Puts a server that is started with `faults` on a disk of this size."""
        point(self.capacity, str(capacity_bytes))

    def files(self):
        """The content of every file, by relative path."""
        return {path.relative_to(self.path): path.read_bytes()
                for path in self.path.rglob("*") if path.is_file()}

    @contextlib.contextmanager
    def watched_size(self):
        """A list that gets the bytes in use every 2 ms."""
        sizes, done = [], threading.Event()

        def watch():
            while not done.wait(0.002):
                sizes.append(self.proven_bytes())
            sizes.append(self.proven_bytes())

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            yield sizes
        finally:
            done.set()
            watcher.join()

    def used_bytes(self):
        return sum(self._file_sizes().values())

    def proven_bytes(self):
        """What was in use at one moment. A single walk may add up a file and its replacement."""
        first, second = self._file_sizes(), self._file_sizes()
        return sum(min(size, second.get(file, 0)) for file, size in first.items())

    def _file_sizes(self):
        sizes = {}
        for folder, _, names in os.walk(self.path):
            for path in [folder, *(f"{folder}/{name}" for name in names)]:
                with contextlib.suppress(FileNotFoundError):
                    sizes[path] = os.lstat(path).st_blocks * 512
        return sizes


def set_all(wire, items, ttl=0):
    """Pipelines the sets of a dict, and returns the replies."""
    replies = []
    pairs = list(items.items())
    for start in range(0, len(pairs), 500):
        part = pairs[start:start + 500]
        wire.send(b"".join(b"set %s 0 %d %d\r\n%s\r\n" % (as_bytes(key), ttl, len(value), value)
                           for key, value in part))
        replies += [wire.line() for _ in part]
    return replies


def store_all(wire, items, ttl=0):
    assert set(set_all(wire, items, ttl)) == {b"STORED"}


def get_all(wire, keys):
    """A dict of those keys that are present."""
    found = {}
    keys = list(keys)
    for start in range(0, len(keys), 100):
        wire.send("get " + " ".join(keys[start:start + 100]) + "\r\n")
        for line in iter(wire.line, b"END"):
            assert line.startswith(b"VALUE "), line
            _, key, _, length = line.split()
            found[key.decode()] = wire.read(int(length) + 2)[:-2]
    return found


def read_each(wire, keys):
    """A dict of each key's value, or None for a miss, or the error line as a str."""
    found = {}
    keys = list(keys)
    for start in range(0, len(keys), 200):
        wire.send("".join(f"mg {key} v\r\n" for key in keys[start:start + 200]))
        for key in keys[start:start + 200]:
            line = wire.line()
            if line.startswith(b"VA "):
                found[key] = wire.read(int(line.split()[1]) + 2)[:-2]
            else:
                found[key] = None if line == b"EN" else line.decode()
    return found


def written_bytes(server):
    return int(Path(f"/proc/{server.pid}/io").read_text().split("wchar:")[1].split()[0])


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def flip_bit(path, offset):
    overwrite(path, offset, bytes([path.read_bytes()[offset] ^ 4]))


def set_binary(wire, key, value):
    """Only the binary protocol carries every key."""
    response = binary.ask_binary(wire, binary.SET, key, binary.store_extras(), value)
    assert response.status == binary.OK, (key, response)


def get_binary(wire, key):
    response = binary.ask_binary(wire, binary.GET, key)
    assert response.status == binary.OK, (key, response)
    return response.value
