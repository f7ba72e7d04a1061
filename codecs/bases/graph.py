"""The assembler's memory: every seed seen twice, with the bases that follow it on either strand.

Each sighting votes on those *flanks*, so they settle on the sample's true sequence whatever single
reads say. A filter absorbs first sightings, which keeps most sequencing errors out of the table.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.marks import next_mark
from fqfs.codecs.bases.packed import WINDOW, Packed, common_bases, pack, window
from fqfs.codecs.bases.seeds import KMER_MASK, K, find_seeds, mix, opposite, slot_of
from fqfs.jit import I32, I64, U8, U32, inline, kernel
from fqfs.jit.scalar import prefetch

# A node is four words: `count << COUNT_SHIFT | k-mer`, its two flanks, and their two supports.
# A sighting has the same form, with no count and the flanks' lengths as their supports.
KEY, FLANKS, SUPPORTS = 0, 1, 3
NODE = 4
COUNT_SHIFT, MAX_COUNT = 48, (1 << 15) - 1
# A support is five lengths of 6 bits: how much of the flank leads the vote by 1, by 2, up to by 5.
SUPPORT_BITS, LENGTH_BITS = 32, 6
_MARGINS, _LENGTH_MASK = 5, (1 << LENGTH_BITS) - 1
_AHEAD = 12
_FILTER_LOAD = 6  # k-mers in each word of the filter, of three bits each, before it starts afresh
_FIRST_NODES, _MOST_NODES = 1 << 14, (1 << 31) - 1


class _Tables(NamedTuple):
    nodes: I64
    filter: I64
    counts: I64  # nodes in use, k-mers in the filter


@inline
def find_node(nodes: I64, kmer: int) -> int:
    """Return the index of the node of a k-mer, on its lesser strand, or of the free one where it belongs."""
    at = slot_of(mix(kmer), len(nodes) // NODE) * NODE
    while nodes[at] and nodes[at] & KMER_MASK != kmer:
        at = at + NODE if at + NODE < len(nodes) else 0
    return at


@inline
def supported(support: int, margin: int) -> int:
    """Return how much of a flank leads the vote by more than `margin`."""
    return support >> LENGTH_BITS * margin & _LENGTH_MASK


@inline
def _vote(node: I64, side: int, flank: int, length: int) -> None:
    """Bases up to the first disagreement gain a vote. From there on they lose one, or give way."""
    old = node[SUPPORTS] >> SUPPORT_BITS * side & (1 << LENGTH_BITS * _MARGINS) - 1
    if supported(old, _MARGINS - 1) == WINDOW:
        return
    shared = min(length, supported(old, 0))
    agreed = min(common_bases(flank, node[FLANKS + side]), shared)
    rest = old >> LENGTH_BITS if agreed < shared else old
    new = max(agreed, supported(rest, 0))
    if new == agreed and length > agreed:
        node[FLANKS + side], new = flank, length
    for margin in range(1, _MARGINS):
        new |= max(min(supported(old, margin - 1), agreed), supported(rest, margin)) << LENGTH_BITS * margin
    node[SUPPORTS] ^= (old ^ new) << SUPPORT_BITS * side


@kernel
def _add(tables: _Tables, sightings: I64, most_nodes: int) -> None:
    nodes, seen = tables.nodes, tables.filter
    for first in range(0, len(sightings), NODE):
        ahead = mix(sightings[min(first + _AHEAD * NODE, len(sightings) - NODE)])
        prefetch(nodes, slot_of(ahead, len(nodes) // NODE) * NODE)
        prefetch(seen, slot_of(ahead, len(seen)))
        sighting = sightings[first:]
        node = nodes[find_node(nodes, sighting[KEY]) :]
        if node[KEY] == 0:
            mixed = mix(sighting[KEY])
            slot, pattern = (
                slot_of(mixed, len(seen)),
                1 << (mixed >> 8 & 63) | 1 << (mixed >> 14 & 63) | 1 << (mixed >> 20 & 63),
            )
            if seen[slot] & pattern != pattern:
                seen[slot] |= pattern
                tables.counts[1] += 1
                continue
            if tables.counts[0] >= most_nodes:
                continue
            node[KEY] = 1 << COUNT_SHIFT | sighting[KEY]
            tables.counts[0] += 1
        node[KEY] += (node[KEY] >> COUNT_SHIFT < MAX_COUNT) << COUNT_SHIFT
        for side in range(2):
            _vote(
                node, side, sighting[FLANKS + side], sighting[SUPPORTS] >> SUPPORT_BITS * side & _LENGTH_MASK
            )


@kernel
def _rehash(old: I64, new: I64) -> None:
    for first in range(0, len(old), NODE):
        if old[first]:
            at = find_node(new, old[first] & KMER_MASK)
            for field in range(NODE):
                new[at + field] = old[first + field]


@kernel
def _sight(reads: Packed, offsets: I32, seeds: U32, sightings: I64) -> int:
    filled = 0
    for record in range(len(offsets) - 1):
        start, last, previous = offsets[record], offsets[record + 1] - K + 1, -1
        at = next_mark(seeds, start, last)
        while at < last and filled < len(sightings):
            kmer = window(reads, at) & KMER_MASK
            if kmer != previous:
                side = int(opposite(kmer) < kmer)
                sighting, after, before = (
                    sightings[filled:],
                    min(last - 1 - at, WINDOW),
                    min(at - start, WINDOW),
                )
                sighting[KEY] = min(kmer, opposite(kmer))
                sighting[FLANKS + side], sighting[FLANKS + 1 - side] = (
                    window(reads, at + K),
                    window(reads, -at),
                )
                sighting[SUPPORTS] = after << SUPPORT_BITS * side | before << SUPPORT_BITS * (1 - side)
                filled += NODE
            previous, at = kmer, next_mark(seeds, at + 1, last)
    return filled


def sightings_of(codes: U8, offsets: I32) -> I64:
    """Return the seeds of some reads, for `Graph.add`. This part needs no graph, so any thread can do it."""
    size = int(offsets[-1])
    sightings = np.empty((size // 5 + 16) * NODE, np.int64)
    return sightings[: _sight(pack(codes, size), offsets, find_seeds(codes, size), sightings)]


def _aligned_zeros(words: int) -> I64:
    """Return zeros that start on a cache line, so that no node straddles two."""
    spare = np.zeros(words + 8, np.int64)
    return spare[-spare.ctypes.data % 64 // 8 :][:words]


class Graph:
    """Grows with the sample's distinct sequence. Once `memory` is used up, it only refines what it has."""

    def __init__(self, memory: int, first_filter: int) -> None:
        """`first_filter` is how many distinct seeds must pass before any is forgotten."""
        self._most_filter = max(memory // 8 // 8, 1)
        # The old table lives on while the new one fills, so the last takes a little over half.
        self._most_slots = min(max(memory * 7 // 12 // (8 * NODE), _FIRST_NODES), _MOST_NODES)
        first_words = min(first_filter // _FILTER_LOAD + 1, self._most_filter)
        self._tables = _Tables(
            _aligned_zeros(_FIRST_NODES * NODE), np.zeros(first_words, np.int64), np.zeros(2, np.int64)
        )

    @property
    def nodes(self) -> I64:
        return self._tables.nodes

    def add(self, sightings: I64) -> None:
        """The graph depends on the order of these calls."""
        used, filtered = self._tables.counts.tolist()
        if filtered > _FILTER_LOAD * len(self._tables.filter):
            words = min(4 * len(self._tables.filter), self._most_filter)
            self._tables = self._tables._replace(filter=np.zeros(words, np.int64))
            self._tables.counts[1] = 0
        slots, needed = len(self.nodes) // NODE, (used + len(sightings) // NODE // 2) * 3 // 2
        if slots < min(needed, self._most_slots):
            slots = self._most_slots
            while slots // 2 >= needed:
                slots //= 2
            grown = _aligned_zeros(slots * NODE)
            _rehash(self.nodes, grown)
            self._tables = self._tables._replace(nodes=grown)
        _add(self._tables, sightings, slots * 4 // 5)
