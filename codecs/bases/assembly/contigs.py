"""Walks the graph from seed to seed, and writes out the paths that will pay for themselves."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.assembly.graph import COUNT_SHIFT, FLANKS, KEY, LEADS, NODE, find_node, led_by
from fqfs.codecs.bases.mapping.seeds import KMER_MASK, K, canonical, hash_parts, opposite, seed_bits
from fqfs.codecs.bases.packed import MARGIN, WINDOW, Packed, pack
from fqfs.jit import I64, U8, U16, inline, kernel, room, subroutine
from fqfs.jit.scalar import shift_down, trailing_zeros
from fqfs.jit.vector import LANES, store, unpack_pairs

_VISITED = 1 << (COUNT_SHIFT - 1)
_LONGEST_ARM = 1 << 20  # bases to either side of a contig's first seed
_CHUNK = 8 * _LONGEST_ARM
_ERROR_RATIO = 24  # a seed beside one that is this much commoner is a sequencing error
_REPEAT_TAIL, _LONGEST_PERIOD, _COMMON = 192, 8, 32
_COMMON_VARIANT = 32  # occurrences a seed
_POSITION_BITS = 28  # about what it costs a read to start another segment


class _Arm(NamedTuple):
    """One direction of a walk."""

    end: int  # after the last seed
    tail: int  # bases beyond that which are worth keeping
    seeds: int
    occurrences: int
    meets_contig: bool


@inline
def _count(node: I64) -> int:
    return int(node[KEY] >> COUNT_SHIFT)


@inline
def _kmer_after(kmer: int, flank: int, distance: int) -> int:
    """Return the k-mer that starts 1 to 32 bases later."""
    return (
        (kmer >> (2 * distance)) | (flank << (2 * (K - distance)))
        if distance < K
        else shift_down(flank, 2 * (distance - K))
    ) & KMER_MASK


@inline
def _repeat_tail(codes: U8, end: int) -> int:
    """Continue a short repeat that ends at `end`, such as a poly-G tail. Return by how much."""
    for period in range(1, _LONGEST_PERIOD + 1):
        matched = 0
        while (
            matched < K - _LONGEST_PERIOD + 8
            and codes[end - 1 - matched] == codes[end - 1 - matched - period]
        ):
            matched += 1
        if matched == K - _LONGEST_PERIOD + 8:
            for at in range(end, end + _REPEAT_TAIL):
                codes[at] = codes[at - period]
            return _REPEAT_TAIL
    return 0


@subroutine
def _walk(nodes: I64, kmer: int, codes: U8, end: int, hashes: U16) -> _Arm:
    """Continue the contig whose last k-mer ends at `codes[end]`.

    Each step takes the nearest unvisited seed in the flank. Passing over visited ones carries a copy of
    a repeat across the stretches that it shares with other copies.
    """
    seeds, occurrences, limit = 0, 0, end + _LONGEST_ARM
    node = nodes[find_node(nodes, canonical(kmer)) :]
    while True:
        side = int(opposite(kmer) < kmer)
        flank, leads = node[FLANKS + side], node[LEADS + side]
        store(codes, end, unpack_pairs(flank))
        hash_parts(codes, end - K + 1, hashes, 0)
        hash_parts(codes, end - K + 1 + LANES, hashes, LANES)
        candidates, step, commonest = seed_bits(hashes, 0) & ((1 << led_by(leads, 1)) - 1), 0, 0
        while candidates and not step and end < limit and commonest < _ERROR_RATIO * _count(node):
            distance, candidates = trailing_zeros(candidates) + 1, candidates & (candidates - 1)
            following = _kmer_after(kmer, flank, distance)
            other = nodes[find_node(nodes, canonical(following)) :]
            if other[KEY] & _VISITED:
                commonest = max(commonest, _count(other))
            elif other[KEY]:
                step, kmer, node = distance, following, other
        if not step:
            tail = max(led_by(leads, 2), min(led_by(leads, 1), 4))
            if tail == WINDOW and _count(node) >= _COMMON:
                tail += _repeat_tail(codes, end + tail)
            return _Arm(end, tail, seeds, occurrences, commonest > 0)
        node[KEY] |= _VISITED
        end, seeds, occurrences = end + step, seeds + 1, occurrences + _count(node)


@kernel
def _assemble(nodes: I64, order: I64, progress: I64, codes: U8, hashes: U16) -> None:
    """Go on from seed `progress[0]` of `order`, appending contigs at `progress[1]` until a chunk is full."""
    while progress[0] < len(order) and progress[1] < _CHUNK:
        node, start = nodes[order[progress[0]] * NODE :], progress[1]
        progress[0] += 1
        if node[KEY] & _VISITED:
            continue
        node[KEY] |= _VISITED
        kmer = node[KEY] & KMER_MASK
        store(codes, start, unpack_pairs(opposite(kmer)))
        left = _walk(nodes, opposite(kmer), codes, start + K, hashes)
        middle = left.end + left.tail
        for index in range((middle - start + 1) // 2):
            codes[start + index], codes[middle - 1 - index] = (
                3 - codes[middle - 1 - index],
                3 - codes[start + index],
            )
        right = _walk(nodes, kmer, codes, middle, hashes)
        seeds, occurrences = 1 + left.seeds + right.seeds, _count(node) + left.occurrences + right.occurrences
        # A seed where contigs meet is mostly old sequence. Yet even a short variant pays, if it is common.
        old = K + 4 if occurrences < _COMMON_VARIANT * seeds else K // 4
        novel = right.end - start - left.tail - old * (left.meets_contig + right.meets_contig)
        if 2 * novel * (occurrences - seeds) > _POSITION_BITS * occurrences + 2 * seeds * (
            left.tail + right.tail
        ):
            progress[1] = right.end + right.tail


def _packed_chunks(nodes: I64) -> Iterator[Packed]:
    """Yield the contigs, end to end. Every chunk but the last is whole bytes."""
    used = np.flatnonzero(nodes[KEY::NODE])
    order = used[np.argsort(~(nodes[used * NODE] >> COUNT_SHIFT).astype(np.int16), kind="stable")]
    codes, hashes, progress = (
        room(_CHUNK + 3 * _LONGEST_ARM),
        np.empty(2 * LANES, np.uint16),
        np.zeros(2, np.int64),
    )
    while True:
        _assemble(nodes, order, progress, codes, hashes)
        filled = int(progress[1])
        if filled < _CHUNK:
            yield pack(codes, filled)
            return
        yield pack(codes, _CHUNK)
        codes[: filled - _CHUNK], progress[1] = codes[_CHUNK:filled], filled - _CHUNK


def assemble(nodes: I64) -> Packed:
    """Return the contigs of a graph, which this uses up, as one sequence: the most covered first."""
    chunks, margin = list(_packed_chunks(nodes)), np.zeros(MARGIN, np.uint8)
    return Packed(
        np.concatenate([margin, *(chunk.body for chunk in chunks), margin]),
        sum(chunk.length for chunk in chunks),
    )
