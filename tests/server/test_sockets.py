"""Unix sockets beside TCP, sockets from a service manager, and --check-health."""
import contextlib
import os
import signal
import socket
import subprocess
import urllib.request

import pytest

from support.process import STOP_TIMEOUT_S, built, output_of, reserve_port, wait_until
from support.settings import USAGE_ERROR, in_effect, run
from support.wire import Wire


@pytest.fixture(autouse=True)
def short_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tcp():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


@contextlib.contextmanager
def activated(sockets, *flags, names="", status=0):
    """A server that gets `sockets` as systemd passes them. Yields the process."""
    moves = " ".join(f"{3 + index}<&{100 + index}" for index in range(len(sockets)))
    copies = " ".join(f"{100 + index}<&{one.fileno()}" for index, one in enumerate(sockets))
    process = subprocess.Popen(
        ["bash", "-c", f'LISTEN_PID=$$ exec "$@" {copies} {moves}', "-", built("larder"), *flags],
        pass_fds=[one.fileno() for one in sockets], stderr=subprocess.PIPE, text=True,
        env={**os.environ, "LISTEN_FDS": str(len(sockets)), "LISTEN_FDNAMES": names})
    try:
        yield process
        if status == 0:
            process.terminate()
        assert process.wait(STOP_TIMEOUT_S) == status
    finally:
        process.kill()
        process.wait()


def test_a_unix_socket_and_tcp_serve_one_cache(larder):
    with larder("-l", "unix:socket", "-a", "770") as server:
        with Wire("socket") as local, server.connect() as remote:
            assert local.set("k", "v") == b"STORED" and remote.get("k") == b"v"
        assert os.stat("socket").st_mode & 0o777 == 0o770
    assert not os.path.exists("socket")
    assert "write -l unix:socket" in run("--check-config", "-s", "socket", "-p", 9).stderr


def test_a_restart_on_inherited_sockets_refuses_no_client(tcp):
    with socket.create_server("socket", family=socket.AF_UNIX) as unix:
        with activated([tcp, unix], "-e", "snap"), Wire(tcp.getsockname()) as wire:
            assert wire.set("k", "v") == b"STORED"
        with Wire(tcp.getsockname()) as remote, Wire("socket") as local:
            for wire in remote, local:
                wire.send("mg k v\r\n")
            with activated([tcp, unix], "-e", "snap") as second:
                assert remote.read(9) == local.read(9) == b"VA 1\r\nv\r\n"
    assert "(inherited)" in second.stderr.read()


def test_systemds_own_tool_can_activate_it():
    activator = subprocess.Popen(["systemd-socket-activate", "-l", f"@larder-{os.getpid()}",
                                  built("larder")], stderr=subprocess.PIPE, text=True)
    try:
        assert "Listening on" in activator.stderr.readline()
        with Wire(f"\0larder-{os.getpid()}") as wire:
            assert wire.stats()["pid"] == str(activator.pid)
    finally:
        activator.kill()
        activator.wait()


def test_an_inherited_socket_takes_its_prefixes_from_l_and_may_be_for_http(tcp):
    address = "127.0.0.1:%d" % tcp.getsockname()[1]
    with socket.create_server(("127.0.0.1", 0)) as web:
        with activated([tcp, web], "-l", f"proto[binary]:{address},127.0.0.1:9", "--http",
                       "127.0.0.1:9", names="cache:http") as server:
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert direct.open("http://%s:%d/healthz" % web.getsockname()).read() == b"ok\n"
            with Wire(tcp.getsockname()) as wire:
                wire.send("mn" + " " * 20 + "\r\n")
                assert wire.finish() == b""
    assert "not binding 127.0.0.1:9" in server.stderr.read()


def test_an_inherited_socket_that_cannot_be_served_safely_is_refused(tcp):
    with open("users", "w") as users:
        users.write("ann:secret")
    with socket.socket() as idle, socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        for one, flags, cause in [
                (idle, [], "needs Accept=no"), (udp, ["-Y", "users"], "has no login"),
                (tcp, ["-l", "proto[ascii]:127.0.0.2:%d" % tcp.getsockname()[1]],
                 "has the address")]:
            with activated([one], *flags, status=USAGE_ERROR) as server:
                assert cause in server.stderr.read()


def test_no_listener_asks_less_than_the_flags_do(tcp):
    output_of("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=ca",
              "-keyout", "both.pem", "-out", "both.pem")
    tls = ["-Z", "-o", "ssl_chain_cert=both.pem,ssl_ca_cert=both.pem"]
    required = ["-o", "ssl_verify_mode=2"]
    for flags, cause in [
            ([*required, "-U", 9], "UDP has none"),
            (["-l", "mtls:127.0.0.1", "-U", 9], "UDP has none"),
            ([*required, "-s", "socket"], "-l notls:unix:socket"),
            ([*required, "-l", "127.0.0.1,unix:socket"], "-l notls:unix:socket"),
            (["-l", "notls:mtls:127.0.0.1"], "notls"),
            (["-l", "127.0.0.1,mtls:127.0.0.1"], "ask different things"),
            (["-l", "notls:localhost,127.0.0.1"], "ask different things"),
            ([*required, "-l", "127.0.0.1,notls:unix:socket"], None),
            ([*required, "-l", "notls:127.0.0.1", "-U", 9], None)]:
        done = run("--check-config", *tls, *flags)
        assert done.returncode == (USAGE_ERROR if cause else 0) and (cause or "") in done.stderr
    address = "127.0.0.1:%d" % tcp.getsockname()[1]
    with socket.socket(type=socket.SOCK_DGRAM) as udp, \
            socket.create_server("socket", family=socket.AF_UNIX) as unix:
        udp.bind(("127.0.0.1", 0))
        udp_address = "127.0.0.1:%d" % udp.getsockname()[1]
        for sockets, flags, cause in [
                ([tcp], ["-l", "mtls:127.0.0.1:9"], "would not"),
                ([tcp], ["-l", "mtls:127.0.0.1:9", "-p", "0"], "would not"),
                ([tcp, unix], ["-l", f"mtls:{address}"], "would not"),
                ([tcp, udp], ["-l", f"mtls:{address}"], "would not"),
                ([udp], ["-l", f"mtls:{udp_address}"], "UDP has none"),
                ([udp], required, "UDP has none"), ([unix], required, "unix socket has none")]:
            with activated(sockets, *tls, *flags, status=USAGE_ERROR) as server:
                assert cause in server.stderr.read(), flags
        with activated([tcp, unix], *tls, "-l", f"mtls:{address},notls:unix:socket"):
            with Wire("socket") as wire:
                assert wire.ask("mn\r\n") == b"MN"


def test_sockets_for_another_process_are_left_alone(larder):
    server = larder(env={"LISTEN_FDS": "1", "LISTEN_PID": "1"})
    assert server.stats()["pid"] == str(server.pid) and "inherited" not in server.log()


def test_the_health_check_needs_a_server_that_runs(larder):
    with open("users", "w") as users:
        users.write("ann:secret")
    server = larder("-Y", "users")
    flags = "--check-health", "-l", "127.0.0.1", "-p", server.port
    assert run(*flags).returncode == 0
    server.process.send_signal(signal.SIGSTOP)
    try:
        wait_until(lambda: os.waitid(os.P_PID, server.pid, os.WSTOPPED | os.WNOHANG), "the stop")
        assert "timed out" in run(*flags).stderr
    finally:
        server.process.send_signal(signal.SIGCONT)
    with reserve_port() as holder:
        done = run(*flags, "-p", holder.getsockname()[1])
    assert done.returncode == 1 and "Connection refused" in done.stderr


@pytest.mark.parametrize("mark", ["container", "KUBERNETES_SERVICE_HOST"])
def test_loopback_by_default_in_a_container_gets_a_warning(mark):
    def warns(*flags, **env):
        return "add -l '*'" in run("--check-config", *flags, env={mark: "yes", **env}).stderr

    assert warns() and not warns("-l", "127.0.0.1") and not warns("-s", "socket")
    assert not warns(LARDER_DEFAULT_LISTEN="*")


def test_the_default_address_may_come_from_the_environment():
    env = {"LARDER_DEFAULT_LISTEN": "*"}
    assert in_effect(env=env)["listen"] == "*"
    assert in_effect("-l", "127.0.0.1", env=env)["listen"] == "127.0.0.1"
