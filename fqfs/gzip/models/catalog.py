"""Every model. A recipe stores a model's place in `MODELS`, so new ones go at its end."""

from typing import NamedTuple

# Whose rules a predictor follows. The first two enter only some of a long match's positions.
(
    ZLIB_FAST,
    ZLIB_NG_FAST,
    ZLIB_LAZY,
    ZLIB_NG_MEDIUM,
    MINIZ,
    LIBDEFLATE_FASTEST,
    LIBDEFLATE_GREEDY,
    LIBDEFLATE_LAZY,
    LIBDEFLATE_LAZIER,
    OLD_LIBDEFLATE_GREEDY,
    OLD_LIBDEFLATE_LAZY,
    ISAL,
    PGZIP,
) = range(13)

# How buckets are hashed: not at all, for a predictor with its own table; by shifting three bytes together;
# or by multiplying four with one of two numbers.
NO_HASH, SHIFTED_HASH, GOLDEN_HASH, LIBDEFLATE_HASH = 0, 1, 2654435761, 0x1E35A7BD


class Predictor(NamedTuple):
    rules: int
    hashing: int
    hash_bits: int
    depth: int = 1  # entries of a bucket that a search looks at
    nice: int = 0  # a length that ends a search
    lazy: int = 0  # a later match is sought only below this length; or a match is all entered up to it
    good: int = 0  # from this length on, the later match is sought a quarter as deep
    skipped: int = 0  # bytes at the start of pgzip's second try that need not match


# Where the general model finds candidates.
STARTS, RECORDS, LONG, RECENT, TRIPLE = range(1, 6)
SOURCE_BITS = 3


class Profile(NamedTuple):
    """A setting of the general model. Each can code any tokens, and suits one kind of deflater."""

    order: int  # of its sources, the first lowest
    depth: int
    glance: int  # the depth of the searches that only give a question its context
    is_optimal: bool  # whether matches often stop short, as those of an optimal parser do
    hashing: int = LIBDEFLATE_HASH
    hash_bits: int = 16


Model = Predictor | Profile


def _profile(*sources: int, depth: int, glance: int = 0, is_optimal: bool = False) -> Profile:
    order = sum(source << (SOURCE_BITS * place) for place, source in enumerate(sources))
    return Profile(order, depth, glance or depth, is_optimal)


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
    (level, memory): Predictor(rules, SHIFTED_HASH, _ZLIB_HASH_BITS + memory, *limits)
    for level, (rules, *limits) in _ZLIB_LEVELS.items()
    for memory in range(1, 10)
}
LIBDEFLATE = (  # levels 1 to 9, then levels 1 to 7 before release 1.9
    Predictor(LIBDEFLATE_FASTEST, LIBDEFLATE_HASH, 15, 2, 32),
    Predictor(LIBDEFLATE_GREEDY, LIBDEFLATE_HASH, 16, 6, 10),
    Predictor(LIBDEFLATE_GREEDY, LIBDEFLATE_HASH, 16, 12, 14),
    Predictor(LIBDEFLATE_GREEDY, LIBDEFLATE_HASH, 16, 16, 30),
    Predictor(LIBDEFLATE_LAZY, LIBDEFLATE_HASH, 16, 16, 30),
    Predictor(LIBDEFLATE_LAZY, LIBDEFLATE_HASH, 16, 35, 65),
    Predictor(LIBDEFLATE_LAZY, LIBDEFLATE_HASH, 16, 100, 130),
    Predictor(LIBDEFLATE_LAZIER, LIBDEFLATE_HASH, 16, 300, 258),
    Predictor(LIBDEFLATE_LAZIER, LIBDEFLATE_HASH, 16, 600, 258),
    Predictor(OLD_LIBDEFLATE_GREEDY, LIBDEFLATE_HASH, 16, 2, 8),
    Predictor(OLD_LIBDEFLATE_GREEDY, LIBDEFLATE_HASH, 16, 6, 10),
    Predictor(OLD_LIBDEFLATE_GREEDY, LIBDEFLATE_HASH, 16, 12, 14),
    Predictor(OLD_LIBDEFLATE_GREEDY, LIBDEFLATE_HASH, 16, 24, 24),
    Predictor(OLD_LIBDEFLATE_LAZY, LIBDEFLATE_HASH, 16, 20, 30),
    Predictor(OLD_LIBDEFLATE_LAZY, LIBDEFLATE_HASH, 16, 40, 65),
    Predictor(OLD_LIBDEFLATE_LAZY, LIBDEFLATE_HASH, 16, 100, 130),
)
ISALS = (Predictor(ISAL, NO_HASH, 13), Predictor(ISAL, NO_HASH, 15))  # levels 0 and 1, and level 2
ZLIB_NGS = (  # levels 1 to 9. The last skips along its chains, which comes close to searching them all
    Predictor(ZLIB_FAST, GOLDEN_HASH, 16, 1, 258, 1),
    Predictor(ZLIB_NG_FAST, GOLDEN_HASH, 16, 4, 8, 4),
    Predictor(ZLIB_NG_FAST, GOLDEN_HASH, 16, 6, 16, 96),
    Predictor(ZLIB_NG_FAST, GOLDEN_HASH, 16, 24, 32, 192),
    Predictor(ZLIB_NG_MEDIUM, GOLDEN_HASH, 16, 32, 32),
    Predictor(ZLIB_NG_MEDIUM, GOLDEN_HASH, 16, 128, 128),
    Predictor(ZLIB_LAZY, GOLDEN_HASH, 16, 256, 128, 32, 8),
    Predictor(ZLIB_LAZY, GOLDEN_HASH, 16, 1024, 258, 128, 32),
    Predictor(ZLIB_LAZY, SHIFTED_HASH, 15, 32768, 258, 258, 258),
)
MINIZS = tuple(  # levels 2 to 9
    Predictor(MINIZ, SHIFTED_HASH, 15, depth, lazy=128 if level > 3 else 0, good=32)
    for level, depth in enumerate((6, 32, 16, 32, 128, 256, 512, 768), 2)
)
PGZIPS = (  # its deflater's current rules, and its earlier ones
    Predictor(PGZIP, NO_HASH, 15, nice=30, skipped=2),
    Predictor(PGZIP, NO_HASH, 15, nice=30, skipped=0),
)
PROFILES = (  # the quickest first
    _profile(STARTS, RECENT, TRIPLE, depth=64),
    _profile(RECENT, TRIPLE, depth=64),
    _profile(LONG, RECENT, TRIPLE, depth=256),
    _profile(RECORDS, RECENT, TRIPLE, depth=32),
    _profile(RECORDS, RECENT, TRIPLE, depth=256),
    _profile(RECORDS, RECENT, TRIPLE, depth=2048, glance=256),
    _profile(RECORDS, TRIPLE, RECENT, depth=4096, glance=64, is_optimal=True),
)
MODELS: tuple[Model, ...] = (*ZLIB.values(), *LIBDEFLATE, *ISALS, *ZLIB_NGS, *MINIZS, *PGZIPS, *PROFILES)
