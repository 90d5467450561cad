"""The manual's recipe for memcached's built-in proxy. Debian 12's memcached lacks that, so this
runs only when it is named: pytest tests/valkey/check_proxy.py --memcached PATH"""
from support.manual import Page
from valkey.traffic import KEYS, all_stored, read


def test_memcacheds_proxy_shards_over_larders(larder, memcached, tmp_path):
    servers = [larder() for _ in range(3)]
    (config,) = Page("scaling.md").blocks("lua")
    for number, server in enumerate(servers, 1):
        config = config.replace(f"10.0.0.{number}:11211", server.address)
    assert "10.0.0." not in config
    (tmp_path / "pool.lua").write_text(config)
    with memcached("-o", f"proxy_config=routelib,proxy_arg={tmp_path}/pool.lua").connect() as wire:
        assert all_stored(wire, "1") and set(read(wire)) == {b"1"}
        shares = [int(server.stats()["curr_items"]) for server in servers]
        assert sum(shares) == len(KEYS) and min(shares) > 0
        cas = wire.ask("mg item:1 c\r\n").removeprefix(b"HD c").decode()
        wire.expect(f"cas item:1 0 0 1 {cas}\r\n2\r\nincr item:1 1\r\nadd item:1 0 0 0\r\n\r\n"
                    "gat 100 item:1\r\nget item:2 item:3\r\ndelete item:2\r\nmg claim N30\r\n",
                    "STORED\r\n3\r\nNOT_STORED\r\nVALUE item:1 0 1\r\n3\r\nEND\r\n"
                    "VALUE item:2 0 1\r\n1\r\nVALUE item:3 0 1\r\n1\r\nEND\r\nDELETED\r\nHD W\r\n")
        servers[0].kill()
        failed = [value for value in read(wire, KEYS[4:]) if value != b"1"]
        assert 0 < len(failed) <= shares[0]
        assert all(line.startswith(b"SERVER_ERROR") for line in failed)
