"""The CRC-32 in a gzip member's trailer. It is a kernel because a file may have a member for each read."""

import functools

import numpy as np

from fqfs.jit import U8, U32, subroutine
from fqfs.jit.scalar import load_word

_POLYNOMIAL = 0xEDB88320
_ALL_BITS = 0xFFFFFFFF
_SLICES = 16


@functools.cache
def crc_table(polynomial: int = _POLYNOMIAL) -> U32:
    """Return rows of 256: what a byte adds to the remainder when 0, 1, 2... more bytes follow it."""
    row, rows = np.arange(256, dtype=np.uint32), []
    for _ in range(_SLICES):
        for _ in range(8):
            row = (row >> 1) ^ ((row & 1) * np.uint32(polynomial))
        rows.append(row)
    return np.concatenate(rows)


@subroutine
def crc_of(table: U32, text: U8, at: int, end: int) -> int:
    """Return the CRC-32 of `text[at:end]`, by slicing-by-16."""
    crc = _ALL_BITS
    while at + _SLICES <= end:
        first, crc = load_word(text, at) ^ crc, 0
        for place in range(_SLICES - 1, 3, -1):
            crc ^= table[((_SLICES - 1 - place) << 8) + text[at + place]]
        for place in range(4):
            crc ^= table[((_SLICES - 1 - place) << 8) + ((first >> (8 * place)) & 0xFF)]
        at += _SLICES
    for rest in range(at, end):
        crc = (crc >> 8) ^ table[(crc ^ text[rest]) & 0xFF]
    return crc ^ _ALL_BITS
