"""The engine behind a real PgBouncer."""
import contextlib
import os
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.memccapable import run_memccapable
from support.model import FEATURES, run_model
from support.process import output_of, refusal, reserve_port, wait_until


def find_pgbouncer():
    """The program, and whether it can carry prepared statements in transaction mode."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
    assert program, "pgbouncer is missing"
    version = output_of(program, "--version").split()[1]
    return program, [int(part) for part in version.split(".")] >= [1, 21]


@contextlib.contextmanager
def pgbouncer(database, mode, prepared_statements=0):
    """Gives its URL. In transaction mode, Larder's connections have to share three."""
    program, carries_statements = find_pgbouncer()
    with reserve_port() as holder:
        port = holder.getsockname()[1]
        users = database.write_file("pgbouncer.users", f'"postgres" "{database.password}"\n')
        settings = database.write_file("pgbouncer.ini", "\n".join([
            "[databases]", f"postgres = host=127.0.0.1 port={database.port}",
            "[pgbouncer]", "listen_addr = 127.0.0.1", f"listen_port = {port}", "unix_socket_dir =",
            "auth_type = scram-sha-256", f"auth_file = {users}", f"pool_mode = {mode}",
            f"default_pool_size = {3 if mode == 'transaction' else 20}",
            f"max_prepared_statements = {prepared_statements}" * carries_statements, ""]))
        user = ["-u", "nobody"] if os.geteuid() == 0 else []
        process = subprocess.Popen([program, *user, settings])

        def listens():
            assert process.poll() is None, "pgbouncer did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(listens, "pgbouncer to listen")
            yield database.url.replace(database.address, f"127.0.0.1:{port}")
        finally:
            process.kill()
            process.wait()


@pytest.mark.parametrize("mode, prepare", [
    ("session", "true"), ("session", "false"), ("transaction", "false")])
def test_two_servers_behind_it(serve, database, table, seed, long_run, mode, prepare):
    rounds = 500 if long_run else 20

    def count(server):
        with server.connect() as wire:
            wire.ask("add n 0 0 1\r\n0\r\n")
            return [int(wire.ask("incr n 1\r\n")) for _ in range(rounds)]

    with pgbouncer(database, mode) as url:
        servers = [serve(url=url, prepare=prepare, build="release") for _ in range(2)]
        run_model(servers[0], seed, 25 * rounds, features=FEATURES - {"access"})
        if long_run:
            run_memccapable(servers[1])
        with ThreadPoolExecutor(8) as pool:
            assert sorted(sum(pool.map(count, servers * 4), [])) == list(range(1, 8 * rounds + 1))
        # The engine's own settings must not reach the pool's next user, or this gets no CAS.
        database.sql(f"INSERT INTO {table} (key, value) VALUES ('sql', 'v')", url=url)
        for server in servers:
            stats = server.stats("engine")
            assert (stats["failed_requests"], stats["retried_requests"]) == ("0", "0")
            server.stop()


def test_a_memory_tier_behind_it(tiered, database):
    with pgbouncer(database, "transaction") as url:
        one, other = (tiered(url=url, prepare="false", build="release") for _ in range(2))
        other.keep("k", None)
        assert one.wire.set("k", "new") == b"STORED"
        other.must_see("k", b"new")
        for each in (one, other):
            each.server.stop()


def test_what_others_leave_in_a_session_does_not_weaken_a_commit(serve, database, table):
    with pgbouncer(database, "transaction") as url:
        with serve(url=url, prepare="false", build="release") as server:
            database.sql(f"""ALTER TABLE {table}
                             ADD CHECK (current_setting('synchronous_commit') = 'on')""")
            with ThreadPoolExecutor(3) as pool:
                lax = "SELECT set_config('synchronous_commit', 'off', false), pg_sleep(0.2)"
                list(pool.map(lambda _: database.sql(lax, url=url), range(3)))
            assert server.connect().set("k", "v") == b"STORED"


def test_prepared_statements_in_transaction_mode_need_a_pooler_that_carries_them(
        serve, database, engine_flags, seed):
    with pgbouncer(database, "transaction") as url:
        assert "set prepare=false" in refusal(*engine_flags(url))
    if find_pgbouncer()[1]:
        with pgbouncer(database, "transaction", 200) as url, serve(url=url) as server:
            run_model(server, seed, 500, features=FEATURES - {"access"})
