"""The set-ups that the manual and the examples show."""
import contextlib
import re
import socket
import subprocess
from functools import partial

import pytest
import yaml

from scripts.valkey_cluster import Node
from support.manual import Page
from support.monitoring import Monitored
from support.process import ROOT, reserve_port, wait_until


def test_haproxy_keeps_a_client_on_one_server(serve, larder, valkey, tmp_path):
    sites = [serve(valkey, "--memory-tier", run=partial(Monitored, larder), build="release")
             for _ in range(2)]
    servers = {site.server.pid: site.server for site in sites}

    def ask(request, client="127.0.0.1"):
        """On a new connection."""
        with (contextlib.suppress(ConnectionError),
              socket.create_connection(front, 30, (client, 0)) as connection):
            connection.sendall(request.encode() + b"quit\r\n")
            return connection.makefile("rb").read()
        return b""

    def server_of(client="127.0.0.1"):
        return [int(pid) for pid in re.findall(rb"STAT pid (\d+)", ask("stats\r\n", client))]

    def reads_its_writes():
        return all(ask(f"set k 0 0 3\r\n{number}\r\n") == b"STORED\r\n"
                   and ask("mg k v\r\n") == b"VA 3\r\n%d\r\n" % number
                   for number in range(100, 200))

    def have_passed_a_check():
        """Until then a single late answer takes a server out."""
        with (contextlib.suppress(ConnectionError),
              socket.create_connection(admin.getsockname(), 30) as connection):
            connection.sendall(b"show stat\n")
            return connection.makefile("rb").read().count(b"L7OK") == len(sites)

    with reserve_port() as holder, reserve_port() as admin:
        front = holder.getsockname()
        (config,) = Page("scaling.md").blocks("haproxy")
        config = config.replace("10.0.0.9:11211", f"127.0.0.1:{front[1]}")
        for number, site in enumerate(sites, 1):
            config = config.replace(f"10.0.0.{number}:11211 check port 9150",
                                    f"{site.server.address} check port {site.port}")
        assert "10.0.0." not in config
        # A slow machine must not take a server out.
        path = tmp_path / "haproxy.cfg"
        path.write_text(f"global\n    stats socket 127.0.0.1:{admin.getsockname()[1]}\n"
                        f"{config}    timeout check 30s\n")
        with subprocess.Popen(["/usr/sbin/haproxy", "-db", "-f", path]) as proxy:
            try:
                wait_until(have_passed_a_check, "HAProxy")
                (first,) = server_of()
                assert reads_its_writes()
                assert {server_of(f"127.0.0.{host}")[0] for host in range(2, 40)} == set(servers)
                servers[first].kill()
                wait_until(server_of, "the other server")
                assert reads_its_writes()
            finally:
                proxy.kill()


@pytest.mark.parametrize("name", ["compose", "kubernetes"])
def test_an_example_serves_with_its_arguments(larder, tmp_path, name):
    text = (ROOT / f"examples/containers/valkey-{name}.yaml").read_text()
    (tmp_path / "password").write_text("sesame")
    with Node() as node:
        node.ask("CONFIG", "SET", "requirepass", "sesame")
        for theirs, ours in [("valkey://(primary,replica|valkey:6379)", node.url),
                             ("/etc/valkey", str(tmp_path)), (r'--http, "\*:9150",', ""),
                             (r"\$\{VALKEY_PASSWORD.*\}", "sesame")]:
            text = re.sub(theirs, ours, text)
        last = list(yaml.safe_load_all(text))[-1]
        if name == "compose":
            container = last["services"]["larder-1"]
            server = larder(*container["command"], env=container["environment"])
        else:
            server = larder(*last["spec"]["template"]["spec"]["containers"][0]["args"])
        with server.connect() as wire:
            assert wire.set("k", "v") == b"STORED" and "tier_hits" in wire.stats()
        server.stop()
