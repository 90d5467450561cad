"""A memory tier hears of every change that others commit."""
import contextlib

import pytest

from postgres.faults import (DISK_FULL, LOST_META, WAITING, app_url, long_case, open_transaction,
                             stopped, store)
from support.manual import Page
from support.process import refusal, wait_until

# What the log keeps, and how much more it may hold between trims.
KEPT_PLACES = 16_384
TRIM_STEP = 256


def fill_log(database, table, places):
    """With changes to other keys, in transactions of 64 places."""
    database.sql(f"""DO 'BEGIN FOR n IN 1..{places // 64} LOOP
        INSERT INTO {table} (key, value)
        SELECT lpad(m::text, 250, ''x'')::bytea, '''' FROM generate_series(1, 255) m
        ON CONFLICT (key) DO UPDATE SET value = ''''; COMMIT; END LOOP; END'""")


def skip_places(database, table, places):
    """As if so many had been filled and trimmed, but for the rows that are there now."""
    database.sql(f"SELECT setval('{table}_place', nextval('{table}_place') + {places})")


def test_commands_on_a_server_with_no_tier_and_no_new_grants(serve, tiered, database, table):
    serve(build="release").stop()
    wire = serve(url=app_url(database, database.url, table, table), build="release").connect()
    tier = tiered()
    tier.keep("k", None)
    for request, reply, value in [
            ("add k 0 0 1\r\n1", b"STORED", b"1"), ("set k 0 0 1\r\n5", b"STORED", b"5"),
            ("incr k 2", b"7", b"7"), ("touch k -1", b"TOUCHED", None),
            ("set k 0 0 1\r\n2", b"STORED", b"2"), ("delete k", b"DELETED", None),
            ("set k 0 0 1\r\n3", b"STORED", b"3"), ("flush_all", b"OK", None)]:
        assert wire.ask(request + "\r\n") == reply
        tier.must_see("k", value)


def test_changes_in_sql(tiered, database, table):
    tier = tiered()
    for key in ("k", "new"):
        tier.keep(key, None)
    clears = tier.figure("tier_clears")
    for change, k, new in [
            ("INSERT INTO {} (key, value) VALUES ('k', '1')", b"1", None),
            ("UPDATE {}_live SET value = '2'", b"2", None),
            ("UPDATE {} SET key = 'new'", None, b"2"),
            ("SET session_replication_role = replica; DELETE FROM {}", None, None),
            ("COPY {} (key, value) FROM PROGRAM 'echo k,3' (FORMAT csv)", b"3", None),
            ("""MERGE INTO {} USING (SELECT) AS one ON true
                WHEN MATCHED THEN UPDATE SET value = '4'""", b"4", None)]:
        database.sql(change.format(table))
        tier.must_see("k", k)
        tier.keep("new", new)
    assert tier.figure("tier_clears") == clears


@pytest.mark.parametrize("change, value", [
    ("TRUNCATE {0}", None),
    ("""INSERT INTO {0} (key, value) SELECT n::text::bytea, '' FROM generate_series(1, 5000) n;
        UPDATE {0} SET value = 'new'""", b"new"),
    ("""ALTER TABLE {0} DISABLE TRIGGER larder_note_update; UPDATE {0} SET value = 'new';
        ALTER TABLE {0} ENABLE ALWAYS TRIGGER larder_note_update""", b"new"),
    long_case("UPDATE {0} SET value = 'new'; TRUNCATE {0}_log", b"new"),
    long_case("DROP VIEW {0}_live; ALTER TABLE {0} ALTER value TYPE bytea USING 'new'", b"new")],
    ids=["truncate", "many keys", "no trigger", "log emptied", "rewrite"])
def test_changes_that_name_no_key(tiered, database, table, change, value):
    tier = tiered()
    store(tier.wire, "k", "old")
    tier.keep("k", b"old")
    database.sql(change.format(table))
    tier.must_see("k", value)


def test_a_parent_that_comes_later_stops_the_tier(tiered, database, table):
    tier = tiered(build="release")
    store(tier.wire, "k", "old")
    tier.keep("k", b"old")
    database.sql(f"""CREATE TABLE {table}_all (value bytea);
                     ALTER TABLE {table} INHERIT {table}_all;
                     UPDATE {table}_all SET value = 'new'""")
    wait_until(lambda: "or is one" in tier.server.log() and not tier.figure("tier_current"), "it")
    assert tier.wire.get("k") == b"new"


def test_a_delayed_flush_from_elsewhere(tiered, database, table):
    tier = tiered()
    store(tier.wire, "k", "old")
    database.sql(f"UPDATE {table}_meta SET flush_generation = 1, flush_at = now() + interval '1 h'")
    tier.must_see("k", b"old")
    # The lock keeps the sweeper from making the flush final, and must not hold it up.
    database.sql(f"UPDATE {table}_meta SET flush_at = now() + interval '0.3 s'")
    with open_transaction(database, f"SELECT FROM {table}_meta FOR SHARE"):
        wait_until(lambda: database.sql(f"SELECT count(*) FROM {table}_live") == "0", "the flush")
        tier.must_see("k", None)
        database.sql(f"INSERT INTO {table} (key, value, expires_at) VALUES ('x', '', '2001-01-01')")
        wait_until(lambda: tier.figure("reclaimed"), "a sweep")


def test_a_transaction_that_commits_late(tiered, database, table):
    tier = tiered()
    for key in ("k", "bystander"):
        store(tier.wire, key, "old")
    tier.catch_up()
    clears = tier.figure("tier_clears")
    with open_transaction(database, f"""SAVEPOINT s; UPDATE {table} SET value = 'new'
                                        WHERE key = 'k'; RELEASE s"""):
        for _ in range(2):
            skip_places(database, table, KEPT_PLACES)
            fill_log(database, table, TRIM_STEP)
            tier.must_see("k", b"old")
    tier.must_see("k", b"new")
    assert tier.figure("tier_clears") == clears


def test_a_servers_own_writes_cost_it_no_read(tiered, database, table):
    """Unless a poll comes just after the commit, which the lock allows only for the last."""
    tier, keys = tiered(max_stale_ms=60_000, writers=1), [f"k{number}" for number in range(20)]
    tier.keep("later", None)
    with open_transaction(database, f"LOCK {table}_epoch"):
        wait_until(lambda: database.sql(WAITING) == "1", "a poll to wait")
        for key in (*keys, "last"):
            assert tier.wire.set(key, "v") == b"STORED"
    database.sql(f"INSERT INTO {table} (key, value) VALUES ('later', 'v')")
    wait_until(lambda: tier.wire.get("later"), "a poll")
    hits = tier.figure("tier_hits")
    assert all(tier.wire.get(key) == b"v" for key in keys)
    assert tier.figure("tier_hits") == hits + len(keys)


def test_what_a_users_trigger_adds_to_a_write(tiered, database, table):
    tier = tiered()
    database.sql(f"""CREATE FUNCTION {table}_both() RETURNS trigger LANGUAGE plpgsql AS
                     $$BEGIN DELETE FROM {table} WHERE key = 'total'; RETURN NULL; END$$;
                     CREATE TRIGGER also AFTER INSERT ON {table} FOR EACH ROW
                     WHEN (NEW.key = 'part') EXECUTE FUNCTION {table}_both()""")
    store(tier.wire, "total", "1")
    tier.must_see("total", b"1")
    store(tier.wire, "part", "2")
    tier.must_see("total", None)


@pytest.mark.parametrize("trims", [1, long_case(2)])
def test_a_server_that_falls_behind_the_log(tiered, database, table, trims):
    tier = tiered()
    store(tier.wire, "k", "old")
    tier.must_see("k", b"old")
    with stopped(tier.server.pid):
        database.sql(f"UPDATE {table} SET value = 'new'")
        for _ in range(trims):
            last = int(database.sql(f"SELECT last_value FROM {table}_place"))
            skip_places(database, table, 2 * KEPT_PLACES - last % KEPT_PLACES - 2)
            fill_log(database, table, 64)
        assert database.sql(f"SELECT count(*) FROM {table}_log WHERE 'k' = ANY (keys)") == "0"
    tier.must_see("k", b"new")


@pytest.mark.parametrize("isolation", ["read committed", long_case("serializable")])
def test_the_log_stays_short_with_no_server(tiered, database, own_url, isolation):
    tiered(url=own_url, table=None).server.stop()
    database.sql("SET synchronous_commit = off",
                 f"SET default_transaction_isolation = '{isolation}'",
                 f"""DO 'BEGIN FOR n IN 1..{KEPT_PLACES + 4 * TRIM_STEP} LOOP
                     INSERT INTO larder (key, value) VALUES (n::text::bytea, '''');
                     COMMIT; END LOOP; END'""", url=own_url)
    rows = int(database.sql("SELECT count(*) FROM larder_log WHERE trimmed IS NULL", url=own_url))
    assert KEPT_PLACES <= rows <= KEPT_PLACES + TRIM_STEP


def test_a_harmed_log_stops_the_tier_until_it_is_mended(tiered, database, table):
    tier = tiered()
    store(tier.wire, "k", "0")
    for number, harm, cause in [
            (1, "DROP TRIGGER larder_note_update ON {0}", "larder_note_update on"),
            (2, "DROP TABLE {0}_log CASCADE", '_log" does not exist')]:
        database.sql(harm.format(table), f"UPDATE {table} SET value = '{number}'")
        wait_until(lambda: cause in tier.server.log() and not tier.figure("tier_current"),
                   "the lease to end")
        assert tier.wire.get("k") == b"%d" % number
        with tiered(build="release").server as mender:
            assert "mended the t" in mender.log()
        tier.must_see("k", b"%d" % number)


@pytest.mark.long
def test_without_its_meta_row_nothing_is_served_from_memory(tiered, database, table):
    tier = tiered()
    store(tier.wire, "k", "v")
    tier.must_see("k", b"v")
    database.sql(f"DELETE FROM {table}_meta")
    wait_until(lambda: tier.wire.ask("get k\r\n") == LOST_META, "an error")


@pytest.mark.long
def test_a_delete_on_a_full_disk(tiered, machine, table):
    tier = tiered(url=machine.url)
    store(tier.wire, "k", "old")
    machine.sql(f"TRUNCATE {table}_log")
    tier.must_see("k", b"old")
    machine.fill_disk()
    assert tier.wire.set("other", "v") == DISK_FULL
    machine.sql(f"DELETE FROM {table}")
    tier.must_see("k", None)


def test_the_log_comes_with_the_first_tier_and_goes_as_the_manual_says(
        serve, tiered, engine_flags, database, own_url, table):
    def parts():
        return database.sql("""SELECT relname FROM pg_class WHERE relname LIKE 'larder%' UNION
                               SELECT tgname FROM pg_trigger UNION
                               SELECT proname FROM pg_proc WHERE proname LIKE 'larder%'
                               ORDER BY 1""", url=own_url)

    wire = serve(url=own_url, table=None, build="release").connect()
    url = app_url(database, own_url, table)
    without = parts()
    message = refusal("--memory-tier", *engine_flags(url, table=None))
    assert "cannot add the change log" in message and "starts as postgres" in message
    assert "larder_log" not in without and parts() == without

    with contextlib.ExitStack() as servers:
        for each in (own_url, url):
            tier = tiered(url=each, table=None, build="release")
            assert "mend" not in servers.enter_context(tier.server).log()
        tier.keep("k", None)
        store(wire, "k", "v")
        tier.must_see("k", b"v")
    database.sql(*Page("postgres.md").blocks("sql")[-1:], url=own_url)
    assert parts() == without and wire.set("k", "w") == b"STORED"


@pytest.mark.parametrize("setup, cause", [
    ("CREATE TABLE {0}_log (line text)", "is not Larder's"),
    ("""CREATE TABLE {0}_log (future text);
        COMMENT ON TABLE {0}_log IS 'Larder change log, format 2'""", "has format 2"),
    long_case("CREATE FUNCTION {0}_note() RETURNS int RETURN 1", "already exists"),
    long_case("CREATE FUNCTION {0}_apply() RETURNS int RETURN 1", "already exists"),
    long_case("CREATE TABLE {0}_child () INHERITS ({0})", "partitions or children")])
def test_a_log_that_cannot_be_kept_is_refused(serve, engine_flags, database, table, setup, cause):
    serve(build="release").stop()
    database.sql(setup.format(table))
    assert cause in refusal("--memory-tier", *engine_flags(database.url))
    assert database.sql(f"SELECT to_regclass('{table}_epoch')") == ""
