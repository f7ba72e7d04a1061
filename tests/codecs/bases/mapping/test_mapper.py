"""Which alignments the mapper finds."""

import random

import pytest

from fqfs.codecs.bases.codec import map_block
from fqfs.codecs.bases.mapping.mapper import NO_MATE
from fqfs.codecs.bases.segments import CONTIGS, DELETION, INSERTION, MATE, REFERENCE, SEGMENT, SUBSTITUTION
from support.reads import as_share, letters, reverse_complement, substituted, target_of

pytestmark = pytest.mark.kernels
GENOME = letters(20_000)


def alignments(read, contigs=GENOME, reference=b"", mate=None, qualities=None):
    """Return a read's segments as start, end, source, position and a list of (index, kind) edits."""
    targets = target_of(contigs), target_of(reference)
    known = map_block(as_share([mate]), 0, *targets, NO_MATE).as_mate() if mate else NO_MATE
    mapping = map_block(as_share([read], qualities and [qualities]), 0, *targets, known).mapping
    return [
        (*row[:4], [divmod(edit, 4) for edit in mapping.edits[row[4] : row[5]].tolist()])
        for row in mapping.segments.reshape(-1, SEGMENT).tolist()
    ]


def test_exact_read_maps_whole_on_either_strand():
    assert alignments(GENOME[700:850]) == [(0, 150, CONTIGS, 700, [])]
    assert alignments(reverse_complement(GENOME[700:850])) == [(0, 150, CONTIGS, ~849, [])]


def test_foreign_read_is_unmapped():
    assert alignments(letters(150, seed=1)) == []


def test_substitutions_are_listed_where_they_are():
    edits = [(10, SUBSTITUTION), (90, SUBSTITUTION)]
    assert alignments(substituted(GENOME[700:850], 10, 90)) == [(0, 150, CONTIGS, 700, edits)]


@pytest.mark.parametrize(
    ("read", "kinds"),
    [
        (GENOME[700:770] + GENOME[773:850], [DELETION] * 3),
        (GENOME[700:770] + b"GT" + GENOME[770:850], [INSERTION] * 2),
    ],
)
def test_short_indel_stays_within_one_segment(read, kinds):
    ((start, end, _, position, edits),) = alignments(read)
    assert (start, end, position, [kind for _, kind in edits]) == (0, len(read), 700, kinds)


def test_adapter_is_clipped():
    ((start, end, *_),) = alignments(GENOME[700:800] + letters(50, seed=1))
    assert start == 0
    assert 100 <= end < 105


def test_spliced_read_is_split():
    found = alignments(GENOME[700:780] + GENOME[9080:9150])
    assert [position - start for start, _, _, position, _ in found] == [700, 9000]


def test_closer_copy_of_a_repeat_wins():
    copy = substituted(GENOME[700:850], 60, 100, 130)
    assert alignments(copy, GENOME + copy) == [(0, 150, CONTIGS, len(GENOME), [])]


def test_mate_decides_between_equal_copies():
    contigs = GENOME + GENOME[700:850] + letters(300, seed=1)
    found = alignments(
        substituted(GENOME[700:850], 40, 100), contigs, mate=reverse_complement(contigs[-150:])
    )
    assert [position for _, _, _, position, _ in found] == [len(GENOME)]


def test_reference_takes_what_the_contigs_lack():
    assert alignments(GENOME[700:850], letters(500, seed=1), GENOME) == [(0, 150, REFERENCE, 700, [])]


def test_overlap_maps_to_the_mate():
    found = alignments(reverse_complement(GENOME[50:200]), b"", mate=GENOME[:150])
    assert found == [(50, 150, MATE, ~149, [])]


def family(copies, differences):
    """Return the copies of a repeat, each with a few bases of its own, and a genome that has them all."""
    chance = random.Random(0)
    members = [substituted(GENOME[:150], *chance.sample(range(150), differences)) for _ in range(copies)]
    return members, b"".join(member + letters(350, seed + 1) for seed, member in enumerate(members))


def test_rare_seeds_find_the_copy_among_hundreds():
    members, genome = family(200, 6)
    found = [
        alignments(members[copy], genome) == [(0, 150, CONTIGS, 500 * copy, [])] for copy in range(0, 200, 5)
    ]
    assert sum(found) >= 38


def test_mate_finds_the_copy_that_the_index_has_no_room_for():
    members, genome = family(30, 0)
    found = alignments(members[20], genome, mate=reverse_complement(genome[10_250:10_400]))
    assert found == [(0, 150, CONTIGS, 10_000, [])]


@pytest.mark.parametrize(("doubtful", "position"), [(40, 700), (100, len(GENOME))])
def test_copy_that_differs_at_a_low_quality_wins(doubtful, position):
    contigs, qualities = GENOME + substituted(GENOME[700:850], 40, 100), b"I" * doubtful + b"#"
    found = alignments(substituted(GENOME[700:850], 40), contigs, qualities=qualities.ljust(150, b"I"))
    assert found == [(0, 150, CONTIGS, position, [(doubtful, SUBSTITUTION)])]
