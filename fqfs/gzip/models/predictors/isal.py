"""How ISA-L chooses its tokens at levels 0 to 2 on x86, and so igzip and cutadapt.

Its table holds one position for each hash. It takes positions in pairs, and gives up a short match at the
first for a long one at the second.
"""

import numpy as np

from fqfs.gzip.deflate.crc import crc_table
from fqfs.gzip.deflate.tokens import LITERAL, MAX_MATCH, WINDOW, length_of, match
from fqfs.gzip.models.catalog import Predictor
from fqfs.jit import I32, U8, inline
from fqfs.jit.memory import common_prefix

_CASTAGNOLI = 0x82F63B78  # its hash is the processor's CRC-32C of four bytes
_HASHED = 4
_SLOTS = 256 * _HASHED  # where the positions start, after a row of the CRC's table for each byte
_LONG = 8
ENTERED = 4  # positions at the start of a match that it puts into the table
_IS_SECOND = 1 << 32  # marks what is held between the two of a pair


def isal_table(predictor: Predictor) -> I32:
    """Return an empty table. A slot holds a position plus 1."""
    rows = crc_table(_CASTAGNOLI)[:_SLOTS].view(np.int32) & ((1 << predictor.hash_bits) - 1)
    return np.concatenate([rows, np.zeros(1 << predictor.hash_bits, np.int32)])


@inline
def _slot(text: U8, table: I32, at: int) -> int:
    """Return where the table keeps a position."""
    crc = 0
    for place in range(_HASHED):
        crc ^= table[((_HASHED - 1 - place) << 8) + text[at + place]]
    return _SLOTS + crc


@inline
def enter_isal(text: U8, table: I32, start: int, end: int) -> None:
    """Put these positions into the table."""
    for at in range(start, end):
        table[_slot(text, table, at)] = at + 1


@inline
def _match_with(text: U8, source: int, at: int, floor: int, end: int) -> int:
    """Return the match with a position from the table, or 0."""
    if source < max(floor, at - WINDOW):
        return 0
    length = common_prefix(text, at, text, source, min(end - at, MAX_MATCH))
    return match(length, at - source) if length >= _HASHED else 0


@inline
def predict_isal(text: U8, table: I32, at: int, floor: int, end: int, held: int) -> tuple[int, int]:
    """Return the token at a position, and what to hold: 0, or the match that was given up with a mark."""
    slot = _slot(text, table, at)
    found = _match_with(text, table[slot] - 1, at, floor, end)
    if held or length_of(found) >= _LONG or at == floor:
        return found or LITERAL, 0
    if found:
        later = _slot(text, table, at + 1)
        if (
            length_of(_match_with(text, at if later == slot else table[later] - 1, at + 1, floor, end))
            < _LONG
        ):
            return found, 0
    return LITERAL, found | _IS_SECOND
