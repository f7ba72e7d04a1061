"""Codes tokens as the runs that a predictor gets right, and the misses between them."""

from fqfs.codecs.entropy.context_mixer import Mixer, is_decoding
from fqfs.gzip.corrections.choices import HITS, code_number
from fqfs.gzip.deflate.stretches import Parts, has_tokens
from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, WINDOW, length_of, plain
from fqfs.gzip.models.buckets import Buckets, Search, enter, enter_all
from fqfs.gzip.models.catalog import ISAL, LIBDEFLATE_LAZIER, LIBDEFLATE_LAZY, ZLIB_FAST, ZLIB_LAZY, Predictor
from fqfs.gzip.models.isal import ENTERED, enter_isal, predict_isal
from fqfs.gzip.models.libdeflate import (
    FIRST_REVIEW,
    first_least_length,
    predict_libdeflate,
    reviewed_least_length,
)
from fqfs.gzip.models.misses import code_miss
from fqfs.gzip.models.zlib import predict_zlib
from fqfs.jit import I32, inline, kernel, subroutine

FAILED = -1
_NO_MORE_MISSES = 0  # stored in place of a run, which is stored plus 1


@subroutine
def _code_run(mixer: Mixer, hits: int) -> int:
    """Code how many hits come before the next miss, or -1 if there is none."""
    return code_number(mixer, HITS, 0, hits + 1) - 1


@inline
def _follow(
    mixer: Mixer,
    buckets: Buckets,
    predictor: Predictor,
    parts: Parts,
    tokens: I32,
    table: I32,
    patience: int,
    family: int,
) -> int:
    """Code the blocks' tokens. Return the number of misses, or `FAILED`."""
    text, decoding = buckets.text, is_decoding(mixer)
    count = hits = misses = entered = least = 0
    due = _code_run(mixer, 0) if decoding else 0
    reviews = LIBDEFLATE_LAZY <= predictor.rules <= LIBDEFLATE_LAZIER
    for part in range(len(parts.kinds)):
        start, end, floor = parts.texts[part], parts.texts[part + 1], parts.floors[part]
        at, held, review = start if has_tokens(parts.kinds[part]) else end, 0, start + FIRST_REVIEW
        if family == LIBDEFLATE_LAZY and at < end:
            least = first_least_length(predictor, text, at, end, table)
        while at < end:
            if family == ZLIB_FAST:
                enter(buckets, entered, at + 1)
                token, held = predict_zlib(buckets, predictor, at, floor, end, held, False)
            elif family == ZLIB_LAZY:
                enter_all(buckets, at)
                token, held = predict_zlib(buckets, predictor, at, floor, end, held, True)
            elif family == ISAL:
                enter_isal(text, table, entered, at)
                token, held = predict_isal(text, table, at, floor, end, held)
            else:
                enter_all(buckets, at)
                if at >= review and reviews and not held:
                    least, review = reviewed_least_length(predictor, table), review + at - start
                token, held = predict_libdeflate(buckets, predictor, at, floor, end, held, least)
            if hits == due if decoding else token != plain(tokens[count]):
                if not decoding:
                    _code_run(mixer, hits)
                search = Search(at, max(floor, at - WINDOW), min(end - at, MAX_MATCH))
                expected = plain(held) if family == ISAL and token == LITERAL else token
                token = code_miss(mixer, buckets, search, expected, tokens[count])
                if not token or misses == patience:
                    return FAILED
                due, hits, held, misses = _code_run(mixer, 0) if decoding else 0, -1, 0, misses + 1
            if decoding:
                tokens[count] = token
            if family == LIBDEFLATE_LAZY:
                table[text[at]] += token == LITERAL
            if family == ISAL:
                enter_isal(text, table, at, at + min(length_of(token), ENTERED))
            entered = at + (
                1 if family == ZLIB_FAST and length_of(token) <= predictor.lazy else length_of(token)
            )
            at, count, hits = at + length_of(token), count + 1, hits + 1
        parts.tokens[part + 1] = count
    if not decoding:
        _code_run(mixer, -1)
    return misses


@kernel
def follow_fast_zlib(
    mixer: Mixer, buckets: Buckets, predictor: Predictor, parts: Parts, tokens: I32, table: I32, patience: int
) -> int:
    """As `_follow`. Levels 1 to 3 enter only the first position of a long match."""
    return _follow(mixer, buckets, predictor, parts, tokens, table, patience, ZLIB_FAST)


@kernel
def follow_lazy_zlib(
    mixer: Mixer, buckets: Buckets, predictor: Predictor, parts: Parts, tokens: I32, table: I32, patience: int
) -> int:
    """As `_follow`."""
    return _follow(mixer, buckets, predictor, parts, tokens, table, patience, ZLIB_LAZY)


@kernel
def follow_libdeflate(
    mixer: Mixer, buckets: Buckets, predictor: Predictor, parts: Parts, tokens: I32, table: I32, patience: int
) -> int:
    """As `_follow`. `table` is room for a count of each literal."""
    return _follow(mixer, buckets, predictor, parts, tokens, table, patience, LIBDEFLATE_LAZY)


@kernel
def follow_isal(
    mixer: Mixer, buckets: Buckets, predictor: Predictor, parts: Parts, tokens: I32, table: I32, patience: int
) -> int:
    """As `_follow`. `table` is from `isal_table`. It has no use for buckets, so they cover no positions."""
    return _follow(mixer, buckets, predictor, parts, tokens, table, patience, ISAL)
