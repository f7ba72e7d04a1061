"""A bitset with a bit for each base of a block. A word holds one vector's worth, the first lowest."""

import numpy as np

from fqfs.jit import U8, U32, inline
from fqfs.jit.arena import footprint, take_u32
from fqfs.jit.scalar import set_bytes, trailing_zeros

_WORD_SHIFT = 5
_LAST_BIT = (1 << _WORD_SHIFT) - 1


@inline
def _words(size: int) -> int:
    return (size >> _WORD_SHIFT) + 2  # one is spare


def new_bitset(size: int) -> U32:
    """Return `size` clear bits."""
    return np.frombuffer(bytearray(4 * _words(size)), np.uint32)  # `np.zeros` would let the GIL go


@inline
def bitset_footprint(size: int) -> int:
    return footprint(4 * _words(size))


@inline
def take_bitset(arena: U8, size: int, are_set: bool) -> tuple[U32, U8]:
    """Return `size` bits, all set or all clear, and the rest of the arena."""
    set_bytes(arena, 0, 4 * _words(size), 0xFF * are_set)
    return take_u32(arena, _words(size))


@inline
def word_of(at: int) -> int:
    """Return the index of the word that holds a bit."""
    return at >> _WORD_SHIFT


@inline
def set_bit(bitset: U32, at: int) -> None:
    bitset[word_of(at)] |= 1 << (at & _LAST_BIT)


@inline
def clear_bits(bitset: U32, at: int, end: int) -> None:
    while at < end:
        count = min(end, (at | _LAST_BIT) + 1) - at
        bitset[word_of(at)] &= ~(((1 << count) - 1) << (at & _LAST_BIT))
        at += count


@inline
def is_set(bitset: U32, at: int) -> bool:
    return bool((bitset[word_of(at)] >> (at & _LAST_BIT)) & 1)


@inline
def next_set(bitset: U32, at: int, end: int) -> int:
    """Return the first set bit in `at:end`, or `end`."""
    while at < end:
        ahead = bitset[word_of(at)] >> (at & _LAST_BIT)
        if ahead:
            return min(at + trailing_zeros(ahead), end)
        at = (at | _LAST_BIT) + 1
    return end
