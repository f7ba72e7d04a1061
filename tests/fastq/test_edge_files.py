"""The odd and broken files that other FASTQ parsers are tested with."""

import bz2
import gzip
import io
import lzma
import re

import pytest
from Bio.SeqIO.QualityIO import FastqGeneralIterator

import fqfs
from support.parts import shared_files
from support.reads import LEVELS, cat

pytestmark = pytest.mark.kernels
_UNWRAP = {".gz": gzip.decompress, ".bgz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
# The line that starts the first faulty record.
_FAULTS = {
    "error_diff_ids": 9,
    "error_double_qual": 13,
    "error_double_seq": 13,
    "error_long_qual": 13,
    "error_no_qual": 1,
    "error_qual_del": 13,
    "error_qual_escape": 17,
    "error_qual_null": 1,
    "error_qual_space": 13,
    "error_qual_tab": 17,
    "error_qual_unit_sep": 9,
    "error_qual_vtab": 1,
    "error_short_qual": 9,
    "error_spaces": 1,
    "error_tabs": 1,
    "error_trunc_at_plus": 17,
    "error_trunc_at_qual": 17,
    "error_trunc_at_seq": 17,
    "error_trunc_in_plus": 17,
    "error_trunc_in_qual": 17,
    "error_trunc_in_seq": 17,
    "error_trunc_in_title": 17,
    "format-error": 1,
    "withplus": 1,
}


@pytest.mark.parametrize("path", shared_files("edge/*/*"))
def test_file_comes_back_and_only_a_fault_is_reported(tmp_path, path, caplog):
    text = _UNWRAP.get(path.suffix, bytes)(path.read_bytes())
    for level in LEVELS:
        caplog.clear()
        (archive,) = fqfs.compress(path, tmp_path / f"{level}.fqfs", level=level)
        assert cat(archive) == text
        reported = [int(line) for line in re.findall(r": line (\d+):", caplog.text)]
        assert next(iter(reported), None) == _FAULTS.get(path.stem)
    if not reported:
        with fqfs.Archive(archive) as opened:
            assert list(opened.records()) == list(FastqGeneralIterator(io.StringIO(text.decode())))
