"""Maps reads: to contigs, to a reference, or to the read's mate.

Every seed of a read proposes positions, each is extended both ways, and the one that saves the most bits
becomes a segment. What is left on either side is then mapped in the same way. That one rule clips
adapters, splits spliced and chimeric reads, and chains long reads across stretches that do not align.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.bitset import new_bitset, next_set
from fqfs.codecs.bases.mapping.align import BASE_BITS, SEARCH_SCRATCH, SPARE_EDITS, extend, turn_around
from fqfs.codecs.bases.mapping.index import PROBES, Target, first_slot, has_fingerprint, position_of
from fqfs.codecs.bases.mapping.seeds import KMER_MASK, K, canonical, find_seeds, mix, opposite
from fqfs.codecs.bases.packed import Packed, pack, reach, reverse_complement, window
from fqfs.codecs.bases.segments import (
    CONTIGS,
    EDITS_END,
    END,
    FIRST_EDIT,
    INSERT_LIMIT,
    MATE,
    NO_ANCHOR,
    NO_ANCHORS,
    POSITION,
    REFERENCE,
    SEGMENT,
    SHORTEST_SEGMENT,
    SOURCE,
    START,
    Sources,
    anchor_of,
    edit_index,
    insert_of,
    locus,
    origin_of,
    segment_room,
    source_in,
    source_of,
)
from fqfs.jit import I32, I64, U8, U32, inline, kernel, room, subroutine
from fqfs.jit.scalar import bit_length, prefetch, shift_down, trailing_zeros
from fqfs.jit.vector import LANES, bits, equal, load, store

_NEAR_BITS, _SEGMENT_BITS = 9, 4  # about what a position beside the mate costs, and what any segment does
_MAX_TRIALS, _TRIALS_ONCE_WHOLE = 12, 6  # extensions for one segment, once it has a candidate
_LONG_ENOUGH = 300  # a segment this long is taken without looking further
_PROBE, _PROBE_STEP = 12, 24  # bases of a read that are searched for in its mate, and between two tries
_LONGEST_MATE = 1024
_MAX_PENDING = 64
_READS_AHEAD, _FIRST_SEEDS, _SEEDS_AHEAD = 4, 2, 20  # how far index lookups are fetched in advance
_OVERLAP_SHARE = 400  # overlaps must cover one base in this many, since using any means decoding the mate
# The search's state: the best segment so far, then these.
_SAVING, _TRIALS, _TRIED = range(SEGMENT, SEGMENT + 3)


class Mate(NamedTuple):
    """The block's reads of an earlier member, which the decoder will already have."""

    codes: U8
    offsets: I32
    anchors: I64


NO_MATE = Mate(room(0), np.zeros(1, np.int32), NO_ANCHORS)


class Mapping(NamedTuple):
    segments: I64  # in order
    edits: I32
    anchors: I64
    sources: Sources


class _Mapper(NamedTuple):
    reads: Packed
    offsets: I32
    seeds: U32
    contigs: Target
    reference: Target
    mate: Mate
    mate_quads: U8  # the four bases from each position on
    out: Mapping
    best: I64
    fronts: I32


@inline
def _position_bits(job: _Mapper, record: int, source: int, origin: int) -> int:
    anchor, length = anchor_of(job.mate.anchors, record), job.offsets[record + 1] - job.offsets[record]
    if source == MATE or (
        source_in(anchor) == source and 0 <= insert_of(origin, origin_of(anchor), length) < INSERT_LIMIT
    ):
        return _NEAR_BITS
    # Contigs win a tie: they hold the sample's variants, and keep mates in one sequence.
    contig_bits = bit_length(job.contigs.sequence.length) + 1
    return (
        contig_bits if source == CONTIGS else max(bit_length(job.reference.sequence.length), contig_bits) + 1
    )


@subroutine
def _try_alignment(
    job: _Mapper, record: int, start: int, end: int, at: int, source: int, position: int
) -> None:
    """Extend from base `at` of the reads within `start:end`, and keep the result if it is the best yet."""
    best, edits, sequence = job.best, job.out.edits, source_of(job.out.sources, source)
    diagonal = locus(position - at, source)
    for trial in range(min(best[_TRIALS], _MAX_TRIALS)):
        if best[_TRIED + trial] == diagonal:
            return
    best[_TRIED + best[_TRIALS] % _MAX_TRIALS] = diagonal
    best[_TRIALS] += 1
    first = best[EDITS_END]
    # Both run from the seed's first base, which matches. So neither steps off a strand's end at once.
    left = extend(job.reads, ~at, -start, sequence, ~position, edits, first, job.fronts)
    turn_around(edits, first, left.edits_end)
    right = extend(job.reads, at, end, sequence, position, edits, left.edits_end, job.fronts)
    origin = -left.position - (-left.end - job.offsets[record])
    saving = (
        left.saving + right.saving - BASE_BITS - _SEGMENT_BITS - _position_bits(job, record, source, origin)
    )
    if (
        saving > best[_SAVING]
        and right.end + left.end >= SHORTEST_SEGMENT
        and _can_code(job, record, source, origin)
    ):
        best[START], best[END], best[SOURCE], best[POSITION] = -left.end, right.end, source, -left.position
        best[_SAVING], best[EDITS_END] = saving, best[FIRST_EDIT] + right.edits_end - first
        for index in range(right.edits_end - first):
            edits[best[FIRST_EDIT] + index] = edits[first + index]


@inline
def _can_code(job: _Mapper, record: int, source: int, origin: int) -> bool:
    if source != MATE:
        return True
    length = job.offsets[record + 1] - job.offsets[record]
    return 0 <= insert_of(origin, job.mate.offsets[record], length) < INSERT_LIMIT


@inline
def _is_settled(best: I64, start: int, end: int) -> bool:
    """Return whether a better alignment is too unlikely to look for."""
    if best[_SAVING] == 0:
        return False
    if best[START] == start and best[END] == end:
        return bool(best[EDITS_END] - best[FIRST_EDIT] <= 1 or best[_TRIALS] >= _TRIALS_ONCE_WHOLE)
    return bool(best[_TRIALS] >= _MAX_TRIALS or best[END] - best[START] >= _LONG_ENOUGH)


@inline
def _is_matched(best: I64, edits: I32, at: int) -> bool:
    """Return whether the best segment matches all of a seed. A better one must differ somewhere else."""
    if best[_SAVING] == 0 or at < best[START] or at + K > best[END]:
        return False
    is_edited = False
    for index in range(best[FIRST_EDIT], best[EDITS_END]):
        is_edited |= at <= edit_index(edits[index]) < at + K
    return not is_edited


@inline
def _try_seed(job: _Mapper, record: int, start: int, end: int, at: int, source: int) -> None:
    target = job.contigs if source == CONTIGS else job.reference
    kmer = window(job.reads, at) & KMER_MASK
    mixed = mix(canonical(kmer))
    first = first_slot(target, mixed)
    for slot in range(first, first + PROBES):
        if target.slots[slot] == 0:
            break
        if has_fingerprint(target.slots[slot], mixed):
            position = position_of(target.slots[slot])
            position = position if kmer < opposite(kmer) else ~(position + K - 1)
            if (
                reach(target.sequence, position) >= K
                and (window(target.sequence, position) & KMER_MASK) == kmer
            ):
                _try_alignment(job, record, start, end, at, source, position)


@inline
def _try_overlap(job: _Mapper, record: int, start: int, end: int, at: int) -> None:
    """Look for the reverse complement of the 12 bases at `at` in the mate."""
    wanted = shift_down(reverse_complement(window(job.reads, at)), 64 - 2 * _PROBE)
    last = job.mate.offsets[record + 1] - _PROBE
    for in_mate in range(job.mate.offsets[record], last + 1, LANES):
        found = bits(equal(load(job.mate_quads, in_mate), wanted))
        found &= bits(equal(load(job.mate_quads, in_mate + 4), wanted >> 8))
        found &= bits(equal(load(job.mate_quads, in_mate + 8), wanted >> 16))
        if found and in_mate + trailing_zeros(found) <= last:
            _try_alignment(job, record, start, end, at, MATE, ~(in_mate + trailing_zeros(found) + _PROBE - 1))


@inline
def _prefetch_seeds(job: _Mapper, at: int, last: int, count: int) -> None:
    for _ in range(count):
        at = next_set(job.seeds, at, last)
        if at >= last:
            break
        kmer, at = window(job.reads, at) & KMER_MASK, at + 1
        mixed = mix(canonical(kmer))
        prefetch(job.contigs.slots, first_slot(job.contigs, mixed))
        prefetch(job.reference.slots, first_slot(job.reference, mixed))


@subroutine
def _find_segment(job: _Mapper, record: int, start: int, end: int) -> bool:
    """Leave the best segment within `start:end` in `job.best`. Return whether any saves bits."""
    best, mate = job.best, job.mate
    best[FIRST_EDIT], best[_SAVING], best[_TRIALS] = best[EDITS_END], 0, 0
    last = end - K + 1 if job.contigs.sequence.length + job.reference.sequence.length else start
    at, looked = next_set(job.seeds, start, last), 0
    while (
        at < last
        and not _is_settled(best, start, end)
        and not (best[_SAVING] and at > best[END] + _LONG_ENOUGH)
    ):
        if looked % _SEEDS_AHEAD == _FIRST_SEEDS and best[_SAVING] == 0:
            _prefetch_seeds(job, at, last, _SEEDS_AHEAD)  # a read that its first seeds miss may need them all
        is_open, looked = not _is_matched(best, job.out.edits, at), looked + 1
        for source in (CONTIGS, REFERENCE):
            if source_of(job.out.sources, source).length and is_open:
                _try_seed(job, record, start, end, at, source)
        at = next_set(job.seeds, at + 1, last)
    has_mate = (
        record + 1 < len(mate.offsets) and mate.offsets[record + 1] - mate.offsets[record] <= _LONGEST_MATE
    )
    if has_mate and end - start <= _LONGEST_MATE:
        # An overlap reaches the read's end or, if the fragment is shorter than the read, its start.
        for at in (end - _PROBE, start, end - _PROBE - _PROBE_STEP, start + _PROBE_STEP):
            is_covered = best[_SAVING] and best[START] <= at and at + _PROBE <= best[END]
            if start <= at <= end - _PROBE and not is_covered:
                _try_overlap(job, record, start, end, at)
    return bool(best[_SAVING] > 0)


@inline
def _insert_sorted(segments: I64, first: int, filled: int, best: I64) -> None:
    while filled > first and segments[filled - SEGMENT + START] > best[START]:
        for field in range(SEGMENT):
            segments[filled + field] = segments[filled - SEGMENT + field]
        filled -= SEGMENT
    for field in range(SEGMENT):
        segments[filled + field] = best[field]


@kernel
def _map_reads(job: _Mapper, pending: I64) -> int:
    """Find every read's segments and anchor. Return how much of `job.out.segments` was filled."""
    segments, filled, count = job.out.segments, 0, len(job.offsets) - 1
    for record in range(count):
        if job.contigs.sequence.length + job.reference.sequence.length:
            ahead = min(record + _READS_AHEAD, count - 1)
            _prefetch_seeds(job, job.offsets[ahead], job.offsets[ahead + 1] - K + 1, _FIRST_SEEDS)
        first, waiting = filled, 2
        pending[0], pending[1] = job.offsets[record], job.offsets[record + 1]
        while waiting and filled < len(segments):
            waiting -= 2
            start, end = pending[waiting], pending[waiting + 1]
            if end - start >= _PROBE and _find_segment(job, record, start, end):
                _insert_sorted(segments, first, filled, job.best)
                filled += SEGMENT
                pending[waiting], pending[waiting + 1] = job.best[END], end
                pending[waiting + 2], pending[waiting + 3] = start, job.best[START]
                waiting = min(waiting + 4, _MAX_PENDING)
        job.out.anchors[record] = NO_ANCHOR
        for row in range(filled - SEGMENT, first - 1, -SEGMENT):
            if segments[row + SOURCE] != MATE:
                origin = segments[row + POSITION] - (segments[row + START] - job.offsets[record])
                job.out.anchors[record] = locus(origin, segments[row + SOURCE])
    return filled


@kernel
def _fill_quads(codes: U8, size: int, quads: U8) -> None:
    """Pack the four bases from each position on into one byte."""
    for at in range(0, size, LANES):
        store(
            quads,
            at,
            load(codes, at)
            | (load(codes, at + 1) << 2)
            | (load(codes, at + 2) << 4)
            | (load(codes, at + 3) << 6),
        )


def map_reads(codes: U8, offsets: I32, contigs: Target, reference: Target, mate: Mate) -> Mapping:
    """Return the alignments of one block's reads."""
    size, mate_size, count = int(offsets[-1]), int(mate.offsets[-1]), len(offsets) - 1
    has_targets = contigs.sequence.length + reference.sequence.length > 0
    sources = Sources(contigs.sequence, reference.sequence, pack(mate.codes, mate_size))
    if not has_targets and not mate_size:
        return Mapping(np.zeros(0, np.int64), np.zeros(0, np.int32), NO_ANCHORS, sources)
    segments = segment_room(offsets)
    out = Mapping(segments, np.empty(size + 4 * SPARE_EDITS, np.int32), np.empty(count, np.int64), sources)
    quads, best = room(mate_size), np.zeros(_TRIED + _MAX_TRIALS, np.int64)
    _fill_quads(mate.codes, mate_size, quads)
    seeds = find_seeds(codes, size) if has_targets else new_bitset(0)
    fronts = np.empty(SEARCH_SCRATCH, np.int32)
    job = _Mapper(pack(codes, size), offsets, seeds, contigs, reference, mate, quads, out, best, fronts)
    filled = _map_reads(job, np.empty(_MAX_PENDING + 4, np.int64))
    rows = segments[:filled].reshape(-1, SEGMENT)
    in_mate = rows[:, SOURCE] == MATE
    is_worth_it = int((rows[in_mate, END] - rows[in_mate, START]).sum()) * _OVERLAP_SHARE >= size
    return out._replace(
        segments=rows[~in_mate | is_worth_it].ravel(), edits=out.edits[: best[EDITS_END]].copy()
    )
