"""Line ends that editors and old systems leave."""

import pytest

import fqfs
from fqfs.demo import simulate
from support.reads import archive_of, cat

pytestmark = pytest.mark.kernels
TEXT = next(iter(simulate.paired_run(simulate.genome(5000), 4000)))  # more than a block


def records(archive):
    with fqfs.Archive(archive) as opened:
        return [(one.name.rstrip(), one.sequence, one.qualities) for one in opened.records()]


@pytest.mark.parametrize("ending", [b"\r", b" \n", b" \t \r\n"])
@pytest.mark.parametrize("cut", [None, -1], ids=["whole", "no last line end"])
def test_lines_are_records_however_they_end(tmp_path, caplog, ending, cut):
    text, lines = TEXT.replace(b"\n", ending)[:cut], TEXT.decode().splitlines()
    archive = archive_of(tmp_path, [text])
    assert cat(archive) == text and caplog.messages == []
    assert records(archive) == list(
        zip([line[1:] for line in lines[::4]], lines[1::4], lines[3::4], strict=True)
    )


def test_a_fault_among_carriage_returns_is_reported_at_its_line(tmp_path, caplog):
    assert len(records(archive_of(tmp_path, [b"@a\rAC\r+\rII\rjunk\r@b\rAC\r+\rII\r"]))) == 2
    assert "line 5:" in caplog.text


def test_dropped_names_are_gone_from_plus_lines_too(tmp_path):
    assert cat(archive_of(tmp_path, [b"@name\rAC\r+name\rII\r"], drop_names=True)) == b"@1\rAC\r+1\rII\r"
