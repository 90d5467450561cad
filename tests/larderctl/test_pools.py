"""Several servers: placement, listings, stats and top."""
import contextlib
import json
import random
import socket
import subprocess

import pylibmc
import pytest

from support.larderctl import (accepts, ctl, ctl_command, dead_address, run_ctl, scripted_server,
                               twemproxy)
from support.process import wait_until

KEYS = [f"key:{number}" for number in range(300)]


def ketama_client(addresses):
    return pylibmc.Client(addresses, behaviors={"ketama_weighted": True})


def store_all(servers, keys):
    ctl(servers, "restore", stdin=b"".join(b"add %s 0 0 1\r\nv\r\n" % key.encode() for key in keys))


@contextlib.contextmanager
def on_default_port(larder):
    """A Larder on port 11211 of a loopback address of its own, which is never 127.0.0.1."""
    host = "127." + ".".join(str(random.SystemRandom().randint(2, 254)) for _ in range(3))
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        # Fails, before anything is sent, if another program serves that port on every address.
        holder.bind((host, 11211))
        larder("-l", f"{host}:11211")
        wait_until(lambda: accepts(host, 11211), "the second listener")
        yield host


@pytest.mark.parametrize("ports", ["default", "other", "mixed"])
def test_pylibmc_and_larderctl_find_each_others_keys(larder, ports):
    with contextlib.ExitStack() as stack:
        on_default = {"default": 3, "other": 0, "mixed": 1}[ports]
        pool = [stack.enter_context(on_default_port(larder)) for _ in range(on_default)]
        pool += [larder().address for _ in range(3 - on_default)]
        theirs = ketama_client(pool)
        store_all(pool, KEYS)
        assert theirs.get_multi(KEYS) == dict.fromkeys(KEYS, b"v")
        assert all(len(ctl(address, "keys").split()) > 30 for address in pool)
        for key in KEYS[:8]:
            ctl(pool, "set", f"ours:{key}", key)
            assert theirs.get(f"ours:{key}") == key.encode()
            theirs.set(f"theirs:{key}", key.encode())
            assert ctl(pool, "get", f"theirs:{key}") == key.encode()


def test_twemproxy_serves_pylibmc_and_places_keys_as_larderctl_does(larder):
    servers = [larder() for _ in range(3)]
    with twemproxy(servers) as proxy:
        client = pylibmc.Client([proxy])
        assert client.set_multi(dict.fromkeys(KEYS, b"1")) == []
        assert client.get_multi(KEYS) == dict.fromkeys(KEYS, b"1")
        assert client.incr(KEYS[0]) == 2
        assert ctl(proxy, "get", KEYS[0]) == b"2"
    done = run_ctl(servers, "restore", "--keep-existing", stdin=ctl(servers, "dump"))
    assert b"restored 0 items; 300 already existed" in done.stderr


def test_a_copy_left_on_a_keys_former_server_is_not_moved(larder):
    pool, target = [larder(), larder()], larder()
    for server in pool:
        store_all(server, KEYS)
    ctl(pool, "restore", "--overwrite",
        stdin=b"".join(b"add %s 0 0 3\r\nnew\r\n" % key.encode() for key in KEYS))
    assert run_ctl(pool, "copy", "--to", target.address).stderr == b"larderctl: copied 300 items\n"
    assert ctl(target, "dump").count(b"\nnew\n") == 300


def test_keys_and_delete_by_prefix(larder, memcached):
    pool = [larder(), memcached()]
    store_all(pool, KEYS)
    # Prefixes are bytes, and keys are deleted wherever they are, not where they belong.
    for server in pool:
        with server.connect() as wire:
            wire.expect("ms a2V5OjEgG1sySg== 1 b\r\nv\r\n", "HD\r\n")
    ones = [key.encode() for key in KEYS if key.startswith("key:1")]
    odd = [b"key:1\\x20\\x1B[2J"] * 2
    assert sorted(ctl(pool, "keys", "key:1").splitlines()) == sorted(ones + odd)
    assert ctl(pool, "keys", "key:1 ").splitlines() == odd
    assert ctl(pool, "keys", "key:.") == b""
    assert b"deleted 113 items" in run_ctl(pool, "delete", "--prefix", "key:1").stderr
    assert len(ctl(pool, "keys").splitlines()) == 300 - 111
    ctl(pool, "delete", "--prefix", "key:1", status=1)
    ctl(pool, "flush", "--delay", "1h")
    assert ctl(pool, "get", "key:2") == b"v"
    ctl(pool, "flush")
    ctl(pool, "get", "key:2", status=1)


def test_delete_by_prefix_lists_keys_only_where_it_must(larder):
    for flag, commands in [("-X", "1"), ("-F", "0")]:
        server = larder(flag)
        store_all(server, KEYS)
        assert b"deleted 111 items" in run_ctl(server, "delete", "--prefix", "key:1").stderr
        assert server.stats().items() >= {
            "curr_items": "189", "delete_hits": "111", "cmd_delete_prefix": commands}.items()


def test_dead_server_fails_only_its_own_part(larder):
    server = larder()
    with dead_address() as dead:
        pool = [server, dead]
        done = {}
        for key in KEYS:
            done.setdefault(ctl(pool, "locate", key).decode().strip(), key)
            if len(done) == 2:
                break
        ctl(pool, "set", done[server.address], "v")
        assert dead in ctl(pool, "set", done[dead], "v", status=2)
        for words, shown in [("keys", done[server.address]), ("version", f"{server.address} 1."),
                             ("stats", f"{server.address} curr_items 1\n"),
                             ("stats --json", '"error": "' + dead),
                             ("top --count 1 --interval 1ms", "Connection refused")]:
            partial = run_ctl(pool, *words.split())
            assert partial.returncode == 2 and shown in partial.stdout.decode(), partial


def test_stats_as_text_and_json(memcached):
    server = memcached()
    assert f"\npid {server.pid}\n" in ctl(server, "stats").decode()
    settings = json.loads(ctl(server, "stats", "settings", "--json"))
    assert settings[server.address]["maxconns"] == 1024
    odd = b'STAT a"b \\\x1b\xff\r\nSTAT mask 0700\r\nSTAT n -1.5\r\nSTAT version 2.0\r\nEND\r\n'
    with scripted_server({b"stats": odd}) as mock:
        assert json.loads(ctl(mock, "stats", "--json")) == {
            mock: {'a"b': "\\\\x1B\\xFF", "mask": "0700", "n": -1.5, "version": "2.0"}}


def test_top_shows_the_last_interval(larder):
    busy, idle = larder("-m", 64), larder()
    top = subprocess.Popen(ctl_command([busy, idle], "top", "--interval", "100ms", "--count", 300),
                           stdout=subprocess.PIPE, text=True)
    try:
        header = top.stdout.readline().split()
        rows = (dict(zip(header, line.split())) for line in top.stdout if line.strip())

        def next_row(name):
            return next(row for row in rows if row["SERVER"] == name)

        with busy.connect() as wire:
            wire.set("k", bytes(500_000))
            # A frame may catch these half counted, so the same traffic goes on until one fits.
            while (row := next_row(busy.address))["HIT%"] != "25.0":
                wire.expect("mg k\r\nmg a\r\nmg b\r\nmg c\r\n", "HD\r\nEN\r\nEN\r\nEN\r\n")
        assert row["GET/s"] != "0" and row["ITEMS"] == "1" and row["BYTES"].endswith("K")
        assert 0.7 <= float(row["FULL%"]) < 1.5
        assert next_row(idle.address)["HIT%"] == "-"
        assert next_row("total")["ITEMS"] == "1"
        wait_until(lambda: next_row(busy.address)["GET/s"] == "0", "the rate to fall")
    finally:
        top.kill()
        top.wait()
