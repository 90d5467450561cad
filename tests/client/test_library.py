"""Runs the library's Live* tests against each kind of server, and each way to reach one."""
import subprocess

import pytest

from support.larderctl import Credentials, addresses, clean_environment, twemproxy
from support.process import built


@pytest.fixture(params=["larder", "memcached"])
def start(request):
    return request.getfixturevalue(request.param)


def run_live(servers, tests="Live*", build="asan", **settings):
    done = subprocess.run(
        [built("tests/client/client_tests", build), f"--gtest_filter={tests}"],
        env=clean_environment({"TEST_SERVERS": addresses(servers), **settings}),
        capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and "[       OK ]" in done.stdout, done.stdout + done.stderr


def secured(start, folder):
    keys = Credentials(folder)
    server = start(*keys.tls_flags(client_certificates=True), "-Y", keys.auth_file)
    return server, dict(TEST_CA=str(keys.ca), TEST_CERT=str(keys.client), TEST_USER=keys.USER,
                        LARDER_PASSWORD=keys.PASSWORD)


def test_one_server(start):
    run_live(start())


def test_tls_with_a_client_certificate_and_login(start, tmp_path):
    server, settings = secured(start, tmp_path)
    run_live(server, **settings)


def test_sasl_login_and_the_binary_protocol(start, tmp_path):
    keys = Credentials(tmp_path)
    tests = "LivePlain.*:Live.Batch*:Live.ValueTooLarge*:Live.Update*:Live.PastAndFar*"
    run_live(start("-S", env=keys.sasl_environment()), tests, TEST_USER=keys.USER,
             LARDER_PASSWORD=keys.PASSWORD)


def test_mixed_pool(larder, memcached):
    run_live([larder(), memcached(), larder()])


def test_unix_socket(larder, tmp_path):
    path = tmp_path / "socket"
    larder(unix_path=str(path))
    run_live(str(path))


def test_plain_commands_through_twemproxy(larder):
    servers = [larder() for _ in range(3)]
    with twemproxy(servers) as proxy:
        run_live(proxy, "LivePlain.*")
    assert all(int(server.stats()["curr_items"]) > 100 for server in servers)


def test_threads_under_thread_sanitizer(larder, tmp_path):
    server, settings = secured(larder, tmp_path)
    # OpenSSL is not instrumented, so the sanitizer misses the atomics that guard its caches.
    (tmp_path / "ignored").write_text("called_from_lib:libcrypto.so.3\n")
    run_live(server, build="tsan", TSAN_OPTIONS=f"suppressions={tmp_path}/ignored", **settings)
