import pytest

from scripts.valkey_cluster import Cluster, Node


@pytest.fixture
def serve(larder, table):
    """serve(store, *flags, **settings) starts a server on a node or a cluster, with `prefix`."""
    def start(store, *flags, build="asan", clock=None, env=None, run=larder, **settings):
        settings = {"url": store.url, "prefix": f"{table}:", "timeout_ms": 20_000, **settings}
        config = ";".join(f"{name}={value}" for name, value in settings.items())
        return run("-t", 2, "-E", "valkey", "-e", config, *flags, build=build, clock=clock, env=env)

    return start


@pytest.fixture
def prefix(table):
    return f"{table}:"


@pytest.fixture
def node():
    """A single node of the test's own."""
    with Node() as own:
        yield own


@pytest.fixture
def cluster(steady_cluster):
    """Shared. A test may move slots and fail over, but must leave every node running."""
    steady_cluster.settle()
    yield steady_cluster
    steady_cluster.settle()


@pytest.fixture
def mortal_cluster():
    """The test's own. A node that is silent for a second has failed. Since a mere stall can do
    that, only `await_promotion` replaces it."""
    with Cluster("--cluster-replica-no-failover", "yes", node_timeout_ms=1000) as own:
        yield own
