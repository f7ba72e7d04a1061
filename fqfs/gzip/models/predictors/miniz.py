"""How miniz chooses its tokens from level 2 on, and so miniz_oxide and most programs written in Rust."""

from fqfs.gzip.deflate.bits import low_bits
from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, MIN_MATCH, WINDOW, distance_of, length_of, match
from fqfs.gzip.models.buckets import Buckets
from fqfs.gzip.models.catalog import Predictor
from fqfs.jit import inline
from fqfs.jit.memory import common_prefix
from fqfs.jit.scalar import load_word

_FURTHEST, _FURTHEST_TRIPLE = WINDOW - MAX_MATCH, 8191
_PROBE = 3  # entries. A probe ends early at one that may beat the best match


@inline
def _find(buckets: Buckets, predictor: Predictor, at: int, floor: int, end: int, best: int) -> int:
    """Return the best match that beats `best`, or 0. Position 0 means none in its tables, so is lost."""
    text, most, found = buckets.text, min(end - at, MAX_MATCH), 0
    if best >= most:
        return 0
    probes = ((predictor.depth >> 2 if best >= predictor.good else predictor.depth) + _PROBE - 1) // _PROBE
    top, floor = buckets.entries[at], max(floor + 1, at - _FURTHEST)
    bottom, left, ending = buckets.starts[buckets.hashes[at]], _PROBE * probes, load_word(text, at + best - 1)
    while left and top > bottom and buckets.positions[top - 1] >= floor:
        top, left = top - 1, left - 1
        source = buckets.positions[top]
        if not low_bits(load_word(text, source + best - 1) ^ ending, 16):
            length, left = common_prefix(text, at, text, source, most), left - left % _PROBE
            if length > best:
                best, found, ending = length, match(length, at - source), load_word(text, at + length - 1)
                if length == most:
                    break
    return found


@inline
def predict_miniz(
    buckets: Buckets, predictor: Predictor, at: int, floor: int, end: int, held: int
) -> tuple[int, int]:
    """Return the token at a position, and the match that is then held for the next one, or 0."""
    if not held:
        held = _find(buckets, predictor, at, floor, end, MIN_MATCH - 1)
        if not held or (length_of(held) == MIN_MATCH and distance_of(held) > _FURTHEST_TRIPLE):
            return LITERAL, 0
    if length_of(held) < predictor.lazy:
        later = _find(buckets, predictor, at + 1, floor, end, length_of(held))
        if later:
            return LITERAL, later
    return held, 0
