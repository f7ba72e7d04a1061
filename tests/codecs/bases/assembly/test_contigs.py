"""What the assembler makes of reads."""

import random

import pytest

from fqfs.codecs.bases.assembly.contigs import assemble
from fqfs.codecs.bases.assembly.dictionary import seeds_of
from fqfs.codecs.bases.assembly.graph import Graph
from fqfs.codecs.bases.packed import unpack
from fqfs.demo.simulate import LETTERS
from fqfs.jit import Strings
from support.reads import letters, reverse_complement, stretches

pytestmark = pytest.mark.kernels
GENOME = letters(20_000)


def contigs_of(reads):
    graph = Graph(1 << 24, first_filter=1 << 20)
    graph.add(*seeds_of([Strings.of(reads)]))
    contigs = assemble(graph.nodes)
    return LETTERS[unpack(contigs)[: contigs.length]].tobytes()


def holds(contigs, bases):
    return bases in contigs or reverse_complement(bases) in contigs


def with_errors(reads, rate):
    chance = random.Random(0)
    return [
        bytes(chance.choice(b"ACGT") if chance.random() < rate else base for base in read) for read in reads
    ]


@pytest.mark.parametrize("error_rate", [0, 0.01])
def test_deep_reads_give_their_genome_once(error_rate):
    contigs = contigs_of(with_errors(stretches(GENOME, 4000, 150), error_rate))
    assert sum(holds(contigs, GENOME[at : at + 100]) for at in range(100, 19_900, 100)) >= 195
    assert len(contigs) < 1.03 * len(GENOME)


def test_reads_that_do_not_recur_give_nothing():
    assert contigs_of([letters(150, seed) for seed in range(200)]) == b""


def test_most_covered_sequence_comes_first():
    plasmid = letters(1000, seed=1)
    contigs = contigs_of(stretches(GENOME, 2000, 150) + stretches(plasmid, 2000, 150))
    assert holds(contigs[:1100], plasmid[50:-50])


def test_poly_g_tail_is_long_enough_for_a_read():
    assert holds(contigs_of([GENOME[:60] + b"G" * 90] * 100), b"G" * 150)
