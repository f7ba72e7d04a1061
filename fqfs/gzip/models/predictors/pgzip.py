"""How Go's pgzip chooses its tokens at its default level, and so seqkit.

It keeps the latest position with each hash of four bytes, and the latest two with each hash of seven. It
makes a *plan* of some literals and then a match of any length, which is written as tokens:

    literals (20 bits) | the match's distance (16) | what is left of its length
"""

import numpy as np

from fqfs.gzip.deflate.bits import low_bits
from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, MIN_MATCH, WINDOW, match
from fqfs.gzip.models.buckets import multiplied
from fqfs.gzip.models.catalog import GOLDEN_HASH, Predictor
from fqfs.jit import I32, U8, inline, subroutine
from fqfs.jit.memory import common_prefix
from fqfs.jit.scalar import load_word, shift_down

_HASH_BITS = 15
_LONG_MULTIPLIER = 58295818150454627
_LONG_SLOTS = 1 << _HASH_BITS  # where the pairs start in the table, after the short hashes' slots
_LEAST = 4
_MARGIN = 11  # bytes at the end of a block that start no match
_SKIP_SHIFT = 6  # its stride grows by one for every 64 literals in a row
_LITERAL_BITS, _DISTANCE_BITS = 20, 16
_MOST_PLANNED = 1 << 16  # bytes. It takes no more at a time


def pgzip_table() -> I32:
    """Return an empty table. A slot holds a position plus 1."""
    return np.zeros(3 * _LONG_SLOTS, np.int32)


@inline
def _short_slot(text: U8, at: int) -> int:
    """Return where the table keeps the latest position with these four bytes."""
    return multiplied(load_word(text, at), _LEAST, GOLDEN_HASH, _HASH_BITS)


@inline
def _long_slot(text: U8, at: int) -> int:
    """Return where the table keeps the latest position with these seven bytes. The one before follows."""
    return _LONG_SLOTS + 2 * shift_down((load_word(text, at) << 8) * _LONG_MULTIPLIER, 64 - _HASH_BITS)


@inline
def _enter(text: U8, table: I32, short: int, long: int) -> None:
    """Enter a position under its short hash, and the same or another under its long one."""
    slot = _long_slot(text, long)
    table[_short_slot(text, short)], table[slot], table[slot + 1] = short + 1, long + 1, table[slot]


@inline
def _length(text: U8, at: int, source: int, floor: int, most: int) -> int:
    """Return the length of a match, or 0 if it is too short or out of reach."""
    length = common_prefix(text, at, text, source, most) if max(floor, at - WINDOW + 1) <= source < at else 0
    return length if length >= _LEAST else 0


@inline
def _better_of_pair(text: U8, table: I32, at: int, floor: int, end: int) -> tuple[int, int]:
    """Return the length and the source of the better match under the long hash."""
    slot, most = _long_slot(text, at), min(end - at, MAX_MATCH)
    latest, earlier = table[slot] - 1, table[slot + 1] - 1
    first, second = _length(text, at, latest, floor, most), _length(text, at, earlier, floor, most)
    return (second, earlier) if second > first else (first, latest)


@inline
def _first_match(text: U8, table: I32, start: int, floor: int, end: int) -> tuple[int, int]:
    """Return the position and the source of the next match, or `end` twice."""
    at, following = start, start + 1
    while following <= end - _MARGIN:
        length, source = _better_of_pair(text, table, at, floor, end)
        short = table[_short_slot(text, at)] - 1
        _enter(text, table, at, at)
        if not length:
            length, source = _length(text, at, short, floor, min(end - at, MAX_MATCH)), short
            slot = _long_slot(text, following)
            for later in (table[slot] - 1, table[slot + 1] - 1):
                if (
                    length
                    and _length(text, following, later, floor, min(end - following, MAX_MATCH)) > length
                ):
                    at, source = following, later
                    break
        if length:
            _enter(text, table, following, following)
            return at, source
        at, following = following, following + 1 + ((following - start) >> _SKIP_SHIFT)
    return end, end


@subroutine
def _plan(text: U8, table: I32, predictor: Predictor, start: int, floor: int, end: int) -> int:
    """Return the plan from a position on, and enter what the writer would."""
    end = min(end, start + _MOST_PLANNED)
    at, source = _first_match(text, table, start, floor, end)
    if at == end:
        return end - start
    length, skipped = common_prefix(text, at, text, source, end - at), predictor.skipped
    if (
        length < predictor.nice and at + length < end - _MARGIN
    ):  # a match of what follows may cover this one too
        other = table[_long_slot(text, at + length)] - 1 - length + skipped
        other_length = _length(text, at + skipped, other, floor, end - at - skipped)
        if other_length > length:
            at, source, length = at + skipped, other, other_length
    while source > floor and at > start and text[source - 1] == text[at - 1]:
        at, source, length = at - 1, source - 1, length + 1
    last = at + length - 1
    if last + 1 < end - _MARGIN:
        _enter(text, table, at + 1, at + 1)
        _enter(text, table, at + 3, at + 2)
        for long in range(at + 5, last, 3):
            _enter(text, table, long + 1, long)
        _enter(text, table, last, last)
    return (at - start) | (((at - source) | (length << _DISTANCE_BITS)) << _LITERAL_BITS)


@subroutine
def warm_pgzip(text: U8, table: I32, predictor: Predictor, at: int, end: int) -> None:
    """Empty the table, and enter what the writer would for some history."""
    floor = at
    for slot in range(len(table)):
        table[slot] = 0
    while at < end:
        plan = _plan(text, table, predictor, at, floor, end)
        at += low_bits(plan, _LITERAL_BITS) + (plan >> (_LITERAL_BITS + _DISTANCE_BITS))


@inline
def predict_pgzip(
    text: U8, table: I32, predictor: Predictor, at: int, floor: int, end: int, held: int
) -> tuple[int, int]:
    """Return the token at a position, and what is then left of the plan, or 0."""
    plan = held or _plan(text, table, predictor, at, floor, end)
    if low_bits(plan, _LITERAL_BITS):
        return LITERAL, plan - 1
    distance, left = low_bits(plan >> _LITERAL_BITS, _DISTANCE_BITS), plan >> (_LITERAL_BITS + _DISTANCE_BITS)
    if left <= MAX_MATCH:
        return match(left, distance), 0
    length = MAX_MATCH if left > MAX_MATCH + MIN_MATCH else MAX_MATCH - MIN_MATCH
    return match(length, distance), plan - (length << (_LITERAL_BITS + _DISTANCE_BITS))
