"""The live page, in a real browser."""
import urllib.request

import pytest

from support import fault, puppet
from support.browser import open_browser
from support.launch import launch
from support.monitoring import Monitored
from support.process import reserve_port, wait_until
from support.wire import Wire

MARKUP_KEY = "<img/src=x/onerror=document.title=1>"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("profile")) as driver:
        yield driver


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(node => node.textContent)",
        selector)


def test_charts_follow_the_traffic_and_keys_are_text(larder, browser):
    site = Monitored(larder)
    browser.get("about:blank")
    browser.get_log("browser")
    browser.get(site.url)
    with site.server.connect() as wire:
        wire.set(MARKUP_KEY, "x" * 5000)

        def shows_traffic():
            wire.send(f"mg {MARKUP_KEY}\r\n" * 30 + "mg caf\xc3\xa9\x01\r\n" * 10 + "mn\r\n")
            wire.lines_until(b"MN")
            return texts(browser, "#hit-ratio .headline") == ["75%"]

        wait_until(shows_traffic, "the hit ratio", 60)
    assert texts(browser, "main section:has(svg) h2") == [
        "Requestsper second", "Hit ratioof gets", "Engine latencyper batch, sampled",
        "Spacein use", "Evictionsper second"]
    assert texts(browser, "#memory .headline")[0].endswith(" KiB")
    assert browser.execute_script(
        "return [...document.querySelectorAll('.line.series-0')].filter(line => "
        "line.getAttribute('d').startsWith('M')).length") == 5
    assert texts(browser, "#keys td:first-child") == [MARKUP_KEY, "café\\x01"]
    browser.refresh()
    wait_until(lambda: texts(browser, "#largest td") == [MARKUP_KEY, "4.92 KiB"], "the usage")
    assert (browser.title, texts(browser, "img")) == ("Larder", [])
    assert browser.get_log("browser") == []
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)")
    assert set(loaded) == {site.url + path for path in ("metrics", "hot-keys", "usage")}


def test_prefixes_are_scaled_from_a_sample(larder, browser):
    site = Monitored(larder)
    with site.server.connect() as wire:
        wire.send("".join(f"ms <b>:{n:05} 1 q\r\nv\r\n" for n in range(50_000)) + "mn\r\n")
        assert wire.line() == b"MN"
    browser.get(site.url)
    cells = wait_until(lambda: texts(browser, "#prefixes td"), "the usage")
    assert cells == ["<b>:", "50k", "488 KiB", "100%", "100%", ""]
    assert texts(browser, "#prefixes small")[0].startswith("from a sample of ")


def test_it_tells_of_hidden_keys_a_failing_engine_and_a_stopped_server(larder, browser):
    site = Monitored(larder, "-X", *fault.engine_flags("release"))
    browser.get(site.url)
    wait_until(lambda: texts(browser, "#status") == ["Healthy"], "the first scrape")
    wait_until(lambda: texts(browser, ".note") == ["Keys are hidden under -X."] * 3, "the notes")
    fault.fail(site.server, [fault.GET])
    wait_until(lambda: "cannot read" in texts(browser, "#status")[0], "the failure to show")
    site.server.stop()
    wait_until(lambda: texts(browser, "#status") == ["No answer from the server"], "the gap")


def test_the_keys_of_a_unix_socket_are_hidden_and_it_says_why(browser, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with reserve_port() as holder:
        address = "127.0.0.1:%d" % holder.getsockname()[1]
        with launch("-s", "socket", "--http", address), Wire("socket") as wire:
            wire.expect("ms secret 1\r\nv\r\n" + "mg secret\r\n" * 100, "HD\r\n" * 101)
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for path in "usage", "hot-keys", "metrics", "healthz":
                assert b"secret" not in direct.open(f"http://{address}/{path}").read()
            browser.get(f"http://{address}/")
            wait_until(lambda: sum("the cache itself (-s) does not listen" in note
                                   for note in texts(browser, ".note")) == 3, "the notes")


def test_compression_shows_once_there_is_some(larder, browser):
    site = Monitored(larder, "--compress", "always")
    with site.server.connect() as wire:
        wire.set("k", "words " * 100_000)
    browser.get(site.url)
    wait_until(lambda: texts(browser, "#facts dt")[-1:] == ["Compression"], "the fact")
    assert texts(browser, "#facts dd")[-1].startswith("586 KiB in ")


def test_a_tier_has_its_chart_and_its_lag(larder, browser):
    site = Monitored(larder, "--memory-tier", *puppet.engine_flags("release", "shared=true"))
    browser.get(site.url)
    wait_until(lambda: texts(browser, "#tier .legend li") == [
        "hits 0", "misses 0", "fills 0", "invalidations 0"], "the chart")
    assert texts(browser, "#facts dd")[-1].endswith(" ms, bypassed")
