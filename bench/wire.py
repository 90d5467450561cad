"""Pipelined requests, and their replies, in each of the three protocols."""
import contextlib
import enum
import socket
import struct
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

TIMEOUT_S = 15
Bytes = bytes | memoryview


class BadReply(Exception):
    """After this, the connection is of no more use."""


class Status(enum.Enum):
    DONE = enum.auto()
    UNMET = enum.auto()  # the key is absent, or for an `add` present
    FAILED = enum.auto()


class Item(NamedTuple):
    value: bytes
    flags: int


class Connection:
    STATUSES: dict[bytes, Status]

    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection(("127.0.0.1", port), TIMEOUT_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._stream = self.socket.makefile("rb", 1 << 16)

    def close(self) -> None:
        self._stream.close()
        self.socket.close()

    def shrink_window(self) -> None:
        """Leaves unread replies with the server, as a real network does."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 17)

    @contextlib.contextmanager
    def sending(self, requests: bytes) -> Iterator[None]:
        """Sends while the caller reads, or back-pressure would stop both ends."""
        with ThreadPoolExecutor(1) as sender:
            sent = sender.submit(self.socket.sendall, requests)
            yield
            sent.result()

    def get(self, keys: Sequence[bytes]) -> bytes:
        raise NotImplementedError

    def change(self, verb: str, key: bytes, ttl: int, value: Bytes, flags: int = 0) -> bytes:
        raise NotImplementedError

    def read_items(self, keys: Sequence[bytes]) -> Iterator[Item | None]:
        raise NotImplementedError

    def read_values(self, keys: Sequence[bytes]) -> Iterator[bytes | None]:
        return (item.value if item else None for item in self.read_items(keys))

    def read_status(self) -> Status:
        line = self._stream.readline()
        if status := self.STATUSES.get(line):
            return status
        if line.startswith(b"SERVER_ERROR"):
            return Status.FAILED
        raise bad_reply(line)

    def _read(self, size: int) -> bytes:
        data: bytes = self._stream.read(size)
        if len(data) < size:
            raise bad_reply(b"")
        return data

    def _read_block(self, size: bytes) -> bytes:
        value = self._read(int(size))
        if (end := self._read(2)) != b"\r\n":
            raise bad_reply(end)
        return value


def bad_reply(reply: bytes) -> BadReply:
    return BadReply(f"unexpected {reply[:80]!r}" if reply else "the server closed the connection")


class Text(Connection):
    STATUSES = {b"STORED\r\n": Status.DONE, b"TOUCHED\r\n": Status.DONE,
                b"DELETED\r\n": Status.DONE, b"NOT_STORED\r\n": Status.UNMET,
                b"NOT_FOUND\r\n": Status.UNMET}

    def get(self, keys: Sequence[bytes]) -> bytes:
        return b"get %s\r\n" % b" ".join(keys)

    def change(self, verb: str, key: bytes, ttl: int, value: Bytes, flags: int = 0) -> bytes:
        if verb == "delete":
            return b"delete %s\r\n" % key
        if verb == "touch":
            return b"touch %s %d\r\n" % (key, ttl)
        return b"%s %s %d %d %d\r\n%s\r\n" % (verb.encode(), key, flags, ttl, len(value), value)

    def read_items(self, keys: Sequence[bytes]) -> Iterator[Item | None]:
        line = self._stream.readline()
        for key in keys:
            if line.startswith(b"VALUE %s " % key):
                _, _, flags, size = line.split()
                yield Item(self._read_block(size), int(flags))
                line = self._stream.readline()
            else:
                yield None
        if line != b"END\r\n":
            raise bad_reply(line)


class Meta(Connection):
    STATUSES = {b"HD\r\n": Status.DONE, b"NS\r\n": Status.UNMET, b"NF\r\n": Status.UNMET,
                b"EN\r\n": Status.UNMET}
    MODES = {"set": b"S", "add": b"E", "append": b"A"}

    def get(self, keys: Sequence[bytes]) -> bytes:
        return b"mg %s f v\r\n" % b" f v\r\nmg ".join(keys)

    def get_sizes(self, keys: Sequence[bytes]) -> bytes:
        return b"mg %s s\r\n" % b" s\r\nmg ".join(keys)

    def change(self, verb: str, key: bytes, ttl: int, value: Bytes, flags: int = 0) -> bytes:
        if verb == "delete":
            return b"md %s\r\n" % key
        if verb == "touch":
            return b"mg %s T%d\r\n" % (key, ttl)
        return b"ms %s %d F%d T%d M%s\r\n%s\r\n" % (key, len(value), flags, ttl, self.MODES[verb],
                                                    value)

    def read_items(self, keys: Sequence[bytes]) -> Iterator[Item | None]:
        for _ in keys:
            line = self._stream.readline()
            if line == b"EN\r\n":
                yield None
            elif line.startswith(b"VA "):
                _, size, flags = line.split()
                yield Item(self._read_block(size), int(flags[1:]))
            else:
                raise bad_reply(line)

    def read_sizes(self, keys: Sequence[bytes]) -> Iterator[int | None]:
        for _ in keys:
            line = self._stream.readline()
            if line == b"EN\r\n":
                yield None
            elif line.startswith(b"HD s"):
                yield int(line[4:])
            else:
                raise bad_reply(line)


class Binary(Connection):
    # Magic, opcode, bytes of key, bytes of extras, status, bytes of body.
    HEADER = struct.Struct(">BBHBxHI12x")
    REQUEST, RESPONSE, GET = 0x80, 0x81, 0x00
    OPCODES = {"set": 0x01, "add": 0x02, "delete": 0x04, "append": 0x0e, "touch": 0x1c}
    CODES = {0: Status.DONE, 1: Status.UNMET, 2: Status.UNMET, 5: Status.UNMET}

    def get(self, keys: Sequence[bytes]) -> bytes:
        return b"".join([self.HEADER.pack(self.REQUEST, self.GET, len(key), 0, 0, len(key)) + key
                         for key in keys])

    def change(self, verb: str, key: bytes, ttl: int, value: Bytes, flags: int = 0) -> bytes:
        extras = flags.to_bytes(4) if verb in ("set", "add") else b""
        extras += ttl.to_bytes(4) if verb in ("set", "add", "touch") else b""
        header = self.HEADER.pack(self.REQUEST, self.OPCODES[verb], len(key), len(extras), 0,
                                  len(extras) + len(key) + len(value))
        return b"".join((header, extras, key, value))

    def read_items(self, keys: Sequence[bytes]) -> Iterator[Item | None]:
        for _ in keys:
            status, item = self._read_reply()
            if status is Status.FAILED:
                raise bad_reply(item.value)
            yield item if status is Status.DONE else None

    def read_status(self) -> Status:
        return self._read_reply()[0]

    def _read_reply(self) -> tuple[Status, Item]:
        header = self._read(self.HEADER.size)
        magic, _, _, extras_bytes, code, body_bytes = self.HEADER.unpack(header)
        if magic != self.RESPONSE:
            raise bad_reply(header)
        flags = int.from_bytes(self._read(extras_bytes))
        return (self.CODES.get(code, Status.FAILED),
                Item(self._read(body_bytes - extras_bytes), flags))


PROTOCOLS: dict[str, type[Connection]] = {"text": Text, "meta": Meta, "binary": Binary}
