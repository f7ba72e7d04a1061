"""The first pass: each part's kind, and each block's share of the text and how far back it may look."""

from fqfs.codecs.entropy.context_mixer import Mixer, is_decoding
from fqfs.gzip.corrections.choices import (
    FORGETS,
    IS_FINAL,
    KIND,
    SIZE,
    SIZE_GUESS,
    code_flag,
    code_number,
    code_symbol,
)
from fqfs.gzip.deflate.stretches import HEADER, STORED, TRAILER, Parts, has_tokens
from fqfs.jit import U8, inline, kernel, subroutine
from fqfs.jit.memory import find

_KIND_BITS = 3
_LINE_FEED = 10
_MOST_LINES = 64  # in a gzip member whose lines are counted. A member a read has four
_KEPT_BY_PGZIP = 1 << 14
_MAX_STORED = 0xFFFF
# Where a block's text may be guessed to end. The first guess that is right is the one coded.
_AT_START, _BY_LINES, _AS_LAST_MEMBER, _AS_LAST_BLOCK, _AT_END, _ELSEWHERE = range(6)
_GUESS_BITS = 3


@subroutine
def _lines_in(text: U8, at: int, end: int) -> int:
    """Return how many lines a text has, or 0 if they are many or the last is not whole."""
    lines = 0
    while at < end and lines < _MOST_LINES:
        at, lines = find(text, at, end, _LINE_FEED) + 1, lines + 1
    return lines if at == end else 0


@subroutine
def _after_lines(text: U8, at: int, end: int, lines: int) -> int:
    """Return where this many lines end, or more than `end` if there are fewer."""
    for _ in range(lines):
        at = find(text, at, end, _LINE_FEED) + 1
    return at


@inline
def _spread_floors(parts: Parts) -> None:
    """Turn the earliest text that each block copies into the earliest that it or any later one does."""
    for part in range(len(parts.kinds) - 2, -1, -1):
        parts.floors[part] = min(parts.floors[part], parts.floors[part + 1])


@inline
def _code_floor(mixer: Mixer, before: int, floor: int, start: int, earliest: int) -> int:
    """Code whether the writer forgot text at a block: all, as in a full flush, or as much as pgzip."""
    for choice, higher in enumerate((start, start - _KEPT_BY_PGZIP)):
        if higher > floor and code_flag(mixer, FORGETS, 2 * before + choice, earliest >= higher):
            return higher
    return floor


@kernel
def code_layout(mixer: Mixer, text: U8, end: int, parts: Parts) -> bool:
    """Code all but the parts' tokens and bits, given `parts.texts[0]`. Return whether they are valid."""
    if not is_decoding(mixer):
        _spread_floors(parts)
    floor = member_size = block_size = lines = before = 0
    member_start = lines_end = parts.texts[0]
    for part in range(len(parts.kinds)):
        start = stop = parts.texts[part]
        kind = code_symbol(mixer, KIND, before, _KIND_BITS, parts.kinds[part])
        is_final, guess = False, _AT_START
        if kind == HEADER:
            member_size, lines = start - member_start, _lines_in(text, member_start, start)
            floor, member_start, lines_end = start, start, _after_lines(text, start, end, lines)
        elif kind < HEADER:
            is_final = code_flag(mixer, IS_FINAL, (before << _KIND_BITS) | kind, parts.finals[part] == 1)
            guesses, stop = (
                (start, lines_end, member_start + member_size, start + block_size, end),
                parts.texts[part + 1],
            )
            while guess < _ELSEWHERE and guesses[guess] != stop:
                guess += 1
            guess = code_symbol(mixer, SIZE_GUESS, 2 * kind + is_final, _GUESS_BITS, guess)
            stop = guesses[guess] if guess < _ELSEWHERE else start + code_number(mixer, SIZE, 0, stop - start)
            block_size = stop - start or block_size
        if kind > TRAILER or not start <= stop <= end or (kind == STORED and stop - start > _MAX_STORED):
            return False
        if has_tokens(kind) and floor < start < stop:
            floor = _code_floor(mixer, before, floor, start, parts.floors[part])
        parts.kinds[part], parts.finals[part], parts.texts[part + 1], parts.floors[part] = (
            kind,
            is_final,
            stop,
            floor,
        )
        before = 1 + ((kind << 2) | (is_final << 1) | (stop == start))
    return bool(parts.texts[len(parts.kinds)] == end)
