"""Codes tokens as the runs that a predictor gets right, and the misses between them."""

import numpy as np

from fqfs.codecs.entropy.context_mixer import Mixer, is_decoding
from fqfs.gzip.corrections.choices import HITS, code_number
from fqfs.gzip.deflate.stretches import Parts, has_tokens
from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, WINDOW, length_of, plain
from fqfs.gzip.models.buckets import Buckets, Query, enter, enter_all
from fqfs.gzip.models.catalog import (
    ISAL,
    LIBDEFLATE_FASTEST,
    LIBDEFLATE_LAZIER,
    LIBDEFLATE_LAZY,
    MINIZ,
    OLD_LIBDEFLATE_LAZY,
    PGZIP,
    ZLIB_LAZY,
    ZLIB_NG_FAST,
    ZLIB_NG_MEDIUM,
    Predictor,
)
from fqfs.gzip.models.misses import code_miss
from fqfs.gzip.models.predictors.isal import ENTERED, enter_isal, isal_table, predict_isal
from fqfs.gzip.models.predictors.libdeflate import (
    FIRST_REVIEW,
    first_least_length,
    predict_libdeflate,
    reviewed_least_length,
)
from fqfs.gzip.models.predictors.miniz import predict_miniz
from fqfs.gzip.models.predictors.pgzip import pgzip_table, predict_pgzip, warm_pgzip
from fqfs.gzip.models.predictors.zlib import predict_medium, predict_zlib
from fqfs.jit import I32, inline, kernel, subroutine

FAILED = -1
_BYTE_VALUES = 256


def table_for(predictor: Predictor) -> I32:
    """Return a predictor's own hash table, or else room for a count of each literal."""
    if predictor.rules == ISAL:
        return isal_table(predictor)
    return pgzip_table() if predictor.rules == PGZIP else np.zeros(_BYTE_VALUES, np.int32)


@subroutine
def _code_run(mixer: Mixer, hits: int) -> int:
    """Code how many hits come before the next miss, or -1 if there is none."""
    return code_number(mixer, HITS, 0, hits + 1) - 1


@inline
def _predict(
    buckets: Buckets,
    table: I32,
    predictor: Predictor,
    entered: int,
    at: int,
    floor: int,
    end: int,
    held: int,
    least: int,
) -> tuple[int, int]:
    """Enter the positions from `entered` on. Return the token at `at`, and what is held for the next."""
    rules = predictor.rules
    if rules == ISAL:
        enter_isal(buckets.text, table, entered, at)
        return predict_isal(buckets.text, table, at, floor, end, held)
    if rules == PGZIP:
        return predict_pgzip(buckets.text, table, predictor, at, floor, end, held)
    if rules <= ZLIB_NG_FAST:
        enter(buckets, entered, at + 1)
    else:
        enter_all(buckets, at)
    if rules <= ZLIB_LAZY:
        return predict_zlib(buckets, predictor, at, floor, end, held)
    if rules == ZLIB_NG_MEDIUM:
        return predict_medium(buckets, predictor, at, floor, end, held)
    if rules == MINIZ:
        return predict_miniz(buckets, predictor, at, floor, end, held)
    return predict_libdeflate(buckets, predictor, at, floor, end, held, least)


@inline
def _learn(buckets: Buckets, table: I32, predictor: Predictor, at: int, length: int) -> int:
    """Take in the real token, and return the next position that the writer would enter."""
    rules = predictor.rules
    if rules <= ZLIB_NG_FAST:
        return at + (1 if length <= predictor.lazy else length - (rules == ZLIB_NG_FAST))
    if rules == ISAL:
        enter_isal(buckets.text, table, at, at + min(length, ENTERED))
    elif LIBDEFLATE_LAZY <= rules <= LIBDEFLATE_LAZIER:
        table[buckets.text[at]] += length == LITERAL
    return at + length


@kernel
def follow(
    mixer: Mixer, buckets: Buckets, predictor: Predictor, parts: Parts, tokens: I32, table: I32, patience: int
) -> int:
    """Code the blocks' tokens. Return the number of misses, or `FAILED` after `patience` of them."""
    text, rules, decoding = buckets.text, predictor.rules, is_decoding(mixer)
    count = hits = misses = entered = least = 0
    due, floor = _code_run(mixer, 0) if decoding else 0, -1
    for part in range(len(parts.kinds)):
        start, end = parts.texts[part], parts.texts[part + 1]
        at, held, review = start if has_tokens(parts.kinds[part]) else end, 0, start + FIRST_REVIEW
        if at < end:
            if LIBDEFLATE_FASTEST <= rules <= OLD_LIBDEFLATE_LAZY:
                least = first_least_length(predictor, text, at, end, table)
            elif rules == PGZIP and floor < parts.floors[part] < at:
                warm_pgzip(text, table, predictor, parts.floors[part], at)
            floor = parts.floors[part]
        while at < end:
            if LIBDEFLATE_LAZY <= rules <= LIBDEFLATE_LAZIER and at >= review and not held:
                least, review = reviewed_least_length(predictor, table), review + at - start
            token, held = _predict(buckets, table, predictor, entered, at, floor, end, held, least)
            if hits == due if decoding else token != plain(tokens[count]):
                if not decoding:
                    _code_run(mixer, hits)
                expected = plain(held) if rules == ISAL and token == LITERAL else token
                search = Query(at, max(floor, at - WINDOW), min(end - at, MAX_MATCH))
                token = code_miss(mixer, buckets, search, expected, tokens[count])
                if not token or misses == patience:
                    return FAILED
                due, hits, held, misses = _code_run(mixer, 0) if decoding else 0, -1, 0, misses + 1
            if decoding:
                tokens[count] = token
            entered = _learn(buckets, table, predictor, at, length_of(token))
            at, count, hits = at + length_of(token), count + 1, hits + 1
        parts.tokens[part + 1] = count
    if not decoding:
        _code_run(mixer, -1)
    return misses
