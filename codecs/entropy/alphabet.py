"""Turns bytes into the symbols that the SIMD lanes code, and back.

The bytes that occur are numbered from 0; instruments use as few as three of the 94 qualities. With few
of them, neighbours are joined into one symbol, the later in the higher bits, which divides the work.
"""

from collections.abc import Iterable

import numpy as np

from fqfs.codecs.entropy.features import LEVELS, TOP
from fqfs.codecs.wire import Unpacker, check
from fqfs.jit import SLACK, U8, U16, brief, kernel, room
from fqfs.jit.memory import translate
from fqfs.jit.vector import LANES, as8, as16, bits, equal, load, load_thirds, lookup, store, store_thirds

LANE_SLACK = LANES * LANES + SLACK  # what the buffer of a run of symbols needs after them
_JOINT_BITS = 6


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


@kernel
def _translate_all(data: U8, size: int, table: U8, start: int, end: int, out: U8) -> None:
    """Put each byte through `table`. All are in `start:end`."""
    for at in range(0, size, LANES):
        store(out, at, translate(table, start, end, load(data, at)))


@kernel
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


@brief
@kernel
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


@kernel
def _join_pairs(pairs: U16, count: int, symbols: U8) -> None:
    """Make `count` symbols, each from two neighbouring bytes that hold a number of three bits."""
    for at in range(0, count, LANES):
        pair = load(pairs, at)
        store(symbols, at, (pair & 0o07) | ((pair >> (8 - 3)) & 0o70))


@kernel
def _split_pairs(symbols: U8, count: int, values: U8, pairs: U16) -> None:
    """Undo `_join_pairs`, and turn each number back into its byte in `values`."""
    for at in range(0, count, LANES):
        joint = load(symbols, at)
        store(pairs, at, as16(lookup(values, 0, joint & 7)) | (as16(lookup(values, 0, joint >> 3)) << 8))


def _as_pairs(data: U8) -> U16:
    return data[: len(data) // 2 * 2].view("<u2")


class Alphabet:
    def __init__(self, values: bytes) -> None:
        """`values` is in ascending order, all below 128, and not empty."""
        self.values = values
        self.group = 3 if len(values) <= 4 else 2 if len(values) <= 8 else 1  # values in one symbol
        self.symbols = 1 << _JOINT_BITS if self.group > 1 else len(values)
        self._value_of = np.frombuffer(values.ljust(LEVELS, values[-1:]), np.uint8)
        self._number_of = np.zeros(LEVELS, np.uint8)
        self._number_of[list(values)] = np.arange(len(values))
        # A symbol's *level*, from 0 to TOP, is what means and differences are taken of.
        width, symbols = _JOINT_BITS // self.group, np.arange(LEVELS)
        sums = (
            sum((symbols >> (width * part)) & ((1 << width) - 1) for part in range(self.group))
            if self.group > 1
            else symbols
        )
        self.levels: U8 = np.minimum(
            sums * max(TOP // max(self.group * (len(values) - 1), 1), 1), TOP
        ).astype(np.uint8)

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
        check(values and list(values) == sorted(set(values) & set(range(LEVELS))), "alphabet")
        return cls(values)

    def count(self, size: int) -> int:
        """Return how many symbols `size` values make."""
        return -(-size // self.group)

    def to_symbols(self, data: U8, size: int) -> U8:
        """Return the symbols of `size` bytes. The first value fills up a last group that is short."""
        symbols, count = lane_room(size if self.group == 2 else self.count(size)), self.count(size)
        if self.group == 3:
            _join_triples(data, count, self._value_of[: len(self.values)], symbols)
        else:
            _translate_all(data, size, self._number_of, self.values[0], self.values[-1] + 1, symbols)
        if self.group == 2:
            _join_pairs(_as_pairs(symbols), count, symbols)
        if spare := count * self.group - size:
            symbols[count - 1] &= (1 << (_JOINT_BITS // self.group * (self.group - spare))) - 1
        return symbols

    def to_values(self, symbols: U8, size: int) -> U8:
        data = room(size)
        if self.group == 3:
            _split_triples(symbols, self.count(size), self._value_of, data)
        elif self.group == 2:
            _split_pairs(symbols, self.count(size), self._value_of, _as_pairs(data))
        else:
            _translate_all(symbols, size, self._value_of, 0, self.symbols, data)
        return data
