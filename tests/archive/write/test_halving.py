"""Interleaved pairs in one file, and mates of which one lacks a read."""

import numpy as np
import pytest

import fqfs
from fqfs.demo import simulate
from support.reads import archive_of, cat, fastq, records_of, texts_of

pytestmark = pytest.mark.kernels
MATES = [records_of(text) for text in simulate.paired_run(simulate.genome(100_000), 8000)]
IN_TURN = [record for pair in zip(*MATES, strict=True) for record in pair]


def packed(folder, mates, level="default", **options):
    folder.mkdir()
    archive = archive_of(folder, texts := list(map(b"".join, mates)), level, **options)
    assert options or texts_of(archive) == texts
    return archive


@pytest.mark.parametrize("level", ["fast", "default"])
def test_neither_interleaving_nor_a_missing_read_costs_two_percent(tmp_path, level):
    most = 1.02 * packed(tmp_path / "whole", MATES, level).stat().st_size
    cases = {
        "interleaved": [IN_TURN],
        "interleaved with a gap": [IN_TURN[:21] + IN_TURN[22:]],
        "early gap": [MATES[0], MATES[1][:10] + MATES[1][11:]],
        "first read missing": [MATES[0][1:], MATES[1]],
    }
    sizes = {name: packed(tmp_path / name, mates, level).stat().st_size for name, mates in cases.items()}
    assert max(sizes.values()) <= most, (most, sizes)


@pytest.mark.parametrize("level", ["fast", "max"])
def test_odd_interleaved_text_comes_back_as_text_and_as_fields(tmp_path, level):
    records = IN_TURN[1:1200]
    records[100:103] = [b"\n" + records[100].replace(b"\n", b"\r\n"), records[102], b"@lone\nAC\n+note\nII\n"]
    archive = packed(tmp_path / "odd", [[*records, b"junk"]], level)
    assert fqfs.info(archive)["format"] == 2
    with fqfs.Archive(archive) as opened:
        lines = [record.split() for record in records]
        assert [(one.sequence, one.qualities) for one in opened.records()] == [
            (words[-3].decode(), words[-1].decode()) for words in lines
        ]
        (batch,) = opened.batches(fields=["bases"])
        assert batch.bases.tobytes() == b"".join(words[-3] for words in lines)
        assert np.diff(batch.offsets).tolist() == [len(words[-3]) for words in lines]


def test_reads_that_all_have_one_name_stay_in_format_one(tmp_path):
    assert fqfs.info(archive_of(tmp_path, [fastq([b"ACGT"] * 600, [b"r"] * 600)]))["format"] == 1


def test_mates_with_gaps_and_equal_counts_still_interleave_and_reorder(tmp_path, caplog):
    mates = [MATES[0][:-1], MATES[1][:10] + MATES[1][11:]]
    archive, wanted = packed(tmp_path / "gaps", mates, "fast"), list(map(b"".join, zip(*mates, strict=True)))
    assert cat(archive, interleave=True) == b"".join(wanted)
    assert "do not match at record 10," in caplog.text
    assert cat(archive, interleave=True, records=slice(5, 4000)) == b"".join(wanted[5:4000])
    packed(tmp_path / "reordered", mates, reorder=True, verify=True)
