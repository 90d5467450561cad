"""Pages that the database cannot read, and a disk that is full."""
import os
import re

import pytest

from postgres.faults import DAMAGED, DISK_FULL, damage, eventually
from support.manual import Page
from support.process import wait_until

ROWS = 1500


def fill(database, table, expiry="NULL"):
    """Keys that are neighbours in the index lie in different pages of the table."""
    database.sql(f"""INSERT INTO {table} (key, value, expires_at)
                     SELECT md5(n::text)::bytea, repeat('v', 500)::bytea, {expiry}
                     FROM generate_series(1, {ROWS}) n""")


def keys_of(database, table, condition="true"):
    return database.sql(f"""SELECT encode(key, 'escape') FROM {table} WHERE {condition}
                            ORDER BY key""").split()


def listed(wire, prefix=""):
    wire.send(f"lru_crawler mgdump all {prefix}\r\n")
    assert wire.line() == b"OK"
    lines = [wire.line()]
    while lines[-1].startswith(b"mg "):
        lines.append(wire.line())
    return [line[3:].decode() for line in lines[:-1]]


def test_damaged_rows_fail_alone_and_can_be_cut_out(serve, own_database, table):
    serve(url=own_database.url, build="release").stop()
    fill(own_database, table)
    keys = keys_of(own_database, table)
    lost = keys_of(own_database, table, "(ctid::text::point)[0] IN (0, 7)")
    rest = [key for key in keys if key not in lost]
    damage(own_database, table, [0, 7])
    server = serve(url=own_database.url)
    with server.connect() as wire:
        assert listed(wire) == rest
        for prefix in (lost[0][0], lost[-1][:2], lost[1]):
            assert listed(wire, prefix) == [key for key in rest if key.startswith(prefix)]
        wire.send("".join(f"mg {key} s\r\n" for key in keys))
        assert [wire.line() for _ in keys] == [
            DAMAGED if key in lost else b"HD s500" for key in keys]
        wire.send(f"delete {lost[0]}\r\ntouch {rest[0]} 0\r\n")
        assert [wire.line(), wire.line()] == [DAMAGED, b"TOUCHED"]
        assert int(wire.stats("engine")["damage_met"]) >= len(lost)
        assert "invalid page" in server.log()

        cure = re.search(r"\n((?:    .*zero_damaged_pages.*\n)(?:    .*\n)+)",
                         Page("postgres.md").text)[1]
        own_database.sql(*cure.replace("larder", table).splitlines())
        assert listed(wire) == rest
        assert wire.set(lost[0], "v") == b"STORED"


@pytest.mark.long
def test_keys_are_listed_past_a_damaged_index(serve, own_database, table):
    serve(url=own_database.url, build="release").stop()
    fill(own_database, table)
    keys = keys_of(own_database, table)
    damage(own_database, f"{table}_pkey", [2, 5])
    assert listed(serve(url=own_database.url).connect()) == keys


@pytest.mark.long
@pytest.mark.parametrize("relation", ["{}", "{}_generation_idx"])
def test_sweeps_go_past_damage(serve, own_database, table, relation):
    serve(url=own_database.url, build="release").stop()
    fill(own_database, table, "'2001-01-01'")
    lost = keys_of(own_database, table, "(ctid::text::point)[0] = 1") if relation == "{}" else []
    damage(own_database, relation.format(table), [1])
    server = serve(url=own_database.url)
    assert wait_until(lambda: server.stats()["reclaimed"] == str(ROWS - len(lost)), "the sweep")
    assert server.stats("engine")["damage_met"] != "0"


@pytest.mark.long
def test_a_full_disk_is_named_and_purges_make_room(serve, machine, table):
    server = serve(url=machine.url)
    fill(machine, table)
    keys = keys_of(machine, table)
    machine.sql(f"VACUUM {table}")
    machine.fill_disk()
    with server.connect() as wire:
        large = os.urandom(100_000)
        wire.send(b"set new 0 0 %d\r\n%s\r\ndelete %s\r\n" % (len(large), large, keys[0].encode()))
        assert [wire.line(), wire.line()] == [DISK_FULL, b"DELETED"]
        assert wire.get(keys[1]) == b"v" * 500
        assert wire.ask("flush_all\r\n") == b"OK"
        wait_until(lambda: server.stats()["reclaimed"] == str(ROWS - 1), "the sweep")
        machine.sql(f"VACUUM (TRUNCATE false) {table}")
        eventually(wire, "set new 0 0 1\r\nv\r\n", b"STORED")
