"""The soak accepts what a cache may do, and nothing else."""
import dataclasses

import pytest

from bench.harness import BenchError
from bench.soak.client import Client
from bench.soak.model import Model, Reply, Request
from bench.soak.verdict import Outcome

SET = (Request("set", b"k", b"value", flags=7, ttl=10), Reply(True), 0)
GET = Request("get", b"k")
HIT = Reply(True, b"value", 7)
MISS = Reply(False)
HEALTHY = Outcome(requests=100, connections=10, values_checked=40, values_forgotten=5,
                  rss_mib=[60, 70, 70.5, 71], descriptors_before=12, descriptors_after=12)


@pytest.mark.parametrize("steps", [
    [(GET, Reply(True, b"valve", 7), 1)],
    [(GET, Reply(True, b"value", 8), 1)],
    [(GET, HIT, 10), (GET, HIT, 12)],
    [(GET, MISS, 1), (GET, HIT, 2)],
    [(Request("delete", b"k"), Reply(True), 1), (GET, HIT, 2)],
    [(Request("append", b"k", b"s"), Reply(True), 1), (GET, HIT, 2)],
    [(Request("touch", b"k", ttl=1), Reply(True), 1), (GET, HIT, 5)],
    [(Request("add", b"other", b"v"), Reply(False), 1)],
    [(Request("set", b"k", b"v"), Reply(False), 1)],
], ids=["value", "flags", "expired", "revived", "deleted", "stale", "touched", "ghost", "refused"])
def test_the_model_rejects_the_last_reply(steps):
    model = Model()
    *right, (request, reply, now) = [SET, *steps]
    for right_request, right_reply, then in right:
        model.check(right_request, right_reply, then, then)
    with pytest.raises(BenchError):
        model.check(request, reply, now, now)


@pytest.mark.parametrize("change, faults", [
    ({}, []),
    ({"rss_mib": [60, 70, 72, 74]}, ["memory grew from 70.0 to 74.0 MiB"]),
    ({"descriptors_after": 13}, ["descriptors grew from 12 to 13"]),
    ({"values_checked": 0}, ["only 0 gets found their item, and 5 did not"]),
])
def test_growth_and_an_empty_cache_are_faults(change, faults):
    assert dataclasses.replace(HEALTHY, **change).faults() == faults


def test_a_client_passes_on_larder_until_its_values_are_changed(larder, seed):
    client = Client(larder().port, 0, seed, requests_per_second=1e6)
    client.run(lambda: client.connections < 20)
    assert client.model.values_checked > 0
    for item in client.model.items.values():
        item.value += b"?"
    with pytest.raises(BenchError, match="wrong value"):
        client.run(lambda: client.connections < 2000)
