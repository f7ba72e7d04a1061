"""`fqfs.cat`, `fqfs.open` and `fqfs.Archive`."""

import io
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, pairwise

import dnaio
import pytest
from Bio import SeqIO
from hypothesis import given, settings
from hypothesis import strategies as st

import fqfs
from support import strategies
from support.reads import archive_of, cat, fastq, records_of

R1, R2 = "s_R1.fastq", "s_R2.fastq"


@pytest.fixture(scope="module")
def archive(tmp_path_factory, mates):
    return archive_of(tmp_path_factory.mktemp("reading"), mates, "default")


@pytest.fixture(scope="module")
def records(mates):
    return list(map(records_of, mates))


def slices(size):
    bounds = st.none() | st.integers(-size - 5, size + 5) | st.integers(0, 100).map(lambda n: n * size // 100)
    return st.builds(slice, bounds, bounds)


@settings(max_examples=30)
@given(st.data())
def test_ranges_select_as_slices_do(archive, mates, records, data):
    wanted, span = data.draw(slices(len(records[0]))), data.draw(slices(len(mates[0])))
    pairs = zip(records[0][wanted], records[1][wanted], strict=True)
    results = [
        cat(archive, member=R2, bytes=span) == mates[1][span],
        cat(archive, member=R2, records=wanted) == b"".join(records[1][wanted]),
        cat(archive, interleave=True, records=wanted) == b"".join(chain(*pairs)),
    ]
    assert all(results)


@pytest.mark.kernels
@settings(max_examples=50)
@given(st.one_of(strategies.well_formed(), strategies.malformed()), st.integers(0, 9))
def test_ranges_of_records_leave_nothing_out(tmp_path, text, cut):
    archive = archive_of(tmp_path, [text])
    joined = cat(archive, records=slice(cut)) + cat(archive, records=slice(cut, None))
    assert joined == text


@pytest.mark.kernels
@settings(max_examples=50)
@given(strategies.well_formed(3), strategies.well_formed(3))
def test_interleaved_text_parses_as_the_mates_in_turn(tmp_path, first, second):
    archive = archive_of(tmp_path, [first, second])
    text = cat(archive, interleave=True)
    with fqfs.Archive(archive) as apart, fqfs.Archive(archive_of(tmp_path / "both", [text])) as together:
        assert list(together.records()) == list(
            chain(*zip(apart.records(R1), apart.records(R2), strict=True))
        )


def test_byte_order_mark_never_lands_between_interleaved_records(tmp_path):
    text = fastq([b"ACGT"])
    assert cat(archive_of(tmp_path, [text, b"\xef\xbb\xbf" + text]), interleave=True) == text * 2


@pytest.mark.parametrize("second", [fastq([b"A"]), fastq([b"A"]) + b"junk\n" + fastq([b"C"])])
def test_mates_that_may_be_out_of_step_are_not_interleaved(tmp_path, second):
    with pytest.raises(fqfs.InputError, match="Use --member"):
        cat(archive_of(tmp_path, [fastq([b"A", b"C"]), second]), interleave=True)


def test_member_must_be_named_among_several(archive):
    for member in (None, "other.fastq"):
        with pytest.raises(fqfs.UsageError, match=f"{R1}, {R2}"):
            fqfs.open(archive, member=member)


def test_dnaio_and_biopython_read_an_open_member(archive, mates):
    with fqfs.Archive(archive) as opened:
        ours = list(opened.records(R2))
    with fqfs.open(archive, member=R2) as file, dnaio.open(file) as reader:
        assert [(read.name, read.sequence, read.qualities) for read in reader] == ours
    with fqfs.open(archive, "rt", member=R2) as file:
        assert [str(read.seq) for read in SeqIO.parse(file, "fastq")] == [read.sequence for read in ours]
    assert [read.sequence.encode() for read in ours] == mates[1].splitlines()[1::4]


def test_open_member_seeks_as_a_file_does(archive, mates):
    chance, model = random.Random(0), io.BytesIO(mates[0])
    with fqfs.open(archive, member=R1) as file:
        for _ in range(60):
            offset, whence = chance.choice(
                [
                    (chance.randrange(len(mates[0]) + 9), 0),
                    (chance.randrange(99), 1),
                    (-chance.randrange(999), 2),
                ]
            )
            size = chance.choice([0, 1, 300, 1_500_000])
            assert file.seek(offset, whence) == model.seek(offset, whence)
            is_same = (file.read(size), file.readline()) == (model.read(size), model.readline())
            assert is_same and file.tell() == model.tell()


def test_qualities_are_also_known_as_scores(archive, mates):
    with fqfs.Archive(archive) as opened:
        for fields in (["qualities"], ["scores"], ["scores", "qualities", "bases"]):
            (batch,) = opened.batches(R2, 0, 1, fields=fields)
            assert batch.qualities.tobytes() == batch.scores.tobytes() == mates[1].split(b"\n", 4)[3]


@pytest.mark.parametrize("fields", [["names"], ["bases"], ["scores"], ["names", "bases", "scores"]])
def test_batches_hold_just_the_fields_asked_for(archive, mates, fields):
    lines = mates[1].splitlines()[4 * 2000 : 4 * 7000]
    expected = {"names": [line[1:] for line in lines[::4]], "bases": lines[1::4], "scores": lines[3::4]}
    with fqfs.Archive(archive) as opened:
        batches = list(opened.batches(R2, 2000, 7000, fields=fields))
    assert [batch.first for batch in batches] == [2000] + [batch.first + len(batch) for batch in batches[:-1]]
    for field, items in expected.items():
        if field not in fields:
            assert all(getattr(batch, field) is None for batch in batches)
            continue
        assert items == [
            getattr(batch, field)[start:end].tobytes()
            for batch in batches
            for start, end in pairwise(batch.name_offsets if field == "names" else batch.offsets)
        ]


def test_colour_space_record_has_only_its_own_scores(tmp_path):
    with fqfs.Archive(archive_of(tmp_path, [b"@a\nT01\n+\nII\n@b\r\nT01\n+\nII\n"])) as opened:
        assert [record.qualities for record in opened.records()] == ["II", "II"]


def test_threads_share_an_archive(archive, records):
    def read(start):
        return [f"@{n}\n{s}\n+\n{q}\n".encode() for n, s, q in opened.records(R2, start, start + 50)]

    starts = range(0, 12_000, 400)
    with fqfs.Archive(archive) as opened, ThreadPoolExecutor(6) as pool:
        assert list(pool.map(read, starts)) == [records[1][start : start + 50] for start in starts]


def test_closed_archive_says_so(archive):
    with fqfs.Archive(archive) as opened:
        pass
    with pytest.raises(fqfs.UsageError, match="closed"):
        list(opened.records(R1))
