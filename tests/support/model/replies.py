"""Runs commands on the model, and checks the server's bytes against what it says."""
import re
import struct

from support import binary
from support.model.commands import abridged

NUMBER = re.compile(rb"-?\d+")
NOT_A_NUMBER = b"CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"
TEXT_SUCCESS = {"get": b"TOUCHED", "store": b"STORED", "delete": b"DELETED", "flush": b"OK"}
TEXT_FAILURE = {"NF": b"NOT_FOUND\r\n", "EX": b"EXISTS\r\n", "NS": b"NOT_STORED\r\n",
                "NaN": NOT_A_NUMBER}
BINARY_FAILURE = {"NF": (binary.NOT_FOUND, b"Not found"),
                  "EX": (binary.EXISTS, b"Data exists for key."),
                  "NS": (binary.NOT_STORED, b"Not stored."),
                  "NaN": (binary.NOT_A_NUMBER, b"Non-numeric server-side value for incr or decr")}
# How far a TTL may be off when the test does not own the server's clock.
CLOCK_SLACK_S = 200


class Replies:
    """All that the server sent for one pipeline."""

    def __init__(self, data, cache, features):
        self.data, self.at = data, 0
        self.cache, self.features = cache, features

    def check(self, command):
        if command.verb == "flush":
            return getattr(self, f"_{command.protocol}")(command, b"", self.cache.flush(command))
        for key in command.keys:
            result = getattr(self.cache, command.verb)(command, key)
            getattr(self, f"_{command.protocol}")(command, key, result)
        if command.protocol == "text" and "v" in command.options:
            self.take(b"END\r\n")

    def take(self, expected):
        if not self.data.startswith(expected, self.at):
            raise AssertionError(f"expected {abridged(expected)} at {self._rest()}")
        self.at += len(expected)

    def read(self, count):
        assert self.at + count <= len(self.data), f"expected {count} bytes at {self._rest()}"
        self.at += count
        return self.data[self.at - count:self.at]

    def _rest(self):
        return abridged(self.data[self.at:])

    def _number(self):
        digits = NUMBER.match(self.data, self.at)
        assert digits, f"expected a number at {self._rest()}"
        self.at = digits.end()
        return int(digits[0])

    def _check_cas(self, key, version, number):
        if "cas" not in self.features:
            return
        if version.number is None:
            picked = self.cache.picked[key]
            assert number > max(picked[-1:], default=0), f"CAS {number} came after {picked[-3:]}"
            picked.append(number)
            version.number = number
        assert number == version.number, f"CAS {number} should be {version.number}"

    def _text(self, command, key, result):
        item = result.item
        if "q" in command.options or ("v" in command.options and not item):
            return
        if "v" in command.options:
            self.take(b"VALUE %s %d %d" % (key, item.flags, len(item.value)))
            if "c" in command.options:
                self.take(b" ")
                self._check_cas(key, item.version, self._number())
            self.take(b"\r\n%s\r\n" % item.value)
        elif result.status != "HD":
            self.take(TEXT_FAILURE[result.status])
        else:
            self.take((item.value if command.verb == "count" else TEXT_SUCCESS[command.verb])
                      + b"\r\n")

    def _meta(self, command, key, result):
        options, item, gets = command.options, result.item, command.verb == "get"
        if result.status == "NaN":
            return self.take(NOT_A_NUMBER)
        status = "EN" if gets and not item else result.status
        if "q" in options and status == ("EN" if gets else "HD"):
            return
        client_has_it = gets and item and options.get("C", 0) == item.version.number
        has_value = item and "v" in options and not client_has_it
        self.take(b"VA %d" % len(item.value) if has_value else status.encode())
        for letter in options:
            if letter == "O":
                self.take(b" O%d" % options["O"])
            elif letter == "k":
                self.take(b" k" + command.key_word + b" b" * ("b" in options))
            elif item and letter in "cfhlst":
                self.take(b" " + letter.encode())
                self._check_flag(letter, key, result, self._number())
            elif command.verb == "store" and letter in "cs":
                self.take(b" c0" if letter == "c" else b" s%d" % len(command.value))
        if gets and item:
            self.take(b" Z" * item.won + b" X" * item.stale + b" W" * result.wins)
        self.take(b"\r\n" + (item.value + b"\r\n" if has_value else b""))

    def _check_flag(self, letter, key, result, number):
        item, now = result.item, self.cache.now
        if letter == "c":
            return self._check_cas(key, item.version, number)
        if letter == "l" and item.accessed_at is None:
            return
        expected = {"f": item.flags, "h": item.fetched, "s": len(item.value),
                    "l": now - (item.accessed_at or 0),
                    "t": max(result.shown_expiry - now, 0) if result.shown_expiry else -1}[letter]
        is_loose = letter in "lt" and expected >= 0 and "clock" not in self.features
        assert abs(number - expected) <= CLOCK_SLACK_S * is_loose, (
            f"{letter}{number} should be {letter}{expected:d}")

    def _binary(self, command, key, result):
        options, item, gets = command.options, result.item, command.verb == "get"
        status = result.status
        if "q" in options and status == ("NF" if gets else "HD"):
            return
        if status == "NS":
            status = {"E": "EX", "R": "NF"}.get(command.mode, status)
        code, value = BINARY_FAILURE.get(status, (binary.OK, b""))
        extras = struct.pack(">I", item.flags) if gets and item else b""
        if item and command.verb == "count":
            value = struct.pack(">Q", int(item.value))
        elif item and "v" in options:
            value = item.value
        elif "k" in options:
            value = b""
        got = binary.read_response(self)
        expected = binary.Response(command.opcode, code, options["O"], got.cas if item else 0,
                                   extras, key * ("k" in options), value)
        if got != expected:
            raise AssertionError(f"expected {str(expected)[:400]}, got {str(got)[:400]}")
        if item:
            self._check_cas(key, item.version, got.cas)
