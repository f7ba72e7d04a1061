"""Long runs of symbols through 32 interleaved rANS coders, one a SIMD lane.

A run is cut into 32 equal parts, so each lane sees neighbouring symbols, whatever the reads' lengths.
The last parts are filled up with copies of the last symbol. A stream is

    32 final states (4 bytes each) | 16-bit words, in the order that the decoder needs them
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.coded import Coded, Effort
from fqfs.codecs.entropy.alphabet import Alphabet, lane_room
from fqfs.codecs.entropy.context_tree import SAMPLE_ROW, ContextTree, lay_out, pack_tree, unpack_tree
from fqfs.codecs.entropy.features import (
    OWN_FEATURES,
    Grid,
    Symbols,
    cell_of,
    forget,
    new_history,
    own_features,
    remember,
)
from fqfs.codecs.entropy.merging import MAX_TABLES, merge_leaves
from fqfs.codecs.entropy.tables import START_BITS, START_MASK, pack_tables, unpack_ranges
from fqfs.codecs.wire import Data, Packer, Unpacker, check
from fqfs.jit import I32, SLACK, U8, U16, U32, brief, kernel
from fqfs.jit.scalar import count_ones
from fqfs.jit.vector import (
    LANES,
    as8,
    as32,
    bits,
    compress,
    expand,
    gather,
    load,
    quotient,
    splat,
    store,
    transpose,
    where,
)

_STATE_BITS, _WORD_BITS = 31, 16
_LOW = 1 << (_STATE_BITS - _WORD_BITS)  # a state stays between here and 2 ** _STATE_BITS
_PRECISION = 12
# A slot has three fields, the lower two `_PRECISION` bits wide: its symbol, that symbol's frequency less one,
# and its offset in that symbol's range.
_SLOT_MASK = (1 << _PRECISION) - 1
_TALLIES = 4  # neighbouring lanes count in separate copies, so that they do not wait on each other

Planes = Sequence[U8 | None]  # a byte a symbol, in a `lane_room`; see `features`. The first is always there


class SymbolRun(NamedTuple):
    """Values to code."""

    values: U8
    size: int
    planes: Planes


class _Lanes(NamedTuple):
    """A run turned so that one step of all lanes is one vector."""

    symbols: U8
    planes: U8
    steps: int


@brief
@kernel
def _to_lanes(run: U8, steps: int, lanes: U8) -> None:
    """Transpose a run's 32 parts of `steps` bytes, so that each vector has one byte of every part."""
    for step in range(0, steps, LANES):
        transpose(run, step, steps, lanes, step * LANES, LANES)


@brief
@kernel
def _from_lanes(lanes: U8, steps: int, run: U8) -> None:
    """Undo `_to_lanes`."""
    whole = steps // LANES * LANES
    for step in range(0, whole, LANES):
        transpose(lanes, step * LANES, LANES, run, step, steps)
    for step in range(whole, steps):
        for lane in range(LANES):
            run[lane * steps + step] = lanes[step * LANES + lane]


def _turn_planes(planes: Planes, count: int) -> _Lanes:
    steps = -(-count // LANES)
    size = -(-steps // LANES) * LANES * LANES
    lanes = _Lanes(np.empty(size, np.uint8), np.empty(size * len(planes), np.uint8), steps)
    for index, plane in enumerate(planes):
        if plane is not None:
            plane[count : steps * LANES] = 1
            _to_lanes(plane, steps, lanes.planes[index * size :])
    return lanes


def _turn(run: SymbolRun, alphabet: Alphabet) -> _Lanes:
    count, symbols = alphabet.count(run.size), alphabet.to_symbols(run.values, run.size)
    lanes = _turn_planes(run.planes, count)
    symbols[count : lanes.steps * LANES] = symbols[count - 1]
    _to_lanes(symbols, lanes.steps, lanes.symbols)
    return lanes


@kernel
def _fill_samples(lanes: _Lanes, symbols: Symbols, square: U8, samples: U8) -> None:
    """Write a row for each symbol: its features, then itself. `square` is scratch for transposing."""
    past, size = new_history(), len(lanes.symbols)
    for at in range(0, lanes.steps * LANES, LANES):
        past = forget(past, load(lanes.planes, at))
        own, symbol = own_features(past), load(lanes.symbols, at)
        for feature in range(OWN_FEATURES):
            store(square, feature * LANES, own[feature])
        for plane in range(len(lanes.planes) // size):
            store(square, (OWN_FEATURES + plane) * LANES, load(lanes.planes, plane * size + at))
        store(square, (SAMPLE_ROW - 1) * LANES, symbol)
        transpose(square, 0, LANES, square, LANES * LANES, LANES)
        for lane in range(LANES):
            store(samples, (at + lane) * SAMPLE_ROW, load(square, (LANES + lane) * LANES))
        past = remember(past, symbol, symbols)


def samples_of(run: SymbolRun, alphabet: Alphabet) -> U8:
    """Return each symbol of a run with its features, for `context_tree.grow`. No plane may be None."""
    if not run.size:
        return np.empty(0, np.uint8)
    lanes = _turn(run, alphabet)
    samples = np.empty(lanes.steps * LANES * SAMPLE_ROW + SLACK, np.uint8)
    _fill_samples(
        lanes, Symbols(alphabet.symbols, alphabet.levels), np.zeros(2 * LANES * LANES, np.uint8), samples
    )
    return samples[:-SLACK]


@kernel
def _classify(lanes: _Lanes, symbols: Symbols, grid: Grid, leaf_of: U8, entries: U16, counts: I32) -> None:
    """Write each symbol's index in the leaves' tables, and count them."""
    past, size = new_history(), len(lanes.symbols)
    for at in range(0, len(entries), LANES):
        past, symbol = forget(past, load(lanes.planes, at)), load(lanes.symbols, at)
        store(entries, at, cell_of(past, grid, symbols.kinds, lanes.planes, at, size))
        past = remember(past, symbol, symbols)
    for first in range(0, len(entries), _TALLIES):
        for copy in range(_TALLIES):
            entry = leaf_of[entries[first + copy]] * symbols.kinds + lanes.symbols[first + copy]
            entries[first + copy] = entry
            counts[entry * _TALLIES + copy] += 1


@kernel
def _encode(entries: U16, ranges: U32, states: U32, words: U16) -> int:
    """Encode with rANS, the last step first. Fill `words` from its end, and return where they start."""
    state, end = splat(_LOW), len(words)
    for at in range(len(entries) - LANES, -1, -LANES):
        span = gather(ranges, load(entries, at))
        frequency = span >> START_BITS
        is_full = (state >> (_STATE_BITS - _PRECISION)) > frequency - 1
        compress(words, end, bits(is_full), state)
        end -= count_ones(bits(is_full))
        state = where(is_full, state >> _WORD_BITS, state)
        state = (
            state + quotient(state, frequency) * (splat(1 << _PRECISION) - frequency) + (span & START_MASK)
        )
    store(states, 0, state)
    return end


def encode_runs(runs: Iterable[SymbolRun], tree: ContextTree, alphabet: Alphabet, effort: Effort) -> Coded:
    """Return the model that the runs share, and one stream a run."""
    (grid, leaf_of), symbols = lay_out(tree), Symbols(alphabet.symbols, alphabet.levels)
    counts, classified = np.zeros((len(tree.leaves) + 1, symbols.kinds, _TALLIES), np.int32), []
    for run in runs:
        classified.append(np.empty(-(-alphabet.count(run.size) // LANES) * LANES, np.uint16))
        if run.size:
            _classify(_turn(run, alphabet), symbols, grid, leaf_of, classified[-1], counts.ravel())
    table_of, merged = merge_leaves(counts.sum(2, dtype=np.int32), effort)
    tables = pack_tables(merged.ravel(), symbols.kinds)
    ranges = unpack_ranges(Unpacker(tables), len(merged), symbols.kinds, _PRECISION)
    ranges, streams = ranges.reshape(len(merged), -1)[table_of].ravel(), []
    for entries in classified:
        states, words = np.empty(LANES, np.uint32), np.empty(len(entries) + LANES, np.uint16)
        start = _encode(entries, ranges, states, words)
        is_certain = start == len(words) and np.all(states == _LOW)
        streams.append(b"" if is_certain else states.tobytes() + words[start:].tobytes())
    model = Packer().string(alphabet.values).raw(pack_tree(tree)).raw(table_of.tobytes()).raw(tables)
    return Coded(model.bytes(), streams)


@kernel
def _fill_slots(ranges: U32, symbols: int, slots: U32) -> None:
    """Make the decoder's tables: for each value of a state's low bits, the slot that it stands for."""
    for index in range(len(ranges)):
        table, frequency = index // symbols, ranges[index] >> START_BITS
        start = (table << _PRECISION) + (ranges[index] & START_MASK)
        symbol_and_frequency = ((index - table * symbols) << _PRECISION) | (frequency - 1)
        for offset in range(frequency):
            slots[start + offset] = (symbol_and_frequency << _PRECISION) | offset


@kernel
def _decode(
    lanes: _Lanes, symbols: Symbols, grid: Grid, table_of: U8, slots: U32, states: U32, words: U16, cells: U16
) -> None:
    """Decode rANS into `lanes.symbols`, a symbol of every lane at a step. `cells` is scratch.

    Words that run out repeat the padding, so any stream decodes within bounds.
    """
    past, size, state, read = new_history(), len(lanes.symbols), load(states, 0), 0
    found = states
    for at in range(0, lanes.steps * LANES, LANES):
        past = forget(past, load(lanes.planes, at))
        # Both lookups in one scalar loop are faster than two gathers, which would wait on each other.
        store(cells, 0, cell_of(past, grid, symbols.kinds, lanes.planes, at, size))
        store(found, 0, state & _SLOT_MASK)
        for lane in range(LANES):
            found[lane] = slots[(table_of[cells[lane]] << _PRECISION) | found[lane]]
        slot = load(found, 0)
        symbol = as8(slot >> (2 * _PRECISION))
        state = (((slot >> _PRECISION) & _SLOT_MASK) + 1) * (state >> _PRECISION) + (slot & _SLOT_MASK)
        store(lanes.symbols, at, symbol)
        is_low = state < _LOW
        state = where(is_low, (state << _WORD_BITS) | as32(expand(words, read, bits(is_low))), state)
        read = min(read + count_ones(bits(is_low)), len(words) - LANES)
        past = remember(past, symbol, symbols)


class LaneTables:
    """The decoding side of `encode_runs`."""

    def __init__(self, model: Unpacker, planes: int) -> None:
        self.alphabet, self.tree = Alphabet.unpack(model), unpack_tree(model)
        table_of = np.frombuffer(model.raw(len(self.tree.leaves) + 1), np.uint8)
        tables = int(table_of.max()) + 1
        check(tables <= MAX_TABLES and np.all(self.tree.features < OWN_FEATURES + planes), "SIMD rANS model")
        self._grid, self._table_of = lay_out(self.tree, table_of)
        self._slots = np.zeros(tables << _PRECISION, np.uint32)
        _fill_slots(
            unpack_ranges(model, tables, self.alphabet.symbols, _PRECISION),
            self.alphabet.symbols,
            self._slots,
        )

    def decode(self, stream: Data, size: int, planes: Planes) -> U8:
        """Return `size` values, all in the alphabet whatever the stream holds."""
        check(len(stream) % 2 == 0 and not 0 < len(stream) < 4 * LANES, "SIMD rANS stream")
        states = np.frombuffer(stream[: 4 * LANES], np.uint32) if stream else np.full(LANES, _LOW, np.uint32)
        words = np.frombuffer(bytes(stream[4 * LANES :]) + bytes(2 * LANES), np.uint16)
        lanes, symbols = _turn_planes(planes, self.alphabet.count(size)), lane_room(self.alphabet.count(size))
        _decode(
            lanes,
            Symbols(self.alphabet.symbols, self.alphabet.levels),
            self._grid,
            self._table_of,
            self._slots,
            states.copy(),
            words,
            np.empty(LANES, np.uint16),
        )
        _from_lanes(lanes.symbols, lanes.steps, symbols)
        return self.alphabet.to_values(symbols, size)
