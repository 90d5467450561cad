import pytest

from support.flash import Flash


@pytest.fixture
def flash(tmp_path, larder):
    return Flash(tmp_path, larder)
