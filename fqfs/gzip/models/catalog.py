"""Every model. A recipe stores a model's place in `MODELS`, so new ones go at its end."""

from typing import NamedTuple

# Whose rules a predictor follows.
(
    ZLIB_FAST,
    ZLIB_LAZY,
    LIBDEFLATE_FASTEST,
    LIBDEFLATE_GREEDY,
    LIBDEFLATE_LAZY,
    LIBDEFLATE_LAZIER,
    OLD_LIBDEFLATE_GREEDY,
    OLD_LIBDEFLATE_LAZY,
    ISAL,
) = range(9)


class Predictor(NamedTuple):
    rules: int
    hash_bits: int
    depth: int = 1  # entries of a bucket that a search looks at
    nice: int = 0  # a length that ends a search
    lazy: int = 0  # zlib looks for a later match only below this length, or enters all of one only up to it
    good: int = 0  # from this length on, zlib looks for the later match a quarter as deep


# Where the general model finds candidates.
STARTS, RECORDS, LONG, RECENT, TRIPLE = range(1, 6)
SOURCE_BITS = 3


class Profile(NamedTuple):
    """A setting of the general model. Each can code any tokens, and suits one kind of deflater."""

    order: int  # of its sources, the first lowest
    depth: int
    is_optimal: bool  # whether matches often stop short, as those of an optimal parser do


Model = Predictor | Profile


def _profile(*sources: int, depth: int, is_optimal: bool = False) -> Profile:
    return Profile(
        sum(source << (SOURCE_BITS * place) for place, source in enumerate(sources)), depth, is_optimal
    )


_ZLIB_LEVELS = {
    1: (ZLIB_FAST, 4, 8, 4),
    2: (ZLIB_FAST, 8, 16, 5),
    3: (ZLIB_FAST, 32, 32, 6),
    4: (ZLIB_LAZY, 16, 16, 4, 4),
    5: (ZLIB_LAZY, 32, 32, 16, 8),
    6: (ZLIB_LAZY, 128, 128, 16, 8),
    7: (ZLIB_LAZY, 256, 128, 32, 8),
    8: (ZLIB_LAZY, 1024, 258, 128, 32),
    9: (ZLIB_LAZY, 4096, 258, 258, 32),
}
_ZLIB_HASH_BITS = 7  # plus memLevel
ZLIB = {
    (level, memory): Predictor(rules, _ZLIB_HASH_BITS + memory, *limits)
    for level, (rules, *limits) in _ZLIB_LEVELS.items()
    for memory in range(1, 10)
}
LIBDEFLATE = (  # levels 1 to 9, then levels 1 to 7 before release 1.9
    Predictor(LIBDEFLATE_FASTEST, 15, 2, 32),
    Predictor(LIBDEFLATE_GREEDY, 16, 6, 10),
    Predictor(LIBDEFLATE_GREEDY, 16, 12, 14),
    Predictor(LIBDEFLATE_GREEDY, 16, 16, 30),
    Predictor(LIBDEFLATE_LAZY, 16, 16, 30),
    Predictor(LIBDEFLATE_LAZY, 16, 35, 65),
    Predictor(LIBDEFLATE_LAZY, 16, 100, 130),
    Predictor(LIBDEFLATE_LAZIER, 16, 300, 258),
    Predictor(LIBDEFLATE_LAZIER, 16, 600, 258),
    Predictor(OLD_LIBDEFLATE_GREEDY, 16, 2, 8),
    Predictor(OLD_LIBDEFLATE_GREEDY, 16, 6, 10),
    Predictor(OLD_LIBDEFLATE_GREEDY, 16, 12, 14),
    Predictor(OLD_LIBDEFLATE_GREEDY, 16, 24, 24),
    Predictor(OLD_LIBDEFLATE_LAZY, 16, 20, 30),
    Predictor(OLD_LIBDEFLATE_LAZY, 16, 40, 65),
    Predictor(OLD_LIBDEFLATE_LAZY, 16, 100, 130),
)
ISALS = (Predictor(ISAL, 13), Predictor(ISAL, 15))  # levels 0 and 1, and level 2
PROFILES = (  # the quickest first
    _profile(STARTS, RECENT, TRIPLE, depth=64),
    _profile(RECENT, TRIPLE, depth=64),
    _profile(LONG, RECENT, TRIPLE, depth=256),
    _profile(RECORDS, RECENT, TRIPLE, depth=32),
    _profile(RECORDS, RECENT, TRIPLE, depth=256),
    _profile(RECORDS, TRIPLE, RECENT, depth=512, is_optimal=True),
)
MODELS: tuple[Model, ...] = (*ZLIB.values(), *LIBDEFLATE, *ISALS, *PROFILES)
