"""The live page, in a real browser."""
import contextlib
import re
import time
import urllib.request

import pytest

from scripts.postgres_cluster import Cluster
from support import fault, puppet
from support.browser import open_browser
from support.disk import Disk, get_all
from support.launch import launch
from support.monitoring import Monitored
from support.process import reserve_port, wait_until
from support.questions import numbered, read, store
from support.wire import Wire

MARKUP_KEY = "<img/src=x/onerror=document.title=1>"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("profile")) as driver:
        yield driver


@pytest.fixture
def browser(chromium, larder):
    """The page goes before its server, or it would poll a port that another test may get."""
    yield chromium
    chromium.get("about:blank")


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)",
        selector)


def text(browser, selector):
    return " ".join(texts(browser, selector))


def wait_for(browser, selector, part):
    wait_until(lambda: part in text(browser, selector), f"{part!r} in {selector}")


def cells_that_overflow(browser):
    return browser.execute_script("""
        return [document.documentElement, ...document.querySelectorAll("section, th, td")]
          .filter(node => node.scrollWidth > node.clientWidth + 1).map(node => node.textContent)""")


def test_every_panel_follows_the_traffic_and_keys_are_text(larder, browser):
    site = Monitored(larder, "--slow-ms", 0)
    browser.get_log("browser")
    with site.server.paused():  # any run may have a stall to show, so this one has
        time.sleep(1.2)
    with site.server.connect() as wire:
        wire.set(MARKUP_KEY, "x" * 5000)
        wire.set("a", "v")
        wire.send((f"mg {MARKUP_KEY} T100\r\n" * 10 + "gat 100 a\r\n" * 9 + "touch a 100\r\n"
                   + "mg caf\xc3\xa9\x01: T100\r\n") * 60 + "mn\r\n")
        wire.lines_until(b"MN")
        browser.get(site.url)
        wait_for(browser, "#hit-ratio .detail", "of 1.2k reads in the last")
        assert text(browser, "#hit-ratio .headline") == "95%"
        wait_until(lambda: read(wire, [MARKUP_KEY] * 30 + ["caf\xc3\xa9\x01:"] * 10)
                   and texts(browser, "#keys td:first-child")[:1] == [MARKUP_KEY]
                   and text(browser, "#requests .legend li:first-child") != "reads –"
                   and "from 127.0.0.1:" in text(browser, "#slow td"), "rates")
    wait_for(browser, "#prefixes small", "bytes before compression; from all 2 keys, as of")
    assert texts(browser, "#largest td")[:2] == [MARKUP_KEY, "4.92 KiB"]
    wait_for(browser, "#misses td", "café\\x01:")
    wait_until(lambda: texts(browser, "#misses td")[2:4] == ["0%", "never stored"], "the cause")
    assert texts(browser, "#clients td")[0] == "127.0.0.1"
    wait_until(lambda: {"today", "64M"} <= set(texts(browser, "#sizing text")), "the sizing")
    assert (browser.title, texts(browser, "img")) == ("Larder", [])
    assert browser.get_log("browser") == []
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert set(loaded) == {site.url + path for path in (
        "metrics", "last-minute", "hot-keys", "questions", "usage")}

    for width in 320, 390:
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False})
        wait_until(lambda: not cells_that_overflow(browser), f"every cell to fit in {width}")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})

    browser.execute_script("getSelection().selectAllChildren(document.querySelector('#misses td'))")
    wait_for(browser, "#misses small", "paused")
    site.server.stop()
    wait_for(browser, "#status", "No answer from the server")
    wait_until(lambda: not texts(browser, "td"), "the tables to be emptied")
    assert set(texts(browser, ".headline, #facts dd, .legend b")) == {"–"}


def test_refused_stores_and_rejected_clients_are_not_healthy(larder, browser):
    site = Monitored(larder, "-M", "-m", 8, "-c", 20)
    with contextlib.ExitStack() as wires:
        store(wires.enter_context(site.server.connect()), numbered("k", 12_000), 1000)
        for _ in range(25):
            wires.enter_context(site.server.connect())
        browser.get(site.url)
        wait_for(browser, "#status.warn", "clients rejected")
    assert "stores refused for lack of space" in text(browser, "#status")
    assert texts(browser, "#space .headline") == ["Full"]
    assert texts(browser, "#requests .detail") == ["12k so far"]


@pytest.mark.parametrize("engine", ["memory", "rocksdb"])
def test_a_cache_that_has_had_to_evict_is_full(larder, browser, tmp_path, engine):
    flags = Disk(engine, tmp_path, larder).flags("max_size=32m;sync=never")
    site = Monitored(larder, *(["-m", 2] if engine == "memory" else flags))
    with site.server.connect() as wire:
        store(wire, *((numbered("", 150_000), 1) if engine == "memory"
                      else (numbered("", 9000), 4000)))
    wait_until(lambda: site.server.stats()["evictions"] != "0", "evictions")
    browser.get(site.url)
    wait_for(browser, "#space .headline", "Full")
    assert "k evicted so far" in text(browser, "#space .detail")
    assert "expired or flushed" in text(browser, "#evictions .legend")


def test_disk_and_tier_are_apart_and_a_failing_disk_shows(larder, browser, tmp_path):
    disk = Disk("rocksdb", tmp_path, larder)
    flags = "-m", 64, "--memory-tier", *disk.flags("max_size=500m;sync=never")
    with larder(*flags) as first, first.connect() as wire:
        store(wire, numbered("k:", 5000), 100)
    site = Monitored(larder, *flags, build="asan", env=disk.fault_environment())
    with site.server.connect() as wire:
        for _ in range(4):
            assert len(get_all(wire, numbered("k:", 100))) == 100
        browser.get(site.url)
        wait_for(browser, "#tier .headline", "Answers 75% of reads")
        assert re.match(r"[\d.]+ KiB of [\d.]+ MiB", text(browser, "#tier .detail"))
        assert texts(browser, "#space h2") == ["Diskin use"]
        assert re.fullmatch(r".*iB of 500 MiB · 0 evicted so far · 100% hits",
                            text(browser, "#space .detail"))
        assert texts(browser, "#facts dd")[1] == "5k"
        wait_for(browser, "#prefixes small", "from all 5k keys, as of")
        assert wire.ask("flush_all\r\n") == b"OK"
        wait_for(browser, "#prefixes .note", "The cache is empty.")
        with disk.failing(5, "write"):
            assert wire.set("k", "v").startswith(b"SERVER_ERROR")
            wait_for(browser, "#status", "1 request failed")


def test_memory_and_the_disk_behind_it_are_apart(larder, browser, tmp_path):
    site = Monitored(larder, "-m", 8, "-o", f"ext_path={tmp_path}/file:64M")
    with site.server.connect() as wire:
        store(wire, numbered("k:", 1000), 20_000)
        assert len(get_all(wire, numbered("k:", 2000))) == 1000
        from_disk = int(wire.stats()["get_extstore"])
    browser.get(site.url)
    wait_for(browser, "#flash .detail", "of 64 MiB")
    shares = [float(re.search(r"answers (\S+)% of reads", text(browser, f"{card} .detail"))[1])
              for card in ("#space", "#flash")]
    assert shares == pytest.approx([50 - from_disk / 20, from_disk / 20], abs=0.06)
    assert texts(browser, "#space h2") == ["Memoryin use"]
    assert texts(browser, "#space .headline") == ["Full"]
    assert re.fullmatch(r"[12]\d(\.\d)?% full", text(browser, "#flash .headline"))


def test_a_store_without_a_limit_shows_what_it_takes(larder, browser, tmp_path, valkey):
    for flags, title, detail in [
            (Disk("filesystem", tmp_path, larder).flags(), "Disk", "no max_size, "),
            (["-E", "valkey", "-e", f"url={valkey.url}"], "Valkey", "no maxmemory · 1 node")]:
        browser.get(Monitored(larder, *flags).url)
        wait_for(browser, "#space .detail", detail)
        assert text(browser, "#space h2").startswith(title)
        assert text(browser, "#space .headline").endswith("B")
        assert "limit" not in text(browser, "#space .legend")


def test_a_few_large_items_get_their_true_share(larder, browser):
    site = Monitored(larder)
    with site.server.connect() as wire:
        store(wire, numbered("tiny:", 200_000), 22)
        for prefix in "abcd":
            store(wire, numbered(f"{prefix}:", 5), 900_000)
    browser.get(site.url)
    wait_for(browser, "#prefixes small", "from all 200k keys")
    assert texts(browser, "#prefixes td:nth-child(2)") == ["200k", "5", "5", "5", "5"]
    assert texts(browser, "#prefixes td:nth-child(4)")[1:] == ["18.4%"] * 4


def test_it_tells_of_hidden_keys_and_a_failing_engine(larder, browser):
    site = Monitored(larder, "-X", *fault.engine_flags("release"))
    browser.get(site.url)
    wait_until(lambda: text(browser, ".note").count("are hidden under -X.") == 5, "the notes")
    assert text(browser, "#status") == "Healthy" or "stalled" in text(browser, "#status")
    fault.fail(site.server, [fault.GET])
    wait_for(browser, "#status.bad", "cannot read")


def test_it_tells_of_a_database_that_has_gone(larder, browser):
    with Cluster() as cluster:
        site = Monitored(larder, "-E", "postgres", "-e", f"url={cluster.url}")
        browser.get(site.url)
        wait_for(browser, "#space h2", "Database")
        cluster.stop()
        wait_for(browser, "#status.bad", "the postgres engine cannot read")


def test_the_keys_of_a_unix_socket_are_hidden_and_it_says_why(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with reserve_port() as holder:
        address = "127.0.0.1:%d" % holder.getsockname()[1]
        with launch("-s", "socket", "--http", address), Wire("socket") as wire:
            wire.expect("ms secret 1\r\nv\r\n" + "mg secret\r\n" * 100, "HD\r\n" * 101)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for path in "usage", "hot-keys", "questions", "metrics", "healthz":
                assert b"secret" not in direct.open(f"http://{address}/{path}").read()
            browser.get(f"http://{address}/")
            wait_until(lambda: sum("the cache itself (-s) does not listen" in note
                                   for note in texts(browser, ".note")) == 5, "the notes")


def test_compression_shows_once_there_is_some(larder, browser):
    site = Monitored(larder, "--compress", "always")
    with site.server.connect() as wire:
        wire.set("k", "words " * 100_000)
    browser.get(site.url)
    wait_until(lambda: texts(browser, "#facts dt")[-1:] == ["Compression"], "the fact")
    assert texts(browser, "#facts dd")[-1].startswith("586 KiB in ")


def test_a_tier_that_lags_says_so(larder, browser):
    site = Monitored(larder, "--memory-tier", *puppet.engine_flags("release", "shared=true"))
    browser.get(site.url)
    wait_for(browser, "#tier .detail", " ms, bypassed")
    wait_for(browser, "#status.warn", "The memory tier is bypassed")
