import pytest

from support.disk import ENGINES, Disk


@pytest.fixture(params=ENGINES)
def disk(request, tmp_path, larder):
    """A data directory that does not exist yet, for each engine in turn."""
    return Disk(request.param, tmp_path, larder)


@pytest.fixture
def files(tmp_path, larder):
    return Disk("filesystem", tmp_path, larder)


@pytest.fixture
def rocks(tmp_path, larder):
    return Disk("rocksdb", tmp_path, larder)
