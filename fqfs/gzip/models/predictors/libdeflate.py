"""How libdeflate chooses its tokens at levels 1 to 9, and so bgzip and fastp."""

from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, MIN_MATCH, WINDOW, distance_of, length_of, plain
from fqfs.gzip.models.buckets import Buckets, Query, longest, nearest_triple
from fqfs.gzip.models.catalog import (
    LIBDEFLATE_FASTEST,
    LIBDEFLATE_GREEDY,
    LIBDEFLATE_LAZIER,
    LIBDEFLATE_LAZY,
    OLD_LIBDEFLATE_GREEDY,
    OLD_LIBDEFLATE_LAZY,
    Predictor,
)
from fqfs.jit import I32, U8, inline, subroutine
from fqfs.jit.scalar import bit_length

FIRST_REVIEW = 10_000  # bytes into a block at which the lazy levels first choose their least length again
_SAMPLE, _LEAST_SAMPLE = 4096, 512  # bytes at a block's start that decide its least length
_LEAST_LOOKAHEAD = 5
_FURTHEST_TRIPLE, _FURTHEST_LAZY_TRIPLE = 4096, 8192
_RARE_SHIFT = 10  # a literal that is under a 1,024th of all is not counted as used
PUT_OFF_TWICE = 1 << 32  # marks a held match that another literal precedes


@inline
def _least_length(used: int, depth: int) -> int:
    """Return the shortest match worth taking, which is longer where few literals make them cheap."""
    least = 3 + (used < 80) + (used < 45) + (used < 16) + (used < 10) + (used < 8) + (used < 6)
    return min(least, 4 if depth < 5 else 5 if depth < 10 else 7 if depth < 16 else least)


@subroutine
def first_least_length(predictor: Predictor, text: U8, at: int, end: int, literals: I32) -> int:
    """Return the least length of a match at a block's start, and set the counts of literals to 0."""
    used = 0
    for byte in range(len(literals)):
        literals[byte] = 0
    for sampled in range(at, min(at + _SAMPLE, end)):
        literals[text[sampled]] = 1
    for byte in range(len(literals)):
        used, literals[byte] = used + literals[byte], 0
    if predictor.rules == LIBDEFLATE_FASTEST:
        return MIN_MATCH + 1
    is_old = predictor.rules >= OLD_LIBDEFLATE_GREEDY
    return MIN_MATCH if is_old or end - at < _LEAST_SAMPLE else _least_length(used, predictor.depth)


@subroutine
def reviewed_least_length(predictor: Predictor, literals: I32) -> int:
    """Return the least length of a match, from the block's literals so far."""
    total = used = 0
    for byte in range(len(literals)):
        total += literals[byte]
    for byte in range(len(literals)):
        used += literals[byte] > total >> _RARE_SHIFT
    return _least_length(used, predictor.depth)


@inline
def _find(
    buckets: Buckets, predictor: Predictor, at: int, floor: int, end: int, depth: int, best: int
) -> int:
    """Return the best match that beats `best`, or 0. The first position is under a wrong hash, so is lost."""
    search = Query(at, max(floor + 1, at - (WINDOW - 1)), min(end - at, MAX_MATCH))
    if search.most < _LEAST_LOOKAHEAD:
        return 0
    found = plain(longest(buckets, search, depth, best, predictor.nice))
    return nearest_triple(buckets, search) if not found and best < MIN_MATCH else found


@inline
def _gain(held: int, later: int) -> int:
    """Return about how many bits a later match saves."""
    saved = bit_length(distance_of(held)) - bit_length(distance_of(later))
    return 4 * (length_of(later) - length_of(held)) + saved


@inline
def predict_libdeflate(
    buckets: Buckets, predictor: Predictor, at: int, floor: int, end: int, held: int, least: int
) -> tuple[int, int]:
    """Return the token at a position, and the match that is then held for the next one, or 0."""
    rules = predictor.rules
    if held & PUT_OFF_TWICE:
        return LITERAL, plain(held)
    if not held:
        held = _find(buckets, predictor, at, floor, end, predictor.depth, least - 1)
        furthest = _FURTHEST_TRIPLE if rules == LIBDEFLATE_GREEDY else _FURTHEST_LAZY_TRIPLE
        is_too_far = (
            rules < OLD_LIBDEFLATE_GREEDY and length_of(held) == MIN_MATCH and distance_of(held) > furthest
        )
        if not held or is_too_far:
            return LITERAL, 0
    is_old = rules == OLD_LIBDEFLATE_LAZY
    steps = 2 if rules == LIBDEFLATE_LAZIER else 1 if is_old or rules == LIBDEFLATE_LAZY else 0
    for step in range(1, 1 + steps if length_of(held) < predictor.nice else 1):
        later = _find(
            buckets, predictor, at + step, floor, end, predictor.depth >> step, length_of(held) - (not is_old)
        )
        if later and (is_old or _gain(held, later) > 4 * step - 2):
            return LITERAL, later if step == 1 else later | PUT_OFF_TWICE
    return held, 0
