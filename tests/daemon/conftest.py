import pytest

from support.watching import Site


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)
