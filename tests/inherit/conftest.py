import pytest

from support import inherit


@pytest.fixture(params=["memcached", "larder"])
def old(request):
    return request.getfixturevalue(request.param)()


@pytest.fixture
def heir(larder):
    """heir(old, *flags) starts a server that inherits from one server, or a list of them."""
    return lambda old, *flags, build="asan", **options: larder(
        *inherit.flags(old), "-t", 2, *flags, build=build, **options)
