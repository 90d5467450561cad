"""A database that goes back in time gives out no CAS twice."""
import os
import subprocess

import pytest

from postgres.faults import DAY_S, cas_of, either, store
from scripts.postgres_cluster import Cluster, program
from support.manual import Page


def restore(dump, url):
    """If it deadlocks with a running server, that one gives way."""
    subprocess.run([program("psql"), "-Xq1", "-v", "ON_ERROR_STOP=1", url], text=True, check=True,
                   input=f"SET deadlock_timeout = '1h';\n{dump}", capture_output=True)


@pytest.mark.parametrize("flags", [(), ("--memory-tier",)], ids=["plain", "with a change log"])
def test_the_manuals_backup_and_restore(serve, database, own_url, tmp_path, flags):
    def run(script):
        subprocess.run(["sh", "-ec", script], check=True, cwd=tmp_path, env={
            "PATH": f"{program('psql').parent}:{os.environ['PATH']}", "URL": own_url})

    back_up, put_back = Page("postgres.md").blocks("sh")
    with serve(*flags, url=own_url, table=None) as server, server.connect() as wire:
        wire.expect("set gone 0 0 1\r\nv\r\nflush_all\r\nset k 7 1000 1\r\nv\r\n",
                    "STORED\r\nOK\r\nSTORED\r\n")
        saved = cas_of(wire, "k")
        run(back_up)
        lost = max(store(wire, key, "lost") for key in ("later", "k"))
    run(put_back)
    with serve(*flags, url=own_url, table=None) as server, server.connect() as wire:
        wire.expect("gets gone later k\r\n", f"VALUE k 7 1 {saved}\r\nv\r\nEND\r\n")
        assert 0 < int(wire.ask("mg k t\r\n").removeprefix(b"HD t")) < 1003
        assert store(wire, "k", "new") > lost
        assert "mend" not in server.log()


@pytest.mark.long
@pytest.mark.parametrize("writer", ["larder", "sql"])
def test_a_restore_under_a_running_server(serve, database, own_url, writer):
    with serve(url=own_url, table=None).connect() as wire:
        store(wire, "k", "saved")
        dump = database.run("pg_dump", "--clean", own_url)
        lost = max(store(wire, "k", "lost") for _ in range(20))
        restore(dump, own_url)
        if writer == "sql":
            database.sql("UPDATE larder SET value = 'new'", url=own_url)
        else:
            store(wire, "k", "new")
        assert cas_of(wire, "k") > lost


def test_a_restore_under_a_running_tier(tiered, database, own_url):
    tier = tiered(url=own_url, table=None)
    store(tier.wire, "k", "saved")
    dump = database.run("pg_dump", "--clean", own_url)
    store(tier.wire, "k", "lost")
    tier.must_see("k", b"lost")
    restore(dump, own_url)
    tier.must_see("k", b"saved")
    database.sql("UPDATE larder SET value = 'new'", url=own_url)
    tier.must_see("k", b"new")


@pytest.mark.long
def test_a_restore_that_lacks_the_function_under_a_running_server(serve, database, table):
    with serve().connect() as wire:
        lost = store(wire, "k", "lost")
        database.sql(f"DROP FUNCTION {table}_raise; ALTER SEQUENCE {table}_cas RESTART")
        assert min(store(wire, "k", "new") for _ in range(4)) > lost


@pytest.mark.long
def test_restores_after_the_clock_was_wrong(serve, machine, table):
    """The sequence is then ahead of the clock."""
    def tokens():
        with serve(url=machine.url, build="release") as server, server.connect() as wire:
            return {store(wire, "k", "v") for _ in range(20)}

    machine.set_clock(30 * DAY_S)
    saved = max(tokens())
    machine.set_clock(0)
    lost = tokens()
    machine.sql(f"SELECT setval('{table}_cas', {saved})")
    assert min(lost) > saved and not lost & tokens()


@pytest.mark.long
def test_a_failover_to_a_standby_that_is_behind(own_database, serve, table):
    primary = own_database
    serve(url=primary.url, build="release").stop()
    with Cluster(standby_of=primary) as standby:
        wire = serve(url=either(primary, standby)).connect()
        store(wire, "k", "saved")
        standby.stop()
        lost = max(store(wire, "k", "lost") for _ in range(100))
        primary.stop()
        standby.start()
        assert standby.sql("SELECT pg_promote()") == "t"
        assert store(wire, "other", "new") > lost
        assert standby.sql(f"SELECT key FROM {table} WHERE value = 'lost'") == ""
