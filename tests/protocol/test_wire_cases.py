"""Requests with the replies of memcached 1.6.45, however the bytes are split on their way."""
import json
import re
from pathlib import Path

import pytest

from support.process import wait_until

CASES = [json.loads(line)
         for line in Path(__file__).with_name("wire-cases.jsonl").read_text().splitlines()]
# The wording of an error is free, but for the one that clients match.
ERROR_LINE = re.compile(rb"^(ERROR|CLIENT_ERROR(?! cannot increment)).*\r$", re.M)


def replies_to(pieces, control, server):
    """Each piece is sent only when the server has read the one before it."""
    assert control.ask("flush_all\r\n") == b"OK"
    with server.connect() as wire:
        for piece in pieces[:-1]:
            wire.send(piece)
            # The one worker has been round its loop when it answers another connection twice.
            assert control.ask("mn\r\n") == control.ask("mn\r\n") == b"MN"
        wire.send(pieces[-1])
        return ERROR_LINE.sub(b"ERROR\r", wire.finish())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_whole_and_split_at_every_byte(larder, case):
    server = larder("-t", 1, build="asan")
    request = case["send"].encode("latin-1")
    expected = ERROR_LINE.sub(b"ERROR\r", case["expect"].encode("latin-1"))
    last = request.find(b"quit\r\n") + 6 if b"quit" in request else len(request)
    with server.connect() as control:
        assert replies_to([request], control, server) == expected
        for at in range(1, last):
            assert replies_to([request[:at], request[at:]], control, server) == expected, at
        bytewise = [request[at:at + 1] for at in range(last - 1)] + [request[last - 1:]]
        assert replies_to(bytewise, control, server) == expected
    wait_until(lambda: server.stats()["curr_connections"] == "1", "the connections to close")
