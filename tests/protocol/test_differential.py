"""The same random commands go to Larder and to a real memcached, and the replies must agree.

    python3 -m pytest tests/protocol/test_differential.py --memcached PATH --long --seed 5 -s

Every difference that is let pass is named here, and described in docs/compatibility.md."""
import base64
import io
import math
import re
import time
from collections import Counter, defaultdict, deque
from dataclasses import replace

import pytest

from support import binary
from support.model import BINARY_END, FEATURES, TEXT_END, exchange
from support.model.generator import Generator

# Flags and replies of meta changed until this release.
CURRENT = (1, 6, 45)
# While a background thread of memcached holds a counter, incr moves it, and it loses its marks.
STEADY = "-o", "no_lru_maintainer,no_lru_crawler"
SHOWN_CAS = re.compile(rb"(?:^(?:HD|VA \d+)(?: \S+)*? c|^VALUE \S+ \d+ \d+ )([1-9]\d*)", re.M)
SHOWN_SECONDS = re.compile(rb"(?<= [tl])\d+(?=[ \r])")
WRAPPED_TTL = re.compile(rb" t4294\d{6}")


class Side:
    """One of the two servers. Each picks its own CAS values, so they are known by their order."""

    def __init__(self, server):
        self.wires = {False: server.connect(), True: server.connect()}
        self.cas_values = [0]
        self.places = {0: 0}

    def run(self, command):
        is_binary = command.protocol == "binary"
        if command.options.get("C", 2**64) < len(self.cas_values):
            command = replace(command, options={**command.options,
                                                "C": self.cas_values[command.options["C"]]})
        reply = exchange(self.wires[is_binary], command.encode(),
                         BINARY_END if is_binary else TEXT_END)
        if command.protocol == "meta" and "k" in command.options:
            reply = self._with_plain_key(command.keys[0], reply)
        if not is_binary:
            return SHOWN_CAS.sub(self._with_place, reply)
        if not reply:
            return None
        response = binary.read_response(io.BytesIO(reply))
        return response._replace(cas=self._place(response.cas))

    def peek(self, key):
        name = key if len(key) > 100 else base64.b64encode(key) + b" b"
        reply = self.ask(b"mg %s u v\r\n" % name)
        return reply.partition(b"\r\n")[2][:-2] if reply.startswith(b"VA ") else None

    def ask(self, request):
        return exchange(self.wires[False], request, TEXT_END)

    @staticmethod
    def _with_plain_key(key, reply):
        """memcached echoes a key as it was stored, and Larder as it was asked for."""
        spellings = re.escape(base64.b64encode(key) + b" b") + b"|" + re.escape(key)
        return re.sub(rb" k(?:%s)" % spellings, b" kKEY", reply, count=1)

    def _place(self, cas):
        if cas not in self.places:
            self.places[cas] = len(self.cas_values)
            self.cas_values.append(cas)
        return self.places[cas]

    def _with_place(self, match):
        return match[0][:match.start(1) - match.start()] + b"%d" % self._place(int(match[1]))


def agree(ours, theirs, stalled_s):
    """The two clocks tick at different moments, and a stall may come between the two servers."""
    if ours == theirs or not isinstance(ours, bytes):
        return ours == theirs
    seconds = zip(SHOWN_SECONDS.findall(ours), SHOWN_SECONDS.findall(theirs))
    return (SHOWN_SECONDS.sub(b"", ours) == SHOWN_SECONDS.sub(b"", theirs)
            and all(abs(int(one) - int(other)) <= 2 + stalled_s for one, other in seconds))


class Comparison:
    def __init__(self, larder, memcached, seed):
        self.sides = Side(larder), Side(memcached)
        self.is_old = tuple(map(int, memcached.stats()["version"].split("."))) < CURRENT
        features = FEATURES - {"clock"} - ({"recent_flags", "chosen_cas"} if self.is_old else set())
        self.places = defaultdict(list)  # of each key's CAS values
        self.generator = Generator(seed, features, lambda: int(time.time()),
                                   self.places.__getitem__)
        self.history = defaultdict(lambda: deque(maxlen=6))
        self.excused = Counter()
        self.answered_at, self.stalled_s = time.monotonic(), 0

    def step(self, protocol):
        command = self.generator.command(protocol)
        key = (command.keys or [b""])[0]
        counts = command.verb == "count"
        before = self.sides[0].peek(key) if counts else None
        first_new_place = len(self.sides[0].cas_values)
        ours, theirs = (side.run(command) for side in self.sides)
        self._note_time()
        self.history[key].append(f"{command} -> {str(ours)[:600]}")
        report = "\n".join([*self.history[key], f"memcached: {str(theirs)[:600]}"])
        if len(command.keys) == 1:
            self.places[key] += range(first_new_place, len(self.sides[0].cas_values))

        if counts and (reason := self._known_fault(command, before)):
            return self._start_afresh(reason)
        if (not agree(ours, theirs, self.stalled_s) and command.protocol == "meta"
                and WRAPPED_TTL.search(theirs)):
            self.excused["a TTL that has passed is t0"] += 1
            theirs = WRAPPED_TTL.sub(b" t0", theirs)
        if counts and self._is_resized(key, before):
            assert agree(ours, theirs, self.stalled_s) or {"T", "E"} & set(command.options), report
            return self._start_afresh("a counter whose length changes is the same item, unpadded")
        assert agree(ours, theirs, self.stalled_s), report

    def _note_time(self):
        before, self.answered_at = self.answered_at, time.monotonic()
        if self.answered_at - before > 0.1:
            self.stalled_s += math.ceil(self.answered_at - before)

    def _known_fault(self, command, counter):
        """Why memcached's answer to this increment or decrement is no guide, if it is not."""
        if counter is not None and not counter.strip():
            return "a blank value is not a number"
        if self.is_old and counter is None and {"q", "N"} <= set(command.options):
            return "before 1.6.45: q does not hide a new counter"
        if self.is_old and counter is not None and len(counter.strip()) >= 19:
            return "before 1.6.45: a count above 2^63 may be taken for a negative one"
        return None

    def _is_resized(self, key, before):
        ours, theirs = (side.peek(key) for side in self.sides)
        if ours is None or theirs is None:
            # An expiry in the past reaches only the old item of a counter that memcached has moved.
            return ours != theirs and before is not None
        assert ours.rstrip(b" ") == theirs.rstrip(b" "), "\n".join(self.history[key])
        return before is not None and len(ours) != len(before)

    def _start_afresh(self, reason):
        self.excused[reason] += 1
        self.places.clear()
        for side in self.sides:
            side.ask(b"flush_all\r\n")
            side.cas_values, side.places = [0], {0: 0}


@pytest.mark.parametrize("protocols", [["text"], ["meta"], ["binary"], ["text", "meta", "binary"]],
                         ids="+".join)
@pytest.mark.timeout(1800)
def test_replies_agree(larder, memcached, seed, long_run, protocols):
    comparison = Comparison(larder(), memcached(*STEADY), seed)
    steps = 250_000 if long_run else 3000
    for _ in range(steps):
        comparison.step(comparison.generator.random.choice(protocols))
    print(f"\n{steps} commands; known differences: {dict(comparison.excused)}")
    assert comparison.excused.total() < steps / 10
