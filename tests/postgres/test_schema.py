"""A table that has lost some of its parts."""
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from postgres.faults import LOST_META, app_url, cas_of, long_case, open_transaction, store
from scripts.postgres_cluster import program
from support.process import refusal, wait_until

HARMS = [
    "DROP FUNCTION larder_stamp CASCADE",
    "ALTER TABLE larder DISABLE TRIGGER stamp",
    """CREATE OR REPLACE TRIGGER stamp BEFORE INSERT ON larder FOR EACH ROW
       EXECUTE FUNCTION larder_stamp()""",
    """CREATE OR REPLACE FUNCTION larder_stamp() RETURNS trigger LANGUAGE plpgsql
       AS 'BEGIN RETURN NEW; END'""",
    "DROP FUNCTION larder_raise; DROP SEQUENCE larder_cas; DROP VIEW larder_live",
    """ALTER SEQUENCE larder_cas CACHE 50; DROP INDEX larder_expires_at_idx, larder_generation_idx;
       ALTER TABLE larder DROP CONSTRAINT larder_pkey, DROP CONSTRAINT larder_key_check,
         DROP CONSTRAINT larder_flags_check, ALTER value DROP NOT NULL, ALTER marks DROP DEFAULT""",
]


def definitions(database, url):
    return re.sub(r"\\(un)?restrict .*", "", database.run("pg_dump", "--schema-only", url))


@pytest.mark.long
def test_each_part_is_mended_as_it_was_made(serve, database, table, own_url):
    with serve(url=own_url, table=None) as server, server.connect() as wire:
        before = store(wire, "k", "v")
        assert "mend" not in server.log()
    app_url(database, own_url, table)
    database.sql(f"GRANT SELECT, UPDATE, DELETE ON larder_live TO {table}", url=own_url)
    whole = definitions(database, own_url)
    for harm in HARMS:
        database.sql(harm, url=own_url)
        with serve(url=own_url, table=None) as server, server.connect() as wire:
            assert "mended" in server.log() and "cannot" not in server.log(), harm
            assert cas_of(wire, "k") == before
            database.sql("UPDATE larder_live SET value = 'new'", url=own_url)
            assert cas_of(wire, "k") > before, harm
            before = cas_of(wire, "k")
    assert definitions(database, own_url) == whole


@pytest.mark.long
def test_a_role_that_cannot_mend_refuses_or_warns(serve, engine_flags, database, table):
    serve(build="release").stop()
    url = app_url(database, database.url, table, table)
    database.sql(f"DROP VIEW {table}_live")
    with serve(url=url) as server:
        assert "cannot mend the view" in server.log() and store(server.connect(), "k", "v")
    database.sql(f"DROP TRIGGER stamp ON {table}")
    message = refusal(*engine_flags(url))
    assert "cannot mend the trigger" in message and "starts as postgres" in message


@pytest.mark.long
def test_mending_waits_for_a_transaction_and_holds_up_nobody(serve, database, table):
    wire = serve(timeout_ms=3_600_000).connect()
    database.sql(f"DROP TRIGGER stamp ON {table}")
    with ThreadPoolExecutor() as pool:
        with open_transaction(database, f"DELETE FROM {table} WHERE false"):
            timeouts = database.log().count("CREATE TRIGGER stamp")
            starting = pool.submit(serve, build="release")
            wait_until(lambda: database.log().count("CREATE TRIGGER stamp") > timeouts, "a try")
            assert wire.set("k", "v") == b"STORED"
        assert "mended the trigger" in starting.result().log()


@pytest.mark.long
@pytest.mark.parametrize("harm, cause", [
    ("ALTER TABLE {} DROP marks", "no column `marks int2`"),
    ("ALTER TABLE {0}_meta RENAME flush_at TO other", "no column `flush_at timestamptz`"),
    ("DROP VIEW {0}_live; ALTER TABLE {0} ALTER cas TYPE numeric", "no column `cas int8`"),
    ("ALTER TABLE {0} DROP CONSTRAINT {0}_pkey; INSERT INTO {0} SELECT * FROM {0}", "primary key")])
def test_what_cannot_be_mended_is_refused_untouched(serve, engine_flags, database, table, harm,
                                                    cause):
    serve(build="release").stop()
    database.sql(f"INSERT INTO {table} (key, value) VALUES ('k', 'v')", harm.format(table),
                 f"DROP FUNCTION {table}_raise")
    assert cause in refusal(*engine_flags(database.url))
    assert database.sql(f"SELECT to_regproc('{table}_raise')") == ""


@pytest.mark.long
def test_what_can_lose_items_in_silence_is_pointed_out(serve, database, table):
    serve(build="release").stop()
    database.sql(f"ALTER TABLE {table} SET UNLOGGED, ENABLE ROW LEVEL SECURITY")
    log = serve(url=app_url(database, database.url, table, table), build="release").log()
    assert "is unlogged" in log and "has row security" in log


@pytest.mark.parametrize("harm", ["DELETE FROM {}_meta", "UPDATE {}_meta SET larder_format = 2"])
def test_without_its_meta_row_nothing_reads_as_absent(serve, database, table, harm):
    server = serve()
    with server.connect() as wire:
        store(wire, "k", "1")
        database.sql(harm.format(table))
        for request in ("get k", "mg k q", "gat 1 k", "delete k", "incr k 1", "add k 0 0 1\r\nv",
                        "set new 0 0 1\r\nv", "flush_all", "lru_crawler metadump all"):
            assert wire.ask(request + "\r\n") == LOST_META, request
        database.sql(f"DELETE FROM {table}_meta", f"INSERT INTO {table}_meta VALUES (true, 1)")
        assert wire.get("k") == b"1"
    assert "meta row is missing" in server.log()


@pytest.mark.parametrize("harm", [
    "DELETE FROM {}_meta", long_case("DROP TABLE {}_meta CASCADE"),
    long_case("UPDATE {}_meta SET generation = 0, flush_generation = 0")])
def test_a_lost_flush_state_needs_salvage(serve, engine_flags, database, table, harm):
    serve(build="release").stop()
    url = app_url(database, database.url, table, table)
    database.sql(f"INSERT INTO {table} (key, value) VALUES ('flushed', 'v')",
                 f"UPDATE {table}_meta SET generation = 2, flush_generation = 2",
                 f"INSERT INTO {table} (key, value) VALUES ('k', 'v')", harm.format(table))
    assert "salvage=true" in refusal(*engine_flags(database.url))
    assert "mended the row" in serve(salvage="true", build="release").log()
    serve(url=url).connect().expect("get flushed k\r\nflush_all\r\nget k\r\n",
                                    "VALUE k 0 1\r\nv\r\nEND\r\nOK\r\nEND\r\n")


def test_a_dump_of_the_tables_alone(serve, database, table, own_url):
    with serve(build="release") as server:
        before = store(server.connect(), "k", "v")
    dump = database.run("pg_dump", "-t", table, "-t", f"{table}_*", database.url)
    done = subprocess.run([program("psql"), "-Xq", own_url], input=dump, text=True,
                          capture_output=True)
    assert "_stamp() does not exist" in done.stderr
    with serve(url=own_url).connect() as wire:
        assert cas_of(wire, "k") == before
        database.sql(f"UPDATE {table} SET value = 'new'", url=own_url)
        assert cas_of(wire, "k") > before


def test_the_first_releases_table_is_upgraded_and_keeps_its_format(serve, database, table, own_url):
    database.sql((Path(__file__).parent / "format-1.sql").read_text(), url=own_url)
    url = app_url(database, own_url, table)
    with serve(url=url, table=None) as server:
        assert "CAS values can repeat" in server.log()
        assert store(server.connect(), "k", "v") == 12
    serve(url=own_url, table=None).stop()
    with serve(url=url, table=None) as server:
        assert "mend" not in server.log()
        raised = store(server.connect(), "k", "v")
        assert raised > 10**15
    # That release checks the format, and draws from the sequence by itself.
    assert database.sql(f"SELECT larder_format, nextval('larder_cas') > {raised} FROM larder_meta",
                        url=url) == "1|t"
