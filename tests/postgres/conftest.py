import pytest

from postgres.faults import Machine
from postgres.tiered import STALE_MS, Tiered
from scripts.postgres_cluster import Cluster

# Long enough that only a test that wants a time-out meets one.
PATIENT_MS = 60_000


@pytest.fixture(scope="session")
def second_cluster():
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def own_database(second_cluster):
    """For tests that stop the server, or reconfigure it with ALTER SYSTEM."""
    yield second_cluster
    overrides = second_cluster.data / "postgresql.auto.conf"
    if second_cluster.process is None or "=" in overrides.read_text():
        second_cluster.stop()
        overrides.write_text("")
        second_cluster.start()


@pytest.fixture(scope="session")
def shared_machine():
    with Machine() as machine:
        yield machine


@pytest.fixture
def machine(shared_machine):
    """A database whose clock and disk a test may upset."""
    yield shared_machine
    shared_machine.set_right()


@pytest.fixture
def own_url(database, table):
    """A new database, for tests that need the table to have its default name."""
    database.sql(f"CREATE DATABASE {table}")
    return database.url.removesuffix("postgres") + table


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


@pytest.fixture
def tiered(serve):
    """Like `serve`, with a memory tier."""
    return lambda **options: Tiered(serve("--memory-tier", **{"max_stale_ms": STALE_MS, **options}))
