"""`cat` of several members."""

import pytest

import fqfs
from fqfs.demo import simulate
from support.reads import archive_of, cat, fastq, records_of

TEXTS = list(simulate.paired_run(simulate.genome(5000), 50))
NAMES = [line[1:] for line in TEXTS[0].splitlines()[::4]]


def in_turn(*texts):
    return b"".join(b"".join(records) for records in zip(*map(records_of, texts), strict=True))


@pytest.mark.parametrize("lanes", [1, 2])
@pytest.mark.parametrize("mates", [("R1", "R2", "I1"), ("R1", "R3", "R2")], ids=["index", "UMI"])
def test_index_reads_bring_a_warning_whose_flags_give_the_pairs(tmp_path, caplog, lanes, mates):
    for lane in range(1, lanes + 1):
        for mate, text in zip(mates, [*TEXTS, fastq([b"ACGTTGCA"] * 50, NAMES)], strict=True):
            (tmp_path / f"s_S1_L00{lane}_{mate}_001.fastq").write_bytes(text)
    (archive,) = fqfs.compress(tmp_path, bundle=True)
    assert len(records_of(cat(archive, interleave=True))) == 150 * lanes
    (warning,) = caplog.messages
    names = [words.split()[0] for words in warning.split("--member ")[1:]]
    assert cat(archive, interleave=True, member=names) == in_turn(*TEXTS) * lanes
    assert cat(archive, interleave=True, member=names[::-1], records=slice(-50, None)) == in_turn(
        *TEXTS[::-1]
    )
    assert caplog.messages == [warning]


@pytest.mark.parametrize(
    ("left", "right", "is_pair"),
    [
        (b"r7/1", b"r7/2", True),
        (b"SRR1.7.1 x", b"SRR1.7.2 y", True),
        (b"r7\t1", b"r7\t2", True),
        (b"r7/1", b"r8/2", False),
        (b"x" * 70 + b":11", b"x" * 70 + b":12", False),
    ],
)
def test_names_that_do_not_match_bring_a_warning(tmp_path, caplog, left, right, is_pair):
    texts = [fastq([b"ACGT"] * 3, [b"a", name, b"c"]) for name in (left, right)]
    assert cat(archive_of(tmp_path, texts), interleave=True) == in_turn(*texts)
    assert ["do not match at record 1," in message for message in caplog.messages] == [True] * (not is_pair)


@pytest.mark.parametrize(
    "options",
    [{"member": []}, {"member": ["R1", "R2"], "bytes": slice(5)}, {"member": ["R1"] * 2, "interleave": True}],
)
def test_members_that_make_no_sense_are_refused(tmp_path, options):
    with pytest.raises(fqfs.UsageError):
        cat(archive_of(tmp_path, TEXTS), **options)
