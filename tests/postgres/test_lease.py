"""A server that cannot prove that it is current serves nothing from memory."""
import contextlib
import os
import signal
import time

import pytest

from postgres.faults import DAY_S, SHORT_MS, UNKNOWN, either, eventually, require_standby, store
from postgres.relay import Relay
from postgres.tiered import STALE_MS
from scripts.postgres_cluster import Cluster
from support.process import wait_until

OTHER_BACKENDS = "FROM pg_stat_activity WHERE application_name = 'larder'"


def test_a_partition_ends_the_hits_and_costs_no_entry(tiered, database, table):
    with contextlib.closing(Relay(database)) as relay:
        tier = tiered(url=relay.url)
        for key in ("k", "bystander"):
            store(tier.wire, key, "old")
            tier.must_see(key, b"old")
        clears = tier.figure("tier_clears")
        with relay.partition():
            database.sql(f"UPDATE {table} SET value = 'new' WHERE key = 'k'")
            time.sleep(STALE_MS / 1000)
            tier.wire.send("mg k v\r\n")
            time.sleep(0.1)
        assert [tier.wire.line() for _ in range(2)] == [b"VA 3", b"new"]
        tier.must_see("k", b"new")
        assert tier.figure("tier_clears") == clears
        tier.server.stop()


@pytest.mark.long
def test_an_own_write_that_lands_after_it_has_failed(tiered, own_database):
    tier = tiered(url=own_database.url, timeout_ms=SHORT_MS)
    store(tier.wire, "k", "old")
    require_standby(own_database, "absent")
    assert tier.wire.set("k", "new") == UNKNOWN
    tier.keep("k", b"old")
    require_standby(own_database, "")
    wait_until(lambda: tier.wire.get("k") == b"new", "the commit to show")


def test_a_failover_that_loses_a_write(serve, tiered, own_database):
    primary = own_database
    tiered(url=primary.url, build="release").server.stop()
    with Cluster(standby_of=primary) as standby:
        standby.stop()
        tier = tiered(url=either(primary, standby))
        store(tier.wire, "k", "lost")
        tier.must_see("k", b"lost")
        primary.stop()
        standby.start()
        assert standby.sql("SELECT pg_promote()") == "t"
        eventually(tier.wire, "mg k\r\n", b"EN")
        tier.must_see("k", None)


@pytest.mark.long
def test_a_crash_of_one_backend_empties_the_tier(tiered, own_database):
    """It can lose commits and reuse their numbers, though the database's start time stays."""
    tier = tiered(url=own_database.url)
    tier.keep("k", None)
    clears = tier.figure("tier_clears")
    os.kill(int(own_database.sql(f"SELECT min(pid) {OTHER_BACKENDS}")), signal.SIGKILL)
    wait_until(lambda: tier.figure("tier_clears") > clears, "the tier to be emptied")
    wait_until(lambda: tier.figure("tier_current"), "a new lease")


@pytest.mark.long
def test_nothing_is_kept_from_a_second_primary(tiered, own_database, table):
    """The old one runs on, and only the connection that polls is left there."""
    old = own_database
    tiered(url=old.url, build="release").server.stop()
    with Cluster(standby_of=old) as new:
        tier = tiered(url=either(old, new))
        assert new.sql("SELECT pg_promote()") == "t"
        old.sql(f"""SELECT pg_terminate_backend(pid) {OTHER_BACKENDS}
                    AND backend_start < (SELECT max(backend_start) {OTHER_BACKENDS})""")
        store(tier.wire, "k", "0")
        for value in b"1", b"2":
            new.sql(f"UPDATE {table} SET value = '{value.decode()}'")
            tier.catch_up()
            assert tier.wire.get("k") == value


@pytest.mark.long
def test_items_come_back_with_the_databases_clock(tiered, machine):
    tier = tiered(url=machine.url)
    assert tier.wire.set("k", "v", ttl=1000) == b"STORED"
    for lead_s, value in (DAY_S, None), (0, b"v"):
        machine.set_clock(lead_s)
        tier.must_see("k", value)
