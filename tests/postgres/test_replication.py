"""A table that logical replication fills."""
import contextlib
from pathlib import Path

import pytest

from postgres.faults import app_url, store
from scripts.postgres_cluster import Cluster
from support.process import wait_until


@pytest.fixture(scope="module")
def cluster():
    with Cluster(wal_level="logical", fsync="off", wal_retrieve_retry_interval="20ms") as started:
        yield started


@pytest.fixture
def copy(cluster, table):
    """The URL of another database."""
    cluster.sql(f"CREATE DATABASE {table}")
    return cluster.url.removesuffix("postgres") + table


@contextlib.contextmanager
def subscription(cluster, copy, table):
    cluster.sql(f"CREATE PUBLICATION items FOR TABLE {table}, {table}_meta",
                "SELECT pg_create_logical_replication_slot('items', 'pgoutput')")
    cluster.sql(f"DELETE FROM {table}_meta",
                f"""CREATE SUBSCRIPTION items CONNECTION '{cluster.url}' PUBLICATION items
                    WITH (create_slot = false)""", url=copy)
    wait_until(lambda: cluster.sql("SELECT bool_and(srsubstate = 'r') FROM pg_subscription_rel",
                                   url=copy) == "t", "the first copy")
    yield
    cluster.sql("DROP SUBSCRIPTION items", url=copy)
    cluster.sql("DROP PUBLICATION items")


def test_a_tier_sees_every_change(serve, tiered, cluster, copy, table):
    def must_arrive(key, value):
        query = f"SELECT convert_from(value, 'UTF8') FROM {table}_live WHERE key = '{key}'"
        wait_until(lambda: cluster.sql(query, url=copy).encode() == (value or b""), "the change")
        tier.must_see(key, value)

    source = serve(url=cluster.url, build="release").connect()
    tier = tiered(url=copy)
    store(source, "k", "1")
    with subscription(cluster, copy, table):
        must_arrive("k", b"1")
        for request, value in [("incr k 1", b"2"), ("delete k", None),
                               ("set k 0 0 1\r\n3", b"3"), ("flush_all", None),
                               ("add k 0 0 1\r\n4", b"4")]:
            source.ask(request + "\r\n")
            must_arrive("k", value)
        tier.keep("new", None)
        cluster.sql(f"UPDATE {table} SET key = 'new'")
        must_arrive("new", b"4")
        tier.keep("k", None)
        cluster.sql(f"TRUNCATE {table}")
        must_arrive("new", None)


def test_a_dead_row_is_kept_for_its_publisher_to_revive(serve, cluster, copy, table):
    for url in (cluster.url, copy):
        serve(url=url, build="release").stop()
    with subscription(cluster, copy, table):
        reader = serve(url=copy, build="release", purge_hold_s=600)
        cluster.sql(f"INSERT INTO {table} (key, value) VALUES ('flushed', '')",
                    f"UPDATE {table}_meta SET generation = 1, flush_generation = 1",
                    f"""INSERT INTO {table} (key, value, expires_at) VALUES
                        ('expired', '', now()), ('long ago', '', now() - interval '1 day')""")
        wait_until(lambda: reader.stats()["reclaimed"] == "1", "a sweep")
        cluster.sql(f"UPDATE {table} SET value = 'new', expires_at = NULL")
        with reader.connect() as wire:
            wait_until(lambda: wire.get("expired") == wire.get("flushed") == b"new", "both")


def test_an_earlier_log_serves_any_role_until_it_is_subscribed(serve, tiered, cluster, copy, table):
    cluster.sql((Path(__file__).parent / "change-log-1.sql").read_text(), url=copy)
    tiered(url=copy, table=None, build="release").server.stop()
    # Servers of release 0.2.0 stop their tiers if this text changes.
    assert cluster.sql("SELECT md5(prosrc) FROM pg_proc WHERE proname = 'larder_note'",
                       url=copy) == "ea47c5d5d6cf25cdcc47afb0eb52069a"
    cluster.sql("DROP FUNCTION larder_apply CASCADE", url=copy)
    url = app_url(cluster, copy, table)
    cluster.sql(f"GRANT SELECT ON larder_log, larder_epoch TO {table}",
                f"GRANT INSERT ON larder_epoch TO {table}", url=copy)
    tier = tiered(url=url, table=None, build="release")
    tier.keep("k", None)

    source = serve(url=cluster.url, table=None, build="release").connect()
    cluster.sql("TRUNCATE larder", url=copy)
    with subscription(cluster, copy, "larder"):
        wait_until(lambda: not tier.figure("tier_current")
                   and "kept current: the trigger larder_note_replica" in tier.server.log(),
                   "the tier to stop")
        store(source, "k", "new")
        wait_until(lambda: tier.wire.get("k") == b"new", "the change")
        tiered(url=copy, table=None, build="release")
        tier.must_see("k", b"new")
