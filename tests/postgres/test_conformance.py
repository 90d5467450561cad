"""What tests/engines leaves out."""
import random
import time

import pytest

from support.process import wait_until


def test_large_values_in_one_pipeline(serve, seed):
    generator = random.Random(seed)
    values = {b"k%d" % n: generator.randbytes(generator.choice([0, 10, 100_000, 900_000]))
              for n in range(40)}
    with serve().connect() as wire:
        wire.expect(b"".join(b"set %s 0 0 %d\r\n%s\r\n" % (key, len(value), value)
                             for key, value in values.items()), b"STORED\r\n" * len(values))
        wire.expect(b"".join(b"append %s 0 0 1\r\n+\r\n" % key for key in values),
                    b"STORED\r\n" * len(values))
        keys = [*values, *values]
        reply = b"".join(b"VALUE %s 0 %d\r\n%s+\r\n" % (key, len(values[key]) + 1, values[key])
                         for key in keys) + b"END\r\n"
        for command in (b"get", b"gat 1000"):
            wire.send(b"%s %s\r\n" % (command, b" ".join(keys)))
            assert wire.read(len(reply)) == reply


def test_sets_of_one_key_in_one_commit_get_rising_cas(serve):
    with serve().connect() as wire:
        wire.send("".join(f"ms k 1 c\r\n{n}\r\n" for n in range(10)))
        cas = [int(wire.line().removeprefix(b"HD c")) for _ in range(10)]
        assert cas == sorted(set(cas))
        wire.expect("mg k c v\r\n", f"VA 1 c{cas[-1]}\r\n9\r\n")


def test_flush_reaches_every_server_and_the_table(serve, database, table):
    with serve().connect() as one, serve().connect() as other:
        one.expect("set a 0 0 1\r\n1\r\nset b 0 0 1\r\n1\r\nflush_all\r\nadd b 0 0 1\r\n2\r\n",
                   "STORED\r\nSTORED\r\nOK\r\nSTORED\r\n")
        other.expect("get a b\r\nincr a 1\r\n", "VALUE b 0 1\r\n2\r\nEND\r\nNOT_FOUND\r\n")
        assert one.set("c", "3") == b"STORED"
        assert other.ask("flush_all\r\n") == b"OK"
        assert one.set("d", "4") == b"STORED"
        wait_until(lambda: database.sql(f"SELECT encode(key, 'escape') FROM {table}") == "d",
                   "the flushed rows to go")


def test_delayed_flush_outlives_the_server_that_was_asked(serve):
    asked, other = serve(), serve()
    with asked.connect() as wire, other.connect() as reader:
        wire.expect("set a 0 0 1\r\n1\r\nflush_all 2\r\n", "STORED\r\nOK\r\n")
        asked.kill()
        wait_until(lambda: reader.get("a") is None, "the flush")
        assert reader.set("b", "2") == b"STORED"
        assert reader.get("b") == b"2"


def test_delayed_flush_takes_later_items_and_is_replaced_by_the_next(serve, database, table):
    with serve().connect() as wire:
        wire.expect("flush_all 1000\r\nset a 0 0 1\r\n1\r\nflush_all 5000\r\n",
                    "OK\r\nSTORED\r\nOK\r\n")
        database.sql(f"UPDATE {table}_meta SET flush_at = flush_at - interval '2000 s'")
        assert wire.get("a") == b"1"
        database.sql(f"UPDATE {table}_meta SET flush_at = flush_at - interval '4000 s'")
        # One that is due is not undone by the next.
        wire.expect("flush_all 1000\r\nget a\r\n", "OK\r\nEND\r\n")


@pytest.mark.parametrize("skew_s", [-86_400, 86_400])
def test_ttl_runs_on_the_databases_clock(serve, database, table, clock, skew_s):
    clock.advance(int(time.time()) + skew_s - clock.now)
    with serve(clock=clock).connect() as wire:
        wire.expect("set long 0 1000 1\r\n1\r\nset short 0 1 1\r\n1\r\n", "STORED\r\n" * 2)
        left_s = database.sql(
            f"SELECT extract(epoch FROM expires_at - updated_at) FROM {table} WHERE key = 'long'")
        assert 990 < float(left_s) < 1003
        assert 980 < int(wire.ask("mg long t\r\n").removeprefix(b"HD t")) < 1003
        wait_until(lambda: wire.get("short") is None, "expiry while Larder's clock stands still")
        clock.advance(5000)
        assert wire.get("long") == b"1"


def test_expired_rows_are_swept_in_bounded_steps(serve, database, table):
    server = serve()
    database.sql(
        f"CREATE TABLE {table}_steps (rows bigint)",
        f"""CREATE FUNCTION {table}_note() RETURNS trigger LANGUAGE plpgsql AS
            'BEGIN INSERT INTO {table}_steps SELECT count(*) FROM gone; RETURN NULL; END'""",
        f"""CREATE TRIGGER note AFTER DELETE ON {table} REFERENCING OLD TABLE AS gone
            EXECUTE FUNCTION {table}_note()""",
        f"""INSERT INTO {table} (key, value, expires_at)
            SELECT n::text::bytea, '', now() + CASE WHEN n <= 10 THEN 1 ELSE -1 END * interval '1h'
            FROM generate_series(1, 3510) n""")
    wait_until(lambda: server.stats()["reclaimed"] == "3500", "the sweep")
    assert database.sql(f"SELECT count(*) FROM {table}") == "10"
    assert int(database.sql(f"SELECT max(rows) FROM {table}_steps")) <= 1000


def test_stats_and_key_listing(serve, database, table):
    server = serve()
    # PostgreSQL counts rows twice if it analyzes them before their writer has reported them.
    database.sql(f"ALTER TABLE {table} SET (autovacuum_enabled = false)")
    with server.connect() as wire:
        keys = [b"key%d" % n for n in range(700)]
        wire.expect(b"".join(b"set %s 0 0 1\r\nv\r\n" % key for key in keys), b"STORED\r\n" * 700)
        assert wire.set("expired", "v", ttl=-1) == b"STORED"
        stats = wire.stats()
        assert (stats["curr_items"], stats["total_items"]) == ("700", "701")
        assert int(stats["bytes"]) > 700 * 40
        assert wire.stats("engine")["database_connections"] == "5"
        assert wire.ask("lru_crawler metadump all\r\n") == b"OK"
        assert [line.split()[0] for line in wire.lines_until()] == [
            b"key=" + key for key in sorted(keys)]
        assert wire.ask("stats reset\r\n") == b"RESET"
        assert wire.stats()["total_items"] == "0"

        database.sql(f"""INSERT INTO {table} (key, value)
                         SELECT n::text::bytea, '' FROM generate_series(1, 15000) n""")
        wait_until(lambda: 15_000 <= int(wire.stats()["curr_items"]) < 16_500, "an estimate")


def test_plans_made_on_an_empty_table_stay_on_the_index(serve, database, table):
    serve().stop()
    database.sql(f"VACUUM ANALYZE {table}", f"ALTER TABLE {table} SET (autovacuum_enabled = false)")
    server = serve(readers=1, writers=1)
    script = ("set a 0 0 1\r\n1\r\n", "incr a 1\r\n", "touch a 100\r\n", "mg a\r\n", "delete a\r\n")
    with server.connect() as wire:
        for rows in (0, 5000):
            database.sql(f"""INSERT INTO {table} (key, value)
                             SELECT n::text::bytea, '' FROM generate_series(1, {rows}) n""")
            assert [wire.ask(request) for request in script * 8] == [
                b"STORED", b"2", b"TOUCHED", b"HD", b"DELETED"] * 8
    server.stop()
    # A backend reports its counts when it ends.
    where = f"FROM pg_stat_user_tables WHERE relname = '{table}'"
    wait_until(lambda: database.sql(f"SELECT n_tup_del, idx_scan > 80 {where}") == "16|t", "counts")
    assert int(database.sql(f"SELECT seq_tup_read + idx_tup_fetch {where}")) < 1000
