"""The model of a superblock's names: for each shape, the steps that write such a word.

A step writes a literal, then one field. Columns that never change are part of the literals, so an
Illumina name takes three or four steps.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.numbers import EXACT_CONTEXTS
from fqfs.codecs.names.words import FIRST_COLUMN_CONTEXT, FIRST_SHAPE, MAX_SHAPES
from fqfs.codecs.wire import Packer, Unpacker, check
from fqfs.jit import I64, U8, Strings, inline, offsets_of, padded

# A step's row. LITERAL and TABLE are not stored: each step's follow those of the step before.
MODE, WIDTH, BASE, SHIFT, TABLE_SIZE, TWIN, CONTEXT, LITERAL, TABLE = range(9)
STEP = 9
_STORED = 6

# Modes. A number is coded less BASE, or as its rank in the step's table if it has one.
(
    LAST,  # no field: the word ends after the literal
    BOUNDED,  # a symbol for the bits above SHIFT, the others raw
    BINNED,  # by magnitude
    EXACT,  # every value with a probability of its own
    DELTA,  # the difference from the column's previous value
    FROM_LENGTH,  # the difference from the read's length
    SPELLED,  # a text: its rank in the step's table plus one, or 0 and then its letters
    SPELLED_AFTER_PREFIX,  # the same, but it first says how much it shares with the previous one
) = range(8)

# WIDTH is the digits that a number is padded to with zeros, or one of these.
MAX_WIDTH = 16
AS_CLOCK, ANY_WIDTH = MAX_WIDTH + 1, MAX_WIDTH + 2  # seconds as HH:MM:SS; each width coded

# A step's contexts, from its CONTEXT on.
TWIN_CONTEXT, SIZE_CONTEXT, PREFIX_CONTEXT, VALUE_CONTEXT = range(4)
TRENDS = 3  # whether the number before, in this name, stayed, rose or fell
RANK_CONTEXTS = 4  # a text's rank is coded given the previous one, if that was common
LETTER_CONTEXT = VALUE_CONTEXT + RANK_CONTEXTS
MAX_LETTER_PLACES = 40  # a letter's context is its place below SHIFT, and else the letter before
LETTER_CLASSES = 32
MAX_COLUMNS = 256
MAX_STEPS = MAX_COLUMNS + MAX_SHAPES


class Program(NamedTuple):
    steps: I64
    first_steps: I64  # of each shape from FIRST_SHAPE on
    literals: Strings  # one a step, then the texts of the tables
    numbers: I64  # the tables of numbers, each ascending
    contexts: int


def contexts_of(mode: int, shift: int) -> int:
    """Return how many contexts a step takes."""
    if mode >= SPELLED:
        return LETTER_CONTEXT + shift + LETTER_CLASSES * (shift == MAX_LETTER_PLACES)
    return 0 if mode == LAST else VALUE_CONTEXT + (EXACT_CONTEXTS if mode == EXACT else TRENDS)


@inline
def trend_of(code: int, previous: int) -> int:
    return int(code > previous) + 2 * int(code < previous)


@inline
def rank_context(step: I64, previous_code: int) -> int:
    return int(step[CONTEXT] + VALUE_CONTEXT + min(previous_code, RANK_CONTEXTS - 1))


@inline
def letter_context(step: I64, text: U8, start: int, place: int) -> int:
    """Return the context of the letter at `start + place`, in a text that starts at `start`."""
    if place < step[SHIFT] or step[SHIFT] < MAX_LETTER_PLACES:
        return int(step[CONTEXT] + LETTER_CONTEXT + min(place, step[SHIFT] - 1))
    return int(step[CONTEXT] + LETTER_CONTEXT + MAX_LETTER_PLACES + text[start + place - 1] % LETTER_CLASSES)


def pack_program(steps: list[list[int]], strings: list[bytes], gaps: list[I64]) -> bytes:
    """Return the stored form of steps, their literals and texts, and the gaps within their tables."""
    return (
        Packer()
        .array(np.array([step[:_STORED] for step in steps], np.int64).T)
        .array([len(string) for string in strings])
        .raw(b"".join(strings))
        .array(np.concatenate([np.zeros(0, np.int64), *gaps]))
        .bytes()
    )


def unpack_program(stored: Unpacker) -> Program:
    """Read a program, and check that running it stays within its tables."""
    fields, lengths = stored.array(MAX_STEPS * _STORED), stored.array(1 << 24, 1 << 26)
    check(len(fields) % _STORED == 0 and lengths.sum() < (1 << 31), "name steps")
    literals = Strings(padded(stored.raw(int(lengths.sum()))), offsets_of(lengths))
    numbers = stored.array(1 << 24).astype(np.int64)
    steps, first_steps = fields.reshape(_STORED, -1).T.tolist(), [0]
    contexts, texts_used, numbers_used = FIRST_COLUMN_CONTEXT, len(steps), 0
    for index, step in enumerate(steps):
        mode, size = step[MODE], step[TABLE_SIZE]
        check(
            mode <= SPELLED_AFTER_PREFIX and step[WIDTH] <= ANY_WIDTH and step[TWIN] <= len(steps),
            "name step",
        )
        check(step[SHIFT] <= (MAX_LETTER_PLACES if mode >= SPELLED else 52), "name step")
        step += [contexts, index, texts_used if mode >= SPELLED else numbers_used]
        contexts += contexts_of(mode, step[SHIFT])
        if mode >= SPELLED:
            texts_used += size
            check(step[SHIFT], "name step")
        else:
            table = numbers[numbers_used : numbers_used + size]
            table[:] = table.cumsum()
            numbers_used += size
        if mode == LAST:
            first_steps.append(index + 1)
    check(first_steps.pop() == len(steps) and len(first_steps) <= MAX_SHAPES - FIRST_SHAPE, "name shapes")
    check((texts_used, numbers_used) == (len(lengths), len(numbers)), "name tables")
    return Program(
        np.array(steps, np.int64).ravel(), np.array(first_steps, np.int64), literals, numbers, contexts
    )
