"""How zlib chooses its tokens, and so GNU gzip, pigz, Java, Python, bcl2fastq and MinKNOW."""

from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, MIN_MATCH, WINDOW, distance_of, length_of, plain
from fqfs.gzip.models.buckets import Buckets, Search, longest
from fqfs.gzip.models.catalog import Predictor
from fqfs.jit import inline

_FURTHEST = WINDOW - (MAX_MATCH + MIN_MATCH + 1) - 1  # it keeps that much of its window for looking ahead
_FURTHEST_TRIPLE = 4096


@inline
def zlib_search(at: int, floor: int, end: int) -> Search:
    """Return the limits of a match. Position 0 stands for none in zlib's tables, so is never matched."""
    return Search(at, max(floor + 1, at - _FURTHEST), min(end - at, MAX_MATCH))


@inline
def predict_zlib(
    buckets: Buckets, predictor: Predictor, at: int, floor: int, end: int, held: int, is_lazy: bool
) -> tuple[int, int]:
    """Return the token at a position, and the match that is then held for the next one, or 0.

    The lazy levels put a match off by a literal if the next position has a longer one.
    """
    if not held:
        held = plain(longest(buckets, zlib_search(at, floor, end), predictor.depth, 0, predictor.nice))
        if not held or (is_lazy and length_of(held) == MIN_MATCH and distance_of(held) > _FURTHEST_TRIPLE):
            return LITERAL, 0
    length = length_of(held)
    if is_lazy and length < predictor.lazy:
        depth = predictor.depth >> 2 if length >= predictor.good else predictor.depth
        later = longest(buckets, zlib_search(at + 1, floor, end), depth, length, predictor.nice)
        if later:
            return LITERAL, plain(later)
    return held, 0
