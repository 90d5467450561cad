"""Tables written by earlier releases must open for ever."""
from pathlib import Path

from support.disk import get_binary
from support.process import wait_until


def test_format_1_opens(serve, database, table):
    database.sql(f"CREATE DATABASE {table}")
    url = database.url.removesuffix("postgres") + table
    database.sql((Path(__file__).parent / "format-1.sql").read_text(), url=url)
    server = serve(url=url, table=None)
    with server.connect() as wire, server.connect() as binary:
        wire.expect(
            "mg plain v f t c\r\nmg chosen v f c\r\nmg stale v\r\nmg won\r\nmg empty s\r\n"
            "get flushed expired\r\n",
            "VA 5 f0 t-1 c3\r\nhello\r\nVA 2 f4294967295 c18446744073709551615\r\nhi\r\n"
            "VA 1 X W\r\ns\r\nHD Z X\r\nHD s0\r\nEND\r\n")
        assert int(wire.ask("mg chosen t\r\n").removeprefix(b"HD t")) > 0
        assert get_binary(binary, b"../a b\0\xff") == b"odd"
        fresh_cas = int(wire.ask("ms fresh 1 c\r\nf\r\n").removeprefix(b"HD c"))
        assert fresh_cas > 10
        database.sql("UPDATE larder_live SET value = 'new' WHERE key = 'fresh'", url=url)
        assert int(wire.ask("mg fresh c\r\n").removeprefix(b"HD c")) > fresh_cas
        wait_until(lambda: server.stats()["reclaimed"] == "2", "the dead rows to be swept")

        database.sql("UPDATE larder_meta SET flush_at = flush_at - interval '99 years'", url=url)
        wire.expect("get plain fresh\r\n", "END\r\n")


def test_change_log_format_1_opens_and_keeps_a_tier_current(tiered, database, own_url):
    database.sql((Path(__file__).parent / "change-log-1.sql").read_text(), url=own_url)
    reader = tiered(url=own_url, table=None)
    reader.keep("plain", b"hello")
    reader.keep("gone", None)
    database.sql("UPDATE larder_live SET value = 'new' WHERE key = 'plain'", url=own_url)
    reader.must_see("plain", b"new")
