"""A raw connection for transcripts, with just enough of the text protocol to set a scene."""
import socket

TIMEOUT_S = 30


def as_bytes(data):
    return data.encode("latin-1") if isinstance(data, str) else data


class Wire:
    """`address` is (host, port), or the path of a unix socket."""

    def __init__(self, address):
        if isinstance(address, tuple):
            self.socket = socket.create_connection(address, TIMEOUT_S)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.settimeout(TIMEOUT_S)
            self.socket.connect(str(address))
        self.reader = self.socket.makefile("rb")

    def send(self, data):
        self.socket.sendall(as_bytes(data))

    def read(self, count):
        data = self.reader.read(count)
        assert len(data) == count, f"closed after {len(data)} of {count} bytes: {data[:200]!r}"
        return data

    def line(self):
        """The next line, without its line end."""
        line = self.reader.readline()
        assert line.endswith(b"\n"), f"closed after {line!r}"
        return line.removesuffix(b"\n").removesuffix(b"\r")

    def lines_until(self, last=b"END"):
        return list(iter(self.line, last))

    def ask(self, request):
        """Sends a request, and returns the first line of the reply."""
        self.send(request)
        return self.line()

    def expect(self, request, reply):
        self.send(request)
        reply = as_bytes(reply)
        received = b""
        while len(received) < len(reply) and reply.startswith(received):
            chunk = self.reader.read1(len(reply) - len(received))
            assert chunk, f"closed after {received!r}, expected {reply!r}"
            received += chunk
        assert received == reply

    def finish(self):
        """Half-closes, and returns all that the server still sends."""
        self.socket.shutdown(socket.SHUT_WR)
        return self.reader.read()

    def set(self, key, value, flags=0, ttl=0):
        value = as_bytes(value)
        return self.ask(b"set %s %d %d %d\r\n%s\r\n"
                        % (as_bytes(key), flags, ttl, len(value), value))

    def get(self, key):
        """The value, or None for a miss."""
        header = self.ask(b"get %s\r\n" % as_bytes(key))
        if header == b"END":
            return None
        assert header.startswith(b"VALUE "), header
        value = self.read(int(header.split()[-1]))
        assert self.read(7) == b"\r\nEND\r\n"
        return value

    def stats(self, group=""):
        self.send(f"stats {group}\r\n")
        stats = {}
        for line in iter(self.line, b"END"):
            assert line.startswith(b"STAT "), line
            name, _, value = line[5:].decode("latin-1").partition(" ")
            stats[name] = value
        return stats

    def close(self):
        self.reader.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
