"""What each command means, on a dictionary."""
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

from support.model.generator import LARGEST, MONTH_S

COUNTER = re.compile(rb"\s*\+?(\d+)(?:[\s\0]|\Z)")


@dataclass
class Version:
    """A CAS. The engine picks the number, so it is unknown until a reply shows it."""
    number: int | None = None


@dataclass
class Item:
    value: bytes
    flags: int
    expires_at: int
    version: Version
    accessed_at: int | None  # None if it is not specified
    fetched: bool = False
    stale: bool = False
    won: bool = False


@dataclass
class Result:
    status: str  # HD, NF, EX or NS as in the meta protocol, or NaN
    item: Item | None = None  # for a get, as it was found
    wins: bool = False
    shown_expiry: int = 0  # at the t flag's place among the others


@dataclass
class Cache:
    now: int
    max_value_bytes: int
    items: dict = field(default_factory=dict)
    flush_at: int = 0
    # The CAS values that the engine was seen to pick for each key, oldest first.
    picked: dict = field(default_factory=lambda: defaultdict(list))

    def set_time(self, now):
        self.now = now
        if 0 < self.flush_at <= now:
            self.items, self.flush_at = {}, 0

    def flush(self, command):
        self.flush_at = self.now + command.options.get("T", 0)
        self.set_time(self.now)
        return Result("HD")

    def find(self, key):
        item = self.items.get(key)
        return item if item and not 0 < item.expires_at <= self.now else None

    def get(self, command, key):
        options, item = command.options, self.find(key)
        created = not item and "N" in options
        if created:
            item = self._put(command, key, b"")
        if not item:
            return Result("NF")
        result = Result("HD", replace(item), wins=created)
        self._apply_ttls(options, item, result, created)
        result.wins |= command.protocol == "meta" and item.stale and not item.won
        item.won |= result.wins
        if "u" not in options:
            item.fetched, item.accessed_at = True, self.now
        elif result.wins or "T" in options:
            item.accessed_at = None
        return result

    def store(self, command, key):
        options, item = command.options, self.find(key)
        mode = command.mode
        if mode in "AP":
            return self._join(command, key, item)
        compares = "C" in options and (mode != "E" or command.protocol == "binary")
        if compares and not item:
            return Result("NF")
        outdated = compares and self._differs(options, item)
        if outdated and not ("I" in options and options["C"] < (item.version.number or LARGEST)):
            return Result("EX")
        if not compares and mode == ("E" if item else "R"):
            return Result("NS")
        new = self._put(command, key, command.value, options.get("F", 0), options.get("T", 0))
        if outdated:
            new.expires_at, new.stale, new.won = item.expires_at, True, item.won
        return Result("HD", new)

    def delete(self, command, key):
        options, item = command.options, self.find(key)
        if not item:
            return Result("NF")
        if self._differs(options, item):
            return Result("EX")
        if "x" in options:
            old, item = item, self._put(command, key, b"", options.get("F", 0), options.get("T", 0))
            item.version = item.version if "E" in options else old.version
        if "I" in options:
            item.stale, item.won, item.accessed_at = True, False, None
            item.version = Version(options.get("E"))
            item.expires_at = self._expiry(options["T"]) if "T" in options else item.expires_at
        elif "x" not in options:
            del self.items[key]
        return Result("HD")

    def count(self, command, key):
        options, item = command.options, self.find(key)
        created = not item and "N" in options
        if created:
            item = self._put(command, key, b"%d" % options.get("J", 0))
        elif not item:
            return Result("NF")
        elif self._differs(options, item):
            return Result("EX")
        elif not (digits := COUNTER.match(item.value)) or int(digits[1]) > LARGEST:
            return Result("NaN")
        else:
            count, delta = int(digits[1]), options.get("D", 1)
            count = max(count - delta, 0) if command.decrements else (count + delta) % 2**64
            item.value, item.version = b"%d" % count, Version(options.get("E"))
            item.accessed_at = self.now
        result = Result("HD", item)
        self._apply_ttls(options, item, result, created)
        return result

    def _join(self, command, key, item):
        options = command.options
        if not item and "N" in options:
            return Result("HD", self._put(command, key, command.value, options.get("F", 0),
                                          options["N"]))
        if item and self._differs(options, item):
            return Result("EX")
        if not item or len(item.value) + len(command.value) > self.max_value_bytes:
            return Result("NS")
        value = item.value + command.value if command.mode == "A" else command.value + item.value
        new = self._put(command, key, value, item.flags)
        new.expires_at = item.expires_at
        return Result("HD", new)

    def _apply_ttls(self, options, item, result, created):
        """These flags act from left to right."""
        for letter, ttl in options.items():
            if letter == "T" or (letter == "N" and created):
                item.expires_at = self._expiry(ttl)
            elif letter == "R":
                result.wins |= not item.won and 0 < item.expires_at < self._expiry(ttl)
            elif letter == "t":
                result.shown_expiry = item.expires_at

    def _put(self, command, key, value, flags=0, ttl=0):
        self.items[key] = Item(value, flags, self._expiry(ttl), Version(command.options.get("E")),
                               self.now)
        return self.items[key]

    def _expiry(self, ttl):
        if ttl < 0:
            return 1
        return self.now + ttl if 0 < ttl <= MONTH_S else ttl

    @staticmethod
    def _differs(options, item):
        # A CAS that no reply has shown cannot be in a request.
        return "C" in options and options["C"] != item.version.number
