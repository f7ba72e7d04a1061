"""Learns any deflater's habits: it lists the matches that one might take, and codes whether this one did.

For each token it asks whether that is a literal, and then about one candidate after another until the answer
is yes. A profile says where the candidates come from:

    STARTS    the latest places where a token began with the same four bytes: all that the simplest hash
    RECORDS   the longest match, then the longest that is nearer than that, and so on: what a search finds
    LONG      the latest matches of seven bytes or more, which some keep a second table for
    RECENT    the latest matches of four bytes or more
    TRIPLE    the latest place with the same three bytes

Deflaters leave some of a match's positions out of their tables. So each position gets a *mark*, which says
where in its token it lay, and the model learns which marks a writer can see.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.context_mixer import Mixer, is_decoding
from fqfs.gzip.deflate.bits import low_bits
from fqfs.gzip.deflate.stretches import Parts, has_tokens
from fqfs.gzip.deflate.tokens import (
    LITERAL,
    MAX_MATCH,
    MIN_MATCH,
    WINDOW,
    distance_of,
    length_of,
    match,
    plain,
)
from fqfs.gzip.models.buckets import (
    MAX_HASH_BITS,
    Buckets,
    Search,
    candidate,
    enter_all,
    longest,
    nearest_triple,
    next_match,
    rank_in,
)
from fqfs.gzip.models.catalog import LONG, RECORDS, SOURCE_BITS, STARTS, TRIPLE, Profile
from fqfs.gzip.models.misses import code_miss
from fqfs.gzip.models.questions import IS_LITERAL, IS_TAKEN, IS_WHOLE, ask, grade, new_cells
from fqfs.jit import I32, I64, U8, inline, kernel, room, subroutine
from fqfs.jit.memory import common_prefix
from fqfs.jit.scalar import bit_length
from fqfs.jit.vector import LANES, load, store

_MOST_STARTS, _MOST_LONG, _MOST_RECENT = 6, 12, 24
_LEAST_LONG, _LEAST_RECENT = 7, 4
_MOST_SEARCHED = 12  # ends of one match at which the next match is looked for
_RING = 2 * WINDOW

# A mark is a place in a token (4 bits) below the token's size class (2 bits). The first four bytes of a match
# have places 1 to 4; later ones go round 5, 6, 7, since some deflaters enter every third.
_PLACES = np.array([1, 2, 3, 4, *[5, 6, 7] * (MAX_MATCH // 3 + LANES)], np.uint8)
_IN_LITERAL, _LAST, _LAST_OF_SHORT, _UNKNOWN, _NOWHERE = 0, 8, 9, 10, 15
_PLACE_BITS = 4


class Habits(NamedTuple):
    marks: U8
    places: U8
    heads: I32  # the latest token to start with each hash, plus 1
    links: I32  # what that was before each of the latest positions: a ring
    refused: I32  # for each distance, the latest position at which it was offered in vain
    cells: I64

    @classmethod
    def new(cls, size: int) -> "Habits":
        heads, links, refused = (
            np.zeros(count, np.int32) for count in (1 << MAX_HASH_BITS, _RING, WINDOW + 1)
        )
        return cls(room(size), _PLACES, heads, links, refused, new_cells())


@inline
def _note_start(buckets: Buckets, habits: Habits, at: int) -> None:
    """Put a position at the head of its chain of starts."""
    slot = buckets.hashes[at]
    habits.links[at & (_RING - 1)], habits.heads[slot] = habits.heads[slot], at + 1


@inline
def _mark_match(habits: Habits, at: int, length: int) -> None:
    """Mark a match's positions. Spoils the marks of up to 32 after them."""
    size = min(bit_length(length - 1) - 2, 3) << _PLACE_BITS
    for done in range(0, length, LANES):
        store(habits.marks, at + done, load(habits.places, done) | size)
    habits.marks[at + length - 1] = size | (_LAST if size else _LAST_OF_SHORT)


@inline
def _next_start(buckets: Buckets, habits: Habits, search: Search, last: int) -> int:
    """Return the candidate of `STARTS` that follows `last`."""
    at, floor, most = search
    link = habits.links[(at - distance_of(last)) & (_RING - 1)] if last else habits.heads[buckets.hashes[at]]
    for rank in range(rank_in(last) + 1 if last else 0, _MOST_STARTS):
        if link <= floor:
            break
        length = common_prefix(buckets.text, at, buckets.text, link - 1, most)
        if length >= _LEAST_RECENT:
            return candidate(match(length, at + 1 - link), rank)
        link = habits.links[(link - 1) & (_RING - 1)]
    return 0


@inline
def _next_candidate(
    buckets: Buckets, habits: Habits, search: Search, source: int, depth: int, last: int, best: int
) -> int:
    """Return a source's candidate after `last`, or its first if that is 0. `RECORDS` must beat `best`."""
    if source == RECORDS:
        return longest(buckets, search, rank_in(last) if last else depth, best, MAX_MATCH)
    if source == STARTS:
        return _next_start(buckets, habits, search, last)
    if source == TRIPLE:
        distance = 0 if last else distance_of(nearest_triple(buckets, search))
        text, at = buckets.text, search.at
        return match(common_prefix(text, at, text, at - distance, search.most), distance) if distance else 0
    first = rank_in(last) + 1 if last else 0
    return next_match(buckets, search, first, depth, _LEAST_LONG if source == LONG else _LEAST_RECENT)


@inline
def _search(at: int, floor: int, end: int) -> Search:
    """Return the widest search that deflate allows."""
    return Search(at, max(floor, at - WINDOW), min(end - at, MAX_MATCH))


@inline
def _ask_is_literal(
    mixer: Mixer, habits: Habits, at: int, here: int, later: int, history: int, answer: bool
) -> bool:
    """Ask, given the first candidates here and one byte later, and which of the last tokens were literals."""
    length, reach, rank = grade(length_of(here)), bit_length(distance_of(here)), min(rank_in(here), 3)
    mark = habits.marks[at - distance_of(here)] if here else _NOWHERE
    later_mark = habits.marks[at + 1 - distance_of(later)] if distance_of(later) > 1 else _NOWHERE
    gain = 3 + max(min(length_of(later) - length_of(here), 4), -2) if later else 0
    contexts = (
        length | (gain << 5) | (rank << 8) | (low_bits(history, 2) << 10),
        gain
        | (low_bits(later_mark, _PLACE_BITS) << 3)
        | (grade(rank_in(later)) << 7)
        | ((history & 1) << 12),
        mark | (rank << 6) | (low_bits(history, 5) << 8),
        min(length, 15) | (reach << 4) | ((gain > 3) << 9) | ((history & 1) << 10),
    )
    return ask(mixer, habits.cells, IS_LITERAL, contexts, answer)


class _Offer(NamedTuple):
    found: int
    source: int
    earlier: int  # how many of the source's candidates came before
    refused_length: int  # the longest so far


@inline
def _ask_is_taken(mixer: Mixer, habits: Habits, at: int, offer: _Offer, history: int, answer: bool) -> bool:
    """Ask whether the token is a candidate."""
    found, source, count, refused_length = offer
    length, reach = grade(length_of(found)), bit_length(distance_of(found))
    mark, is_first, follows_literal = habits.marks[at - distance_of(found)], count == 0, history & 1
    gain = 3 + max(min(length_of(found) - refused_length, 2), -2) if refused_length else 0
    contexts = (
        source | (min(count, 3) << 3) | (grade(rank_in(found)) << 5) | (gain << 10),
        source | (mark << 3) | (is_first << 9) | ((length >= _LEAST_LONG) << 10) | (follows_literal << 11),
        source | (length << 3) | (gain << 8) | (is_first << 11) | (follows_literal << 12),
        source | (reach << 3) | (min(length, 15) << 8),
    )
    return ask(mixer, habits.cells, IS_TAKEN, contexts, answer)


@subroutine
def _code_length(
    mixer: Mixer,
    buckets: Buckets,
    habits: Habits,
    search: Search,
    end: int,
    depth: int,
    whole: int,
    length: int,
) -> int:
    """Code where an optimal parser ends a match that could have `whole` bytes, from the longest down.

    It stops short where that lets the next match reach further, or makes the two lengths cheaper.
    """
    at, furthest = search.at, 0
    for tried in range(whole, MIN_MATCH, -1):
        short, following = whole - tried, 0
        if short < _MOST_SEARCHED and at + tried < end:
            enter_all(buckets, at + tried)
            following = longest(buckets, _search(at + tried, search.floor, end), depth, 0, MAX_MATCH)
        reach = tried + length_of(following) if following else 0
        gain = 3 + max(min(reach - furthest, 4), -2) if short else 0
        size, next_size = grade(tried), grade(length_of(following))
        contexts = (
            grade(short) | (gain << 5) | (min(next_size, 15) << 8),
            tried | (min(gain, 4) << 9),
            size | (next_size << 5) | (gain << 10),
            bit_length(distance_of(following)) | (min(next_size, 15) << 5) | (gain << 9),
        )
        if ask(mixer, habits.cells, IS_WHOLE, contexts, tried == length):
            return tried
        furthest = max(furthest, reach)
    return MIN_MATCH


@inline
def _code_match(
    mixer: Mixer,
    buckets: Buckets,
    habits: Habits,
    profile: Profile,
    search: Search,
    end: int,
    here: int,
    history: int,
    token: int,
) -> int:
    """Code a match, given the first candidate. Return it, or 0 if it is invalid."""
    order, found, count, refused_length, at = profile.order, here, 0, 0, search.at
    while True:
        source, distance = low_bits(order, SOURCE_BITS), distance_of(found)
        if found and habits.refused[distance] != at:
            answer = distance == distance_of(token) if profile.is_optimal else plain(found) == token
            if _ask_is_taken(
                mixer, habits, at, _Offer(found, source, count, refused_length), history, answer
            ):
                if not profile.is_optimal:
                    return plain(found)
                return match(
                    _code_length(
                        mixer, buckets, habits, search, end, profile.depth, length_of(found), length_of(token)
                    ),
                    distance,
                )
            habits.refused[distance], refused_length = at, max(refused_length, length_of(found))
        count += 1
        if not found or count == (_MOST_LONG if source == LONG else _MOST_RECENT):
            order, found, count = order >> SOURCE_BITS, 0, 0
            if not order:
                return code_miss(mixer, buckets, search, plain(here), token)
        found = _next_candidate(
            buckets, habits, search, low_bits(order, SOURCE_BITS), profile.depth, found, 0
        )


@kernel
def code_generally(
    mixer: Mixer, buckets: Buckets, profile: Profile, parts: Parts, tokens: I32, habits: Habits
) -> bool:
    """Code the blocks' tokens, and return whether they are valid."""
    source, count, marked, history = low_bits(profile.order, SOURCE_BITS), 0, 0, 0
    for part in range(len(parts.kinds)):
        end, floor = parts.texts[part + 1], parts.floors[part]
        at, here = parts.texts[part] if has_tokens(parts.kinds[part]) else end, 0
        for unknown in range(marked, at):  # history, or a stored block
            habits.marks[unknown] = _UNKNOWN
            _note_start(buckets, habits, unknown)
        while at < end:
            enter_all(buckets, at)
            search, later, token = _search(at, floor, end), 0, plain(tokens[count])
            here = here or _next_candidate(buckets, habits, search, source, profile.depth, 0, 0)
            if source == STARTS:
                _note_start(buckets, habits, at)
            if at + 1 < end:
                ahead = _search(at + 1, floor, end)
                later = _next_candidate(buckets, habits, ahead, source, profile.depth, 0, length_of(here) - 1)
            if _ask_is_literal(mixer, habits, at, here, later, history, token == LITERAL):
                token, here, history, habits.marks[at] = LITERAL, later, (history << 1) | 1, _IN_LITERAL
            else:
                token = _code_match(mixer, buckets, habits, profile, search, end, here, history, token)
                if not token:
                    return False
                _mark_match(habits, at, length_of(token))
                here, history = 0, history << 1
            if is_decoding(mixer):
                tokens[count] = token
            at, count = at + length_of(token), count + 1
        parts.tokens[part + 1], marked = count, end
    return True
