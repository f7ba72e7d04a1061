"""Any token at all: its length, then which of the matches that long it is."""

from fqfs.codecs.entropy.context_mixer import Mixer, is_decoding
from fqfs.gzip.corrections.choices import (
    MISSED_DISTANCE,
    MISSED_LENGTH,
    MISSED_RANK,
    code_flag,
    code_number,
    code_raw,
)
from fqfs.gzip.deflate.tokens import LITERAL, MIN_MATCH, distance_of, length_of, match
from fqfs.gzip.models.buckets import Buckets, Query, next_match, rank_in
from fqfs.jit import U8, inline, subroutine
from fqfs.jit.memory import same
from fqfs.jit.scalar import bit_length

_DEPTH = 4096  # entries. It bounds the time that a token takes
_MOST_PASSED = 1024
_DISTANCE_BITS = 15
_MOST_LENGTH_CONTEXT = 15


@inline
def _checked(text: U8, at: int, length: int, distance: int) -> int:
    """Return a match if the text has it, or else 0."""
    return match(length, distance) if distance <= at and same(text, at, text, at - distance, length) else 0


@subroutine
def code_miss(mixer: Mixer, buckets: Buckets, search: Query, expected: int, token: int) -> int:
    """Code a token that was not the `expected` one. Return it, or 0 if it is invalid."""
    context = min(length_of(expected), _MOST_LENGTH_CONTEXT)
    spare = code_number(mixer, MISSED_LENGTH, context, max(length_of(token) - (MIN_MATCH - 1), 0))
    if not spare:
        return LITERAL
    length, place, found = spare + MIN_MATCH - 1, 0, 0
    if length > search.most:
        return 0
    distance = distance_of(expected)
    if distance and code_flag(
        mixer, MISSED_DISTANCE, int(length < length_of(expected)), distance == distance_of(token)
    ):
        return _checked(buckets.text, search.at, length, distance)
    if not is_decoding(mixer):
        for nearer in range(_MOST_PASSED if len(buckets.hashes) else 0):
            found = next_match(buckets, search, rank_in(found) + (nearer > 0), _DEPTH, length)
            if not found or distance_of(found) >= distance_of(token):
                place = nearer + 1 if distance_of(found) == distance_of(token) else 0
                break
    place = code_number(mixer, MISSED_RANK, min(bit_length(spare), 5), place)
    if not place:
        return _checked(
            buckets.text, search.at, length, 1 + code_raw(mixer, _DISTANCE_BITS, distance_of(token) - 1)
        )
    if is_decoding(mixer):
        for nearer in range(place if len(buckets.hashes) else 0):
            found = next_match(buckets, search, rank_in(found) + (nearer > 0), _DEPTH, length)
            if not found:
                return 0
    return match(length, distance_of(found)) if found else 0
