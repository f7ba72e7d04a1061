"""What the assembler makes of reads."""

import random

import pytest

from fqfs.codecs.bases.assembly import assembler, occurrences
from fqfs.codecs.bases.packed import unpack
from fqfs.demo.simulate import LETTERS
from support.reads import (
    as_share,
    fastq,
    letters,
    reverse_complement,
    round_trip,
    stretches,
    substituted,
    target_of,
)

pytestmark = pytest.mark.kernels
GENOME = letters(20_000)


@pytest.fixture
def large(monkeypatch):
    """Treat a few thousand reads as a large run, of many batches."""
    monkeypatch.setattr(assembler, "_SMALL_RUN", 100_000)
    monkeypatch.setattr(assembler, "_SMALL_REFERENCE", 1000)
    monkeypatch.setattr(occurrences, "_BATCH_BASES", 50_000)


@pytest.fixture(params=["small", "large"])
def any_size(request):
    if request.param == "large":
        request.getfixturevalue("large")


def assembly_of(reads, memory=1 << 26, threads=1, reference=b""):
    blocks = [[as_share(reads[at : at + 200])] for at in range(0, len(reads), 200)]
    return assembler.assemble(blocks, target_of(reference), memory, threads)


def contigs_of(reads, **options):
    contigs = assembly_of(reads, **options).contigs.sequence
    return LETTERS[unpack(contigs)[: contigs.length]].tobytes()


def holds(contigs, bases):
    return bases in contigs or reverse_complement(bases) in contigs


def share_held(contigs, genome):
    starts = range(100, len(genome) - 250, 50)
    return sum(holds(contigs, genome[at : at + 150]) for at in starts) / len(starts)


def with_errors(reads, rate):
    chance = random.Random(0)
    return [
        bytes(chance.choice(b"ACGT") if chance.random() < rate else base for base in read) for read in reads
    ]


@pytest.mark.parametrize("length", [50, 150, 1000])
@pytest.mark.parametrize("error_rate", [0, 0.003])
def test_deep_reads_give_their_genome_once(any_size, error_rate, length):
    contigs = contigs_of(with_errors(stretches(GENOME, 600_000 // length, length), error_rate))
    assert share_held(contigs, GENOME) > 0.95
    assert len(contigs) < 1.03 * len(GENOME)


@pytest.mark.parametrize("count", [0, 1000])
def test_reads_that_do_not_recur_give_nothing(any_size, count):
    assert contigs_of([letters(150, seed) for seed in range(count)]) == b""


def test_most_covered_sequence_comes_first(any_size):
    plasmid = letters(1000, seed=1)
    contigs = contigs_of(stretches(GENOME, 2000, 150) + stretches(plasmid, 2000, 150))
    assert holds(contigs[:1100], plasmid[50:-50])


def test_poly_g_tail_is_long_enough_for_a_read():
    assert holds(contigs_of([GENOME[:60] + b"G" * 90] * 100), b"G" * 150)


def test_majority_overturns_the_first_reads():
    amplicon = GENOME[:200]
    assert holds(contigs_of([substituted(amplicon, 100)] * 6 + [amplicon] * 200), amplicon)


def test_copies_of_a_repeat_are_told_apart(large):
    chance = random.Random(0)
    copies = [substituted(GENOME[:300], *chance.sample(range(300), 20)) for _ in range(40)]
    genome = b"".join(copy + letters(300, seed + 1) for seed, copy in enumerate(copies))
    assert share_held(contigs_of(stretches(genome, 5000, 150)), genome) > 0.9


def diploid_reads(first, second):
    reads = stretches(first, len(first) // 10, 150) + stretches(second, len(second) // 10, 150, seed=1)
    random.Random(0).shuffle(reads)
    return reads


def test_second_haplotype_is_listed_as_variants(large):
    assembly = assembly_of(diploid_reads(GENOME, substituted(GENOME, *range(500, len(GENOME), 1000))))
    assert assembly.contigs.sequence.length < 1.02 * len(GENOME)
    assert 18 <= len(assembly.variants.listed) <= 20


def test_only_what_the_reference_lacks_is_assembled(large):
    inserted = letters(2000, seed=1)
    sample = substituted(GENOME[:10_000], *range(500, 10_000, 500)) + inserted + GENOME[10_000:]
    contigs = contigs_of(diploid_reads(sample, sample), reference=GENOME)
    assert holds(contigs, inserted)
    assert len(contigs) < 2300


def test_variants_against_a_reference_are_found_among_errors(large):
    shared, single = range(500, 19_000, 1000), range(700, 19_000, 1000)
    first = substituted(GENOME, *shared)
    second = substituted(first, *single)
    assembly = assembly_of(with_errors(diploid_reads(first, second), 0.001), reference=GENOME)
    found = assembly.variants.listed - 4 * assembly.contigs.sequence.length
    assert found.tolist() == [4 * at + b"ACGT".index(second[at]) for at in sorted([*shared, *single])]


def test_transcripts_are_assembled_though_the_reference_has_their_exons(large):
    transcript = GENOME[1000:1300] + GENOME[5000:5300] + GENOME[9000:9300]
    assert holds(contigs_of(stretches(transcript, 2000, 150), reference=GENOME), transcript[20:-20])


@pytest.mark.parametrize("memory", [1 << 20, 1 << 26])
def test_threads_do_not_change_the_contigs(large, memory):
    reads = stretches(letters(400_000), 20_000, 150)
    assert len({contigs_of(reads, memory=memory, threads=threads) for threads in (1, 2, 7)}) == 1


def test_memory_that_a_shortfall_names_is_enough(large, monkeypatch):
    monkeypatch.setattr(assembler, "_SAMPLE_MASK", 0)
    monkeypatch.setattr(assembler, "_SAMPLED", 1)
    monkeypatch.setattr(assembler, "_FEWEST_BATCHES", 0)
    genome = letters(800_000)
    reads = stretches(genome, 60_000, 150)
    cramped = assembly_of(reads, memory=1 << 20)
    assert cramped.shortfall.memory < 5.5 * len(genome)
    roomy = assembly_of(reads, memory=cramped.shortfall.memory)
    assert roomy.shortfall is None
    assert cramped.contigs.sequence.length < 0.97 * len(genome) < roomy.contigs.sequence.length


@pytest.mark.parametrize("small_run", [1, 1 << 25])
def test_tiny_shallow_runs_come_back(small_run, monkeypatch):
    """Paths of a few seeds start at the very edge of every buffer, which the bounds checks watch."""
    monkeypatch.setattr(assembler, "_SMALL_RUN", small_run)
    monkeypatch.setattr(assembler, "_SMALL_REFERENCE", 1)
    for seed in range(60):
        chance = random.Random(seed)
        length = chance.choice([21, 22, 30, 53, 75, 100, 150])
        genome = letters(length + chance.choice([1, 10, 60, 400]), seed)
        reads = with_errors(
            stretches(genome, chance.choice([1, 2, 3, 8, 50]), length, seed), 0.01 * (seed % 3)
        )
        mates = [fastq(reads), fastq(reads[1:])][: 1 + seed % 2]
        assert round_trip(mates, "default", genome if seed % 5 == 0 else None)["members"][0][
            "records"
        ] == len(reads)
