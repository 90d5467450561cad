"""TLS and login."""
import pytest

from support.larderctl import Credentials, ctl, dead_address

LOGIN = {"LARDER_USER": Credentials.USER, "LARDER_PASSWORD": Credentials.PASSWORD}


@pytest.fixture(params=["larder", "memcached"])
def start(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return Credentials(tmp_path_factory.mktemp("credentials"))


def test_server_must_prove_its_name(start, keys):
    server = start(*keys.tls_flags())
    ctl(server, "--tls-ca", keys.ca, "set", "k", "v")
    assert ctl(server, "--tls-ca", keys.ca, "--tls-name", "cache.test", "get", "k") == b"v"
    assert ctl(server, "--tls", "get", "k", env={"SSL_CERT_FILE": str(keys.ca)}) == b"v"
    for options, cause in [(["--tls"], "certificate is not accepted"),
                           (["--tls-ca", keys.stranger], "certificate is not accepted"),
                           (["--tls-ca", keys.ca, "--tls-name", "other.test"], "hostname mismatch"),
                           (["--tls-ca", keys.ca, "--tls-name", "127.0.0.2"], "address mismatch"),
                           ([], "does it need TLS?")]:
        assert cause in ctl(server, *options, "get", "k", status=2)
    by_name = f"localhost:{server.port}"
    assert "hostname mismatch" in ctl(by_name, "--tls-ca", keys.ca, "get", "k", status=2)


def test_tls_never_falls_back_to_plain(start, keys):
    message = ctl(start(), "--tls-ca", keys.ca, "--timeout", "500ms", "get", "k", status=2)
    assert "no TLS handshake" in message


def test_client_certificates(start, keys):
    server = start(*keys.tls_flags(client_certificates=True))
    trust = ["--tls-ca", keys.ca]
    ctl(server, *trust, "--tls-cert", keys.client.with_suffix(".crt"),
        "--tls-key", keys.client.with_suffix(".key"), "set", "k", "v")
    for identity in ([], ["--tls-cert", keys.stranger]):
        message = ctl(server, *trust, *identity, "get", "k", status=2)
        assert "certificate" in message or "unknown ca" in message


def test_login(start, keys, tmp_path):
    server = start("-Y", keys.auth_file)
    ctl(server, "set", "k", "v", env=LOGIN)
    for form in ("{}", "{}\n", "\ufeff{}\r\n", "\n {} \n\n"):
        (tmp_path / "password").write_text(form.format(keys.PASSWORD), encoding="utf-8")
        assert ctl(server, "--user", keys.USER, "--password-file", tmp_path / "password",
                   "get", "k") == b"v"
    for words in ("get k", "set k other", "stats", "keys"):
        assert "wants a user and password" in ctl(server, *words.split(), status=2)
    message = ctl(server, "set", "k", "other", env={**LOGIN, "LARDER_PASSWORD": "guess"}, status=2)
    assert "login of 'ann' was refused" in message and "guess" not in message
    assert ctl(server, "get", "k", env=LOGIN) == b"v"


def test_sasl_login(start, keys):
    server = start("-S", env=keys.sasl_environment())
    ctl(server, "set", "k", "v", "--ttl", "1h", env=LOGIN)
    assert ctl(server, "get", "k", env=LOGIN) == b"v"
    assert b"\ncurr_items 1\n" in ctl(server, "stats", env=LOGIN)
    assert b"(memcached" in ctl(server, "version", env=LOGIN)
    assert "only the binary protocol" in ctl(server, "keys", env=LOGIN, status=2)
    message = ctl(server, "get", "k", env={**LOGIN, "LARDER_PASSWORD": "guess"}, status=2)
    assert "login of 'ann' was refused" in message and "guess" not in message
    assert "login?" in ctl(server, "get", "some-key-longer-than-a-header", status=2)
    ctl(server, "flush", env=LOGIN)
    ctl(server, "get", "k", env=LOGIN, status=1)


def test_password_is_not_left_on_a_server_without_login(start):
    server = start()
    ctl(server, "set", "k", "v", env=LOGIN)
    assert ctl(server, "keys") == b"k\n"
    ctl(server, "get", "larder:login", status=1)


def test_copy_has_separate_credentials_for_its_target(larder, memcached, keys):
    source = memcached("-Y", keys.auth_file)
    target = larder(*keys.tls_flags(), "-Y", keys.auth_file)
    ctl(source, "set", "k", "v", env=LOGIN)
    copy = ["copy", "--to", target.address, "--to-tls-ca", keys.ca]
    assert "wants a user and password" in ctl(source, *copy, env=LOGIN, status=2)
    ctl(source, *copy, "--to-user", keys.USER, env={**LOGIN, "LARDER_TO_PASSWORD": keys.PASSWORD})
    assert ctl(target, "--tls-ca", keys.ca, "get", "k", env=LOGIN) == b"v"


def test_unusable_files_name_the_cause(keys, tmp_path):
    (tmp_path / "utf16").write_text("secret", encoding="utf-16")
    (tmp_path / "lines").write_text("one\ntwo\n")
    password = ["--user", "ann", "--password-file"]
    with dead_address() as address:
        for options, cause in [
                (["--tls-ca", tmp_path / "none"], "No such file"),
                (["--tls-ca", keys.auth_file], "cannot use the CA file"),
                (["--tls-cert", keys.client.with_suffix(".crt")], "no unencrypted key"),
                (["--tls-cert", keys.client, "--tls-key", keys.stranger], "mismatch"),
                (["--user", "ann"], "LARDER_PASSWORD is not set"),
                (["--password-file", keys.auth_file], "needs --user"),
                ([*password, tmp_path / "none"], "No such file"),
                ([*password, tmp_path], "Is a directory"),
                ([*password, tmp_path / "utf16"], "line 1 has a control character"),
                ([*password, tmp_path / "lines"], "several lines")]:
            assert cause in ctl(address, *options, "get", "k", status=2)
