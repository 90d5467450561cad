import pytest
from support.classic import engine_flags


@pytest.fixture
def classic(larder):
    """classic(abi, config) starts a test engine, which aborts at the end if an item is held."""
    def start(abi, config=None, *flags, build="asan", name=None, **options):
        return larder(*engine_flags(abi, config, build, name), *flags, build=build, **options)

    return start
