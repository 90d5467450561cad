"""The systemd unit, its settings, and the server's side of the readiness protocol."""
import re
import shlex
import socket
import subprocess
import uuid

import pytest

from support.installed import install
from support.process import Server, output_of, refusal, wait_until

UNIT = "lib/systemd/system/larder.service"


def setting(unit, name):
    (value,) = re.findall(rf"^{name}=(.*)$", unit.read_text(), re.M)
    return value


def test_systemd_accepts_the_unit_and_rates_it_safe(prefix):
    units = prefix / UNIT, (prefix / UNIT).with_suffix(".socket")
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *units], text=True,
                          capture_output=True)
    assert done.returncode == 0 and "larder" not in done.stderr, done.stderr
    # Exposure, from 0 to 100.
    output_of("systemd-analyze", "security", "--offline=true", "--threshold=20", prefix / UNIT)


def test_the_unit_names_the_installed_files(prefix, debs):
    for unit, program, settings in [
            (prefix / UNIT, f"{prefix}/bin/larder", f"{prefix}/etc/default/larder"),
            (debs / "root/usr" / UNIT, "/usr/bin/larder", "/etc/default/larder")]:
        assert shlex.split(setting(unit, "ExecStart"))[0] == program
        assert setting(unit, "EnvironmentFile") == settings


def test_installing_again_keeps_the_settings(tmp_path):
    staged = {"env": {"DESTDIR": str(tmp_path)}}
    install("/opt/100%", ["server"], **staged)
    settings = tmp_path / "opt/100%/etc/default/larder"
    settings.write_text("LARDER_FLAGS=-m9\n")
    install("/opt/100%", ["server"], **staged)
    assert settings.read_text() == "LARDER_FLAGS=-m9\n"
    unit = tmp_path / "opt/100%" / UNIT
    assert setting(unit, "EnvironmentFile") == "/opt/100%%/etc/default/larder"


@pytest.mark.parametrize("engine", ["memory", "filesystem", "rocksdb"])
def test_each_suggested_setting_keeps_items_over_a_restart(prefix, engine, tmp_path):
    text = (prefix / "etc/default/larder").read_text().replace("/var/lib/larder", str(tmp_path))
    # The test has an address and a port of its own.
    (flags,) = re.findall(r'^LARDER_FLAGS="-l 127.0.0.1 -p 11211 (.*)"$', text, re.M)
    (choice,) = re.findall(rf'^#?LARDER_ENGINE="((?:--{engine}-file|-E {engine}).*)"$', text, re.M)
    command = prefix / "bin/larder", *flags.split(), *choice.split()
    with Server(*command) as server, server.connect() as wire:
        assert wire.set("kept", "yes") == b"STORED"
    with Server(*command) as server, server.connect() as wire:
        assert wire.get("kept") == b"yes"


def test_the_suggested_ext_path_is_where_the_service_may_write(prefix, tmp_path):
    text = (prefix / "etc/default/larder").read_text()
    state = "/var/lib/" + setting(prefix / UNIT, "StateDirectory")
    (option,) = re.findall(rf'^#LARDER_ENGINE="-o (ext_path={state}/.*)"$', text, re.M)
    with Server(prefix / "bin/larder", "-o", option.replace(state, str(tmp_path))) as server:
        assert server.stats()["engine"] == "flash"


@pytest.mark.parametrize("abstract", [False, True])
def test_the_server_says_when_it_is_ready_and_stopping(larder, abstract, tmp_path, monkeypatch):
    # A path relative to the test's folder fits a socket address however deep that folder is.
    monkeypatch.chdir(tmp_path)
    name = f"@larder-{uuid.uuid4()}" if abstract else "notify"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name.replace("@", "\0"))
        manager.setblocking(False)
        refusal("-E", "absent", env={"NOTIFY_SOCKET": name})
        with pytest.raises(BlockingIOError):
            manager.recv(100)

        manager.settimeout(30)
        server = larder(env={"NOTIFY_SOCKET": name})
        assert manager.recv(100) == b"READY=1"
        server.stop()
        assert manager.recv(100) == b"STOPPING=1"


def test_the_unit_waits_for_the_date_and_replaces_memcached(prefix):
    assert re.search(r"^After=.*\btime-sync\.target\b", (prefix / UNIT).read_text(), re.M)
    assert setting(prefix / UNIT, "Conflicts") == "memcached.service"


def test_the_default_comes_back_empty_and_leaves_no_snapshot_to_go_stale(prefix, tmp_path):
    default = shlex.split(setting(prefix / "etc/default/larder", "LARDER_ENGINE").strip('"'))
    warm = ["--memory-file", tmp_path / "memory.snapshot"]
    after_start = setting(prefix / UNIT, "ExecStartPost").replace("/var/lib/larder", str(tmp_path))
    runs = (warm, None), (warm, b"v"), (default, None), (default, None), (warm, None)
    for flags, found in runs:
        with Server(prefix / "bin/larder", *flags) as server, server.connect() as wire:
            output_of(*after_start.lstrip("-").split())
            assert wire.get("k") == found and wire.set("k", "v") == b"STORED"


def test_a_reload_reads_the_users_again_or_fails(prefix, tmp_path):
    users = tmp_path / "users"
    users.write_text("ann:one")
    commands = re.findall(r"^ExecReload=(.*)$", (prefix / UNIT).read_text(), re.M)
    with Server(prefix / "bin/larder", "-Y", users) as server:
        env = {"MAINPID": str(server.pid), "LARDER_FLAGS": f"-Y {users}"}
        for content, status, logged in [("bob:two", 0, "reloaded the users"),
                                        ("nonsense", 64, "keeping the old users")]:
            users.write_text(content)
            assert subprocess.run(["sh", "-c", " && ".join(commands)], env=env).returncode == status
            wait_until(lambda: logged in server.log(), "the reload")
            with server.connect() as wire:
                assert wire.set("login", "bob two") == b"STORED"
