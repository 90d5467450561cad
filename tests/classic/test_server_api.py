import os

import pytest
from support.classic import API_ABIS, wait_for_figure


@pytest.mark.parametrize("abi", API_ABIS)
def test_core_and_cookies(classic, clock, abi):
    server = classic(abi, clock=clock)
    clock.advance(8)
    with server.connect() as wire, server.connect() as other:
        api = wire.stats("api")
        assert os.readlink(f"/proc/{server.pid}/fd/{api.pop('socket')}").startswith("socket:")
        assert api.pop("version") in server.stats().values()
        assert api.pop("threads", None) == ("2" if abi == "1.6-beta" else None)
        assert api == {"now": f"10 {clock.now}", "realtime": "0 1 20 2592010 1 500",
                       "hash": "32d153ff b2cb792", "visits": "1",
                       "swapped": "100000000000000 200000000000000"}
        assert [wire.stats("api")["visits"], other.stats("api")["visits"]] == ["2", "1"]
        wait_for_figure(server, "connections", 3)
    wait_for_figure(server, "connections", 1)


def test_cookies_are_reused_but_not_soon_and_not_while_reserved(classic):
    server = classic("1.6-beta", build="release")
    with server.connect() as wire:
        reserved = wire.stats("cookie")["cookie"]
        wire.stats("reserve")
    cookies = [server.stats("cookie")["cookie"] for _ in range(1500)]
    assert len(set(cookies[:1000])) == 1000
    assert len(set(cookies)) < 1500 and reserved not in cookies


def test_logging_and_the_order_of_callbacks(classic):
    server = classic("2010")
    assert server.stats("log") == {"order": "2121"}
    log = server.log()
    assert "warning 1 of larder\n" in log and "\n\n" not in log
    assert "at level 2" in log and "below the level" not in log
    assert "file 9: No such file or directory" in log


def test_an_eviction_reaches_watchers(classic):
    server = classic("2010")
    with server.connect() as watcher:
        assert watcher.ask("watch evictions\r\n") == b"OK"
        server.stats("evict")
        assert b"key=victim " in watcher.line()


def test_an_engine_can_stop_the_server(classic):
    server = classic("2010")
    with server.connect() as wire:
        wire.send("stats shutdown\r\n")
        assert server.process.wait(30) == 0
    assert "destroy with 0 items held" in server.log()


def test_parse_config(classic):
    server = classic("2010")
    for text, result, values in [
            (";", 0, {}),
            ("size=12;ratio=1.5;flag=ON;word=a b;", 0,
             {"size": "12", "ratio": "1.5", "flag": "1", "word": "<a b>"}),
            ("size = 3K ; flag= off ;word= a ;", 0, {"size": "3072", "flag": "0", "word": "<a >"}),
            ("size=2t", 0, {"size": str(2 << 40)}),
            (r"word=a\;b\\c=d", 0, {"word": r"<a;b\c=d>"}),
            ("word=;size=1m", 0, {"word": "<>", "size": str(1 << 20)}),
            ("word=a;word=b", 0, {"word": "<b>"}),
            ("Size=1;flag=true", 1, {"flag": "1"}),
            ("flag=1;size=1", -1, {}),
            *[(f"size={bad}", -1, {}) for bad in ["", "k", "-1", "1x", "16777216t", 1 << 64]],
            ("ratio=fast", -1, {}),
            ("flag", -1, {}),
            ("k" * 80 + "=1", -1, {})]:
        assert server.stats(f"config {text}") == {"result": str(result), **values}, text
    assert "'Size' is unknown" in server.log()
    assert "'flag' must be true, on, false or off, not '1'" in server.log()


def test_config_files(classic, tmp_path):
    server = classic("2010", preexec_fn=lambda: os.chdir(tmp_path))
    clean = b"# size=9\nsize=1k;flag=on\nword=last"
    for content in [clean, b"\xef\xbb\xbf" + clean.replace(b"\n", b" \r\n\r\n  ") + b"\r\n"]:
        (tmp_path / "conf").write_bytes(content)
        assert server.stats("config file=conf") == {
            "result": "0", "size": "1024", "flag": "1", "word": "<last>"}
    for name, content, cause in [
            ("absent", None, "No such file"), (".", None, "Is a directory"),
            ("loop", b"file=loop", "more than 32 files"), ("huge", b"#" * (2 << 20), "over 1 MiB"),
            ("wide", "size=1".encode("utf-16"), "line 1 has a control character"),
            ("long", b"word=" + b"w" * 1024, "over 1023 bytes")]:
        if content:
            (tmp_path / name).write_bytes(content)
        assert server.stats(f"config file={name}") == {"result": "-1"}
        assert cause in server.log()


def test_the_helper_functions_that_memcached_exported(classic):
    server = classic("2010")
    for text, accepted in [
            ("12 x", {"u64": "12", "i64": "12", "u32": "12", "i32": "12", "float": "12"}),
            ("-3", {"i64": "-3", "i32": "-3", "float": "-3"}),
            ("2147483648", {"u64": "2147483648", "i64": "2147483648", "u32": "2147483648",
                            "float": "2.15e+09"}),
            (str(2**64 - 1), {"u64": str(2**64 - 1), "float": "1.84e+19"}),
            (str(2**64), {"float": "1.84e+19"}),
            ("12x", {}),
            ("size=1k", {"size": "1024"})]:
        assert server.stats(f"number {text}") == accepted, text
