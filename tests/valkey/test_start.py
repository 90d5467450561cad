"""Settings, logins, TLS, and what the operator is shown."""
import os
import re
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from scripts.valkey_cluster import Node
from support.larderctl import Credentials
from support.manual import Page
from support.prefixes import listed
from support.process import ROOT, built, refusal, reserve_port, wait_until
from support.wire import Wire
from valkey.traffic import KEYS, all_stored, follower_of, read


def refused(config, **options):
    return refusal("-E", "valkey", "-e", config, **options)


@pytest.mark.parametrize("config, cause", [
    ("prefix=a", "'url' is required"),
    ("url=127.0.0.1:1", "must start with redis://"),
    ("url=redis://127.0.0.1:0", "address 1 is not"),
    ("url=redis://127.0.0.1:1,", "address 2 is not"),
    ("url=redis://[::1", "address 1 is not"),
    ("url=redis://:sesame@127.0.0.1:1/cache", "database's number"),
    ("url=redis://:sesame%@127.0.0.1:1", "%25"),
    ("url=redis://app@127.0.0.1:1", "needs a password"),
    ("url=redis://127.0.0.1:1;password_file=/nowhere", "No such file"),
    ("url=redis://127.0.0.1:1;ca_file=/nowhere", "need a rediss://"),
    ("url=valkeys://127.0.0.1:1;ca_file=/nowhere", "cannot use the CA file"),
    ("url=redis://127.0.0.1:1;prefix={a}", "would choose the slot"),
    ("url=redis://127.0.0.1:1;replicas=some", "'replicas'"),
    ("url=redis://127.0.0.1:1;timeout=1", "unknown setting 'timeout'")])
def test_a_bad_setting(config, cause):
    message = refused(config)
    assert cause in message and "sesame" not in message


def test_what_is_no_store_is_refused(valkey, node, memcached):
    with reserve_port() as closed:
        assert "refused" in refused(f"url=redis://127.0.0.1:{closed.getsockname()[1]}")
    assert "not Valkey or Redis" in refused(f"url=redis://{memcached().address};timeout_ms=60000")
    assert "both primaries" in refused(f"url={valkey.url},{node.address}")
    node.ask("REPLICAOF", "127.0.0.1", valkey.port)
    assert "it is a replica" in refused(f"url={node.url}")


def test_a_start_outlasts_a_short_time_out(serve, node):
    with ThreadPoolExecutor() as pool:
        with node.paused():
            starting = pool.submit(serve, node, timeout_ms=300, build="release")
            time.sleep(0.6)
        with starting.result().connect() as wire:
            wait_until(lambda: wire.set("k", "v") == b"STORED", "a write")


def test_any_seed_will_do(serve, cluster):
    with reserve_port() as closed:
        replica = cluster.replica_of(cluster.primaries()[0])
        server = serve(cluster, url=f"valkey://127.0.0.1:{closed.getsockname()[1]}, "
                                    f"localhost:{replica.port}")
    with server.connect() as wire:
        assert all_stored(wire, "v")
        assert wire.stats("engine")["cluster_nodes"] == str(len(cluster.nodes))


def test_a_node_is_tried_by_its_announced_name_and_then_by_its_number(serve):
    with Node("--cluster-enabled", "yes", "--cluster-announce-hostname", "127.0.0.2") as node:
        node.ask("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: b"state:ok" in node.ask("CLUSTER", "INFO"), "the cluster")
        server = serve(node)
        with server.connect() as wire:
            assert all_stored(wire, "v")
        assert f"127.0.0.2:{node.port}: Connection refused" in server.log()
        server.stop()


def test_a_database_by_number(serve, valkey, prefix):
    with serve(valkey, url=f"{valkey.url}/5").connect() as wire:
        assert wire.set("k", "v") == b"STORED"
        # Stats leave out a node that takes over a second.
        wait_until(lambda: wire.stats()["curr_items"] == "1", "the count")
    assert not valkey.ask("EXISTS", f"{prefix}k")


def test_the_manuals_rights_suffice(serve, cluster, tmp_path):
    (rights,) = Page("valkey.md").blocks("redis")
    for node in cluster.nodes:
        node.ask(*rights.replace("PASSWORD", "sesame").split())
    password = tmp_path / "password"
    password.write_bytes(b"\xef\xbb\xbfsesame \r\n\r\n")
    server = serve(cluster, "--memory-tier", user="larder", password_file=password,
                   prefix="larder:")
    with server.connect() as wire:
        assert all_stored(wire, "1") and len(listed(wire)) == len(KEYS)
        wire.expect("incr item:1 1\r\nappend item:1 0 0 1\r\n0\r\ntouch item:1 100\r\n"
                    "flush_all 100\r\nflush_all\r\n", "2\r\nSTORED\r\nTOUCHED\r\nOK\r\nOK\r\n")
        wait_until(lambda: wire.stats()["tier_current"] == "1", "the lease")
    assert not any(node.ask("ACL", "LOG") for node in cluster.nodes)


def test_a_user_who_may_not_wait_for_replicas_is_refused(node):
    node.ask("ACL", "SETUSER", "hasty", "on", ">sesame", "~*", "&*", "+@all", "-wait")
    with follower_of(node):
        assert "refuses WAIT" in refused(f"url=redis://hasty:sesame@{node.address}")


def test_passwords(serve, node, tmp_path):
    node.ask("ACL", "SETUSER", "app", "on", ">s@s/me", "~*", "&*", "+@all")
    node.ask("ACL", "SETUSER", "meek", "on", ">sesame", "~*", "&*", "+@all", "-eval")
    login = f"url={node.url};user=app"
    message = refused(login, env={"LARDER_VALKEY_PASSWORD": "sesame"})
    assert "WRONGPASS" in message and "sesame" not in message
    assert "denies" in refused(f"url=redis://meek:sesame@{node.address}")
    serve(node, user="app", env={"LARDER_VALKEY_PASSWORD": "s@s/me"}, build="release")
    serve(node, url=f"redis://app:s%40s/me@{node.address}", build="release")

    password = tmp_path / "password"
    password.write_text("s@s/me\n")
    with serve(node, user="app", password_file=password).connect() as wire:
        password.write_text("changed\n")
        node.ask("ACL", "SETUSER", "app", "resetpass", ">changed")
        node.ask("CLIENT", "KILL", "USER", "app")
        wait_until(lambda: wire.set("k", "v") == b"STORED", "the new password")


def test_tls(serve, tmp_path):
    keys = Credentials(tmp_path)
    with reserve_port() as holder:
        port = holder.getsockname()[1]
        with Node("--tls-port", port, "--tls-cert-file", keys.server, "--tls-key-file", keys.server,
                  "--tls-ca-cert-file", keys.ca, "--cluster-enabled", "yes",
                  "--tls-cluster", "yes") as node:
            node.ask("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
            url, own = f"rediss://127.0.0.1:{port}", f"cert_file={keys.client}"
            assert "not accepted" in refused(f"url={url};{own}")
            assert "not accepted" in refused(f"url={url};{own};ca_file={keys.stranger}")
            assert "not for localhost" in refused(
                f"url=rediss://localhost:{port};{own};ca_file={keys.ca}")
            assert "cannot use" in refused(f"url={url};ca_file={keys.ca}")
            wait_until(lambda: b"state:ok" in node.ask("CLUSTER", "INFO"), "the cluster")
            server = serve(node, "--memory-tier", url=url, ca_file=keys.ca,
                           cert_file=tmp_path / "client.crt", key_file=tmp_path / "client.key")
            with server.connect() as wire:
                assert all_stored(wire, "v") and set(read(wire)) == {b"v"}
                large = os.urandom(900_000)
                wire.expect(b"set k 0 0 900000\r\n%s\r\nappend k 0 0 1\r\n+\r\n" % large,
                            "STORED\r\nSTORED\r\n")
                assert wire.get("k") == large + b"+"
            server.stop()


@pytest.mark.long
def test_try_valkey_keeps_its_count_through_the_kill_that_it_suggests():
    with reserve_port() as holder:
        port = holder.getsockname()[1]
        command = [ROOT / "scripts/try-valkey", "--servers", "1", "-l", "127.0.0.1",
                   "-p", str(port), *["-u", "root"] * (os.geteuid() == 0)]
        with subprocess.Popen(command, env={**os.environ, "LARDER": str(built("larder"))},
                              stdout=subprocess.PIPE, text=True) as script:
            try:
                tour = "".join(script.stdout.readline() for _ in range(7))
                store, kill = re.findall(r"^  (\S+ -s \S+ set .*|kill .*)$", tour, re.M)
                wait_until(lambda: subprocess.run(store.split()).returncode == 0, "the server")
                subprocess.run(kill, shell=True, check=True)
                with Wire(("127.0.0.1", port)) as wire:
                    wait_until(lambda: wire.ask("incr visits 1\r\n") == b"1", "the failover", 60)
            finally:
                script.send_signal(signal.SIGINT)
        assert script.returncode == 0
