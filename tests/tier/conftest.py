import pytest

from support.puppet import Puppet


@pytest.fixture
def puppet(larder):
    """puppet(config, *flags, build=, clock=) starts a tier in front of the puppet engine."""
    def start(config="", *flags, build="asan", **options):
        return Puppet(larder, config, "--memory-tier", *flags, build=build, **options)

    return start
