import contextlib
import shutil
import signal
import socket
import ssl
import subprocess
import tempfile
import time

import pytest
from pymemcache.client.base import Client

from support.launch import launch
from support.monitoring import Monitored
from support.process import output_of, refusal, reserve_port, wait_until
from support.settings import USAGE_ERROR, run
from support.wire import Wire


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """NAME.crt and NAME.key for a CA, for what it has signed, and for a stranger. The
    length of the name is the lifetime in days, so that a renewal changes the expiry."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ["ca", "stranger", "server", "renewed", "client"]:
        signer = [] if name in ("ca", "stranger") else ["-CA", "ca.crt", "-CAkey", "ca.key"]
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
             "-nodes", "-days", str(len(name)), "-subj", f"/CN={name}", "-keyout", f"{name}.key",
             "-out", f"{name}.crt", "-addext", "subjectAltName=IP:127.0.0.1",
             "-addext", "keyUsage=digitalSignature,keyCertSign,cRLSign", *signer],
            cwd=folder, check=True, capture_output=True)
    Authority(folder, "ca").sign("expired", "-startdate", "200101000000Z", seconds=-86_400,
                                 key="server")
    return folder


def tls_flags(keys, *options):
    return ["-Z", "-o", ",".join([f"ssl_chain_cert={keys}/server.crt", f"ssl_key={keys}/server.key",
                                  f"ssl_ca_cert={keys}/ca.crt", *options])]


def context_for(keys, identity=None, version=ssl.TLSVersion.TLSv1_3):
    context = ssl.create_default_context(cafile=keys / "ca.crt")
    context.maximum_version = version
    if identity:
        context.load_cert_chain(keys / f"{identity}.crt", keys / f"{identity}.key")
    return context


def secure(port, context, session=None):
    wire = Wire(("127.0.0.1", port))
    wire.reader.close()
    wire.socket = context.wrap_socket(wire.socket, server_hostname="127.0.0.1", session=session)
    wire.reader = wire.socket.makefile("rb")
    return wire


def is_served(port, context, session=None):
    try:
        with secure(port, context, session) as wire:
            wire.send("mn\r\n")
            return wire.reader.readline() == b"MN\r\n"
    except OSError:
        return False


def served_name(port, context):
    with secure(port, context) as wire:
        return wire.socket.getpeercert()["subject"][0][0][1]


def test_values_of_every_size_pass_under_back_pressure(larder, keys):
    server = larder(*tls_flags(keys), build="asan")
    values = {f"k{size}": bytes(range(250)) * size for size in [0, 1, 65, 66, 131, 4000]}
    client = Client(("127.0.0.1", server.port), tls_context=context_for(keys), timeout=30)
    assert client.set_many(values, noreply=False) == []
    assert client.get_many(values) == values
    with secure(server.port, context_for(keys)) as wire:
        wire.send("mg k4000 v\r\nmg k1 v\r\n" * 30 + "quit\r\n")
        wait_until(lambda: b"conn_mwrite" in client.stats("conns").values(), "replies to block")
        assert wire.reader.read() == 30 * b"".join(
            b"VA %d\r\n%s\r\n" % (len(values[key]), values[key]) for key in ["k4000", "k1"])


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_records_that_arrive_together_are_all_served(larder, keys, version):
    """The server stops reading after a short read, and no further event would wake it."""
    server = larder(*tls_flags(keys), build="asan")
    with secure(server.port, context_for(keys, version=version)) as wire:
        wire.expect("mn\r\n", "MN\r\n")
        for records, size in [(2, 1), (200, 1), (1, 8100), (2, 4060), (2, 8140), (3, 16_300)]:
            with server.paused():
                for _ in range(records):
                    wire.send(f"ms k {size}\r\n{'v' * size}\r\n")
            wire.expect("", "HD\r\n" * records)


def test_listeners_differ_side_by_side(larder, keys):
    with reserve_port() as first, reserve_port() as second:
        plain, mutual = first.getsockname()[1], second.getsockname()[1]
        server = larder(*tls_flags(keys, "ssl_session_cache"), "-l",
                        f"notls:127.0.0.1:{plain},mtls:127.0.0.1:{mutual}", build="asan")
        anonymous = context_for(keys)
        with secure(server.port, anonymous) as wire:
            assert wire.set("k", "v") == b"STORED"
            session = wire.socket.session
        with server.connect() as wire, contextlib.suppress(ConnectionResetError):
            wire.send("get k\r\n")
            assert b"VALUE" not in wire.reader.read()
        with Wire(("127.0.0.1", plain)) as wire:
            assert wire.get("k") == b"v"
            assert wire.stats()["ssl_handshake_errors"] == "1"
        assert is_served(mutual, context_for(keys, "client"))
        assert not is_served(mutual, anonymous)
        assert not is_served(mutual, anonymous, session)


@pytest.mark.parametrize("mode, served", [
    (0, [None, "client", "stranger"]), (1, [None, "client"]), (2, ["client"]), (3, ["client"])])
def test_client_certificates(larder, keys, mode, served):
    port = larder(*tls_flags(keys, f"ssl_verify_mode={mode}")).port
    assert [identity for identity in [None, "client", "stranger"]
            if is_served(port, context_for(keys, identity))] == served


class Authority:
    """Signs as `name`, whose certificate and key are in the folder."""

    def __init__(self, folder, name):
        self.folder, self.name = folder, name
        (folder / f"{name}.index").touch()
        (folder / f"{name}.cnf").write_text(
            f"[ca]\ndefault_ca=c\n[c]\ndatabase={name}.index\nnew_certs_dir=.\nrand_serial=yes\n"
            f"certificate={name}.crt\nprivate_key={name}.key\ndefault_md=sha256\npolicy=p\n"
            "default_crl_days=1\n[p]\ncommonName=supplied\n[issuer]\nbasicConstraints=CA:true\n")

    def run(self, *words):
        return output_of("openssl", "ca", "-batch", "-notext", "-config", f"{self.name}.cnf",
                         *words, cwd=self.folder)

    def sign(self, name, *words, seconds=86_400, key=None):
        keying = ["-key", f"{key}.key"] if key else [
            "-newkey", "ec", "-pkeyopt", "group:P-256", "-nodes", "-keyout", f"{name}.key"]
        output_of("openssl", "req", "-new", *keying, "-subj", f"/CN={name}", "-out", "request",
                  cwd=self.folder)
        end = time.strftime("%y%m%d%H%M%SZ", time.gmtime(time.time() + seconds))
        (self.folder / f"{name}.crt").write_text(
            self.run("-in", "request", "-enddate", end, *words)
            + (self.folder / f"{self.name}.crt").read_text())

    def delegate(self, name, **options):
        self.sign(name, "-extensions", "issuer", **options)
        return Authority(self.folder, name)

    def list_with(self, revoked, *words):
        self.run("-revoke", f"{revoked}.crt")
        return self.run("-gencrl", *words)


class Visitor:
    """A client with an open connection, and a session that it has seen to resume."""

    def __init__(self, server, context):
        self.port, self.context = server.port, context
        with secure(self.port, context) as first:
            first.expect("mn\r\nquit\r\n", "MN\r\n")
            self.session = first.socket.session
            assert first.reader.read() == b""
        self.wire = secure(self.port, context, self.session)
        assert self.wire.ask("mn\r\n") == b"MN" and self.wire.socket.session_reused
        self.session = self.wire.socket.session

    def assert_is_out(self):
        with contextlib.suppress(OSError), self.wire:
            self.wire.send("mn\r\n")
            assert self.wire.reader.read() == b""
        assert not is_served(self.port, self.context, self.session)
        assert not is_served(self.port, self.context)


def visit_with_brief_certificates(server, live, seconds):
    root = Authority(live, "ca")
    root.delegate("passing", seconds=seconds).sign("orphan")
    root.sign("brief", seconds=seconds)
    versions = [ssl.TLSVersion.TLSv1_3, ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_2]
    contexts = [context_for(live, name, each) for name in ["brief", "orphan"] for each in versions]
    for cached in contexts[2::3]:
        cached.options |= ssl.OP_NO_TICKET
    return time.time() + seconds + 1, [Visitor(server, context) for context in contexts]


def test_a_session_and_a_connection_end_with_their_certificate(larder, keys, tmp_path):
    for seconds in 3, 9, 27:
        live = shutil.copytree(keys, tmp_path / f"live{seconds}")
        server = larder(*tls_flags(live, "ssl_verify_mode=2", "ssl_session_cache"), build="asan")
        valid_until = time.time() + seconds - 1
        try:
            ended_at, visitors = visit_with_brief_certificates(server, live, seconds)
            break
        except (OSError, AssertionError):
            if time.time() < valid_until or seconds == 27:
                raise  # otherwise the machine was too slow for that lifetime
    lasting = Visitor(server, context_for(live, "client"))
    wait_until(lambda: time.time() > ended_at, "the certificates to expire")
    for visitor in visitors:
        visitor.assert_is_out()
    assert lasting.wire.stats()["certificate_kicks"] == str(len(visitors))
    assert "its certificate has expired" in server.log()


def test_revocation_lists_bind_new_clients_sessions_and_open_connections(larder, keys, tmp_path):
    live = shutil.copytree(keys, tmp_path / "live")
    root = Authority(live, "ca")
    team, rogue = root.delegate("team"), root.delegate("rogue")
    for authority, name in [(root, "early"), (team, "leaver"), (team, "stayer"), (rogue, "guest")]:
        authority.sign(name)
    trusted, stranger = (keys / "ca.crt").read_text(), (keys / "stranger.crt").read_text()
    outdated = ["-crl_lastupdate", "200101000000Z", "-crl_nextupdate", "200102000000Z"]
    (live / "trusted.pem").write_text(trusted + stranger + root.list_with("early", *outdated))
    server = larder(*tls_flags(live, "ssl_verify_mode=2", f"ssl_ca_cert={live}/trusted.pem"),
                    build="tsan")
    assert not is_served(server.port, context_for(live, "early"))
    stayer, *others = [Visitor(server, context_for(live, name))
                       for name in ["stayer", "leaver", "guest", "stranger"]]
    with server.connect() as unspoken:
        (live / "trusted.pem").write_text(
            trusted + root.list_with("rogue") + team.list_with("leaver"))
        assert stayer.wire.ask("refresh_certs\r\n") == b"OK"
        for visitor in others:
            visitor.assert_is_out()
        # It connected under the old files.
        with contextlib.suppress(OSError), others[0].context.wrap_socket(
                unspoken.socket, server_hostname="127.0.0.1") as late:
            late.sendall(b"mn\r\n")
            assert late.recv(10) == b""
    assert stayer.wire.ask("mn\r\n") == b"MN" and is_served(server.port, stayer.context)


def client_hello(context):
    outgoing = ssl.MemoryBIO()
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="127.0.0.1").do_handshake()
    return outgoing.read()


def test_a_client_is_served_ahead_of_a_crowd_of_handshakes(larder, keys):
    server = larder("-t", 1, *tls_flags(keys, "ssl_verify_mode=2"), build="tsan")
    context = context_for(keys, "client")
    with secure(server.port, context) as wire, contextlib.ExitStack() as stack:
        # The request may also be served before the server has met most of the crowd.
        for _ in range(10):
            stack.close()
            wait_until(lambda: wire.stats()["curr_connections"] == "1", "the last crowd to go")
            crowd = [stack.enter_context(server.connect()) for _ in range(200)]
            wait_until(lambda: wire.stats()["curr_connections"] == "201", "the crowd")
            crowd[0].send(client_hello(context))  # so that `wire` is not the one last polled
            assert crowd.pop(0).read(1) == b"\x16"
            with server.paused():
                for newcomer in crowd:
                    newcomer.send(client_hello(context))
                wire.send("stats conns\r\n")
            if sum(line.endswith(b"conn_io_queue") for line in wire.lines_until()) > len(crowd) / 2:
                break
        else:
            pytest.fail("the client waited for most of the handshakes")
        assert is_served(server.port, context)
        assert all(newcomer.read(1) == b"\x16" for newcomer in crowd)
        for _ in range(50):
            stack.enter_context(server.connect()).send(client_hello(context))
        server.stop()


def test_version_and_ciphers(larder, keys):
    older = context_for(keys, version=ssl.TLSVersion.TLSv1_2)
    assert not is_served(larder(*tls_flags(keys, "ssl_min_version=3")).port, older)
    cipher = "ECDHE-ECDSA-CHACHA20-POLY1305"
    server = larder(*tls_flags(keys, f"ssl_ciphers={cipher}", "ssl_kernel_tls"))
    with secure(server.port, older) as wire:
        assert wire.socket.cipher()[0] == cipher and wire.ask("mn\r\n") == b"MN"


def test_certificates_are_refreshed_and_a_bad_one_changes_nothing(larder, keys, tmp_path):
    live = shutil.copytree(keys, tmp_path / "live")
    server = larder(*tls_flags(live), build="tsan")
    context = context_for(keys)
    with secure(server.port, context) as wire:
        shutil.copy(keys / "renewed.crt", live / "server.crt")
        assert wire.ask("refresh_certs\r\n").startswith(b"SERVER_ERROR cannot use")
        assert served_name(server.port, context) == "server"
        shutil.copy(keys / "renewed.key", live / "server.key")
        assert wire.ask("refresh_certs\r\n") == b"OK"
        assert served_name(server.port, context) == "renewed"
        shutil.copytree(keys, live, dirs_exist_ok=True)
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: served_name(server.port, context) == "server", "the reload")
        assert wire.ask("mn\r\n") == b"MN"


def mount_secret(keys, folder, certificate, key):
    """As Kubernetes does: the files are links through ..data, and only that link is swapped."""
    version = folder / f"..{certificate}-{key}"
    version.mkdir()
    for source, name in [(f"{certificate}.crt", "server.crt"), (f"{key}.key", "server.key"),
                         ("ca.crt", "ca.crt")]:
        shutil.copy(keys / source, version / name)
        if not (folder / name).is_symlink():
            (folder / name).symlink_to(f"..data/{name}")
    (folder / "..next").symlink_to(version.name)
    (folder / "..next").rename(folder / "..data")


def test_changed_files_are_picked_up_unless_they_are_bad(larder, keys, tmp_path):
    mount_secret(keys, tmp_path, "server", "server")
    site = Monitored(larder, *tls_flags(tmp_path), build="tsan")
    server, context = site.server, context_for(keys)

    def check_served(name):
        with secure(server.port, context) as wire:
            certificate = wire.socket.getpeercert()
        assert certificate["subject"][0][0][1] == name
        assert site.metrics()["larder_tls_certificate_expiry_timestamp_seconds"] == (
            ssl.cert_time_to_seconds(certificate["notAfter"]))

    for certificate, key, cause in [("renewed", "server", "key values mismatch"),
                                    ("expired", "server", "expired at")]:
        mount_secret(keys, tmp_path, certificate, key)
        wait_until(lambda: cause in server.log(), "the refusal")
        check_served("server")
    mount_secret(keys, tmp_path, "renewed", "renewed")
    wait_until(lambda: "reloaded the certificates" in server.log(), "the reload")
    check_served("renewed")


def test_an_expired_certificate_fails_the_check_but_not_the_start(larder, keys):
    flags = tls_flags(keys, f"ssl_chain_cert={keys}/expired.crt")
    done = run("--check-config", *flags)
    assert done.returncode == USAGE_ERROR and "expired at" in done.stderr
    assert "expired at" in larder(*flags).log()
    assert run("--check-config", *tls_flags(keys)).returncode == 0


def test_one_pem_file_saved_on_windows(larder, keys, tmp_path):
    both = (keys / "server.crt").read_bytes() + b"\n" + (keys / "server.key").read_bytes()
    (tmp_path / "both.pem").write_bytes(b"\xef\xbb\xbf" + both.replace(b"\n", b"\r\n"))
    server = larder("-Z", "-o", f"ssl_chain_cert={tmp_path}/both.pem")
    assert is_served(server.port, context_for(keys))


def test_udp_and_a_unix_socket_stay_plain_with_a_warning(keys):
    with launch(*tls_flags(keys), "-l", "127.0.0.1", "-U", -1) as (process, ports):
        assert is_served(ports["TCP INET"][0], context_for(keys))
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.settimeout(30)
            udp.sendto(b"\0\7\0\0\0\1\0\0mn\r\n", ("127.0.0.1", ports["UDP INET"][0]))
            assert udp.recv(100)[8:] == b"MN\r\n"
    assert "UDP (-U) is not encrypted" in process.stderr.read()
    with tempfile.TemporaryDirectory() as folder:
        with launch(*tls_flags(keys), "-s", f"{folder}/s") as (process, _):
            with Wire(f"{folder}/s") as wire:
                assert wire.ask("mn\r\n") == b"MN"
    assert "the unix socket (-s) is not encrypted" in process.stderr.read()


def test_without_an_authority_no_client_certificate_passes(larder, keys):
    with reserve_port() as holder:
        mutual = holder.getsockname()[1]
        # Not even one that the system trusts.
        server = larder(*tls_flags(keys, "ssl_ca_cert="), "-l", f"mtls:127.0.0.1:{mutual}",
                        env={"SSL_CERT_FILE": str(keys / "ca.crt")})
        assert is_served(server.port, context_for(keys))
        for identity in [None, "client", "server", "stranger"]:
            assert not is_served(mutual, context_for(keys, identity))
    assert "every client certificate will be refused" in server.log()


def test_the_settings_are_reported(larder, keys):
    server = larder(*tls_flags(keys, "ssl_ciphers=HIGH:!aNULL", "ssl_kernel_tls"))
    with secure(server.port, context_for(keys)) as wire:
        assert wire.stats("settings").items() >= {
            "ssl_key": f"{keys}/server.key", "ssl_keyformat": "1", "ssl_ciphers": "HIGH:!aNULL",
            "ssl_kernel_tls": "yes", "ssl_wbuf_size": "16384"}.items()


def test_a_bad_set_up_stops_the_start(keys):
    certificate = f"ssl_chain_cert={keys}/server.crt"
    assert "needs a certificate" in refusal("-Z")
    assert "needs -Z" in refusal("-o", certificate + ",ssl_verify_mode=2")
    assert "need -Z" in refusal("-l", "mtls:127.0.0.1")
    assert "No such file" in refusal("-Z", "-o", f"ssl_chain_cert={keys}/absent")
    assert "key values mismatch" in refusal(*tls_flags(keys, f"ssl_key={keys}/client.key"))
    assert "no cipher match" in refusal(*tls_flags(keys, "ssl_ciphers=nonsense"))
