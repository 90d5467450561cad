"""Listings by prefix."""
from urllib.parse import unquote_to_bytes


def listed(wire, prefix=b""):
    assert wire.ask(b"lru_crawler metadump all %s\r\n" % prefix) == b"OK"
    return sorted(unquote_to_bytes(line.split()[0].removeprefix(b"key="))
                  for line in wire.lines_until())
