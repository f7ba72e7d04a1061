"""The general model's three questions, and the contexts of each.

`history` has a bit for each earlier token, the latest lowest, that is set for a literal.
"""

from typing import NamedTuple

from fqfs.codecs.entropy.context_mixer import Mixer
from fqfs.gzip.deflate.bits import low_bits
from fqfs.gzip.deflate.tokens import distance_of, length_of
from fqfs.gzip.models.buckets import rank_in
from fqfs.gzip.models.catalog import SOURCE_BITS
from fqfs.gzip.models.general.candidates import LEAST_LONG, MARK_BITS, NOWHERE, PLACE_BITS, Habits
from fqfs.gzip.models.general.cells import IS_LITERAL, IS_TAKEN, IS_WHOLE, ask
from fqfs.jit import inline
from fqfs.jit.scalar import bit_length

# The widths of a context's fields, in bits. A larger value counts as the largest that fits.
_FLAG, _FEW, _GAIN, _SMALL_GRADE, _GRADE, _LENGTH = 1, 2, 3, 4, 5, 9
_REACH = 5  # the bit length of a distance
_NO_GAIN = 3  # of two equal lengths. 0 means that there is nothing to compare


@inline
def _fields(a: int, a_bits: int, b: int, b_bits: int, c: int, c_bits: int, rest: int) -> int:
    """Return a context of three fields, the first lowest, and a rest above them."""
    upper = min(c, (1 << c_bits) - 1) | (rest << c_bits)
    return min(a, (1 << a_bits) - 1) | ((min(b, (1 << b_bits) - 1) | (upper << b_bits)) << a_bits)


@inline
def _grade(value: int) -> int:
    """Return a number on a scale that is exact up to 7, and then has two steps for each doubling."""
    extra = max(bit_length(value) - 2, 0)
    return value if value < 8 else 2 + 2 * extra + (value >> extra)


@inline
def _gain(length: int, other: int) -> int:
    """Return how much longer one thing is than another, from 1 up."""
    return max(_NO_GAIN + length - other, 1)


@inline
def ask_is_literal(
    mixer: Mixer, habits: Habits, at: int, here: int, later: int, history: int, answer: bool
) -> bool:
    """Ask, given the first candidates here and one byte later."""
    length, reach, rank = _grade(length_of(here)), bit_length(distance_of(here)), rank_in(here)
    mark = habits.marks[at - distance_of(here)] if here else NOWHERE
    later_mark = habits.marks[at + 1 - distance_of(later)] if distance_of(later) > 1 else NOWHERE
    later_place, later_rank = low_bits(later_mark, PLACE_BITS), _grade(rank_in(later))
    gain = _gain(length_of(later), length_of(here)) if later else 0
    contexts = (
        _fields(length, _GRADE, gain, _GAIN, rank, _FEW, low_bits(history, 2)),
        _fields(gain, _GAIN, later_place, PLACE_BITS, later_rank, _GRADE, history & 1),
        _fields(mark, MARK_BITS, rank, _FEW, history & 1, _FLAG, low_bits(history >> 1, 4)),
        _fields(length, _SMALL_GRADE, reach, _REACH, int(gain > _NO_GAIN), _FLAG, history & 1),
    )
    return ask(mixer, habits.cells, IS_LITERAL, contexts, answer)


class Proposal(NamedTuple):
    found: int
    source: int
    earlier: int  # how many of the source's candidates came before
    refused: int  # the length of the longest so far, from any source


@inline
def ask_is_taken(mixer: Mixer, habits: Habits, at: int, offer: Proposal, history: int, answer: bool) -> bool:
    """Ask whether the token is a candidate."""
    found, source, earlier, refused = offer
    length, reach, rank = _grade(length_of(found)), bit_length(distance_of(found)), _grade(rank_in(found))
    mark, gain = habits.marks[at - distance_of(found)], _gain(length_of(found), refused) if refused else 0
    contexts = (
        _fields(earlier, _FEW, rank, _GRADE, gain, _GAIN, source),
        _fields(
            source, SOURCE_BITS, mark, MARK_BITS, earlier, _FLAG, 2 * (length >= LEAST_LONG) + (history & 1)
        ),
        _fields(length, _GRADE, gain, _GAIN, earlier, _FLAG, 2 * source + (history & 1)),
        _fields(reach, _REACH, length, _SMALL_GRADE, earlier, _FLAG, source),
    )
    return ask(mixer, habits.cells, IS_TAKEN, contexts, answer)


@inline
def ask_ends(
    mixer: Mixer, habits: Habits, length: int, short: int, following: int, furthest: int, answer: bool
) -> bool:
    """Ask whether a match has this length, which is `short` of its whole.

    `following` is the match that could come next, and `furthest` how far those after longer lengths reach.
    """
    gain = _gain(length + length_of(following) if following else 0, furthest) if short else 0
    next_length, reach = _grade(length_of(following)), bit_length(distance_of(following))
    contexts = (
        _fields(_grade(short), _GRADE, gain, _GAIN, next_length, _GRADE, 0),
        _fields(length, _LENGTH, gain, _GAIN, short, _FLAG, 0),
        _fields(_grade(length), _GRADE, next_length, _GRADE, gain, _GAIN, 0),
        _fields(reach, _REACH, next_length, _GRADE, gain, _GAIN, 0),
    )
    return ask(mixer, habits.cells, IS_WHOLE, contexts, answer)
