"""Settings, connecting, and creating the table."""
import contextlib
import os
import re
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.process import ROOT, Server, built, refusal, reserve_port, wait_until
from support.wire import Wire


@pytest.fixture
def refuse(engine_flags):
    return lambda url, *flags, **settings: refusal(*engine_flags(url, **settings), *flags)


def works(server):
    with server.connect() as wire:
        return wire.set("k", "v") == b"STORED" and wire.get("k") == b"v"


def test_servers_that_start_together_share_one_table(serve, database, table):
    with ThreadPoolExecutor(4) as pool:
        servers = list(pool.map(lambda _: serve(build="release"), range(4)))
    assert works(servers[0])
    for server in servers:
        with server.connect() as wire:
            assert wire.get("k") == b"v"
    assert database.sql(f"SELECT larder_format FROM {table}_meta") == "1"


def test_a_newer_format_is_refused_untouched(serve, refuse, database, table):
    serve(build="release").stop()
    database.sql(f"UPDATE {table}_meta SET larder_format = 2",
                 f"INSERT INTO {table} (key, value, expires_at) VALUES ('k', 'v', '2001-01-01')")
    assert "has format 2, and this Larder reads only format 1" in refuse(database.url)
    assert database.sql(f"SELECT count(*), max(larder_format) FROM {table}, {table}_meta") == "1|2"


@pytest.mark.parametrize("suffix, cause", [
    ("", "is not Larder's"), ("_meta", "larder_format"), ("_live", "already exists")])
def test_someone_elses_table_is_refused_untouched(refuse, database, table, suffix, cause):
    database.sql(f"CREATE TABLE {table}{suffix} (id int)")
    assert cause in refuse(database.url)
    assert database.sql(
        f"SELECT relname FROM pg_class WHERE relname ~ '^{table}(_|$)'") == table + suffix


def test_a_dropped_table_is_an_error_until_a_start_makes_it_again(serve, database, table):
    running = serve()
    database.sql(f"DROP TABLE {table} CASCADE")
    with running.connect() as wire:
        assert wire.ask("get k\r\n") == b"SERVER_ERROR the database refused the request"
    assert "does not exist" in running.log()
    assert works(serve())
    assert works(running)


def test_each_missing_privilege_is_named(serve, refuse, database, table):
    role = f"{table}_role"
    database.sql(f"CREATE ROLE {role} LOGIN PASSWORD 'x'")
    url = f"postgresql://{role}:x@{database.address}/postgres"
    assert "permission denied for schema public" in refuse(url)

    serve(build="release").stop()
    rights = [f"{right} ON TABLE {table}" for right in ("SELECT", "INSERT", "UPDATE", "DELETE")]
    rights += [f"SELECT ON TABLE {table}_meta", f"UPDATE ON TABLE {table}_meta",
               f"USAGE ON SEQUENCE {table}_cas"]
    grants = [f"GRANT {right} TO {role}" for right in rights]
    for right in rights:
        database.sql(*grants, f"REVOKE {right} FROM {role}")
        assert f"permission denied for {right.split(' ON ')[1].lower()}\n" in refuse(url)
    database.sql(*grants)
    assert works(serve(url=url))


def test_the_search_path_chooses_the_schema(serve, refuse, database, table):
    url = f"{database.url}?options=-csearch_path%3D{table}_schema"
    assert "search_path names no schema" in refuse(url)
    database.sql(f"CREATE SCHEMA {table}_schema")
    assert works(serve(url=url))
    assert database.sql(f"SELECT count(*) FROM {table}_schema.{table}") == "1"


@pytest.mark.parametrize("url, cause", [
    ("postgresql://postgres:hunter2@{address}/postgres", "password authentication failed"),
    ("postgresql://postgres@{address}/postgres?passfile=/dev/null", "no password supplied"),
    ("postgresql://postgres:{password}@{address}/absent", 'database "absent" does not exist'),
    ("postgresql://postgres:hunter2@{closed}/postgres", "Connection refused"),
    ("postgresql://postgres:hunter2@{address}/postgres?sslmode=require", "does not support SSL"),
    ("postgresql://postgres:hunter2%zz@{address}/postgres", "invalid percent-encoded token"),
    ("postgresql://postgres:hunter2@{address}/postgres?colour=red", "invalid URI query parameter"),
    ("postgresql://{address}/postgres?colour=red", '"colour"'),
    ("postgresql://postgres:hunter2@[::1:{port}/postgres", 'matching "]" in IPv6'),
    ("postgresql://postgres:a@hunter2@{address}/postgres?hostaddr=127.0.0.1", "write @ as %40"),
    ("postgresql://{address}?user=a@%2Fb&password=hunter2", "stray @"),
    ("postgresql://{address}?password=a@%2Fhunter2", "stray @"),
    ("postgresql://127.0.0.1:hunter2/x@{address}/postgres", "/ as %2F"),
    ("postgresql://127.0.0.1:a;hunter2=b@{address}/postgres", "; as %3B"),
    ('mysql://postgres:a"hunter2"b@{address}/postgres', "expected postgresql://"),
    ("host=127.0.0.1 port={port} password=a hunter2", 'missing "=" after'),
])
def test_a_wrong_url_names_the_cause_and_not_the_password(refuse, database, url, cause):
    with reserve_port() as closed:
        message = refuse(url.format(address=database.address, password=database.password,
                                    port=database.port,
                                    closed=f"127.0.0.1:{closed.getsockname()[1]}"))
    assert cause in message
    assert "hunter2" not in message and database.password not in message


@pytest.mark.parametrize("settings, cause", [
    ({"table": ""}, "1 to 57 bytes"), ({"table": "x" * 58}, "1 to 57 bytes"),
    ({"timeout_ms": "1s"}, "timeout_ms"), ({"writers": 0}, "from 1 to 64"),
    ({"tabel": "x"}, "unknown setting 'tabel'")])
def test_a_wrong_setting_creates_nothing(refuse, database, table, settings, cause):
    assert cause in refuse(database.url, **settings)
    assert database.sql(f"SELECT to_regclass('{table}')") == ""


def test_the_item_limit_is_bounded(refuse, database):
    assert "-I may be 256m at most" in refuse(database.url, "-m", 4096, "-I", "257m")


def test_the_password_is_in_no_stat_or_log(serve, database):
    server = serve("-vv")
    assert works(server)
    shown = [server.stats(group) for group in ("", "settings", "engine", "conns")]
    assert database.password not in f"{shown} {server.log()}"


def test_environment_and_password_file(serve, database, tmp_path):
    passwords = tmp_path / "pgpass"
    passwords.write_text(f"{database.address}:*:postgres:{database.password}\n")
    passwords.chmod(0o600)
    assert works(serve(url=None, env={
        "PGHOST": "127.0.0.1", "PGPORT": str(database.port), "PGUSER": "postgres",
        "PGPASSFILE": str(passwords)}))


def test_a_host_that_hangs_is_passed_over(serve, database):
    """Only the first connection meets it, since each would take three seconds."""
    with reserve_port() as holder, ThreadPoolExecutor() as pool:
        hosts = f"127.0.0.1:{holder.getsockname()[1]},{database.address}"
        with socket.create_server(holder.getsockname()) as mute:
            mute.settimeout(30)
            starting = pool.submit(serve, url=database.url.replace(database.address, hosts))
            first = mute.accept()[0]
        with first:
            assert works(starting.result())


def test_lax_durability_is_pointed_out(serve, database):
    assert "is off" not in serve(build="release").log()
    lax = serve(url=database.url + "?options=-csynchronous_commit%3Doff", build="release")
    assert "synchronous_commit is off" in lax.log()


def test_tls_with_a_verified_certificate(own_database, larder, engine_flags, tmp_path):
    key, certificate = tmp_path / "key", tmp_path / "certificate"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "group:P-256", "-nodes",
                    "-subj", "/CN=127.0.0.1", "-keyout", key, "-out", certificate],
                   check=True, capture_output=True)
    own_database.write_file("data/server.key", key.read_text())
    own_database.write_file("data/server.crt", certificate.read_text())
    own_database.sql("ALTER SYSTEM SET ssl = on")
    own_database.stop()
    own_database.start()
    url = f"{own_database.url}?sslmode=verify-full&sslrootcert={certificate}"
    with larder(*engine_flags(url)) as server, server.connect() as wire:
        value = os.urandom(1_000_000)
        assert wire.set("k", value) == b"STORED"
        assert wire.get("k") == value


def test_one_command_serves_from_a_throwaway_database():
    with Server(ROOT / "scripts/try-postgres", env={"LARDER": str(built("larder"))}) as server:
        assert works(server)
        directory = Path(re.search(r"database is in (\S+)", server.log())[1])
        psql = re.search(r"\n  (\S+psql) (\S+)", server.log()).groups()
        assert subprocess.check_output([*psql, "-XAtc", "SELECT count(*) FROM larder"]) == b"1\n"
    assert not directory.exists()


@pytest.fixture
def port():
    """It and the next are reserved."""
    def reserve_both():
        first, second = holders.enter_context(reserve_port()), socket.socket()
        with contextlib.suppress(OSError, OverflowError):
            holders.enter_context(second).bind(("127.0.0.1", first.getsockname()[1] + 1))
            # Only now, or it could share a port that another test has reserved.
            second.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            return first.getsockname()[1]

    with contextlib.ExitStack() as holders:
        yield wait_until(reserve_both, "two ports in a row")


def test_one_command_serves_from_two_servers(port):
    with Server(ROOT / "scripts/try-postgres", "--servers", 2, port=port,
                env={"LARDER": str(built("larder"))}) as server:
        def reach_second():
            with contextlib.suppress(ConnectionError):
                return Wire(("127.0.0.1", port + 1))

        with wait_until(reach_second, "the second server") as second:
            assert second.get("k") is None and "tier_hits" in second.stats()
            assert server.connect().set("k", "v") == b"STORED"
            wait_until(lambda: second.get("k") == b"v", "the write to show")
    assert not reach_second()
