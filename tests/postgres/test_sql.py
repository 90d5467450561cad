"""The table, as people who use SQL see it."""
import pytest

from postgres.faults import WAITING, cas_of, open_transaction
from support.manual import Page
from support.process import wait_until


def test_columns_are_plain(serve, database, table):
    with serve().connect() as wire:
        assert wire.set("k", "hello", flags=2**32 - 1, ttl=4_000_000_000) == b"STORED"
        assert database.sql(f"""
            SELECT convert_from(key, 'UTF8'), convert_from(value, 'UTF8'), flags,
                   extract(epoch FROM expires_at)::bigint, cas FROM {table}_live
            """) == f"k|hello|4294967295|4000000000|{cas_of(wire, 'k')}"


def test_rows_written_in_sql_are_served_with_a_new_cas(serve, database, table):
    with serve().connect() as wire:
        assert wire.ask("flush_all\r\n") == b"OK"
        database.sql(f"INSERT INTO {table} (key, value, flags) VALUES ('k', '41', 7)")
        wire.expect("get k\r\nincr k 1\r\n", "VALUE k 7 2\r\n41\r\nEND\r\n42\r\n")
        for change in ("value = 'new'", "flags = 8", "expires_at = 'infinity'", "cas = cas"):
            before = cas_of(wire, "k")
            database.sql(f"UPDATE {table}_live SET {change}")
            assert cas_of(wire, "k") > before
            assert wire.ask(f"cas k 0 0 1 {before}\r\nx\r\n") == b"EXISTS"
        wire.expect("mg k f t v\r\n", "VA 3 f8 t-1\r\nnew\r\n")

        assert wire.ask("md k I\r\n") == b"HD"
        database.sql(f"UPDATE {table} SET value = 'fresh'")
        wire.expect("mg k v\r\n", "VA 5\r\nfresh\r\n")
        database.sql(f"UPDATE {table} SET expires_at = '-infinity'")
        assert wire.get("k") is None
        assert database.sql(f"SELECT count(*) FROM {table}_live") == "0"


def test_a_writer_needs_rights_on_the_table_alone(serve, database, table):
    with serve().connect() as wire:
        database.sql(f"CREATE ROLE {table}_app", f"GRANT INSERT ON {table} TO {table}_app",
                     f"SET ROLE {table}_app", f"INSERT INTO {table} (key, value) VALUES ('k', 'v')")
        assert wire.get("k") == b"v"


def test_commands_that_miss_leave_no_rows(serve, database, table):
    with serve().connect() as wire:
        wire.expect("delete a\r\n", "NOT_FOUND\r\n")
        wire.expect("incr b 1\r\ntouch c 1\r\nreplace d 0 0 1\r\nv\r\nadd e 0 0 1\r\nv\r\n",
                    "NOT_FOUND\r\nNOT_FOUND\r\nNOT_STORED\r\nSTORED\r\n")
        assert database.sql(f"SELECT encode(key, 'escape') FROM {table}") == "e"


def test_a_value_over_the_item_limit_is_an_error_and_can_be_replaced(serve, database, table):
    with serve().connect() as wire:
        database.sql(f"INSERT INTO {table} (key, value) VALUES ('k', repeat('x', 3000000)::bytea)")
        assert wire.ask("mg k v\r\n").startswith(b"SERVER_ERROR")
        assert wire.ask("mg k s\r\n") == b"HD s3000000"
        assert wire.set("k", "small") == b"STORED"


@pytest.mark.parametrize("name", ["Mixed Case", "a\"b'c\\d $$ {items} -- é.x", "x" * 57])
def test_a_table_name_is_data(tiered, database, name):
    quoted = '"' + name.replace('"', '""') + '"'
    tier = tiered(table=name)
    tier.keep("k", None)
    database.sql(f"INSERT INTO {quoted} (key, value) VALUES ('k', '1')")
    tier.must_see("k", b"1")
    tier.wire.expect("incr k 1\r\nset b 0 0 1\r\nv\r\n", "2\r\nSTORED\r\n")
    assert tier.figure("curr_items") == 2


def test_the_manuals_queries_run(serve, database, own_url):
    database.sql("CREATE ROLE app")
    serve("--memory-tier", url=own_url, table=None, build="release").stop()
    with serve(url=own_url, table=None).connect() as wire:
        assert wire.set("user:42", "Ada", ttl=600) == b"STORED"
        assert wire.set("motd", "a pickle", flags=1) == b"STORED"
        assert "Ada" in database.sql(*Page("postgres.md").blocks("sql"), url=own_url)
        wire.expect("get motd\r\n", "VALUE motd 0 5\r\nhello\r\nEND\r\n")


def test_a_read_that_waits_for_a_rewrite_is_no_miss_under_any_isolation(serve, database, table):
    strict = "?options=-cdefault_transaction_isolation%3Dserializable"
    wire = serve(url=database.url + strict, build="release").connect()
    assert wire.set("k", "v") == b"STORED"
    with open_transaction(database, f"ALTER TABLE {table} ADD extra float DEFAULT random()"):
        wire.send("mg k s\r\n")
        wait_until(lambda: database.sql(WAITING + " AND query LIKE '%so_far%'") == "1", "the read")
    assert wire.line() == b"HD s1"
