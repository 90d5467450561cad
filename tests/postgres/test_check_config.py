"""The engine's settings are checked without a database."""
import select

import pytest

from support.process import reserve_port
from support.settings import in_effect, usage_error

URL = "url=postgresql://127.0.0.1:1/cache"


def test_it_prints_every_setting_and_connects_to_nothing():
    with reserve_port() as listener:
        listener.listen()
        url = f"postgresql://127.0.0.1:{listener.getsockname()[1]}/cache"
        shown = in_effect("--memory-tier", "-E", "postgres", "-e", f"url={url};writers=3")
        assert not select.select([listener], [], [], 0)[0]
    assert shown.items() >= {"url": url, "writers": "3", "readers": "2", "table": "larder",
                             "max_stale_ms": "250", "prepare": "true"}.items()


@pytest.mark.parametrize("flags, cause", [
    ((), "'url' is required"), (("-e", f"{URL}?colour=red"), "bad url"),
    (("-e", f"{URL};max_stale_ms=5"), "from 20 to 3600000"),
    (("-e", URL, "-m", 4096, "-I", "257m"), "-I may be 256m at most")])
def test_a_mistake_is_a_usage_error(flags, cause):
    assert cause in usage_error("-E", "postgres", *flags)


@pytest.mark.parametrize("given, cause", [
    (URL.removeprefix("url="), "not of the form name=value"),
    (f"{URL};tabel=t", "unknown setting 'tabel'"), (f"{URL},table=t", "has the setting 'table'"),
    ("url=host=127.0.0.1 port=1 table=t", 'option "table"')])
def test_a_slip_is_refused(given, cause):
    assert cause in usage_error("-E", "postgres", "-e", given)


def test_libpqs_own_list_is_no_slip():
    words = "host=127.0.0.1 port=1 dbname=cache"
    assert in_effect("-E", "postgres", "-e", f"url={words}")["url"] == words
