import base64
import re
import socket
import struct
from urllib.parse import unquote_to_bytes

import pytest

from support.process import wait_until


def fill(wire, count, value=b"v", prefix=b"k"):
    wire.send(b"".join(b"set %s%d 0 0 %d noreply\r\n%s\r\n" % (prefix, number, len(value), value)
                       for number in range(count)))
    assert wire.ask("mn\r\n") == b"MN"


def binary_stats(wire, group):
    wire.send(struct.pack(">BBHxxxxI12x", 0x80, 0x10, len(group), len(group)) + group)
    stats = {}
    while True:
        key_bytes, status, body_bytes = struct.unpack(">xxHxxHI12x", wire.read(24))
        body = wire.read(body_bytes)
        if key_bytes == 0:
            return status, stats
        stats[body[:key_bytes].decode()] = body[key_bytes:].decode()


TRAFFIC = ("set a 0 0 1\r\n1\r\nadd a 0 0 1\r\n2\r\nget a b c\r\ngets b\r\nincr a 1\r\nincr b 1\r\n"
           "decr a 1\r\ndecr b 1\r\ntouch a 0\r\ntouch b 0\r\ngat 0 a b\r\n"
           "cas a 0 0 1 99999\r\n1\r\ncas b 0 0 1 1\r\n1\r\nset b 0 0 1\r\n1\r\ndelete b\r\n"
           "delete b\r\nmg a v\r\nmg b v\r\nms c 1\r\n1\r\n"
           f"set big 0 0 2000000\r\n{'x' * 2000000}\r\nmn\r\n")


def test_counters_count_as_memcached_does(larder, memcached):
    def counters(server):
        with server.connect() as wire:
            wire.send(TRAFFIC)
            wire.lines_until(b"MN")
            return {name: value for name, value in wire.stats().items() if re.match(
                "cmd_(get|set|touch|flush)|(get|delete|incr|decr|cas|touch)_(hits|misses|badval)"
                "|curr_items|store_|evictions|limit_maxbytes", name)}

    ours = counters(larder(build="asan"))
    assert ours == counters(memcached()) and ours["get_hits"] == "2"


def test_traffic_is_counted_and_reset(larder):
    with larder().connect() as wire:
        wire.set("k", "v")
        assert wire.ask("stats reset\r\n") == b"RESET"
        wire.expect("get k\r\n", "VALUE k 0 1\r\nv\r\nEND\r\n")
        stats = wire.stats()
        assert stats["bytes_read"] == str(len("get k\r\nstats \r\n"))
        assert stats["bytes_written"] == str(len("RESET\r\nVALUE k 0 1\r\nv\r\nEND\r\n"))
        assert [stats[name] for name in ("cmd_set", "total_items", "curr_items", "get_hits")] == [
            "0", "0", "1", "1"]


def test_groups_are_in_the_form_that_tools_parse(larder, clock):
    server = larder(build="asan", clock=clock)
    with server.connect() as wire, server.connect() as binary:
        assert wire.stats("items") == {} and wire.stats("slabs")["active_slabs"] == "0"
        fill(wire, 10)
        general = wire.stats()
        assert (general["version"], general["engine"]) == ("1.6.45", "memory")
        assert re.fullmatch(r"\d+\.\d{6}", general["rusage_user"])
        for stats in (general, wire.stats("settings")):
            assert not any(":" in name or " " in value for name, value in stats.items())
        assert wire.stats("items")["items:1:number"] == "10"
        assert wire.stats("slabs").items() >= {"1:used_chunks": "10", "1:cmd_set": "10"}.items()
        assert "packed in segments" in wire.stats("engine")["description"]
        assert wire.stats("sizes") == {"sizes_status": "disabled"}
        connections = wire.stats("conns").values()
        assert "conn_listening" in connections
        assert "tcp:%s:%d" % wire.socket.getsockname() in connections
        assert wire.ask("stats nonsense\r\n") == b"ERROR"
        assert binary_stats(binary, b"items") == (0, wire.stats("items"))
        assert binary_stats(binary, b"nonsense") == (1, {})


def test_settings_lack_only_the_parts_that_larder_lacks(larder, memcached):
    flags = ["-l", "127.0.0.1:-1", "-R", 20]
    ours, theirs = larder(*flags).stats("settings"), memcached(*flags).stats("settings")
    absent = re.compile("(slab|lru|hot|warm|ext|proxy)_|hash|temp|growth_factor|chunk_size|oldest"
                        "|tail_repair_time|worker_logbuf_size|num_threads_per_udp|drop_privileges")
    expected = {name: value.replace("(null)", "NULL") for name, value in theirs.items()
                if not absent.match(name)}
    assert ours.keys() >= expected.keys() and len(expected) > 30
    assert {name for name in expected if ours[name] != expected[name]} <= {
        "tcpport", "read_buf_mem_limit", "num_napi_ids"}  # the last is NULL in older memcacheds


def test_sizes_and_prefixes(larder):
    with larder("-o", "track_sizes", build="asan").connect() as wire:
        assert wire.ask("stats detail on\r\n") == b"OK"
        fill(wire, 3, prefix=b"user:")
        fill(wire, 2, value=bytes(100))
        wire.send("get user:0 user:9\r\n")
        wire.lines_until()
        assert wire.stats("sizes") == {"32": "3", "128": "2"}
        assert wire.ask("delete user:0\r\n") == b"DELETED"
        wire.expect("stats detail dump\r\n", "PREFIX user get 2 hit 1 set 3 del 1\r\nEND\r\n")


def test_dumps_list_every_key_as_data(larder, clock):
    odd = b"a b\r\nEND\r\n%"
    with larder(clock=clock, build="asan").connect() as wire:
        fill(wire, 3000)
        wire.expect(b"ms %s 2 b T60 F7\r\nhi\r\n" % base64.b64encode(odd), "HD\r\n")
        wire.set("expired", "x", ttl=1)
        clock.advance(1)
        plain = sorted(b"k%d" % number for number in range(3000))

        assert wire.ask("lru_crawler metadump all\r\n") == b"OK"
        items = [dict(word.split(b"=") for word in line.split()) for line in wire.lines_until()]
        assert sorted(unquote_to_bytes(item[b"key"]) for item in items) == [odd, *plain]
        assert {(item[b"exp"], item[b"flags"]) for item in items} == {
            (b"-1", b"0"), (b"%d" % (clock.now + 59), b"7")}

        assert wire.ask("lru_crawler mgdump 1,2\r\n") == b"OK"
        assert sorted(wire.lines_until(b"EN")) == [
            b"mg %s b" % base64.b64encode(odd), *(b"mg " + key for key in plain)]

        wire.send("stats cachedump 1 0\r\nstats cachedump 1 5\r\nstats cachedump 2 0\r\n")
        assert sorted(wire.lines_until()) == sorted(b"ITEM %s [1 b; 0 s]" % key for key in plain)
        assert [len(wire.lines_until()) for _ in range(2)] == [5, 0]


def test_a_dump_waits_for_its_reader_and_blocks_nobody(larder):
    server = larder("-t", 1, "-m", 128)
    with server.connect() as wire, server.connect() as dump:
        fill(wire, 200_000, prefix=b"%" * 100)
        before = server.memory_mib()
        dump.send("lru_crawler metadump all\r\n")
        wait_until(lambda: "conn_mwrite" in wire.stats("conns").values(), "the dump to block")
        assert wire.set("%" * 100 + "0", "w") == b"STORED"
        assert server.memory_mib() < before + 8
        assert len(dump.lines_until()) == 1 + 200_000


def test_watchers_get_the_streams_they_ask_for(larder):
    server = larder("-m", 2, "--compress", "off", build="tsan")
    with server.connect() as wire, server.connect() as changes, server.connect() as reads, \
            server.connect() as evictions:
        assert changes.ask("watch mutations deletions\r\n") == b"OK"
        assert reads.ask("watch\r\n") == b"OK"
        assert evictions.ask("watch evictions\r\n") == b"OK"
        wire.set("a/b", "abc")
        wire.get("a/b")
        wire.ask("delete a/b\r\n")
        wire.get("a/b")
        assert re.fullmatch(rb"ts=\d+\.\d+ gid=1 type=item_store key=a%2Fb status=stored cmd=set "
                            rb"ttl=0 clsid=1 cfd=\d+ size=3", changes.line())
        assert changes.line().endswith(b"type=deleted key=a%2Fb cmd=delete clsid=1 size=3")
        assert b"type=item_get key=a%2Fb status=found" in reads.line()
        assert b"status=not_found" in reads.line()
        fill(wire, 30, bytes(100_000))
        assert re.search(rb"type=eviction key=k\d+ fetch=no ttl=-1 .* size=100000",
                         evictions.line())


def test_an_invalidation_is_not_a_deletion(larder):
    server = larder()
    with server.connect() as wire, server.connect() as watcher:
        assert watcher.ask("watch deletions\r\n") == b"OK"
        wire.expect("ms a 1\r\nx\r\nms b 1\r\nx\r\nmd a I\r\nmd b\r\n", "HD\r\n" * 4)
        assert b"type=deleted key=b cmd=md " in watcher.line()


@pytest.mark.parametrize("sent, reason", [
    (b"mn\r\n", "normal"), (b"nonsense\r\nquit\r\n", "normal"), (b"\x80\x07" + bytes(22), "normal"),
    (b"GET / HTTP/1.1\r\nHost: x\r\n\r\n", "error"), (b"x" * 20_000, "error"),
    (b"\x80\x0a" + bytes(46), "error")], ids=["end", "quit", "quit-0x07", "http", "long", "magic"])
def test_a_watcher_is_told_why_a_connection_closed(larder, sent, reason):
    server = larder()
    with server.connect() as watcher:
        assert watcher.ask("watch connevents\r\n") == b"OK"
        with server.connect() as wire:
            wire.send(sent)
            wire.finish()
        assert re.search(rb"type=conn_new .* transport=tcp cfd=", watcher.line())
        assert re.search(f"type=conn_close .* reason={reason} cfd=", watcher.line().decode())


def reset(wire):
    assert wire.ask("mn\r\n") == b"MN"
    wire.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    wire.socket.close()


@pytest.mark.parametrize("end, idle_s, reason", [
    (reset, 0, "error"), (lambda wire: wire.socket.recv(1), 1, "idle_timeout")],
    ids=["reset", "idle"])
def test_a_watcher_is_told_of_a_lost_client_as_by_memcached(larder, memcached, end, idle_s, reason):
    for server in (start("-o", f"idle_timeout={idle_s}") for start in (larder, memcached)):
        with server.connect_with("watch connevents\r\n") as watcher:
            assert watcher.line() == b"OK"
            with server.connect() as wire:
                port = wire.socket.getsockname()[1]
                end(wire)
            while f"type=conn_close rip=127.0.0.1 rport={port} " not in (
                    line := watcher.line().decode()):
                pass
            assert f" reason={reason} " in line


def test_a_watcher_is_told_who_shut_the_server_down(larder):
    server = larder("-A", "-t", 1)
    with server.connect() as watcher, server.connect() as wire:
        assert wire.ask("mn\r\n") == b"MN"
        assert watcher.ask("watch connevents\r\n") == b"OK"
        wire.send("shutdown\r\n")
        port = wire.socket.getsockname()[1]
        assert f" rport={port} transport=tcp reason=shutdown " in watcher.line().decode()
    assert server.process.wait(30) == 0


def test_a_watcher_that_does_not_read_loses_lines_and_is_told(larder):
    server = larder()
    with server.connect() as wire, server.connect() as watcher:
        watcher.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        assert watcher.ask("watch mutations\r\n") == b"OK"
        fill(wire, 50_000, prefix=b"%" * 100)
        assert int(wire.stats()["log_watcher_skipped"]) > 0
        while not watcher.line().startswith(b"skipped="):
            pass
    wait_until(lambda: server.stats()["log_watchers"] == "0", "the watcher to be dropped")


def test_the_memory_limit_goes_up_and_down(larder):
    server = larder("-m", 16, "--compress", "off")
    with server.connect() as wire:
        assert wire.ask("cache_memlimit 96\r\n") == b"OK"
        fill(wire, 80_000, bytes(1000))
        stats = wire.stats()
        assert (stats["limit_maxbytes"], stats["evictions"]) == (str(96 << 20), "0")
        assert server.memory_mib() > 80
        assert wire.ask("cache_memlimit 16\r\n") == b"OK"
        wait_until(lambda: int(wire.stats()["bytes"]) < 16 << 20, "the cache to shrink")
        wait_until(lambda: server.memory_mib() < 16 + 12, "memory to go back to the system")
        assert int(wire.stats()["curr_items"]) > 12_000
        assert wire.ask("cache_memlimit 900000000\r\n").startswith(b"MEMLIMIT_ADJUST_FAILED")


def test_expired_items_go_without_being_asked_for(larder, clock):
    with larder(clock=clock).connect() as wire:
        for number in range(500):
            wire.set(f"k{number}", bytes(500), ttl=10 * (number % 2))
        clock.advance(10)
        wait_until(lambda: wire.stats()["curr_items"] == "250", "the sweep")
        assert wire.stats()["expired_unfetched"] == "250"


def test_tuning_commands_answer_as_memcached_does(larder, memcached):
    commands = [
        "slabs reassign 1 1", "slabs reassign 1 2", "slabs reassign 1 999", "slabs reassign a b",
        "slabs automove 1", "slabs automove 7", "slabs automove ratio 0.5", "slabs", "slabs x",
        "lru tune 10 25 0.1 2.0", "lru tune 50 50 0.1 2.0", "lru tune 10 25 0 2", "lru mode flat",
        "lru mode round", "lru temp_ttl 60", "lru temp_ttl x", "lru_crawler crawl 999",
        "lru_crawler sleep 100", "lru_crawler sleep 2000000", "lru_crawler tocrawl x",
        "lru_crawler tocrawl 5", "lru_crawler jump", "lru_crawler metadump 999",
        "cache_memlimit 4", "cache_memlimit x", "cache_memlimit 2000000000", "verbosity 0",
        "stats cachedump 64 0", "stats cachedump 63 0", "stats cachedump x y", "stats detail x",
        "watch nonsense", "config get cluster"]
    with larder().connect() as ours, memcached().connect() as theirs:
        wait_until(lambda: b"BUSY" not in theirs.ask("slabs reassign 1 1\r\n"), "its threads")
        for command in commands:
            assert ours.ask(command + "\r\n") == theirs.ask(command + "\r\n"), command


@pytest.mark.parametrize("command", ["shutdown", "shutdown graceful"])
def test_shutdown(larder, command):
    server = larder("-A", build="asan")
    with server.connect() as wire:
        assert wire.ask("shutdown now\r\n") == b"CLIENT_ERROR invalid shutdown mode"
        wire.send(command + "\r\n")
        assert wire.finish() == b""
    assert server.process.wait(30) == 0
