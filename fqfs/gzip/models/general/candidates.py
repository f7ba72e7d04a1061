"""The matches that a deflater might take. A profile says which of these sources to offer, and in what order:

    STARTS    the latest tokens that began with the same four bytes: all that the simplest deflaters enter
    RECORDS   the longest match, then the longest that is nearer than that, and so on: what a search finds
    LONG      the latest matches of seven bytes or more, which some keep a second table for
    RECENT    the latest matches of four bytes or more
    TRIPLE    the latest place with the same three bytes

Deflaters leave some of a match's positions out of their tables. So each position gets a *mark*, which says
where in its token it lay, and the model learns which marks a writer can see.
"""

from typing import NamedTuple

import numpy as np

from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, WINDOW, distance_of, match
from fqfs.gzip.models.buckets import (
    MAX_HASH_BITS,
    Buckets,
    Query,
    candidate,
    longest,
    nearest_triple,
    next_match,
    rank_in,
)
from fqfs.gzip.models.catalog import LONG, RECORDS, STARTS, TRIPLE
from fqfs.gzip.models.general.cells import new_cells
from fqfs.jit import I32, I64, U8, inline, room
from fqfs.jit.memory import common_prefix
from fqfs.jit.scalar import bit_length
from fqfs.jit.vector import LANES, load, store

LEAST_LONG, _LEAST_RECENT = 7, 4
_MOST_STARTS = 6
_RING = 2 * WINDOW

# A mark is a place in a token below the token's size class. The first four bytes of a match have places 1 to
# 4; later ones go round 5, 6, 7, since some deflaters enter every third.
PLACE_BITS, MARK_BITS = 4, 6
_PLACES = np.array([1, 2, 3, 4, *[5, 6, 7] * (MAX_MATCH // 3 + LANES)], np.uint8)
_IN_LITERAL, _LAST, _LAST_OF_SHORT, UNKNOWN, NOWHERE = 0, 8, 9, 10, 15


class Habits(NamedTuple):
    marks: U8
    places: U8
    heads: I32  # the latest token to start with each hash, plus 1
    links: I32  # what that was before each of the latest positions: a ring
    refused: I32  # for each distance, the latest position at which it was offered in vain
    cells: I64

    @classmethod
    def new(cls, size: int) -> "Habits":
        heads, links = np.zeros(1 << MAX_HASH_BITS, np.int32), np.zeros(_RING, np.int32)
        return cls(room(size), _PLACES, heads, links, np.zeros(WINDOW + 1, np.int32), new_cells())


class Scope(NamedTuple):
    """A block, and the limits that all of its stretch's matches keep to. Hardware often has narrow ones."""

    floor: int
    end: int
    furthest: int
    shortest: int
    longest: int


@inline
def search_in(scope: Scope, at: int) -> Query:
    """Return the search at a position."""
    return Query(at, max(scope.floor, at - scope.furthest), min(scope.end - at, scope.longest))


@inline
def note_start(buckets: Buckets, habits: Habits, at: int) -> None:
    """Put a position at the head of its chain of starts."""
    slot = buckets.hashes[at]
    habits.links[at & (_RING - 1)], habits.heads[slot] = habits.heads[slot], at + 1


@inline
def mark_token(habits: Habits, at: int, length: int) -> None:
    """Mark a token's positions. Spoils the marks of up to 32 after them."""
    if length == LITERAL:
        habits.marks[at] = _IN_LITERAL
        return
    size = min(bit_length(length - 1) - 2, 3) << PLACE_BITS
    for done in range(0, length, LANES):
        store(habits.marks, at + done, load(habits.places, done) | size)
    habits.marks[at + length - 1] = size | (_LAST if size else _LAST_OF_SHORT)


@inline
def _next_start(buckets: Buckets, habits: Habits, search: Query, least: int, last: int) -> int:
    """Return the candidate of `STARTS` that follows `last`."""
    at, floor, most = search
    link = habits.links[(at - distance_of(last)) & (_RING - 1)] if last else habits.heads[buckets.hashes[at]]
    for rank in range(rank_in(last) + 1 if last else 0, _MOST_STARTS):
        if link <= floor:
            break
        length = common_prefix(buckets.text, at, buckets.text, link - 1, most)
        if length >= least:
            return candidate(match(length, at + 1 - link), rank)
        link = habits.links[(link - 1) & (_RING - 1)]
    return 0


@inline
def next_candidate(
    buckets: Buckets, habits: Habits, search: Query, source: int, depth: int, least: int, last: int
) -> int:
    """Return a source's next candidate of `least` bytes or more after `last`, or its first if that is 0."""
    if source == RECORDS:
        return longest(buckets, search, rank_in(last) if last else depth, least - 1, MAX_MATCH)
    if source == TRIPLE:
        distance = 0 if last else distance_of(nearest_triple(buckets, search))
        length = common_prefix(buckets.text, search.at, buckets.text, search.at - distance, search.most)
        return match(length, distance) if distance and length >= least else 0
    least = max(least, LEAST_LONG if source == LONG else _LEAST_RECENT)
    if source == STARTS:
        return _next_start(buckets, habits, search, least, last)
    return next_match(buckets, search, rank_in(last) + 1 if last else 0, depth, least)
