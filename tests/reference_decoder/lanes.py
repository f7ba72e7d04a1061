"""Lanes, from docs/format/entropy.md."""

import functools
import struct

from reference_decoder.tokens import read_tables
from reference_decoder.wire import meet


def ramp(cycle, spacing):
    return cycle if cycle < 16 else min(16 + (cycle - 16) // spacing, 63)


class History:
    def __init__(self):
        self.last = self.second = self.third = self.level = self.variation = self.changes = self.run = 0
        self.fast = self.slow = 48 * 256

    def features(self):
        symbols = self.last, self.second, max(self.second, self.third)
        return *symbols, self.fast >> 8, self.slow >> 8, self.variation >> 8, self.changes, self.run

    def add(self, symbol, level):
        self.fast += 64 * level - (self.fast >> 2)
        self.slow += 16 * level - (self.slow >> 4)
        self.variation += 32 * min(2 * abs(level - self.level), 63) - (self.variation >> 3)
        if symbol == self.last:
            self.run = min(self.run + 1, 63)
        else:
            self.run, self.changes = 0, min(self.changes + 1, 63)
        self.last, self.second, self.third, self.level = symbol, self.last, self.second, level


class Lanes:
    def __init__(self, stored):
        self.values = stored.string()
        self.group = meet("lane group", 3 if len(self.values) <= 4 else 2 if len(self.values) <= 8 else 1)
        count = stored.number()
        self.splits = list(zip(stored.raw(count), stored.raw(count), stored.raw(count), strict=True))
        self.features = {meet("lane feature", feature) for _, feature, _ in self.splits}
        self.table_of = stored.raw(count + 1)
        self.tables = read_tables(stored, max(self.table_of) + 1)

    def _parts(self, symbol):
        width = 6 // self.group
        return [symbol] if self.group == 1 else [symbol >> at & (1 << width) - 1 for at in range(0, 6, width)]

    def _table(self, features):
        leaf = 0
        for index, (parent, feature, cut) in enumerate(self.splits):
            if leaf == parent and features[feature] > cut:
                leaf = index + 1
        return self.tables[self.table_of[leaf]]

    def decode(self, stream, size, planes):
        """Each plane has one value a symbol."""
        count, table = -(-size // self.group), functools.cache(self._table)
        steps, gain = -(-count // 32), max(63 // max(self.group * (len(self.values) - 1), 1), 1)
        levels = [min(gain * sum(self._parts(symbol)), 63) for symbol in range(128)]
        known = [*zip(*planes, strict=True), *[(1,) * len(planes)] * (32 * steps - count)]
        meet("lane stream", "stored" if stream else "empty")
        states = list(struct.unpack_from("<32I", stream)) if stream else [1 << 15] * 32
        words = (word for (word,) in struct.iter_unpack("<H", stream[128:]))
        histories, symbols = [History() for _ in range(32)], [0] * (32 * steps)
        for step in range(steps):
            for lane in range(32):
                at = lane * steps + step
                if known[at][0] == 0:
                    histories[lane] = History()
                slots = table(histories[lane].features() + known[at])
                symbols[at], frequency, place = slots[states[lane] % 4096]
                state = frequency * (states[lane] >> 12) + place
                states[lane] = state << 16 | next(words) if state < 1 << 15 else state
                histories[lane].add(symbols[at], levels[symbols[at]])
        assert states == [1 << 15] * 32 and next(words, None) is None
        parts = [part for symbol in symbols for part in self._parts(symbol)]
        return bytes(self.values[part] for part in parts[:size])
