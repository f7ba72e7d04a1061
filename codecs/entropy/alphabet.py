"""Turns bytes into the symbols that the SIMD lanes code, and back.

The bytes that occur are numbered from 0; instruments use as few as three of the 94 qualities. With few
of them, neighbours are joined into one symbol, the later in the higher bits, which divides the work.
"""

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.features import LEVELS, TOP, Symbols, stepped
from fqfs.codecs.wire import Unpacker, check
from fqfs.jit import SLACK, U8, U16, inline, kernel, stage
from fqfs.jit.arena import as_u16
from fqfs.jit.memory import translate
from fqfs.jit.vector import LANES, as8, as16, bits, equal, load, load_thirds, lookup, store, store_thirds

LANE_SLACK = LANES * LANES + SLACK  # what the buffer of a run of symbols needs after them
_JOINT_BITS = 6


class Coding(NamedTuple):
    """An alphabet, as kernels take it."""

    group: int  # values in one symbol
    values: int  # how many there are
    value_of: U8
    number_of: U8
    symbols: Symbols


def lane_room(size: int) -> U8:
    """Return a buffer for `size` bytes that will be dealt out to the SIMD lanes."""
    return np.empty(size + LANE_SLACK, np.uint8)


@kernel
def _note_values(data: U8, size: int, seen: U8) -> None:
    """Mark each byte that occurs in `seen`.

    Nearly every vector holds only values seen before, and a table lookup shows that at once.
    """
    low, high = LEVELS - 1, 0
    for at in range(0, size, LANES):
        found = load(data, at)
        if bits(equal(translate(seen, low, high + 1, found), 0) | (found - low > high - low)) or low > high:
            for index in range(at, min(at + LANES, size)):
                seen[data[index]] = 1
                low, high = min(low, data[index]), max(high, data[index])


@inline
def _translate_all(data: U8, size: int, table: U8, start: int, end: int, out: U8) -> None:
    """Put each byte through `table`. All are in `start:end`."""
    for at in range(0, size, LANES):
        store(out, at, translate(table, start, end, load(data, at)))


@inline
def _join_triples(data: U8, count: int, values: U8, symbols: U8) -> None:
    """Make `count` symbols, each the numbers in `values` of three bytes, at two bits a number."""
    for at in range(0, count, LANES):
        first, second, third = load_thirds(data, 3 * at)
        joint = first & 0
        for below in range(len(values) - 1):
            joint += (
                as8(first > values[below]) + as8(second > values[below]) * 4 + as8(third > values[below]) * 16
            )
        store(symbols, at, joint)


@inline
def _split_triples(symbols: U8, count: int, values: U8, data: U8) -> None:
    """Undo `_join_triples`."""
    for at in range(0, count, LANES):
        joint = load(symbols, at)
        parts = (
            lookup(values, 0, joint & 3),
            lookup(values, 0, (joint >> 2) & 3),
            lookup(values, 0, joint >> 4),
        )
        store_thirds(data, 3 * at, parts[0], parts[1], parts[2])


@inline
def _join_pairs(pairs: U16, count: int, symbols: U8) -> None:
    """Make `count` symbols, each from two neighbouring bytes that hold a number of three bits."""
    for at in range(0, count, LANES):
        pair = load(pairs, at)
        store(symbols, at, (pair & 0o07) | ((pair >> (8 - 3)) & 0o70))


@inline
def _split_pairs(symbols: U8, count: int, values: U8, pairs: U16) -> None:
    """Undo `_join_pairs`, and turn each number back into its byte in `values`."""
    for at in range(0, count, LANES):
        joint = load(symbols, at)
        store(pairs, at, as16(lookup(values, 0, joint & 7)) | (as16(lookup(values, 0, joint >> 3)) << 8))


@inline
def symbol_count(size: int, group: int) -> int:
    """Return how many symbols `size` values make. Dividing by a constant is far faster."""
    return size if group == 1 else (size + 1) // 2 if group == 2 else (size + 2) // 3


@stage
def to_symbols(coding: Coding, data: U8, size: int, symbols: U8) -> None:
    """Write the symbols of `size` bytes. The first value fills up a last group that is short.

    `symbols` has room for `size` of them.
    """
    count, values = symbol_count(size, coding.group), coding.value_of[: coding.values]
    if coding.group == 3:
        _join_triples(data, count, values, symbols)
    else:
        _translate_all(data, size, coding.number_of, values[0], values[len(values) - 1] + 1, symbols)
    if coding.group == 2:
        _join_pairs(as_u16(symbols), count, symbols)
    spare = count * coding.group - size
    if spare:
        symbols[count - 1] &= (1 << (_JOINT_BITS // coding.group * (coding.group - spare))) - 1


@stage
def to_values(coding: Coding, symbols: U8, size: int, data: U8) -> None:
    """Undo `to_symbols`."""
    if coding.group == 3:
        _split_triples(symbols, symbol_count(size, 3), coding.value_of, data)
    elif coding.group == 2:
        _split_pairs(symbols, symbol_count(size, 2), coding.value_of, as_u16(data))
    else:
        _translate_all(symbols, size, coding.value_of, 0, coding.symbols.kinds, data)


@functools.lru_cache(maxsize=64)
def _coding_of(values: bytes) -> Coding:
    group = 3 if len(values) <= 4 else 2 if len(values) <= 8 else 1
    number_of = np.zeros(LEVELS, np.uint8)
    number_of[list(values)] = np.arange(len(values))
    # A symbol's *level*, from 0 to TOP, is what means and differences are taken of.
    width, symbols = _JOINT_BITS // group, np.arange(LEVELS)
    sums = (
        sum((symbols >> (width * part)) & ((1 << width) - 1) for part in range(group))
        if group > 1
        else symbols
    )
    levels = np.minimum(sums * max(TOP // max(group * (len(values) - 1), 1), 1), TOP).astype(np.uint8)
    value_of = np.frombuffer(values.ljust(LEVELS, values[-1:]), np.uint8)
    return Coding(
        group,
        len(values),
        value_of,
        number_of,
        Symbols(1 << _JOINT_BITS if group > 1 else len(values), stepped(levels)),
    )


class Alphabet:
    def __init__(self, values: bytes) -> None:
        """`values` is in ascending order, all below 128, and not empty."""
        self.values, self.coding = values, _coding_of(values)
        self.group, self.symbols = self.coding.group, self.coding.symbols.kinds

    @classmethod
    def of(cls, blocks: Iterable[tuple[U8, int]]) -> "Alphabet":
        """Return the alphabet of some arrays, each with its size."""
        seen = np.zeros(LEVELS, np.uint8)
        for data, size in blocks:
            _note_values(data, size, seen)
        return cls(bytes(np.flatnonzero(seen).tolist()) or b"\0")

    @classmethod
    def unpack(cls, stored: Unpacker) -> "Alphabet":
        values = bytes(stored.string())
        check(values and list(values) == sorted(set(values)) and values[-1] < LEVELS, "alphabet")
        return cls(values)

    def count(self, size: int) -> int:
        """Return how many symbols `size` values make."""
        return symbol_count(size, self.group)
