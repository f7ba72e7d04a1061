"""The assembler's memory: every seed seen twice, with the bases that follow it on either strand.

Each occurrence votes on those *flanks*, so they settle on the sample's true sequence whatever single
reads say. A Bloom filter absorbs first occurrences, which keeps most sequencing errors out of the table.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.bitset import next_set
from fqfs.codecs.bases.mapping.seeds import KMER_MASK, K, canonical, find_seeds, mix, opposite, slot_of
from fqfs.codecs.bases.packed import LOW_BITS, WINDOW, Packed, common_bases, pack, window
from fqfs.jit import I32, I64, U8, U32, inline, kernel
from fqfs.jit.scalar import prefetch, shift_down, trailing_zeros

# A node is `count << COUNT_SHIFT | k-mer`, its two flanks, and their *leads*: for each base of a flank,
# two bits that say by how many votes it leads. A flank ends where its leads are 0.
KEY, FLANKS, LEADS = 0, 1, 3
NODE = 5
COUNT_SHIFT, MAX_COUNT = 48, (1 << 15) - 1
# An occurrence is a k-mer, its two flanks, and a byte for the length of each.
_LENGTHS = 3
OCCURRENCE = 4
# In long, noisy reads at depth, every error recurs. So a seed gets no node just after far commoner ones.
_FOLLOWS_IN_LONG_READ = 1 << 16  # a flag beside an occurrence's lengths
_LONG_READ, _FAR_COMMONER, _FADE_SHIFT = 320, 12, 4
_MATE_SEEDS = 48  # enough for a read of 300 bases
_AHEAD = 12
_FILTER_LOAD = 6  # k-mers in each word of the Bloom filter, of three bits each, before it starts afresh
_IN_TABLE, _IN_BLOOM = range(2)  # how many k-mers each holds
_FIRST_NODES, _MOST_NODES = 1 << 14, (1 << 31) - 1


class Occurrences(NamedTuple):
    rows: I64
    starts: I64  # of each read's rows, and the end of the last


NO_OCCURRENCES = Occurrences(np.zeros(0, np.int64), np.zeros(1, np.int64))


class _Tables(NamedTuple):
    nodes: I64
    bloom: I64
    counts: I64


@inline
def find_node(nodes: I64, kmer: int) -> int:
    """Return the index of the node of a canonical k-mer, or of the free one where it belongs."""
    at = slot_of(mix(kmer), len(nodes) // NODE) * NODE
    while nodes[at] and (nodes[at] & KMER_MASK) != kmer:
        at = at + NODE if at + NODE < len(nodes) else 0
    return at


@inline
def led_by(leads: int, votes: int) -> int:
    """Return how many first bases of a flank lead by at least 1 or 2 votes."""
    enough = shift_down(leads, 1) | (leads if votes == 1 else 0)
    return trailing_zeros(~enough & LOW_BITS) >> 1


@inline
def _first_bases(count: int) -> int:
    """Return the low bit of each of a word's first 0 to 32 bases."""
    return (LOW_BITS >> (WINDOW - count)) >> (WINDOW - count)


@inline
def _vote(node: I64, side: int, flank: int, length: int) -> None:
    """Bases up to the first disagreement gain a vote. That base loses one, or gives way with all after it."""
    leads = node[LEADS + side]
    known = led_by(leads, 1)
    agreed = min(common_bases(flank, node[FLANKS + side]), min(length, known))
    leads += _first_bases(agreed) & ~(leads & (leads >> 1))
    if agreed < length:
        if (leads >> (2 * agreed)) & 2:
            leads -= 1 << (2 * agreed)
        else:
            node[FLANKS + side] = flank
            leads = (leads & ((1 << (2 * agreed)) - 1)) | (_first_bases(length) & ~_first_bases(agreed))
    node[LEADS + side] = leads


@inline
def _prefetch_node(tables: _Tables, kmer: int) -> None:
    mixed = mix(kmer)
    for word in (0, 2 * NODE - 1):  # the node and its neighbour, which may lie in the next cache line
        prefetch(tables.nodes, slot_of(mixed, len(tables.nodes) // NODE) * NODE + word)
    prefetch(tables.bloom, slot_of(mixed, len(tables.bloom)))


@inline
def _was_seen(tables: _Tables, kmer: int) -> bool:
    """Return whether the Bloom filter has a k-mer, and add it if not. Its three bits share a word."""
    mixed = mix(kmer)
    word = slot_of(mixed, len(tables.bloom))
    pattern = (1 << ((mixed >> 8) & 63)) | (1 << ((mixed >> 14) & 63)) | (1 << ((mixed >> 20) & 63))
    if (tables.bloom[word] & pattern) == pattern:
        return True
    tables.bloom[word] |= pattern
    tables.counts[_IN_BLOOM] += 1
    return False


@inline
def _recent_peak(peak: int, occurrence: I64, node: I64) -> int:
    """Return the highest count among a long read's last seeds, fading, shifted up by `_FADE_SHIFT`."""
    faded = peak - (peak >> _FADE_SHIFT) if occurrence[_LENGTHS] & _FOLLOWS_IN_LONG_READ else 0
    return max(faded, int(node[KEY] >> COUNT_SHIFT) << _FADE_SHIFT)


@kernel
def _add(tables: _Tables, occurrences: I64, most_nodes: int) -> None:
    """Count each occurrence and let it vote on its node's flanks. A k-mer gets a node at its second."""
    peak, last = 0, len(occurrences) - OCCURRENCE
    for first in range(0, len(occurrences), OCCURRENCE):
        _prefetch_node(tables, occurrences[min(first + _AHEAD * OCCURRENCE, last) + KEY])
        occurrence = occurrences[first:]
        node = tables.nodes[find_node(tables.nodes, occurrence[KEY]) :]
        peak = _recent_peak(peak, occurrence, node)
        if node[KEY] == 0:
            is_likely_error = peak > (_FAR_COMMONER << _FADE_SHIFT)
            is_full = tables.counts[_IN_TABLE] >= most_nodes
            if not _was_seen(tables, occurrence[KEY]) or is_likely_error or is_full:
                continue
            node[KEY] = (1 << COUNT_SHIFT) | occurrence[KEY]
            tables.counts[_IN_TABLE] += 1
        if (node[KEY] >> COUNT_SHIFT) < MAX_COUNT:
            node[KEY] += 1 << COUNT_SHIFT
        for side in range(2):
            _vote(node, side, occurrence[FLANKS + side], (occurrence[_LENGTHS] >> (8 * side)) & 0xFF)


@kernel
def _rehash(old: I64, new: I64) -> None:
    """Move every node to a larger table."""
    for first in range(0, len(old), NODE):
        if old[first]:
            at = find_node(new, old[first] & KMER_MASK)
            for field in range(NODE):
                new[at + field] = old[first + field]


@inline
def _is_among(occurrences: I64, start: int, end: int, key: int) -> bool:
    is_found = False
    for at in range(start, end, OCCURRENCE):
        is_found |= occurrences[at + KEY] == key
    return is_found


@inline
def _sketch_bit(key: int) -> int:
    return 1 << ((key >> 18) & 63)


@kernel
def _list_occurrences(reads: Packed, offsets: I32, seeds: U32, mate: Occurrences, own: Occurrences) -> None:
    """Write a row for each seed of the reads.

    A seed that the read's mate has too is left out: mates are coded against each other more cheaply.
    """
    filled = 0
    for record in range(len(offsets) - 1):
        start, last, previous, sketch = offsets[record], offsets[record + 1] - K + 1, -1, 0
        mate_start = mate.starts[min(record, len(mate.starts) - 1)]
        mate_end = min(
            mate.starts[min(record + 1, len(mate.starts) - 1)], mate_start + _MATE_SEEDS * OCCURRENCE
        )
        for at in range(mate_start, mate_end, OCCURRENCE):
            sketch |= _sketch_bit(mate.rows[at + KEY])
        at, own.starts[record] = next_set(seeds, start, last), filled
        while at < last and filled < len(own.rows):
            kmer = window(reads, at) & KMER_MASK
            key, side = canonical(kmer), int(opposite(kmer) < kmer)
            if kmer != previous and not (
                sketch & _sketch_bit(key) and _is_among(mate.rows, mate_start, mate_end, key)
            ):
                row, after, before = own.rows[filled:], min(last - 1 - at, WINDOW), min(at - start, WINDOW)
                row[KEY], row[FLANKS + side], row[FLANKS + 1 - side] = (
                    key,
                    window(reads, at + K),
                    window(reads, -at),
                )
                row[_LENGTHS] = (after << (8 * side)) | (before << (8 * (1 - side)))
                row[_LENGTHS] |= _FOLLOWS_IN_LONG_READ * (previous >= 0 and last - start > _LONG_READ)
                filled += OCCURRENCE
            previous, at = kmer, next_set(seeds, at + 1, last)
    own.starts[len(offsets) - 1] = filled


def occurrences_of(codes: U8, offsets: I32, mate: Occurrences) -> Occurrences:
    """Return the seeds of some reads. This part needs no graph, so any thread can do it."""
    size = int(offsets[-1])
    own = Occurrences(np.empty((size // 5 + 16) * OCCURRENCE, np.int64), np.empty(len(offsets), np.int64))
    _list_occurrences(pack(codes, size), offsets, find_seeds(codes, size), mate, own)
    return own._replace(rows=own.rows[: own.starts[-1]])


class Graph:
    """Grows with the sample's distinct sequence. Once `memory` is used up, it only refines what it has."""

    def __init__(self, memory: int, first_filter: int) -> None:
        """`first_filter` is how many distinct seeds must pass before any is forgotten."""
        self._most_filter = max(memory // 8 // 8, 1)
        # The old table lives on while the new one fills, so the last takes a little over half.
        self._most_slots = min(max(memory * 7 // 12 // (8 * NODE), _FIRST_NODES), _MOST_NODES)
        first_words = min(first_filter // _FILTER_LOAD + 1, self._most_filter)
        self._tables = _Tables(
            np.zeros(_FIRST_NODES * NODE, np.int64), np.zeros(first_words, np.int64), np.zeros(2, np.int64)
        )

    @property
    def nodes(self) -> I64:
        return self._tables.nodes

    def add(self, *parts: I64) -> None:
        """Take in rows of occurrences. The graph depends on their order."""
        for occurrences in parts:
            _add(
                self._with_room_for(len(occurrences) // OCCURRENCE),
                occurrences,
                len(self.nodes) // NODE * 4 // 5,
            )

    def _with_room_for(self, count: int) -> _Tables:
        used, filtered = self._tables.counts.tolist()
        if filtered > _FILTER_LOAD * len(self._tables.bloom):
            words = min(4 * len(self._tables.bloom), self._most_filter)
            self._tables = self._tables._replace(bloom=np.zeros(words, np.int64))
            self._tables.counts[_IN_BLOOM] = 0
        slots, needed = len(self.nodes) // NODE, (used + count // 2) * 3 // 2
        if slots < min(needed, self._most_slots):
            slots = self._most_slots
            while slots // 2 >= needed:
                slots //= 2
            grown = np.zeros(slots * NODE, np.int64)
            _rehash(self.nodes, grown)
            self._tables = self._tables._replace(nodes=grown)
        return self._tables
