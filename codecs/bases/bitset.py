"""A bitset with a bit for each base of a block. A word holds one vector's worth, the first lowest."""

import numpy as np

from fqfs.jit import U32, inline
from fqfs.jit.scalar import trailing_zeros

_WORD_SHIFT = 5
_LAST_BIT = (1 << _WORD_SHIFT) - 1


def new_bitset(size: int) -> U32:
    """Return `size` clear bits, and a spare word."""
    words = (size >> _WORD_SHIFT) + 2
    return np.frombuffer(bytearray(4 * words), np.uint32)  # `np.zeros` would let the GIL go


@inline
def word_of(at: int) -> int:
    """Return the index of the word that holds a bit."""
    return at >> _WORD_SHIFT


@inline
def set_bit(bitset: U32, at: int) -> None:
    bitset[word_of(at)] |= 1 << (at & _LAST_BIT)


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
