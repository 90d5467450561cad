"""Debian's pymemcache and pylibmc, unmodified."""
import os

import pylibmc
import pytest
from pymemcache import serde
from pymemcache.client.base import Client
from pymemcache.client.hash import HashClient
from pymemcache.exceptions import MemcacheClientError, MemcacheServerError


def test_pymemcache(larder, clock):
    server = larder(clock=clock)
    client = Client(("127.0.0.1", server.port), serde=serde.pickle_serde, timeout=30)
    items = {"text": "grüße", "object": {"a": [1, 2]}, "bytes": os.urandom(900_000), "count": 41}
    assert client.set_many(items) == []
    assert client.get_many([*items, "absent"]) == items

    assert not client.add("text", "other", noreply=False)
    assert not client.replace("absent", "other", noreply=False)
    client.append("text", "!".encode())
    client.prepend("text", "¡".encode())
    value, cas = client.gets("text")
    assert value == "¡grüße!"
    outcomes = [client.cas(key, "new", cas) for key in ("text", "text", "absent")]
    assert outcomes == [True, False, None]
    assert (client.incr("count", 1), client.decr("count", 100)) == (42, 0)
    with pytest.raises(MemcacheClientError, match="non-numeric"):
        client.incr("text", 1)
    with pytest.raises(MemcacheServerError, match="too large"):
        client.set("big", bytes(2_000_000), noreply=False)

    assert client.touch("text", 10, noreply=False)
    clock.advance(10)
    assert client.get("text") is None
    assert client.delete("count", noreply=False)
    assert client.version() == client.stats()[b"version"] == b"1.6.45"
    client.flush_all()
    assert client.get_many(items) == {}


def test_pymemcache_over_a_pool(larder):
    servers = [larder(), larder()]
    client = HashClient([("127.0.0.1", server.port) for server in servers], timeout=30)
    items = {f"key{n}": b"%d" % n for n in range(2000)}
    assert client.set_many(items) == []
    assert client.get_many(items) == items
    assert sum(int(server.stats()["curr_items"]) for server in servers) == len(items)


@pytest.mark.parametrize("binary", [False, True], ids=["text", "binary"])
def test_pylibmc(larder, clock, binary):
    client = pylibmc.Client([larder(clock=clock).address], binary=binary, behaviors={"cas": True})
    items = {f"key{n}": {"n": n} for n in range(500)} | {"bytes": os.urandom(900_000), "n": 41}
    assert client.set_multi(items) == []
    assert client.get_multi([*items, "absent"]) == items

    assert client.add("text", "b") and not client.add("text", "x")
    assert client.append("text", "c") and client.prepend("text", "a")
    value, cas = client.gets("text")
    assert value == "abc"
    assert client.cas("text", "new", cas) and not client.cas("text", "newer", cas)
    assert (client.incr("n"), client.decr("n", 100)) == (42, 0)
    with pytest.raises(pylibmc.NotFound):
        client.incr("absent")
    with pytest.raises(pylibmc.TooBig):
        client.set("big", bytes(2_000_000))

    assert client.touch("text", 10)
    clock.advance(10)
    assert client.get("text") is None
    assert client.delete("n") and not client.delete("n")
    assert client.get_stats()[0][1]["version"] == b"1.6.45"
    assert client.flush_all()
    assert client.get_multi(list(items)) == {}


def test_pylibmc_says_do_not_cache_as_django_does(larder):
    client = pylibmc.Client([larder().address])
    client.set_multi({"set": 1, "multi": 1, "touch": 1})
    assert client.set("set", 2, -1) and client.add("add", 2, -1) and client.touch("touch", -1)
    assert client.set_multi({"multi": 2}, -1) == []
    assert client.get_multi(["set", "add", "touch", "multi"]) == {}
