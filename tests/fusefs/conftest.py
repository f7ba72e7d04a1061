import gzip

import pytest

from support.shelving import shelve


@pytest.fixture(scope="session")
def paired(tmp_path_factory, mates):
    """An archive of both mates, made from gzip files, at `run/s.fqfs` in a folder of its own."""
    files = {f"s_R{number}.fastq.gz": gzip.compress(text, 1) for number, text in enumerate(mates, 1)}
    return shelve(tmp_path_factory.mktemp("paired") / "run" / "s.fqfs", files, level="default")


@pytest.fixture
def shelf(tmp_path):
    (tmp_path / "shelf").mkdir()
    return tmp_path / "shelf"


@pytest.fixture
def point(tmp_path):
    (tmp_path / "mount").mkdir()
    return tmp_path / "mount"
