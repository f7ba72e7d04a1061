"""Sequence at two bits a base: A 0, C 1, G 2, T 3, so that `3 - code` is the complement.

A *position* also names a strand. Position `p >= 0` is base `p`. Position `~p` is its complement, and
counting up from there runs backwards through the sequence. So one loop reads either strand, and a
match that runs leftwards from `p` is one that runs rightwards from `~p`.
"""

from typing import NamedTuple

import numpy as np

from fqfs.jit import U8, brief, inline, kernel, room
from fqfs.jit.scalar import load_word, prefetch, shift_down, store_word, swap_bytes, trailing_zeros
from fqfs.jit.vector import LANES, load, pack_pairs, store, unpack_pairs

MARGIN = 32  # zero bytes before and after the bases, so that a window may hang over either end
WINDOW = 32  # bases in a word
LOW_BITS = 0x5555555555555555  # of each base in a word


class Packed(NamedTuple):
    data: U8
    length: int

    @classmethod
    def blank(cls, length: int) -> "Packed":
        return cls(np.zeros(2 * MARGIN + (length + 3) // 4, np.uint8), length)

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
    index = position if position >= 0 else ~position
    return int(((sequence.data[MARGIN + (index >> 2)] >> (2 * (index & 3))) ^ (position >> 63)) & 3)


@inline
def reach(sequence: Packed, position: int) -> int:
    """Return how many bases there are from `position` to the end of its strand. Outside, 0 or less."""
    if position >= 0:
        return sequence.length - position
    return -position if -position <= sequence.length else 0


@inline
def common_bases(left: int, right: int) -> int:
    """Return how many first bases two words share."""
    return trailing_zeros(left ^ right) >> 1


@inline
def copy_bases(codes: U8, at: int, sequence: Packed, position: int, count: int) -> None:
    """Write bases a byte each. Spoils up to 32 bytes after them."""
    for done in range(0, count, WINDOW):
        store(codes, at + done, unpack_pairs(window(sequence, position + done)))


@brief
@kernel
def _pack(codes: U8, sequence: Packed) -> None:
    """Fill `sequence` from a code a byte. The bits after its last base are cleared."""
    for at in range(0, sequence.length, LANES):
        spare = 2 * max(at + LANES - sequence.length, 0)
        store_word(sequence.data, MARGIN + at // 4, shift_down(pack_pairs(load(codes, at)) << spare, spare))


@brief
@kernel
def _unpack(sequence: Packed, codes: U8) -> None:
    """Write a code a byte, in whole vectors."""
    for at in range(0, sequence.length, LANES):
        store(codes, at, unpack_pairs(load_word(sequence.data, MARGIN + at // 4)))


def pack(codes: U8, length: int) -> Packed:
    sequence = Packed.blank(length)
    _pack(codes, sequence)
    return sequence


def unpack(sequence: Packed) -> U8:
    codes = room(sequence.length)
    _unpack(sequence, codes)
    return codes
