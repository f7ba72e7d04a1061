"""The first pass over a run: chooses how to assemble it, does so, and notes if memory fell short."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.assembly.contigs import contigs_of
from fqfs.codecs.bases.assembly.graph import Graph, memory_for
from fqfs.codecs.bases.assembly.occurrences import (
    HASH,
    LONG_READ,
    OCCURRENCE,
    Occurrences,
    ReadBatch,
    grouped,
    occurrences_of,
    read_batch,
)
from fqfs.codecs.bases.mapping.seeds import K, find_seeds
from fqfs.codecs.bases.packed import Packed
from fqfs.codecs.qualities.static import Reads
from fqfs.jit import I64
from fqfs.util.parallel import map_in_order

_SMALL_RUN = 1 << 25  # bases. Such a run costs little to assemble in the most sensitive way
_SHORTEST_SPARSE = 70  # bases of a read. Shorter ones would have too few sparse seeds
_PARTITION_BITS = 6
_CONTEXTS_A_READ = 7  # so that most of a read's seeds have a long key's context on both sides
_FIRST_BLOOM = 6_000_000  # seeds: those of some 40 million bases, or 90 million if they are sparse
_BATCH_SHARE, _BATCH_MEMORY = 16, 24 << 20  # batches at work take one part of the memory, and this much each
_SAMPLE_MASK = 0xFFF << 32  # the seeds without these bits in their hashes are counted exactly
_SAMPLED = 1 << _SAMPLE_MASK.bit_count()
_NODES_A_SEED = 1.3  # long nodes, and those that the Bloom filter lets in by mistake, come on top


class _Plan(NamedTuple):
    is_sparse: bool = False
    partition_bits: int = 0
    context: int = 0


class Shortfall(NamedTuple):
    """Estimates for a run whose graph did not fit."""

    memory: int  # that would have held it
    recurring_share: float  # of its sequence, which contigs could have stood for


class Assembly(NamedTuple):
    contigs: Packed
    shortfall: Shortfall | None = None


class _Survey(NamedTuple):
    """What one batch has to tell."""

    occurrences: Occurrences
    sample: I64  # of their hashes


def _plan_for(head: Sequence[ReadBatch]) -> _Plan:
    """Choose from a run's first batches."""
    size = sum(batch.size for batch in head)
    length = size // max(sum(len(batch.mates) for batch in head), 1)
    if size < _SMALL_RUN or length > LONG_READ:  # the graph judges a long read's seeds in their order
        return _Plan()
    if length < _SHORTEST_SPARSE:
        return _Plan(partition_bits=_PARTITION_BITS)
    return _Plan(True, _PARTITION_BITS, min(length // _CONTEXTS_A_READ, K))


def _survey(batch: ReadBatch, plan: _Plan) -> _Survey:
    seeds = find_seeds(batch.codes, batch.size, plan.is_sparse)
    occurrences = occurrences_of(batch, seeds, plan.partition_bits)
    hashes = occurrences.rows[HASH::OCCURRENCE]
    return _Survey(occurrences, hashes[(hashes & _SAMPLE_MASK) == 0])


def _shortfall(samples: Sequence[I64]) -> Shortfall:
    _, counts = np.unique(np.concatenate(samples), return_counts=True)
    graph = memory_for(int(np.count_nonzero(counts > 1) * _SAMPLED * _NODES_A_SEED))
    return Shortfall(graph * _BATCH_SHARE // (_BATCH_SHARE - 1), 1 - len(counts) / max(int(counts.sum()), 1))


def assemble(blocks: Iterable[Sequence[Reads]], memory: int, threads: int) -> Assembly:
    """Assemble blocks, each a share of every member. The result does not depend on `threads`."""
    groups, head = grouped(blocks), deque[ReadBatch]()
    while sum(batch.size for batch in head) < _SMALL_RUN and (group := next(groups, None)):
        head.append(read_batch(group))
    plan, samples = _plan_for(head), list[I64]()
    surveyors = min(threads, 2 + memory // _BATCH_SHARE // _BATCH_MEMORY)

    def surveys() -> Iterator[_Survey]:
        first = (head.popleft() for _ in range(len(head)))
        yield from map_in_order(lambda batch: _survey(batch, plan), first, surveyors)
        yield from map_in_order(lambda group: _survey(read_batch(group), plan), groups, surveyors)

    def batches() -> Iterator[Occurrences]:
        for survey in surveys():
            samples.append(survey.sample)
            yield survey.occurrences

    graph = Graph(memory - memory // _BATCH_SHARE, _FIRST_BLOOM, plan.partition_bits, plan.context)
    graph.fill(batches(), threads)
    table, shortfall = graph.table, _shortfall(samples) if graph.is_full else None
    del graph  # and its Bloom filter, to make room for the walk
    return Assembly(contigs_of(table, plan.is_sparse), shortfall)
