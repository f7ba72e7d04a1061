"""How zlib chooses its tokens, and so GNU gzip, pigz, Java, Python, bcl2fastq and MinKNOW; and zlib-ng."""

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
from fqfs.gzip.models.buckets import Buckets, Query, enter_all, longest
from fqfs.gzip.models.catalog import ZLIB_LAZY, Predictor
from fqfs.jit import inline

_FURTHEST = WINDOW - (MAX_MATCH + MIN_MATCH + 1) - 1  # it keeps that much of its window for looking ahead
_FURTHEST_TRIPLE = 4096
_LONGEST_MOVED = 256


@inline
def _find(buckets: Buckets, at: int, floor: int, end: int, depth: int, best: int, nice: int) -> int:
    """Return the best match that beats `best`, or 0. Position 0 means none in zlib's tables, so is lost."""
    search = Query(at, max(floor + 1, at - _FURTHEST), min(end - at, MAX_MATCH))
    return plain(longest(buckets, search, depth, best, nice))


@inline
def predict_zlib(
    buckets: Buckets, predictor: Predictor, at: int, floor: int, end: int, held: int
) -> tuple[int, int]:
    """Return the token at a position, and the match that is then held for the next one, or 0.

    The lazy levels put a match off by a literal if the next position has a longer one.
    """
    is_lazy = predictor.rules == ZLIB_LAZY
    if not held:
        held = _find(buckets, at, floor, end, predictor.depth, 0, predictor.nice)
        if not held or (is_lazy and length_of(held) == MIN_MATCH and distance_of(held) > _FURTHEST_TRIPLE):
            return LITERAL, 0
    length = length_of(held)
    if is_lazy and length < predictor.lazy:
        depth = predictor.depth >> 2 if length >= predictor.good else predictor.depth
        later = _find(buckets, at + 1, floor, end, depth, length, predictor.nice)
        if later:
            return LITERAL, later
    return held, 0


@inline
def predict_medium(
    buckets: Buckets, predictor: Predictor, at: int, floor: int, end: int, held: int
) -> tuple[int, int]:
    """As `predict_zlib`, for zlib-ng's levels 5 and 6.

    They give up a match if the one after it can be stretched back over all of it, or all but a byte.
    """
    text = buckets.text
    while True:
        length = length_of(held)
        enter_all(buckets, at + length)
        later = _find(buckets, at + length, floor, end, predictor.depth, 0, predictor.nice)
        source, back = at + length - distance_of(later), 0
        most = min(length, _LONGEST_MOVED - length_of(later), source - floor - 1) if later else 0
        while back < most and text[source - back - 1] == text[at + length - back - 1]:
            back += 1
        if back < length - 1:
            return held, later
        if not later:
            return LITERAL, 0
        held = match(length_of(later) + back, distance_of(later))
        if back < length:
            return LITERAL, held
