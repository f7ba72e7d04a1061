from random import Random

import pytest

import fqfs
from fqfs.archive import contigs
from fqfs.archive.write import packing
from fqfs.codecs.bases.assembly.assembler import Assembly
from fqfs.codecs.bases.mapping.index import build_index
from fqfs.codecs.bases.packed import pack
from fqfs.demo import simulate
from fqfs.jit import padded
from fqfs.options import Level

PAGE = 1024


@pytest.mark.parametrize("gap", range(4))
@pytest.mark.parametrize("strand", ["forward", "reverse"])
def test_reads_that_start_beside_a_page_seam_get_the_bases_beyond_it(strand, gap, tmp_path, monkeypatch):
    """With many indels, level max predicts an edit from the contig's bases to either side."""
    codes, random = simulate.genome(5 * PAGE), Random(0)
    for seam in (2 * PAGE, 3 * PAGE):
        for middle in (seam - 100, seam, seam + 100):  # so that the context at the seam recurs in the read
            codes[middle - 8 : middle + 8] = 3
    monkeypatch.setitem(contigs.PAGE_BASES, Level.MAX, PAGE)
    monkeypatch.setattr(
        packing, "_assembled", lambda *_: Assembly(build_index(pack(padded(codes), len(codes))))
    )
    page = codes[2 * PAGE : 3 * PAGE]
    read = simulate.LETTERS[page if strand == "forward" else 3 - page[::-1]][gap:].tobytes()
    # Edits recur, which is where context mixing wins.
    reads = [read[:60] + read[61 : random.randrange(150, 200)] for _ in range(200)]
    text = b"".join(b"@r\n%b\n+\n%b\n" % (read, b"I" * len(read)) for read in reads)
    (tmp_path / "reads.fq").write_bytes(text)
    (archive,) = fqfs.compress(tmp_path / "reads.fq", level="max")
    with fqfs.open(archive) as file:
        assert file.read() == text
