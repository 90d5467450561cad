"""The same random commands go to Larder and to a real memcached, and the replies must agree.

    python3 -m pytest tests/protocol/test_differential.py --memcached PATH --long --seed 5 -s

Every difference that is let pass is named here, and described in docs/compatibility.md."""
import base64
import io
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
SHOWN_CAS = re.compile(rb"(?:^(?:HD|VA \d+)(?: \S+)*? c|^VALUE \S+ \d+ \d+ )([1-9]\d*)", re.M)
SHOWN_SECONDS = re.compile(rb"(?<= [tl])\d+(?=[ \r])")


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
        if not is_binary:
            return SHOWN_CAS.sub(self._with_place, reply)
        if not reply:
            return None
        response = binary.read_response(io.BytesIO(reply))
        return response._replace(cas=self._place(response.cas))

    def peek(self, key):
        return self.ask(b"mg %s b u v\r\n" % base64.b64encode(key))

    def ask(self, request):
        return exchange(self.wires[False], request, TEXT_END)

    def _place(self, cas):
        if cas not in self.places:
            self.places[cas] = len(self.cas_values)
            self.cas_values.append(cas)
        return self.places[cas]

    def _with_place(self, match):
        return match[0][:match.start(1) - match.start()] + b"%d" % self._place(int(match[1]))


def agree(ours, theirs):
    """The two clocks tick at different moments."""
    if ours == theirs or not isinstance(ours, bytes):
        return ours == theirs
    seconds = zip(SHOWN_SECONDS.findall(ours), SHOWN_SECONDS.findall(theirs))
    return (SHOWN_SECONDS.sub(b"", ours) == SHOWN_SECONDS.sub(b"", theirs)
            and all(abs(int(one) - int(other)) <= 2 for one, other in seconds))


def known_difference(command, ours, theirs):
    """Names the documented reason why two replies differ, if there is one."""
    return None


class Comparison:
    def __init__(self, larder, memcached, seed):
        self.ours, self.theirs = self.sides = Side(larder), Side(memcached)
        version = tuple(map(int, memcached.stats()["version"].split(".")))
        features = FEATURES - {"clock"}
        if version < CURRENT:
            features -= {"recent_flags", "chosen_cas"}
        self.generator = Generator(seed, features, lambda: int(time.time()), self._recent_places)
        self.places = defaultdict(list)
        self.history = defaultdict(lambda: deque(maxlen=6))
        self.excused = Counter()

    def step(self, protocol):
        command = self.generator.command(protocol)
        ours, theirs = (side.run(command) for side in self.sides)
        for key in set(command.keys):
            self.history[key].append(f"{command} -> {str(ours)[:150]}")
            self.places[key] = [*self.places[key][-2:], len(self.ours.cas_values) - 1]
        if not agree(ours, theirs):
            reason = known_difference(command, ours, theirs)
            assert reason, "\n".join([*self.history[(command.keys or [b""])[0]],
                                      f"memcached: {str(theirs)[:300]}"])
            self._start_afresh(reason)
        elif command.verb == "count" and self._is_padded(command.keys[0]):
            self._start_afresh("a counter that shrinks is not padded")

    def _recent_places(self, key):
        return [place for place in self.places[key] if 0 < place < len(self.ours.cas_values)]

    def _is_padded(self, key):
        ours, theirs = (side.peek(key).split(b"\r\n") for side in self.sides)
        return len(ours) == 3 and ours[1] != theirs[1] and ours[1] == theirs[1].rstrip(b" ")

    def _start_afresh(self, reason):
        self.excused[reason] += 1
        for side in self.sides:
            side.ask(b"flush_all\r\n")
            side.cas_values, side.places = [0], {0: 0}


@pytest.mark.parametrize("protocols", [["text"], ["meta"], ["binary"], ["text", "meta", "binary"]],
                         ids="+".join)
@pytest.mark.timeout(1800)
def test_replies_agree(larder, memcached, seed, long_run, protocols):
    comparison = Comparison(larder(), memcached(), seed)
    steps = 250_000 if long_run else 3000
    for _ in range(steps):
        comparison.step(comparison.generator.random.choice(protocols))
    print(f"\n{steps} commands; known differences: {dict(comparison.excused)}")
    assert comparison.excused.total() < steps / 10
