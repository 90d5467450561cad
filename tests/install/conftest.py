import pytest

from support.installed import install, made_once, package


@pytest.fixture
def prefix(tmp_path_factory):
    """Where `cmake --install` put everything."""
    return made_once(tmp_path_factory, "a prefix", install)


@pytest.fixture
def debs(tmp_path_factory):
    return made_once(tmp_path_factory, "debs", package)


@pytest.fixture(params=["prefix", "debs"])
def installed(request):
    """The folder with bin/, lib/ and share/, for each way of installing."""
    folder = request.getfixturevalue(request.param)
    return folder / "root/usr" if request.param == "debs" else folder
