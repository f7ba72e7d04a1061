"""Names as words. A word runs from one space or tab up to the next, and has a *shape*.

Shapes below `FIRST_SHAPE` are built in. The others are patterns that a superblock's names show.
"""

from fqfs.jit import U8, inline
from fqfs.jit.scalar import trailing_zeros
from fqfs.jit.vector import LANES, bits, equal, load

END = 0  # of the name
AS_MATE = 1  # the mate's word at this place
AS_MATE_BUT_FIRST = 2  # the same but for the byte after its space, as in ` 2:N:0:ACGT`
AS_MATE_BUT_LAST = 3  # as in `read/2`
FIRST_SHAPE = 4
SHAPE_BITS = 8
MAX_SHAPES = 1 << SHAPE_BITS
_PLACES = 16  # words that follow a mate's are told apart by their place in the name, up to here

PATCH_CONTEXT = MAX_SHAPES + _PLACES
FIRST_COLUMN_CONTEXT = PATCH_CONTEXT + 1
SPACE, TAB = b" \t"


@inline
def word_end(names: U8, start: int, end: int) -> int:
    """Return where the word at `start` ends, in a name that ends at `end`."""
    at = start + 1
    while at < end:
        letters = load(names, at)
        found = bits(equal(letters, SPACE)) | bits(equal(letters, TAB))
        if found:
            return min(at + trailing_zeros(found), end)
        at += LANES
    return end


@inline
def shape_context(previous_shape: int, place: int) -> int:
    return previous_shape if previous_shape >= FIRST_SHAPE else MAX_SHAPES + min(place, _PLACES - 1)
