"""The image that `make test-image` has built. That target runs this in a network namespace.

The image's files are run as its metadata says, by bubblewrap, which needs no cgroups or daemon.
Each container has a network namespace on a bridge, so that no client comes over loopback.
"""
import contextlib
import http.client
import json
import os
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from scripts.postgres_cluster import Cluster
from scripts.valkey_cluster import Node
from support.process import ROOT, STOP_TIMEOUT_S, output_of, wait_until
from support.wire import Wire

IMAGE = "localhost/larder-test"
TESTER = "192.0.2.1"


def ip(*commands, namespace=None):
    output_of("ip", *(["-n", namespace] if namespace else []), "-batch", "-",
              input="\n".join(commands))


def example(name):
    return list(yaml.safe_load_all((ROOT / "examples/containers" / name).read_text()))


class Container:
    """Process 1 on a read-only root, with no capabilities. `mounts` is bubblewrap's flags."""

    def __init__(self, stack, image, number, arguments, mounts=(), env=()):
        self.config, self.host = image["Config"], f"192.0.2.{number}"
        namespace = f"larder-test-{os.getpid()}-{number}"
        ip(f"netns add {namespace}")
        stack.callback(ip, f"netns del {namespace}")
        ip(f"link add to{number} type veth peer name eth0 netns {namespace}",
           f"link set to{number} master cache up")
        ip(f"address add {self.host}/24 dev eth0", "link set eth0 up", "link set lo up",
           namespace=namespace)
        user, group = self.config["User"].split(":")
        self.as_user = ["setpriv", f"--reuid={user}", f"--regid={group}", "--clear-groups",
                        "--no-new-privs", "--bounding-set=-all", "--inh-caps=-all",
                        "env", "-i", "container=test",
                        "PATH=/usr/local/bin:/usr/bin:/bin", *self.config["Env"], *env]
        self.output = stack.enter_context(tempfile.NamedTemporaryFile())
        self.process = subprocess.Popen(
            ["nsenter", f"--net=/run/netns/{namespace}", "bwrap", "--ro-bind", image["root"], "/",
             "--proc", "/proc", "--dev", "/dev", "--unshare-pid", "--as-pid-1", *mounts,
             *self.as_user, *self.config["Entrypoint"], *(arguments or self.config["Cmd"])],
            stdin=subprocess.DEVNULL, stderr=self.output)
        stack.callback(self.process.wait, STOP_TIMEOUT_S)
        stack.callback(self._signal, signal.SIGKILL)
        wait_until(self._listens, "the server to listen", 60)

    @property
    def pid(self):
        return int(Path("/proc/{0}/task/{0}/children".format(self.process.pid)).read_text())

    def _signal(self, number):
        if self.process.poll() is None:
            os.kill(self.pid, number)

    def _listens(self):
        assert self.process.poll() is None, self.log()
        return "listening on" in self.log()

    def log(self):
        return Path(self.output.name).read_text()

    def connect(self, port=11211):
        return Wire((self.host, port))

    def run(self, *command):
        return subprocess.run(["nsenter", f"--target={self.pid}", "--pid", "--net", "--mount",
                               "--root", *self.as_user, *command], capture_output=True, text=True)

    def health(self):
        kind, *command = self.config["Healthcheck"]["Test"]
        assert kind == "CMD"
        return self.run(*command).returncode

    def stop(self):
        self._signal(signal.SIGTERM)
        assert self.process.wait(STOP_TIMEOUT_S) == 0, self.log()


@pytest.fixture(scope="module")
def image():
    (metadata,) = json.loads(output_of("podman", "image", "inspect", IMAGE))
    metadata["Config"]["Healthcheck"] = metadata["Healthcheck"]
    yield {**metadata, "root": output_of("podman", "image", "mount", IMAGE).strip()}
    output_of("podman", "image", "unmount", IMAGE)


@pytest.fixture(scope="module")
def free_numbers():
    assert output_of("ip", "route") == "", "this needs a network of its own: `make test-image`"
    ip("link set lo up", "link add cache type bridge", f"address add {TESTER}/24 dev cache",
       "link set cache up")
    return iter(range(2, 255))


@pytest.fixture
def container(image, free_numbers):
    with contextlib.ExitStack() as stack:
        yield lambda *words, **more: Container(stack, image, next(free_numbers), words, **more)


@pytest.fixture
def volume(image, tmp_path):
    """A new volume takes its owner from the image."""
    output_of("cp", "--archive", f"{image['root']}/data", tmp_path)
    return ["--bind", tmp_path / "data", "/data"]


@pytest.mark.parametrize("line, megabytes", [
    ("", 64), ("-m 32", 32), ("memcached -m 32", 32),
    ("memcached --memory-limit=32 -u memcache", 32)])
def test_it_takes_the_arguments_of_memcacheds_image(container, line, megabytes):
    server = container(*line.split())
    with server.connect() as wire:
        assert wire.set("k", "v") == b"STORED"
        assert wire.stats().items() >= {"pid": "1", "limit_maxbytes": str(megabytes << 20)}.items()
    assert server.run("larderctl", "get", "k").stdout == "v"
    assert Path(f"/proc/{server.pid}").stat().st_uid == 11211
    assert server.health() == 0 and "warning" not in server.log()
    server.stop()


def test_it_has_the_licences_and_no_compiler(image):
    root = Path(image["root"])
    assert {path.name for path in (root / "usr/local/share/doc/larder").iterdir()} == {
        "copyright", "copyright.lz4", "copyright.xxhash", "copyright.zstd"}
    assert not list(root.glob("usr/bin/*g++*")) and not list(root.glob("usr/include/*.h"))


def test_the_health_check_follows_the_flags_and_sees_a_hung_server(container):
    server = container("-p", "11311")
    assert server.health() == 0
    os.kill(server.pid, signal.SIGSTOP)
    assert server.health() == 1


@pytest.mark.parametrize("line", [
    "-e /data/snapshot", "-E filesystem -e path=/data/files", "-E rocksdb -e path=/data/rocksdb",
    "-e /data/snapshot -o ext_path=/data/file:64M"])
def test_a_volume_keeps_items_for_the_next_container(volume, container, line):
    first = container(*line.split(), mounts=volume)
    with first.connect() as wire:
        assert wire.set("kept", "yes") == b"STORED"
    first.stop()
    with container(*line.split(), mounts=volume).connect() as wire:
        assert wire.get("kept") == b"yes"


def test_without_the_images_default_it_warns_of_loopback(container):
    server = container(env=["LARDER_DEFAULT_LISTEN="])
    assert "add -l '*'" in server.log()
    with pytest.raises(ConnectionRefusedError):
        server.connect()


def test_it_warns_when_m_does_not_fit_the_memory_limit(container, tmp_path):
    """A folder stands in for the cgroup file system, in the version that this machine has."""
    is_version_1 = ":memory:" in Path("/proc/self/cgroup").read_text()
    limit = tmp_path / ("memory/memory.limit_in_bytes" if is_version_1 else "memory.max")
    limit.parent.mkdir(exist_ok=True)
    limit.write_text(f"{128 << 20}\n")
    tmp_path.chmod(0o755)
    limited = ["--tmpfs", "/sys", "--dir", "/sys/fs", "--ro-bind", tmp_path, "/sys/fs/cgroup"]
    assert "limit of 128 MiB" in container("-m", "128", mounts=limited).log()
    assert "limit of" not in container("-m", "64", mounts=limited).log()


def test_the_servers_of_the_compose_file_share_a_database(container):
    services = example("compose.yaml")[0]["services"]
    user = services.pop("database")["environment"]["POSTGRES_USER"]
    with Cluster(listen_addresses=f"127.0.0.1,{TESTER}") as cluster:
        with open(cluster.data / "pg_hba.conf", "a") as rules:
            rules.write(f"host all all {TESTER}/24 scram-sha-256\n")
        cluster.sql(f"CREATE USER {user} PASSWORD 'secret'", f"CREATE DATABASE {user} OWNER {user}",
                    "SELECT pg_reload_conf()")
        env = [f"PGHOSTADDR={TESTER}", f"PGPORT={cluster.port}", "PGPASSWORD=secret"]
        first, second = (container(*one["command"], env=env) for one in services.values())
        with first.connect() as writer, second.connect() as reader:
            for value in b"one", b"two":
                assert writer.set("shared", value) == b"STORED"
                wait_until(lambda: reader.get("shared") == value, "the other server")
        assert first.health() == 0
        first.stop()
        second.stop()


def test_the_servers_of_the_valkey_compose_file_share_a_node(container):
    command = example("valkey-compose.yaml")[0]["x-larder"]["command"]
    with Node("--bind", "127.0.0.1", TESTER, "--protected-mode", "no") as node:
        node.ask("CONFIG", "SET", "requirepass", "secret")
        words = [word.replace("primary,replica", f"{TESTER}:{node.port}") for word in command]
        first, second = (container(*words, env=["LARDER_VALKEY_PASSWORD=secret"]) for _ in range(2))
        with first.connect() as writer, second.connect() as reader:
            for value in b"one", b"two":
                assert writer.set("shared", value) == b"STORED"
                wait_until(lambda: reader.get("shared") == value, "the other server")
        assert first.health() == 0


def test_the_kubernetes_container_passes_its_probes(container):
    (spec,) = example("kubernetes.yaml")[1]["spec"]["template"]["spec"]["containers"]
    ports = {port["name"]: port["containerPort"] for port in spec["ports"]}
    server = container(*spec["args"])
    wait_until(lambda: "monitoring on" in server.log(), "the HTTP listener")
    probe = spec["readinessProbe"]["httpGet"]
    web = http.client.HTTPConnection(server.host, ports[probe["port"]], timeout=30)
    web.request("GET", probe["path"])
    assert web.getresponse().status == 200
    assert server.run(*spec["livenessProbe"]["exec"]["command"]).returncode == 0
    with server.connect(ports["memcache"]) as wire:
        assert wire.set("k", "v") == b"STORED"
