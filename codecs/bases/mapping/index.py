"""A hash table from seeds to their positions in a sequence.

An entry is a fingerprint of the seed above the biased position at which it reads as its canonical k-mer.
It sits within a few slots of its hash. A seed that finds no room is left out: its neighbours will map
the read.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.bitset import next_set
from fqfs.codecs.bases.mapping.seeds import KMER_MASK, K, canonical, find_seeds, mix, opposite, slot_of
from fqfs.codecs.bases.packed import MARGIN, NO_SEQUENCE, Packed, prefetch_bases, reach, unpack, window
from fqfs.jit import I64, U32, inline, kernel
from fqfs.jit.scalar import prefetch

_PROBES = 12
_POSITION_BITS = 40
_FINGERPRINT_MASK = (1 << (63 - _POSITION_BITS)) - 1
_BIAS = 1 << (_POSITION_BITS - 1)
MAX_COPIES = 4  # more would only fill the table with repeats
_BASES_A_SLOT = 5  # seven bases a seed make the table about 70% full
_CHUNK = 1 << 20
_AHEAD = 16  # seeds whose slots are being fetched while one is stored


class Target(NamedTuple):
    """A sequence that reads can be mapped to."""

    sequence: Packed
    slots: I64


NO_TARGET = Target(NO_SEQUENCE, np.zeros(_PROBES + 1, np.int64))


@inline
def _first_slot(target: Target, mixed: int) -> int:
    return slot_of(mixed, len(target.slots) - _PROBES)


@inline
def _fingerprint(mixed: int) -> int:
    return (mixed >> 8) & _FINGERPRINT_MASK


@inline
def _has_fingerprint(entry: int, mixed: int) -> bool:
    return (entry >> _POSITION_BITS) == _fingerprint(mixed)


@inline
def _position_of(entry: int, kmer: int) -> int:
    """Return the position at which an entry's seed reads as `kmer`."""
    position = (entry & ((1 << _POSITION_BITS) - 1)) - _BIAS
    return position if kmer < opposite(kmer) else ~(position + K - 1)


@inline
def prefetch_seed(target: Target, kmer: int) -> None:
    prefetch(target.slots, _first_slot(target, mix(canonical(kmer))))


@inline
def prefetch_hit(target: Target, kmer: int, offset: int) -> None:
    """Start fetching the bases of a read that has this seed `offset` bases in, at the seed's first hit."""
    mixed = mix(canonical(kmer))
    first = _first_slot(target, mixed)
    for slot in range(first, first + _PROBES):
        if target.slots[slot] == 0:
            return
        if _has_fingerprint(target.slots[slot], mixed):
            prefetch_bases(target.sequence, _position_of(target.slots[slot], kmer) - offset)
            return


@inline
def list_hits(target: Target, kmer: int, hits: I64) -> int:
    """Write the positions of a seed, at most `MAX_COPIES`, and return how many there are."""
    mixed, count = mix(canonical(kmer)), 0
    first = _first_slot(target, mixed)
    for slot in range(first, first + _PROBES):
        if target.slots[slot] == 0 or count == MAX_COPIES:
            break
        if _has_fingerprint(target.slots[slot], mixed):
            position = hits[count] = _position_of(target.slots[slot], kmer)
            count += (
                reach(target.sequence, position) >= K
                and (window(target.sequence, position) & KMER_MASK) == kmer
            )
    return count


@inline
def _insert(target: Target, mixed: int, position: int) -> None:
    first, copies = _first_slot(target, mixed), 0
    for slot in range(first, first + _PROBES):
        if target.slots[slot] == 0:
            target.slots[slot] = (_fingerprint(mixed) << _POSITION_BITS) | (position + _BIAS)
            return
        copies += _has_fingerprint(target.slots[slot], mixed)
        if copies == MAX_COPIES:
            return


@kernel
def _add_seeds(target: Target, start: int, count: int, seeds: U32, pending: I64) -> None:
    """Index the seeds among `count` positions from `start`. They are listed first, to fetch slots ahead."""
    found, previous, at = 0, -1, next_set(seeds, 0, count)
    while at < count:
        kmer = window(target.sequence, start + at) & KMER_MASK
        if kmer != previous:  # a homopolymer is one seed
            pending[2 * found] = mix(canonical(kmer))
            pending[2 * found + 1] = start + at if kmer < opposite(kmer) else ~(start + at + K - 1)
            found += 1
        previous, at = kmer, next_set(seeds, at + 1, count)
    for seed in range(found):
        prefetch(target.slots, _first_slot(target, pending[2 * min(seed + _AHEAD, found - 1)]))
        _insert(target, pending[2 * seed], pending[2 * seed + 1])


def slot_count(length: int) -> int:
    return min(max(length // _BASES_A_SLOT, min(length, 1 << 16), 1), (1 << 31) - 1) + _PROBES


def build_index(sequence: Packed) -> Target:
    target = Target(sequence, np.zeros(slot_count(sequence.length), np.int64))
    pending = np.empty(2 * min(_CHUNK, sequence.length), np.int64)
    for start in range(0, sequence.length - K + 1, _CHUNK):
        length = min(_CHUNK + K - 1, sequence.length - start)
        codes = unpack(Packed(sequence.data[start // 4 :][: 2 * MARGIN + (length + 3) // 4], length))
        _add_seeds(target, start, length - K + 1, find_seeds(codes, length), pending)
    return target
