"""Deflate's bit order: a field's lowest bit comes first, from a byte's lowest bit. Buffers need slack."""

from fqfs.jit import U8, inline
from fqfs.jit.scalar import load_word, shift_down, store_word


@inline
def low_bits(value: int, count: int) -> int:
    """Return the lowest `count` bits of a value."""
    return value & ((1 << count) - 1)


@inline
def peek(data: U8, bit: int) -> int:
    """Return at least 57 bits from an offset in bits."""
    return shift_down(load_word(data, bit >> 3), bit & 7)


@inline
def put(data: U8, bit: int, value: int, count: int) -> int:
    """Write up to 56 bits, and return where they end. Spoils the 8 bytes after them."""
    store_word(data, bit >> 3, low_bits(data[bit >> 3], bit & 7) | (value << (bit & 7)))
    return bit + count


@inline
def padding_at(bit: int) -> int:
    """Return how many bits are left of the byte that an offset is in."""
    return -bit & 7
