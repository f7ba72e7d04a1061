"""Long runs of symbols through 32 interleaved rANS coders, one a vector lane.

A run is cut into 32 equal parts, so each lane sees neighbouring symbols, whatever the reads' lengths.
The last parts are filled up with copies of the last symbol. A stream is

    32 final states (4 bytes each) | 16-bit words, in the order that the decoder needs them
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.history import (
    FEATURES,
    OWN_FEATURES,
    Grid,
    cell_of,
    forget,
    new_history,
    own_features,
    remember,
)
from fqfs.codecs.entropy.tables import START_BITS, START_MASK, pack_tables, unpack_ranges
from fqfs.codecs.entropy.tree import SAMPLE_ROW, Tree, gain_of, lay_out, pack_tree, unpack_tree
from fqfs.codecs.wire import Data, Packer, Unpacker, check
from fqfs.jit import I32, SLACK, U8, U16, U32, inline, kernel
from fqfs.jit.scalar import count_ones
from fqfs.jit.vector import (
    LANES,
    Vector,
    as8,
    as16,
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

MAX_SYMBOLS = 128
LANE_SLACK = LANES * LANES + SLACK  # what a run's buffer needs after its symbols
_LOW = 1 << 15  # a state stays between here and 2**31
_FEW_SYMBOLS = 4  # up to here, one word holds a whole table, which halves the lookups
_FEW_PRECISION, _PRECISION = 10, 12
_FIELD = 12  # a slot is `symbol << 24 | frequency - 1 << 12 | slot - start`
_FIELD_MASK = (1 << _FIELD) - 1
_TALLIES = 4  # neighbouring lanes count in separate copies, so that they do not wait on each other


class Run(NamedTuple):
    """Symbols to code. Each array has `LANE_SLACK` after `size`, which the coder may overwrite."""

    symbols: U8
    size: int
    planes: Sequence[U8 | None]  # see `history`. Only the first is always there


class _Lanes(NamedTuple):
    """A run turned so that one step of all lanes is one vector."""

    symbols: U8
    planes: U8
    steps: int


def lane_room(size: int) -> U8:
    return np.empty(size + LANE_SLACK, np.uint8)


@inline
def _padded_size(steps: int) -> int:
    return (steps + LANES - 1) // LANES * LANES * LANES


@kernel
def _to_lanes(run: U8, steps: int, lanes: U8) -> None:
    for step in range(0, steps, LANES):
        transpose(run, step, steps, lanes, step * LANES, LANES)


@kernel
def _from_lanes(lanes: U8, steps: int, run: U8) -> None:
    whole = steps // LANES * LANES
    for step in range(0, whole, LANES):
        transpose(lanes, step * LANES, LANES, run, step, steps)
    for step in range(whole, steps):
        for lane in range(LANES):
            run[lane * steps + step] = lanes[step * LANES + lane]


def _turn(run: Run, with_symbols: bool) -> _Lanes:
    steps = -(-run.size // LANES)
    size = _padded_size(steps)
    lanes = _Lanes(np.empty(size, np.uint8), np.empty(size * len(run.planes), np.uint8), steps)
    if with_symbols:
        run.symbols[run.size : steps * LANES] = run.symbols[run.size - 1]
        _to_lanes(run.symbols, steps, lanes.symbols)
    for index, plane in enumerate(run.planes):
        if plane is not None:
            plane[run.size : steps * LANES] = 1
            _to_lanes(plane, steps, lanes.planes[index * size :])
    return lanes


@kernel
def _fill_samples(lanes: _Lanes, gain: int, square: U8, samples: U8) -> None:
    past, size = new_history(), len(lanes.symbols)
    for at in range(0, lanes.steps * LANES, LANES):
        past = forget(past, load(lanes.planes, at))
        own, symbol = own_features(past), load(lanes.symbols, at)
        for feature in range(OWN_FEATURES):
            store(square, feature * LANES, own[feature])
        for plane in range(len(lanes.planes) // size):
            store(square, (OWN_FEATURES + plane) * LANES, load(lanes.planes, plane * size + at))
        store(square, FEATURES * LANES, symbol)
        transpose(square, 0, LANES, square, LANES * LANES, LANES)
        for lane in range(LANES):
            store(samples, (at + lane) * SAMPLE_ROW, load(square, (LANES + lane) * LANES))
        past = remember(past, symbol, gain)


def samples_of(run: Run, symbols: int) -> U8:
    """Return each symbol of a run with its features, for `tree.grow`. No plane may be missing."""
    if not run.size:
        return np.empty(0, np.uint8)
    lanes = _turn(run, with_symbols=True)
    samples = np.empty(lanes.steps * LANES * SAMPLE_ROW + SLACK, np.uint8)
    _fill_samples(lanes, gain_of(symbols), np.zeros(2 * LANES * LANES, np.uint8), samples)
    return samples[:-SLACK]


@kernel
def _classify(lanes: _Lanes, grid: Grid, leaf_of: U8, entries: U16, counts: I32) -> None:
    """Write each symbol's index in the tables, and count them."""
    past, size, tally = new_history(), len(lanes.symbols), len(counts) // _TALLIES
    for at in range(0, len(entries), LANES):
        past = forget(past, load(lanes.planes, at))
        leaf, symbol = gather(leaf_of, cell_of(past, grid, lanes.planes, at, size)), load(lanes.symbols, at)
        store(entries, at, as16(leaf) * grid.symbols + as16(symbol))
        past = remember(past, symbol, grid.gain)
    for at in range(0, len(entries), _TALLIES):
        for copy in range(_TALLIES):
            counts[copy * tally + entries[at + copy]] += 1


@kernel
def _encode(entries: U16, ranges: U32, precision: int, states: U32, words: U16) -> int:
    """Write the words at the end of `words`, and return where they start."""
    state, end = splat(_LOW), len(words)
    for at in range(len(entries) - LANES, -1, -LANES):
        span = gather(ranges, load(entries, at))
        frequency = span >> START_BITS
        is_full = state >> 31 - precision > frequency - 1
        compress(words, end, bits(is_full), state)
        end -= count_ones(bits(is_full))
        state = where(is_full, state >> 16, state)
        state = state + quotient(state, frequency) * (splat(1 << precision) - frequency) + (span & START_MASK)
    store(states, 0, state)
    return end


def _precision(symbols: int) -> int:
    return _FEW_PRECISION if symbols <= _FEW_SYMBOLS else _PRECISION


def encode_runs(runs: Iterable[Run], tree: Tree, symbols: int) -> tuple[bytes, list[bytes]]:
    """Return the model that the runs share, and one stream a run."""
    grid, leaf_of = lay_out(tree, symbols)
    tables = len(tree.leaves) + 1
    counts, classified = np.zeros(_TALLIES * tables * symbols, np.int32), []
    for run in runs:
        classified.append(np.empty(-(-run.size // LANES) * LANES, np.uint16))
        if run.size:
            _classify(_turn(run, with_symbols=True), grid, leaf_of, classified[-1], counts)
    stored = pack_tables(counts.reshape(_TALLIES, -1).sum(0, dtype=np.int32), symbols)
    ranges, streams = unpack_ranges(Unpacker(stored), tables, symbols, _precision(symbols)), []
    for entries in classified:
        states, words = np.empty(LANES, np.uint32), np.empty(len(entries) + LANES, np.uint16)
        start = _encode(entries, ranges, _precision(symbols), states, words)
        is_certain = start == len(words) and np.all(states == _LOW)
        streams.append(b"" if is_certain else states.tobytes() + words[start:].tobytes())
    return Packer().number(symbols).raw(pack_tree(tree)).raw(stored).bytes(), streams


@kernel
def _fill_slots(ranges: U32, symbols: int, slots: U32) -> None:
    for index in range(len(ranges)):
        table, frequency = index // symbols, ranges[index] >> START_BITS
        start = (table << _PRECISION) + (ranges[index] & START_MASK)
        for offset in range(frequency):
            slots[start + offset] = index - table * symbols << 2 * _FIELD | frequency - 1 << _FIELD | offset


def _packed_tables(ranges: U32, symbols: int) -> U32:
    """Return each table of up to four symbols as a word.

    Its fields are the symbol that owns slot 0, then the last slots of symbols 0 to 2. A symbol
    before the owner has no last slot, so its field is one that no slot is above.
    """
    frequencies = np.zeros((len(ranges) // symbols, _FEW_SYMBOLS), np.int64)
    frequencies[:, :symbols] = ranges.reshape(-1, symbols) >> START_BITS
    last_slots = (frequencies.cumsum(1)[:, :-1] - 1) % (1 << _FEW_PRECISION)
    words = (frequencies > 0).argmax(1) << 3 * _FEW_PRECISION
    packed: U32 = (words + (last_slots << np.arange(3) * _FEW_PRECISION).sum(1)).astype(np.uint32)
    return packed


@inline
def _decode_few(table: Vector, state: Vector) -> tuple[Vector, Vector]:
    """Return the symbols and the states after them, from one word a table."""
    top = (1 << _FEW_PRECISION) - 1
    slot, symbol = as16(state) & top, as16(table >> 3 * _FEW_PRECISION)
    start, last = as16(splat(0)), as16(splat(top))
    for field in range(3):
        bound = as16(table >> field * _FEW_PRECISION) & top
        is_above = slot > bound
        symbol, start = where(is_above, symbol + 1, symbol), where(is_above, bound + 1, start)
        last = where(is_above, last, where(bound < last, bound, last))
    return as8(symbol), as32(last - start + 1) * (state >> _FEW_PRECISION) + as32(slot - start)


@kernel
def _decode(lanes: _Lanes, grid: Grid, leaf_of: U8, slots: U32, states: U32, words: U16) -> None:
    """`slots` has a word a cell for few symbols, and else a word for each slot of each table."""
    past, size, state, read = new_history(), len(lanes.symbols), load(states, 0), 0
    for at in range(0, lanes.steps * LANES, LANES):
        past = forget(past, load(lanes.planes, at))
        cell = cell_of(past, grid, lanes.planes, at, size)
        if grid.symbols <= _FEW_SYMBOLS:
            symbol, state = _decode_few(gather(slots, cell), state)
        else:
            slot = gather(slots, gather(leaf_of, cell) << _PRECISION | state & (1 << _PRECISION) - 1)
            symbol = as8(slot >> 2 * _FIELD)
            state = ((slot >> _FIELD & _FIELD_MASK) + 1) * (state >> _PRECISION) + (slot & _FIELD_MASK)
        store(lanes.symbols, at, symbol)
        is_low = state < _LOW
        state = where(is_low, state << 16 | as32(expand(words, read, bits(is_low))), state)
        read = min(read + count_ones(bits(is_low)), len(words) - LANES)
        past = remember(past, symbol, grid.gain)


class LaneTables:
    """The decoding side of `encode_runs`."""

    def __init__(self, model: Unpacker, planes: int) -> None:
        self.symbols = model.number(MAX_SYMBOLS)
        tree = unpack_tree(model)
        check(self.symbols and np.all(tree.features < OWN_FEATURES + planes), "lane model")
        self.tree, tables = tree, len(tree.leaves) + 1
        self._grid, self._leaf_of = lay_out(tree, self.symbols)
        ranges = unpack_ranges(model, tables, self.symbols, _precision(self.symbols))
        if self.symbols <= _FEW_SYMBOLS:
            self._slots = _packed_tables(ranges, self.symbols)[self._leaf_of]
        else:
            self._slots = np.zeros(tables << _PRECISION, np.uint32)
            _fill_slots(ranges, self.symbols, self._slots)

    def decode(self, stream: Data, run: Run) -> None:
        """Fill in a run's symbols, which are all below `symbols` whatever the stream holds."""
        check(len(stream) % 2 == 0 and not 0 < len(stream) < 4 * LANES, "lane stream")
        if not run.size:
            return
        states = np.frombuffer(stream[: 4 * LANES], np.uint32) if stream else np.full(LANES, _LOW, np.uint32)
        words = np.frombuffer(bytes(stream[4 * LANES :]) + bytes(2 * LANES), np.uint16)
        lanes = _turn(run, with_symbols=False)
        _decode(lanes, self._grid, self._leaf_of, self._slots, states, words)
        _from_lanes(lanes.symbols, lanes.steps, run.symbols)
