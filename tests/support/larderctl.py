"""Runs larderctl, and sets up what it and the client library talk to."""
import contextlib
import os
import socket
import subprocess
import tempfile
import threading

from support.process import built, reserve_port, wait_until


def words_of(*words):
    return [word if isinstance(word, bytes) else str(word) for word in words]


def clean_environment(extra=None):
    inherited = {name: value for name, value in os.environ.items()
                 if not name.startswith("LARDER_")}
    return {**inherited, **(extra or {})}


def addresses(servers):
    servers = servers if isinstance(servers, list) else [servers]
    return ",".join(getattr(server, "address", server) for server in servers)


def ctl_command(servers, *words, build="asan"):
    """It always has -s, so that no test reaches whatever listens at the default address."""
    return words_of(built("larderctl", build), "-s", addresses(servers), *words)


def ctl(servers, *words, status=0, stdin=b"", env=None):
    """Returns standard output after status 0, and otherwise the message."""
    done = run_ctl(servers, *words, stdin=stdin, env=env)
    assert done.returncode == status, done
    assert status == 0 or done.stdout == b"", done
    return done.stdout if status == 0 else done.stderr.decode()


def run_ctl(servers, *words, stdin=b"", env=None):
    # Looking for leaks at exit takes longer than the command does.
    env = {"ASAN_OPTIONS": "detect_leaks=0", **(env or {})}
    done = subprocess.run(ctl_command(servers, *words), input=stdin, capture_output=True,
                          env=clean_environment(env), timeout=120)
    assert b"Sanitizer" not in done.stderr and b"runtime error" not in done.stderr, done.stderr
    return done


@contextlib.contextmanager
def dead_address():
    """A port that is ours, and where nothing listens."""
    with reserve_port() as holder:
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@contextlib.contextmanager
def scripted_server(replies):
    """Answers each request line by the first of `replies` that it starts with."""
    def serve(listener):
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as peer, peer.makefile("rb") as lines:
                    for line in lines:
                        known = [text for start, text in replies.items() if line.startswith(start)]
                        peer.sendall(known[0] if known else b"ERROR\r\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, args=[listener], daemon=True)
        thread.start()
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}"
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join(30)


def accepts(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextlib.contextmanager
def twemproxy(servers):
    """Debian's nutcracker before `servers`, configured as in docs/scaling.md. Gives its address."""
    with reserve_port() as front, reserve_port() as stats, tempfile.TemporaryDirectory() as folder:
        port = front.getsockname()[1]
        with open(f"{folder}/pool.yml", "w") as config:
            config.write(f"cache:\n  listen: 127.0.0.1:{port}\n  hash: md5\n"
                         "  distribution: ketama\n  timeout: 30000\n  servers:\n")
            config.writelines(f"    - {server.address}:1\n" for server in servers)
        proxy = subprocess.Popen(
            words_of("/usr/sbin/nutcracker", "-c", config.name, "-o", f"{folder}/log",
                     "-a", "127.0.0.1", "-s", stats.getsockname()[1]), stdin=subprocess.DEVNULL)
        try:
            wait_until(lambda: proxy.poll() is not None or accepts("127.0.0.1", port), "twemproxy")
            assert proxy.poll() is None, "twemproxy did not start"
            yield f"127.0.0.1:{port}"
        finally:
            proxy.kill()
            proxy.wait()


class Credentials:
    """An authority, certificates that it signed, one that it did not, and an auth file."""
    USER = "ann"
    PASSWORD = "s3cret%$"

    def __init__(self, folder):
        self.folder = folder
        self.ca = self._certificate("ca")
        signed = ["-CA", self.ca, "-addext", "basicConstraints=CA:FALSE"]
        self.server = self._certificate(
            "server", *signed, "-addext", "subjectAltName=IP:127.0.0.1,DNS:cache.test")
        self.client = self._certificate("client", *signed)
        self.stranger = self._certificate("stranger")
        self.auth_file = folder / "auth"
        self.auth_file.write_text(f"{self.USER}:{self.PASSWORD}\n")

    def _certificate(self, name, *options):
        """Makes NAME.crt, NAME.key, and NAME.pem with both."""
        both = self.folder / f"{name}.pem"
        certificate, key = both.with_suffix(".crt"), both.with_suffix(".key")
        subprocess.run(words_of("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                                "ec_paramgen_curve:P-256", "-noenc", "-subj", f"/CN={name}",
                                "-keyout", key, "-out", certificate, *options),
                       check=True, capture_output=True)
        both.write_bytes(certificate.read_bytes() + key.read_bytes())
        return both

    def sasl_environment(self):
        """For a server with -S, whose one user is then the auth file's."""
        database = self.folder / "sasldb"
        (self.folder / "memcached.conf").write_text(f"mech_list: plain\nsasldb_path: {database}\n")
        subprocess.run(["/usr/sbin/saslpasswd2", "-a", "memcached", "-cpf", database, self.USER],
                       input=self.PASSWORD.encode(), check=True)
        return {"SASL_CONF_PATH": str(self.folder)}

    def tls_flags(self, client_certificates=False):
        options = f"ssl_chain_cert={self.server},ssl_key={self.server}"
        if client_certificates:
            options += f",ssl_ca_cert={self.ca},ssl_verify_mode=2"
        return "-Z", "-o", options
