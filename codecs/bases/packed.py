"""Sequence at two bits a base: A 0, C 1, G 2, T 3, so that `3 - code` is the complement.

A *position* also names a strand. Position `p >= 0` is base `p`. Position `~p` is its complement, and
counting up from there runs backwards through the sequence. So one loop reads either strand, and a
match that runs leftwards from `p` is one that runs rightwards from `~p`.
"""

from typing import NamedTuple

import numpy as np

from fqfs.jit import U8, brief, inline, kernel, room
from fqfs.jit.scalar import (
    choose,
    load_word,
    prefetch,
    set_bytes,
    shift_down,
    store_word,
    swap_bytes,
    trailing_zeros,
)
from fqfs.jit.vector import LANES, Vector, as8, load, pack_pairs, reverse, splat, store, unpack_pairs, where

MARGIN = 32  # zero bytes before and after the bases, so that a window may hang over either end
WINDOW = 32  # bases in a word
_STRIDE = 4 * LANES  # bases in a vector
LOW_BITS = 0x5555555555555555  # of each base in a word


@inline
def packed_size(length: int) -> int:
    """Return the bytes that a sequence takes, with its margins."""
    return 2 * MARGIN + ((length + 3) >> 2)


class Packed(NamedTuple):
    data: U8
    length: int

    @classmethod
    def blank(cls, length: int) -> "Packed":
        return cls(np.zeros(packed_size(length), np.uint8), length)

    @property
    def body(self) -> U8:
        return self.data[MARGIN : MARGIN + (self.length + 3) // 4]


NO_SEQUENCE = Packed.blank(0)


@inline
def reverse_complement(word: int) -> int:
    word = swap_bytes(word)
    word = (shift_down(word, 4) & 0x0F0F0F0F0F0F0F0F) | ((word & 0x0F0F0F0F0F0F0F0F) << 4)
    return ~((shift_down(word, 2) & 0x3333333333333333) | ((word & 0x3333333333333333) << 2))


@inline
def window(sequence: Packed, position: int) -> int:
    """Return the 32 bases from `position` on, the first lowest."""
    first = position if position >= 0 else ~position - (WINDOW - 1)
    at, shift = MARGIN + (first >> 2), 2 * (first & 3)
    word = shift_down(load_word(sequence.data, at), shift) | ((sequence.data[at + 8] << 56) << (8 - shift))
    return int(word) if position >= 0 else reverse_complement(word)


@inline
def prefetch_bases(sequence: Packed, position: int) -> None:
    """Start fetching about a short read's worth of bases. Any position is safe."""
    for ahead in (0, 5 * WINDOW):
        prefetch(sequence.data, MARGIN + (((position + ahead) ^ (position >> 63)) >> 2))


@inline
def base_at(sequence: Packed, position: int) -> int:
    index = position ^ (position >> 63)
    return int(((sequence.data[MARGIN + (index >> 2)] >> (2 * (index & 3))) ^ (position >> 63)) & 3)


@inline
def set_base(sequence: Packed, index: int, base: int) -> None:
    at, shift = MARGIN + (index >> 2), 2 * (index & 3)
    sequence.data[at] = (sequence.data[at] & ~(3 << shift)) | (base << shift)


@inline
def reach(sequence: Packed, position: int) -> int:
    """Return how many bases there are from `position` to the end of its strand. Outside, 0 or less."""
    return choose(
        position >= 0, sequence.length - position, choose(-position <= sequence.length, -position, 0)
    )


@inline
def common_bases(left: int, right: int) -> int:
    """Return how many first bases two words share."""
    return trailing_zeros(left ^ right) >> 1


@inline
def _other_strand(bases: Vector) -> Vector:
    """Return the reverse complement of a vector of packed bases."""
    bases = reverse(bases)
    bases = (bases >> 4) | (bases << 4)
    return (((bases >> 2) & 0x33) | ((bases & 0x33) << 2)) ^ 0xFF


@inline
def copy_bases(target: Packed, index: int, source: Packed, position: int, count: int) -> None:
    """Copy at least one base to `index`, 128 at a step. Spoils up to 32 bytes after them.

    The strand cannot be predicted, so both are made, and one is chosen without a branch.
    """
    to, kept, is_reverse = MARGIN + (index >> 2), index & 3, position < 0
    first = choose(is_reverse, ~position + kept - (_STRIDE - 1), position - kept)
    at, shift, before = MARGIN + (first >> 2), 2 * (first & 3), target.data[to]
    for done in range(0, (kept + count + 3) >> 2, LANES):
        bases = (load(source.data, at) >> shift) | ((load(source.data, at + 1) << 1) << (7 - shift))
        store(target.data, to + done, where(as8(splat(int(is_reverse))) > 0, _other_strand(bases), bases))
        at += choose(is_reverse, -LANES, LANES)
    target.data[to] ^= (target.data[to] ^ before) & ((1 << (2 * kept)) - 1)


@inline
def clear_margins(sequence: Packed) -> None:
    """Clear all that lies before a sequence's first base and after its last."""
    last = MARGIN + (sequence.length >> 2)
    sequence.data[last] &= (1 << (2 * (sequence.length & 3))) - 1
    set_bytes(sequence.data, 0, MARGIN, 0)
    set_bytes(sequence.data, last + 1, packed_size(sequence.length) - last - 1, 0)


@brief
@kernel
def pack_into(codes: U8, sequence: Packed) -> None:
    """Fill `sequence` from a code a byte."""
    for at in range(0, sequence.length, LANES):
        store_word(sequence.data, MARGIN + (at >> 2), pack_pairs(load(codes, at)))
    clear_margins(sequence)


@brief
@kernel
def _unpack(sequence: Packed, codes: U8) -> None:
    """Write a code a byte, in whole vectors."""
    for at in range(0, sequence.length, LANES):
        store(codes, at, unpack_pairs(load_word(sequence.data, MARGIN + (at >> 2))))


def pack(codes: U8, length: int) -> Packed:
    sequence = Packed(np.empty(packed_size(length), np.uint8), length)
    pack_into(codes, sequence)
    return sequence


def unpack(sequence: Packed) -> U8:
    codes = room(sequence.length)
    _unpack(sequence, codes)
    return codes
