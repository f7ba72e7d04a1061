"""Chooses each column's cheapest form, and turns its values into what that form codes."""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.costs import BIT, entropy, log_table
from fqfs.codecs.entropy.numbers import EXACT_LIMIT, bin_of
from fqfs.codecs.names import program
from fqfs.codecs.names.program import MAX_COLUMNS
from fqfs.codecs.names.tokenise import CLOCK, SHAPE_COLUMN, TEXT, WIDTH_BITS, Fields
from fqfs.jit import I32, I64, Strings, inline, kernel
from fqfs.jit.memory import common_prefix

_SYMBOL_COST = 4 * BIT  # of each symbol in a stored table
_FEWEST_USES = 4  # a rarer text is cheaper spelled out than kept in the table
_TWIN_TRIES = 8  # how many of a column's first values look for an earlier field that they repeat
_TWIN_REACH = 128
_COUNT, _FIRST, _VARIES, _TWIN, _TWIN_HITS, _LATEST, _NEXT = range(7)
_SUMMARY = 7
_BY_SHIFT, _BY_BIN = range(2)


class ColumnPlan(NamedTuple):
    model: bytes
    step_of: I64  # each column's, or -1 for a constant
    codes: I64  # for each field, its rank in its table, or the number less its BASE


class _Coding(NamedTuple):
    """A way to code a column of numbers. The cheapest sorts first."""

    cost: int
    mode: int
    shift: int = 0


class _StepHead(NamedTuple):
    """A step's row, up to its table's size."""

    mode: int
    width: int = 0
    base: int = 0
    shift: int = 0
    table_size: int = 0


class _Listed(NamedTuple):
    """The fields that vary, column by column."""

    indices: I64
    values: I64
    lengths: I64  # of their reads


class _NumberColumn(NamedTuple):
    step: _StepHead
    gaps: I64  # between the numbers of its table
    codes: I64


class _TextColumn(NamedTuple):
    step: _StepHead
    table: list[bytes]
    codes: I64


@kernel
def _summarise(fields: Fields, summaries: I64) -> None:
    """Find the columns that vary, and those that repeat an earlier field of the same name."""
    for record in range(len(fields.name_starts) - 1):
        start = fields.name_starts[record]
        for field in range(start, fields.name_starts[record + 1]):
            if fields.columns[field] == SHAPE_COLUMN:
                continue
            value, summary = fields.values[field], summaries[fields.columns[field] * _SUMMARY :]
            if summary[_COUNT] == 0:
                summary[_FIRST] = value
            if summary[_COUNT] < _TWIN_TRIES and summary[_TWIN_HITS] <= summary[_COUNT] // 2:
                for earlier in range(max(start, field - _TWIN_REACH), field):
                    if fields.values[earlier] == value and fields.columns[earlier] != SHAPE_COLUMN:
                        summary[_TWIN], summary[_TWIN_HITS] = fields.columns[earlier], summary[_COUNT] // 2
            twin = summaries[summary[_TWIN] * _SUMMARY + _LATEST] - 1
            summary[_TWIN_HITS] += twin >= start and fields.values[twin] == value
            summary[_VARIES] |= value != summary[_FIRST]
            summary[_COUNT] += 1
            summary[_LATEST] = field + 1


@kernel
def _list_by_column(fields: Fields, lengths: I64, summaries: I64, listed: _Listed) -> None:
    """Sort the fields that vary by column, with a counting sort."""
    for record in range(len(fields.name_starts) - 1):
        for field in range(fields.name_starts[record], fields.name_starts[record + 1]):
            summary = summaries[fields.columns[field] * _SUMMARY :]
            if summary[_VARIES]:
                at, summary[_NEXT] = summary[_NEXT], summary[_NEXT] + 1
                listed.indices[at], listed.values[at] = field, fields.values[field]
                listed.lengths[at] = lengths[record]


@kernel
def _cost(values: I64, method: int, shift: int, counts: I32, logs: I32) -> int:
    """Return about what numbers cost as symbols and raw bits, split by a shift or by their bins."""
    raw_bits = 0
    for index in range(len(values)):
        symbol, open_bits = values[index] >> shift, shift
        if method != _BY_SHIFT:
            symbol, open_bits = bin_of(abs(values[index]))
            symbol = 2 * symbol + (values[index] < 0)
        counts[symbol] += 1
        raw_bits += open_bits
    used = 0
    for symbol in range(len(counts)):
        used += counts[symbol] > 0
    return entropy(logs, counts) + raw_bits * BIT + used * _SYMBOL_COST


def _coded_size(values: I64, method: int, shift: int = 0, symbols: int = 256) -> int:
    return _cost(np.ascontiguousarray(values), method, shift, np.zeros(symbols, np.int32), log_table())


def _cheapest_mode(codes: I64) -> _Coding:
    """Return the best way to code numbers from 0 up."""
    top = int(codes.max())
    shift = max(top.bit_length() - 8, 0)
    options = [
        _Coding(_coded_size(codes, _BY_SHIFT, shift), program.BOUNDED, shift),
        _Coding(_coded_size(codes, _BY_BIN), program.BINNED),
        _Coding(_coded_size(np.diff(codes), _BY_BIN) + 16 * BIT, program.DELTA),
    ]
    if shift and top < EXACT_LIMIT:
        options.append(_Coding(_coded_size(codes, _BY_SHIFT, 0, EXACT_LIMIT), program.EXACT))
    return min(options)


def _ranked(codes: I64) -> tuple[I64, I64]:
    """Return the distinct values in order, and each value's rank among them."""
    if codes.max() > 8 * len(codes):
        distinct, ranks = np.unique(codes, return_inverse=True)
        return distinct, ranks
    is_used = np.bincount(codes) > 0
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[codes]


def _width_of(numbers: I64, widths: I64) -> int:
    least = int(widths.min())
    longer = range(least + 1, int(widths.max()) + 1)
    is_padded = any(np.any((widths == width) & (numbers < 10 ** (width - 1))) for width in longer)
    return program.ANY_WIDTH if is_padded else least


def _plan_numbers(values: I64, lengths: I64, is_clock: bool) -> _NumberColumn:
    """Choose how to code a column of numbers, whose reads have these lengths."""
    numbers = values >> WIDTH_BITS
    width = program.AS_CLOCK if is_clock else _width_of(numbers, values & ((1 << WIDTH_BITS) - 1))
    base, nothing = int(numbers.min()), np.zeros(0, np.int64)
    codes = numbers - base
    cost, mode, shift = _cheapest_mode(codes)
    if _coded_size(numbers - lengths, _BY_BIN) < cost:
        return _NumberColumn(_StepHead(program.FROM_LENGTH, width), nothing, numbers)
    # Patterned flow cells place reads on a lattice, so only some coordinates ever occur.
    distinct, ranks = _ranked(codes)
    if 2 * len(distinct) < len(numbers) and len(distinct) <= distinct[-1]:
        gaps = np.diff(distinct, prepend=0)
        ranked_cost, ranked_mode, ranked_shift = _cheapest_mode(ranks)
        if ranked_cost + _coded_size(gaps, _BY_BIN) * 5 // 4 < cost:
            return _NumberColumn(_StepHead(ranked_mode, width, base, ranked_shift, len(gaps)), gaps, ranks)
    return _NumberColumn(_StepHead(mode, width, base, shift), nothing, codes)


@inline
def shared_prefix(texts: Strings, left: int, right: int) -> int:
    """Return how many first bytes two texts have in common."""
    at, other = texts.offsets[left], texts.offsets[right]
    most = min(texts.offsets[left + 1] - at, texts.offsets[right + 1] - other)
    return common_prefix(texts.data, at, texts.data, other, most)


@kernel
def _total_prefix(texts: Strings, values: I64, codes: I64) -> int:
    """Return how many more first bytes the spelled texts share with their predecessors than with others."""
    total = 0
    for index in range(1, len(values)):
        if codes[index] == 0:
            total += shared_prefix(texts, values[index], values[index - 1])
            total -= shared_prefix(texts, values[index], values[(index + len(values) // 2) % len(values)])
    return total


def _plan_texts(values: I64, texts: Strings) -> _TextColumn:
    """Choose how to code a column of texts: the common ones go in a table, and the others are spelled."""
    distinct, which = _ranked(values)
    uses = np.bincount(which)
    common = np.argsort(-uses, kind="stable")[: np.count_nonzero(uses >= _FEWEST_USES)]
    code_of = np.zeros(len(distinct), np.int64)
    code_of[common] = np.arange(1, len(common) + 1)
    codes, starts, ends = code_of[which], texts.offsets[distinct], texts.offsets[distinct + 1]
    places = int((ends - starts)[code_of == 0].max(initial=1))
    is_sorted = 2 * _total_prefix(texts, values, codes) > np.count_nonzero(codes == 0)
    mode = program.SPELLED_AFTER_PREFIX if is_sorted else program.SPELLED
    table = [texts.data[start:end].tobytes() for start, end in zip(starts[common], ends[common], strict=True)]
    step = _StepHead(mode, shift=min(places, program.MAX_LETTER_PLACES), table_size=len(table))
    return _TextColumn(step, table, codes)


def _as_text(marker: int, value: int, texts: Strings) -> bytes:
    if marker == TEXT:
        return texts.data[texts.offsets[value] : texts.offsets[value + 1]].tobytes()
    number = value >> WIDTH_BITS
    if marker == CLOCK:
        return b"%02d:%02d:%02d" % (number // 3600, number // 60 % 60, number % 60)
    return b"%0*d" % (value & ((1 << WIDTH_BITS) - 1), number)


def plan_columns(fields: Fields, lengths: I64) -> ColumnPlan:
    """Return the program for names with these fields, whose reads have these lengths."""
    summaries = np.zeros((MAX_COLUMNS + 1, _SUMMARY), np.int64)
    _summarise(fields, summaries.ravel())
    sizes = summaries[:, _COUNT] * summaries[:, _VARIES]
    summaries[:, _NEXT] = sizes.cumsum() - sizes
    listed = _Listed(*np.empty((len(_Listed._fields), int(sizes.sum())), np.int64))
    _list_by_column(fields, lengths, summaries.ravel(), listed)

    texts, codes, step_of = fields.texts.found(), np.empty_like(fields.values), np.full(MAX_COLUMNS, -1)
    steps: list[list[int]] = []
    literals, tables, gaps, markers = [], [], [], list[int]()
    for pattern in fields.patterns.found().items():
        literal = b""
        for byte in pattern[1:]:
            if byte > TEXT:
                literal += bytes([byte])
                continue
            column = len(markers)
            markers.append(byte)
            count, first, varies, twin, twin_hits, _, end = summaries[column].tolist()
            if not varies:
                literal += _as_text(byte, first, texts) if count else b""
                continue
            where, values, read_lengths = (part[end - count : end] for part in listed)
            if byte == TEXT:
                step, table, codes[where] = _plan_texts(values, texts)
                tables += table
            else:
                step, table_gaps, codes[where] = _plan_numbers(values, read_lengths, byte == CLOCK)
                gaps.append(table_gaps)
            has_twin = 2 * twin_hits > count and twin < column and markers[twin] == byte
            step_of[column] = len(steps)
            steps.append([*step, int(step_of[twin]) + 1 if has_twin else 0])
            literals.append(literal)
            literal = b""
        steps.append([*_StepHead(program.LAST), 0])
        literals.append(literal)
    return ColumnPlan(program.pack_program(steps, literals + tables, gaps), step_of, codes)
