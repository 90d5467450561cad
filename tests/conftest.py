import contextlib
import itertools
import os
import shutil

import pytest

# With this set, pytest explains a failed comparison in full: minutes of work for large values.
os.environ.pop("CI", None)
# No test may find the way to another database.
for name in [name for name in os.environ if name.startswith("PG")]:
    del os.environ[name]
pytest.register_assert_rewrite("support")

from scripts import valkey_cluster  # noqa: E402
from scripts.postgres_cluster import Cluster  # noqa: E402
from support.process import Clock, Server, start_larder  # noqa: E402

TABLES = (f"items_{number}" for number in itertools.count())


def pytest_addoption(parser):
    parser.addoption("--memcached", default="memcached", help="the memcached to compare with")
    parser.addoption("--seed", type=int, default=1, help="seed of the random tests")
    parser.addoption("--long", action="store_true", help="run the random tests' long forms")


def pytest_configure(config):
    config.addinivalue_line("markers", "long: runs only with --long")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        long = [item for item in items if item.get_closest_marker("long")]
        config.hook.pytest_deselected(items=long)
        items[:] = [item for item in items if item not in long]


@pytest.fixture(autouse=True)
def state_directory(monkeypatch, tmp_path_factory):
    """Where --inherit keeps its record. A later test may get the same ports."""
    folder = tmp_path_factory.getbasetemp() / f"state-{next(TABLES)}"
    monkeypatch.setenv("STATE_DIRECTORY", str(folder))
    return folder


@pytest.fixture
def seed(request):
    return request.config.getoption("--seed")


@pytest.fixture
def long_run(request):
    return request.config.getoption("--long")


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def larder():
    """larder(*flags, build=, clock=) starts a server that must exit cleanly when the test ends."""
    with contextlib.ExitStack() as servers:
        yield lambda *flags, **options: servers.enter_context(start_larder(*flags, **options))


@pytest.fixture
def memcached(request):
    """memcached(*flags) starts a real memcached."""
    program = shutil.which(request.config.getoption("--memcached"))
    assert program, "memcached is missing"
    started = []

    def start(*flags, **options):
        started.append(Server(program, *flags, **options))
        return started[-1]

    yield start
    for server in started:
        server.kill()


@pytest.fixture(scope="session")
def database():
    """A PostgreSQL, for tests that leave the server as it is."""
    with Cluster() as cluster:
        yield cluster


@pytest.fixture(scope="session")
def valkey():
    """A single node, for tests that leave it as it is."""
    with valkey_cluster.Node() as node:
        yield node


@pytest.fixture(scope="session")
def steady_cluster():
    """Three shards with a replica each, in which a node may be silent for a minute."""
    with valkey_cluster.Cluster(node_timeout_ms=60_000) as cluster:
        yield cluster


@pytest.fixture
def table():
    return next(TABLES)
