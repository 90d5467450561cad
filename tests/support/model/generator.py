"""Random well-formed commands on a few keys, so that they often meet."""
import random

from support.model.commands import Command

MONTH_S = 30 * 24 * 60 * 60
COUNT_KEY = b"model:count"  # the only key that is counted, without the feature "counters"
LARGEST = 2**64 - 1  # as a CAS, it is no item's
VALUES = [b"", b"x", b"\r\n", b"END\r\n", b"\0\xff", b"0", b"9", b"10", b"99", b"007", b" 5", b"5 ",
          b"+3", b"-3", b"1x", b"18446744073709551615", b"18446744073709551616"]
# With a clock that cannot be set, nothing expires during a run, and no TTL is near a threshold.
DISTANT_TTLS_S, DISTANT_THRESHOLDS_S = [10_000, 100_000, MONTH_S], [1000, 50_000, 1_000_000]


class Generator:
    """`now()` is the server's time. `seen_cas(key)` lists the CAS values seen, oldest first."""

    def __init__(self, seed, features, now, seen_cas):
        self.random = random.Random(seed)
        self.features, self.now, self.seen_cas = features, now, seen_cas
        self.words = [b"model:%d" % n for n in range(6)] + [b"\x10\xe9/..'", b"m" * 250]
        self.blobs = [b"two words\r\n", b"\0\xff"] if "binary_keys" in features else []

    def command(self, protocol):
        verb = self.random.choices(["get", "store", "delete", "count", "flush"],
                                   [40, 35, 8, 16, "flush" in self.features])[0]
        if verb == "flush":
            return self._flush("binary" if protocol == "binary" else "text")
        key = self.random.choice(self.words + self.blobs * (protocol != "text"))
        command = Command(protocol, verb, [key], value=self._value() if verb == "store" else b"")
        getattr(self, f"_{protocol}_{verb}")(command)
        if verb == "count" and "counters" not in self.features:
            command.keys = [COUNT_KEY]
            command.options.update({name: command.options[name] % 1000 for name in "DJ"
                                    if name in command.options}, M="I")
        if protocol == "binary":
            command.options["O"] = self.random.randrange(2**31)
        if protocol == "meta":
            self._finish_meta(command)
        return command

    def _chance(self, probability, *features):
        return self.features.issuperset(features) and self.random.random() < probability

    def _maybe(self, command, letters, probability, *features, argument=lambda: None):
        for letter in letters:
            if self._chance(probability, *features):
                command.options[letter] = argument()

    def _value(self):
        if self._chance(0.01, "large_values"):
            return b"L" + self._bytes(int(2 ** self.random.uniform(10, 19)))
        if self._chance(0.3):
            return b"v" + self._bytes(self.random.randrange(300))
        return b"%d" % self._number() if self._chance(0.3) else self.random.choice(VALUES)

    def _bytes(self, count):
        """Half of the time, ones that compress."""
        period = self.random.randbytes(self.random.choice([count, 9]))
        return (period * (count // 9 + 1) if len(period) < count else period)[:count]

    def _number(self):
        return self.random.choice([0, 1, 1, 9, self.random.randrange(1000), 2**32, LARGEST])

    def _flags(self):
        return self.random.choice([0, 0, 1, 2**16, 2**32 - 1])

    def _ttl(self, signed=True):
        if self._chance(0.06):
            return self.random.choice([MONTH_S + 1, -1] if signed else [MONTH_S + 1])
        if self._chance(0.4):
            return 0
        if self._chance(0.8, "clock"):
            return self.random.randint(1, 12) + self.now() * self._chance(0.2)
        return self.random.choice([*DISTANT_TTLS_S, self.now() + 2 * MONTH_S])

    def _threshold(self):
        if self._chance(0.8, "clock"):
            return self.random.randint(1, 12)
        return self.random.choice(DISTANT_THRESHOLDS_S)

    def _maybe_cas(self, command, probability):
        seen = self.seen_cas(command.keys[0])
        candidates = [LARGEST, *seen[-3:], *seen[-1:] * 5]
        self._maybe(command, "C", probability, "cas",
                    argument=lambda: self.random.choice(candidates))

    def _flush(self, protocol):
        command = Command(protocol, "flush", [], {"O": 0} if protocol == "binary" else {})
        self._maybe(command, "T", 0.2, argument=lambda: 0)
        self._maybe(command, "T", 0.6, "clock", "delayed_flush",
                    argument=lambda: self.random.randint(1, 6))
        self._maybe(command, "q", 0.2)
        return command

    def _text_get(self, command):
        if self._chance(0.15, "touch"):
            command.options["T"] = self._ttl()
            return self._maybe(command, "q", 0.2)
        # The longest spans several engine batches.
        more = 300 if self._chance(0.005) else self.random.choice([0, 0, 1, 5])
        command.keys += self.random.choices(self.words + [b"model:none"] * more, k=more)
        command.options["v"] = None
        self._maybe(command, "c", 0.6, "cas")
        self._maybe(command, "T", 0.15, "touch", argument=self._ttl)

    def _text_store(self, command):
        command.options = {"M": self.random.choice("SSSSERAP"), "F": self._flags(),
                           "T": self._ttl()}
        if command.mode == "S":
            self._maybe_cas(command, 0.4)
        self._maybe(command, "q", 0.2)

    def _text_delete(self, command):
        self._maybe(command, "q", 0.2)

    def _text_count(self, command):
        command.options = {"M": self.random.choice("ID"), "D": self._number()}
        self._maybe(command, "q", 0.2)

    def _binary_get(self, command):
        self._maybe(command, "T", 0.25, "touch", argument=lambda: self._ttl(signed=False))
        if not command.options or self._chance(0.6):
            command.options["v"] = None
            self._maybe(command, "kq", 0.4)

    def _binary_store(self, command):
        command.options["M"] = self.random.choice("SSSSERAP")
        if command.mode in "SER":
            command.options.update(F=self._flags(), T=self._ttl(signed=False))
        self._binary_delete(command)

    def _binary_delete(self, command):
        self._maybe_cas(command, 0.25)
        self._maybe(command, "q", 0.25)

    def _binary_count(self, command):
        command.options = {"M": self.random.choice("ID"), "D": self._number(), "J": self._number()}
        self._maybe(command, "N", 0.5, argument=lambda: self._ttl(signed=False))
        self._binary_delete(command)

    def _meta_get(self, command):
        self._maybe(command, "v", 0.7)
        self._maybe(command, "fst", 0.4)
        self._maybe(command, "c", 0.6, "cas")
        self._maybe(command, "hlu", 0.3, "access")
        self._maybe(command, "T", 0.15, "touch", argument=self._ttl)
        self._maybe(command, "N", 0.15, "marks", argument=self._ttl)
        self._maybe(command, "R", 0.2, "marks", argument=self._threshold)
        if self._chance(0.15, "recent_flags"):
            self._maybe_cas(command, 1)

    def _meta_store(self, command):
        self._maybe(command, "M", 0.6, argument=lambda: self.random.choice("SERAP"))
        self._maybe(command, "F", 0.5, argument=self._flags)
        self._maybe(command, "T", 0.6, argument=self._ttl)
        self._maybe(command, "c", 0.6, "cas")
        self._maybe(command, "s", 0.3, "recent_flags")
        self._maybe(command, "N", 0.3, "recent_flags", argument=self._ttl)
        self._maybe_cas(command, 0.3)
        self._maybe(command, "I", 0.4, "marks")

    def _meta_delete(self, command):
        self._maybe(command, "I", 0.6, "marks")
        self._maybe(command, "x", 0.2, "recent_flags", "chosen_cas")
        self._maybe(command, "F", 0.3, "recent_flags", argument=self._flags)
        self._maybe(command, "T", 0.4, argument=self._ttl)
        self._maybe_cas(command, 0.25)

    def _meta_count(self, command):
        self._maybe(command, "M", 0.7, argument=lambda: self.random.choice("I+D-"))
        self._maybe(command, "DJ", 0.6, argument=self._number)
        self._maybe(command, "NT", 0.3, argument=self._ttl)
        self._maybe(command, "vt", 0.6)
        self._maybe(command, "c", 0.5, "cas")
        self._maybe_cas(command, 0.2)

    def _finish_meta(self, command):
        self._maybe(command, "kq", 0.25)
        self._maybe(command, "O", 0.25, argument=lambda: self.random.randrange(10**9))
        self._maybe(command, "E", 0.1, "recent_flags", "chosen_cas",
                    argument=lambda: self.random.randrange(2**62, 2**63))
        key = command.keys[0]
        if key in self.blobs or (len(key) < 100 and self._chance(0.1)):
            command.options["b"] = None
        command.options = dict(self.random.sample(list(command.options.items()),
                                                  len(command.options)))
