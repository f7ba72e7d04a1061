"""Bases, placed in a mate, contigs or a reference. They go through an archive, which ties these together."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fqfs.codecs.bases.assembly import assembler
from support.reads import LEVELS, fastq, letters, reverse_complement, round_trip, stretches, substituted

pytestmark = pytest.mark.kernels
SOURCE = letters(6000)
_COLOURS = bytes.maketrans(b"ACGTN", b"0123.")


def _spliced(change):
    def changed(read, chance):
        at = chance.randrange(len(read) + 1)
        return read[:at] + change(read[at:], chance)

    return changed


def _noisy(read, chance):
    for _ in range(len(read) // 25):
        read = CHANGES[chance.choice(["substitution", "insertion", "deletion"])](read, chance)
    return read


CHANGES = {
    "none": lambda read, _: read,
    "substitution": _spliced(lambda rest, chance: bytes(chance.choices(b"ACGT")) + rest[1:]),
    "insertion": _spliced(lambda rest, chance: bytes(chance.choices(b"ACGT", k=chance.randint(1, 4))) + rest),
    "deletion": _spliced(lambda rest, chance: rest[chance.randint(1, 4) :]),
    "clips": lambda read, chance: bytes(chance.choices(b"ACGT", k=9)) + read + b"AGATCGGAAGAGC",
    "split": _spliced(lambda rest, chance: SOURCE[chance.randrange(3000) :][: len(rest)]),
    "N": _spliced(lambda rest, chance: b"N" * chance.randint(1, 3) + rest[2:]),
    "IUPAC": _spliced(lambda rest, chance: bytes(chance.choices(b"RYKMSWBDHVU.")) + rest[1:]),
    "lower case": _spliced(lambda rest, _: rest[:30].lower() + rest[30:]),
    "noise": _noisy,
}


def base_bits(info, reads):
    kinds = ("contigs", "places", "edits", "literals", "exceptions", "variants")
    return 8 * sum(info["streams"].get(kind, 0) for kind in kinds) / sum(map(len, reads))


@pytest.mark.parametrize("level", LEVELS)
@settings(max_examples=50)
@given(
    seed=st.integers(0, 999),
    changes=st.lists(st.sampled_from(list(CHANGES)), min_size=1, max_size=4),
    span=st.sampled_from([40, 300, len(SOURCE)]),
    length=st.sampled_from([20, 33, 64, 150, 400, 3000]),
    spelling=st.sampled_from([bytes, bytes, bytes.lower, lambda read: b"T" + read.translate(_COLOURS)]),
    has_reference=st.booleans(),
)
def test_changed_reads_and_their_mates_come_back(level, seed, changes, span, length, spelling, has_reference):
    chance, mates = random.Random(seed), ([], [])
    for _ in range(min(200, 40_000 // length)):
        fragment = SOURCE[:span][max(chance.randrange(-20, span), 0) :][
            : chance.randint(length // 2, 3 * length)
        ]
        for reads, strand in zip(
            mates, chance.sample([fragment, reverse_complement(fragment)], 2), strict=True
        ):
            read = strand[:length]
            for name in changes:
                read = CHANGES[name](read, chance) if chance.random() < 0.6 else read
            reads.append(spelling(read))
    qualities = [[read.translate(b"F:,#" * 64) for read in reads] if seed % 2 else None for reads in mates]
    texts = [fastq(reads, qualities=own) for reads, own in zip(mates, qualities, strict=True)]
    round_trip(texts, level, SOURCE[:span] if has_reference else None)


@pytest.mark.parametrize("level", LEVELS)
@given(st.lists(st.tuples(st.sampled_from([b"A", b"AC", b"ACG", b"AATT", SOURCE[:37]]), st.integers(0, 400))))
@settings(max_examples=20)
def test_repeats_come_back(level, repeats):
    reads = [unit * count for unit, count in repeats] * 4
    round_trip(
        [fastq(reads), fastq(list(map(reverse_complement, reads)))], level, b"A".join(reads[:2]) + b"A"
    )


@pytest.mark.parametrize("change", CHANGES)
def test_changed_reads_are_still_placed(change):
    chance = random.Random(0)
    reads = [CHANGES[change](read, chance) for read in stretches(SOURCE, 40, 300)]
    assert base_bits(round_trip([fastq(reads)], "fast", SOURCE), reads) < 1


@pytest.mark.parametrize("level", LEVELS)
def test_overlapping_mate_costs_little(level):
    fragments = [letters(110, seed) for seed in range(500)]
    first, second = ([strand(read)[:100] for read in fragments] for strand in (bytes, reverse_complement))
    assert base_bits(round_trip([fastq(first), fastq(second)], level), first + second) < 1.25


@pytest.mark.parametrize("level", LEVELS)
def test_recurring_reads_are_stored_once(level):
    reads = random.Random(0).choices([letters(150, seed) for seed in range(10)], k=2000)
    assert base_bits(round_trip([fastq(reads)], level), reads) < 0.1


def test_colour_space_takes_about_two_bits():
    reads = [b"T" + letters(50, seed).translate(_COLOURS) for seed in range(500)]
    assert base_bits(round_trip([fastq(reads, qualities=[b"I" * 50] * 500)], "fast"), reads) < 2.3


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(assembler, "_SMALL_RUN", 1)
    monkeypatch.setattr(assembler, "_SMALL_REFERENCE", 1)


def _diploid_reads(change, seed=0):
    chance = random.Random(seed)
    haplotypes = [substituted(SOURCE, *sites) for sites in ([0, 5999], [*range(0, 6000, 250), 1001, 5999])]
    reads = [read for own in haplotypes for read in stretches(own, 1000, 120, chance.randrange(999))]
    reads += [own[end] for own in haplotypes for end in (slice(120), slice(-120, None))] * 3
    return [
        CHANGES[change](read, chance) if chance.random() < 0.1 else read
        for read in chance.sample(reads, len(reads))
    ]


@pytest.mark.parametrize("reference", [None, SOURCE], ids=["contigs", "reference"])
@pytest.mark.parametrize("change", CHANGES)
def test_changed_reads_with_variants_come_back(large, change, reference):
    texts = [fastq(_diploid_reads(change, seed)) for seed in range(2)]
    for level in ("default", "max"):
        assert "variants" in round_trip(texts, level, reference)["streams"]


@pytest.mark.parametrize("reference", [None, SOURCE], ids=["contigs", "reference"])
def test_heterozygous_site_costs_a_read_about_a_bit(large, reference):
    streams = round_trip([fastq(_diploid_reads("none"))], "default", reference)["streams"]
    reads_over_sites = 2000 * 120 // 250
    assert 8 * (streams.get("edits", 0) + streams["variants"]) < 3 * reads_over_sites
