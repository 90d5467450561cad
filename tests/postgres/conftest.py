import itertools
import os
import sys

import pytest

from support.process import ROOT

sys.path.append(str(ROOT))

from scripts.postgres_cluster import Cluster  # noqa: E402

TABLES = (f"items_{number}" for number in itertools.count())
# Long enough that only a test that wants a time-out meets one.
PATIENT_MS = 60_000


@pytest.fixture(autouse=True)
def no_other_database(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PG")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def database():
    """For tests that leave the server as it is."""
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def own_database():
    """For tests that stop or reconfigure it."""
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def table():
    return next(TABLES)


@pytest.fixture
def engine_flags(table):
    def flags(url, **settings):
        settings = {"url": url, "table": table, "timeout_ms": PATIENT_MS, **settings}
        text = ";".join(f"{name}={value}" for name, value in settings.items() if value is not None)
        return "-E", "postgres", "-e", text

    return flags


@pytest.fixture
def serve(database, larder, engine_flags):
    """serve(*flags, url=, build=, clock=, env=, **engine settings) starts a Larder on `table`."""
    def start(*flags, url=database.url, build="asan", clock=None, env=None, **settings):
        return larder("-t", 2, *engine_flags(url, **settings), *flags, build=build, clock=clock,
                      env=env)

    return start
