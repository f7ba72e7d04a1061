"""Maps reads: to contigs, to a reference, or to the read's mate.

The seeds of a read propose positions, these are extended both ways, and the one that saves the most bits
becomes a segment. What is left on either side is then mapped in the same way. That one rule clips
adapters, splits spliced and chimeric reads, and chains long reads across stretches that do not align.
"""

import numpy as np

from fqfs.codecs.bases.bitset import new_bitset, next_set
from fqfs.codecs.bases.mapping.align import SEARCH_SCRATCH, SPARE_EDITS
from fqfs.codecs.bases.mapping.index import MAX_COPIES, Target, prefetch_hit
from fqfs.codecs.bases.mapping.search import (
    FIRST_SEEDS,
    SAVING,
    SEARCH_STATE,
    TRIALS,
    Mate,
    SegmentSearch,
    prefetch_seeds,
    search_long_read,
    try_alignment,
)
from fqfs.codecs.bases.mapping.seeds import KMER_MASK, K, find_seeds
from fqfs.codecs.bases.mapping.short_reads import CANDIDATE_SCRATCH, LONGEST_SCREENED, search_short_read
from fqfs.codecs.bases.packed import Packed, pack, reverse_complement, window
from fqfs.codecs.bases.segments import (
    EDITS_END,
    END,
    FIRST_EDIT,
    MATE,
    NO_ANCHOR,
    NO_ANCHORS,
    POSITION,
    SEGMENT,
    SOURCE,
    START,
    Mapping,
    Sources,
    locus,
    segment_room,
)
from fqfs.jit import I32, I64, U8, inline, kernel, room
from fqfs.jit.scalar import shift_down, trailing_zeros
from fqfs.jit.vector import LANES, bits, equal, load, store

_PROBE, _PROBE_STEP = 12, 24  # bases of a read that are searched for in its mate, and between two tries
_LONGEST_MATE = 1024
_MAX_PENDING = 64
_SLOTS_AHEAD, _HITS_AHEAD = 8, 4  # reads whose first seed's slot, and then whose bases, are being fetched
_OVERLAP_SHARE = 400  # overlaps must cover one base in this many, since using any means decoding the mate


NO_MATE = Mate(room(0), np.zeros(1, np.int32), NO_ANCHORS)


@inline
def _try_overlap(job: SegmentSearch, record: int, start: int, end: int, at: int) -> None:
    """Look for the reverse complement of the 12 bases at `at` in the mate."""
    wanted = shift_down(reverse_complement(window(job.reads, at)), 64 - 2 * _PROBE)
    last = job.mate.offsets[record + 1] - _PROBE
    for in_mate in range(job.mate.offsets[record], last + 1, LANES):
        found = bits(equal(load(job.mate_quads, in_mate), wanted))
        found &= bits(equal(load(job.mate_quads, in_mate + 4), wanted >> 8))
        found &= bits(equal(load(job.mate_quads, in_mate + 8), wanted >> 16))
        if found and in_mate + trailing_zeros(found) <= last:
            try_alignment(job, record, start, end, at, MATE, ~(in_mate + trailing_zeros(found) + _PROBE - 1))


@inline
def _prefetch_reads(job: SegmentSearch, record: int) -> None:
    """Start fetching what the first seeds of the next reads will need."""
    far, near = (
        min(record + _SLOTS_AHEAD, len(job.offsets) - 2),
        min(record + _HITS_AHEAD, len(job.offsets) - 2),
    )
    prefetch_seeds(job, job.offsets[far], job.offsets[far + 1] - K + 1, FIRST_SEEDS)
    at = next_set(job.seeds, job.offsets[near], job.offsets[near + 1])
    kmer = window(job.reads, at) & KMER_MASK
    prefetch_hit(
        job.reference if job.reference.sequence.length else job.contigs, kmer, at - job.offsets[near]
    )


@inline
def _find_segment(job: SegmentSearch, record: int, start: int, end: int) -> bool:
    """Leave the best segment within `start:end` in `job.best`. Return whether any saves bits."""
    best, mate = job.best, job.mate
    best[FIRST_EDIT], best[SAVING], best[TRIALS] = best[EDITS_END], 0, 0
    if job.contigs.sequence.length + job.reference.sequence.length:
        if job.offsets[record + 1] - job.offsets[record] <= LONGEST_SCREENED:
            search_short_read(job, record, start, end)
        else:
            search_long_read(job, record, start, end)
    has_mate = (
        record + 1 < len(mate.offsets) and mate.offsets[record + 1] - mate.offsets[record] <= _LONGEST_MATE
    )
    if has_mate and end - start <= _LONGEST_MATE:
        # An overlap reaches the read's end or, if the fragment is shorter than the read, its start.
        for at in (end - _PROBE, start, end - _PROBE - _PROBE_STEP, start + _PROBE_STEP):
            is_covered = best[SAVING] and best[START] <= at and at + _PROBE <= best[END]
            if start <= at <= end - _PROBE and not is_covered:
                _try_overlap(job, record, start, end, at)
    return bool(best[SAVING] > 0)


@inline
def _insert_sorted(segments: I64, first: int, filled: int, best: I64) -> None:
    while filled > first and segments[filled - SEGMENT + START] > best[START]:
        for field in range(SEGMENT):
            segments[filled + field] = segments[filled - SEGMENT + field]
        filled -= SEGMENT
    for field in range(SEGMENT):
        segments[filled + field] = best[field]


@kernel
def _map_reads(job: SegmentSearch, pending: I64) -> int:
    """Find every read's segments and anchor. Return how much of `job.out.segments` was filled."""
    segments, filled, count = job.out.segments, 0, len(job.offsets) - 1
    for record in range(count):
        if job.contigs.sequence.length + job.reference.sequence.length:
            _prefetch_reads(job, record)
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


def map_reads(
    codes: U8, doubtful: Packed, offsets: I32, contigs: Target, reference: Target, mate: Mate
) -> Mapping:
    """Return the alignments of one block's reads. Only contigs or a reference need `doubtful`."""
    size, mate_size, count = int(offsets[-1]), int(mate.offsets[-1]), len(offsets) - 1
    has_targets = contigs.sequence.length + reference.sequence.length > 0
    sources = Sources(contigs.sequence, reference.sequence, pack(mate.codes, mate_size))
    if not has_targets and not mate_size:
        return Mapping(np.zeros(0, np.int64), np.zeros(0, np.int32), NO_ANCHORS, sources)
    segments = segment_room(offsets)
    out = Mapping(segments, np.empty(size + 4 * SPARE_EDITS, np.int32), np.empty(count, np.int64), sources)
    quads, best = room(mate_size), np.zeros(SEARCH_STATE, np.int64)
    _fill_quads(mate.codes, mate_size, quads)
    seeds = find_seeds(codes, size) if has_targets else new_bitset(0)
    fronts = np.empty(SEARCH_SCRATCH, np.int32)
    candidates, hits = np.zeros(CANDIDATE_SCRATCH, np.int64), np.empty(MAX_COPIES, np.int64)
    job = SegmentSearch(
        pack(codes, size),
        doubtful,
        offsets,
        seeds,
        contigs,
        reference,
        mate,
        quads,
        out,
        best,
        candidates,
        hits,
        fronts,
    )
    filled = _map_reads(job, np.empty(_MAX_PENDING + 4, np.int64))
    rows = segments[:filled].reshape(-1, SEGMENT)
    in_mate = rows[:, SOURCE] == MATE
    is_worth_it = int((rows[in_mate, END] - rows[in_mate, START]).sum()) * _OVERLAP_SHARE >= size
    return out._replace(
        segments=rows[~in_mate | is_worth_it].ravel(), edits=out.edits[: best[EDITS_END]].copy()
    )
