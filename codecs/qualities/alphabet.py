"""The scores that occur, numbered from 0. Instruments use as few as three of the 94."""

from collections.abc import Iterable

import numpy as np

from fqfs.codecs.entropy.lanes import MAX_SYMBOLS, lane_room
from fqfs.jit import U8, kernel
from fqfs.jit.memory import translate
from fqfs.jit.vector import LANES, bits, equal, load, store


@kernel
def _note_scores(scores: U8, size: int, seen: U8) -> None:
    """Nearly every vector holds only scores seen before, and a table lookup shows that at once."""
    low, high = MAX_SYMBOLS - 1, 0
    for at in range(0, size, LANES):
        found = load(scores, at)
        if bits(equal(translate(seen, low, high + 1, found), 0)) | bits(found < low) | bits(found > high):
            for index in range(at, min(at + LANES, size)):
                seen[scores[index]] = 1
                low, high = min(low, scores[index]), max(high, scores[index])


@kernel
def translate_all(source: U8, size: int, table: U8, start: int, end: int, target: U8) -> None:
    for at in range(0, size, LANES):
        store(target, at, translate(table, start, end, load(source, at)))


class Alphabet:
    def __init__(self, scores: bytes) -> None:
        """`scores` is in ascending order, all below 128, and not empty."""
        self.scores = scores
        self._score_of = np.frombuffer(scores.ljust(MAX_SYMBOLS, b"\0"), np.uint8)
        self._symbol_of = np.zeros(MAX_SYMBOLS, np.uint8)
        self._symbol_of[list(scores)] = np.arange(len(scores))

    @classmethod
    def of(cls, blocks: Iterable[tuple[U8, int]]) -> "Alphabet":
        """Return the alphabet of some arrays of scores, each with its size."""
        seen = np.zeros(MAX_SYMBOLS, np.uint8)
        for scores, size in blocks:
            _note_scores(scores, size, seen)
        return cls(bytes(np.flatnonzero(seen).tolist()) or b"!")

    def __len__(self) -> int:
        return len(self.scores)

    def to_symbols(self, scores: U8, size: int) -> U8:
        symbols = lane_room(size)
        translate_all(scores, size, self._symbol_of, self.scores[0], self.scores[-1] + 1, symbols)
        return symbols

    def to_scores(self, symbols: U8, size: int) -> U8:
        """Turn symbols into scores, in place."""
        translate_all(symbols, size, self._score_of, 0, len(self), symbols)
        return symbols
