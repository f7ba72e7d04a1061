"""Codes a stretch's tokens as the answers to questions."""

from fqfs.codecs.entropy.context_mixer import Mixer, is_decoding
from fqfs.gzip.corrections.choices import code_raw
from fqfs.gzip.deflate.bits import low_bits
from fqfs.gzip.deflate.stretches import Parts, has_tokens
from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, MIN_MATCH, distance_of, length_of, match, plain
from fqfs.gzip.models.buckets import Buckets, enter_all, longest
from fqfs.gzip.models.catalog import RECORDS, SOURCE_BITS, STARTS, Profile
from fqfs.gzip.models.general.candidates import (
    UNKNOWN,
    Habits,
    Scope,
    mark_token,
    next_candidate,
    note_start,
    search_in,
)
from fqfs.gzip.models.general.questions import Proposal, ask_ends, ask_is_literal, ask_is_taken
from fqfs.gzip.models.misses import code_miss
from fqfs.jit import I32, inline, kernel, subroutine

_MOST_OFFERS = 24  # from one source
_MOST_GLANCES = 12  # ends of one match at which the next match is looked for
_DISTANCE_BITS, _LENGTH_BITS = 15, 8


@subroutine
def _code_limits(mixer: Mixer, tokens: I32) -> tuple[int, int, int]:
    """Code how far the furthest match is, and how long the shortest and the longest are."""
    furthest, shortest, most = 1, MAX_MATCH, MIN_MATCH
    for index in range(0 if is_decoding(mixer) else len(tokens)):
        length = length_of(tokens[index])
        furthest, most = max(furthest, distance_of(tokens[index])), max(most, length)
        shortest = min(shortest, MAX_MATCH if length == LITERAL else length)
    return (
        1 + code_raw(mixer, _DISTANCE_BITS, furthest - 1),
        MIN_MATCH + code_raw(mixer, _LENGTH_BITS, shortest - MIN_MATCH),
        MIN_MATCH + code_raw(mixer, _LENGTH_BITS, most - MIN_MATCH),
    )


@subroutine
def _code_length(
    mixer: Mixer, buckets: Buckets, habits: Habits, scope: Scope, depth: int, at: int, whole: int, real: int
) -> int:
    """Code where an optimal parser ends a match that could have `whole` bytes, from the longest down.

    It stops short where that lets the next match reach further, or makes the two lengths cheaper.
    """
    furthest = 0
    for length in range(whole, scope.shortest, -1):
        following = 0
        if whole - length < _MOST_GLANCES:
            enter_all(buckets, at + length)
            following = longest(buckets, search_in(scope, at + length), depth, 0, MAX_MATCH)
        if ask_ends(mixer, habits, length, whole - length, following, furthest, length == real):
            return length
        furthest = max(furthest, length + length_of(following) if following else 0)
    return scope.shortest


@inline
def _code_match(
    mixer: Mixer,
    buckets: Buckets,
    habits: Habits,
    profile: Profile,
    scope: Scope,
    at: int,
    first: int,
    history: int,
    token: int,
) -> int:
    """Code a match, given the first candidate. Return it, or 0 if it is invalid."""
    search, order, found, earlier, refused = search_in(scope, at), profile.order, first, 0, 0
    while True:
        length, distance = length_of(found), distance_of(found)
        if found and habits.refused[distance] != at:
            answer = distance == distance_of(token) and (profile.is_optimal or length == length_of(token))
            offer = Proposal(found, low_bits(order, SOURCE_BITS), earlier, refused)
            if ask_is_taken(mixer, habits, at, offer, history, bool(answer)):
                if profile.is_optimal:
                    length = _code_length(
                        mixer, buckets, habits, scope, profile.glance, at, length, length_of(token)
                    )
                return match(length, distance)
            habits.refused[distance], refused = at, max(refused, length)
        earlier += 1
        if not found or earlier == _MOST_OFFERS:
            order, found, earlier = order >> SOURCE_BITS, 0, 0
            if not order:
                return code_miss(mixer, buckets, search, plain(first), token)
        source = low_bits(order, SOURCE_BITS)
        found = next_candidate(buckets, habits, search, source, profile.depth, scope.shortest, found)


@kernel
def code_generally(
    mixer: Mixer, buckets: Buckets, profile: Profile, parts: Parts, tokens: I32, habits: Habits
) -> bool:
    """Code the blocks' tokens, and return whether they are valid."""
    furthest, shortest, most = _code_limits(mixer, tokens)
    source, count, marked, history = low_bits(profile.order, SOURCE_BITS), 0, 0, 0
    for part in range(len(parts.kinds)):
        scope = Scope(parts.floors[part], parts.texts[part + 1], furthest, shortest, most)
        at, here = parts.texts[part] if has_tokens(parts.kinds[part]) else scope.end, 0
        for unknown in range(marked, at):  # history, or a stored block
            habits.marks[unknown] = UNKNOWN
            note_start(buckets, habits, unknown)
        while at < scope.end:
            enter_all(buckets, at)
            search, ahead, token = search_in(scope, at), search_in(scope, at + 1), plain(tokens[count])
            here = here or next_candidate(buckets, habits, search, source, profile.depth, shortest, 0)
            if source == STARTS:
                note_start(buckets, habits, at)
            least = max(length_of(here), shortest) if source == RECORDS else shortest
            later = (
                next_candidate(buckets, habits, ahead, source, profile.glance, least, 0) if ahead.most else 0
            )
            if ask_is_literal(mixer, habits, at, here, later, history, token == LITERAL):
                token, here = LITERAL, later if profile.glance == profile.depth else 0
            else:
                token, here = _code_match(mixer, buckets, habits, profile, scope, at, here, history, token), 0
                if not token:
                    return False
            if is_decoding(mixer):
                tokens[count] = token
            mark_token(habits, at, length_of(token))
            at, count, history = at + length_of(token), count + 1, (history << 1) | (token == LITERAL)
        parts.tokens[part + 1], marked = count, scope.end
    return True
