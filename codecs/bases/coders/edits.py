"""The edit coder: how each segment differs from the sequence that it is aligned to.

First come the marks, over all mapped bases of the block, given each base's class of quality. A mark
starts a *burst* of adjacent edits. Each edit is then one symbol, given the base expected, the base
before that, and the class or the edit before it in the burst.
"""

from typing import NamedTuple

from fqfs.codecs.bases.bitset import is_set, next_set, set_bit
from fqfs.codecs.bases.coders.marks import (
    MARK_CONTEXTS,
    Classes,
    class_at,
    get_marks,
    put_marks,
)
from fqfs.codecs.bases.mapping.search import Mapping
from fqfs.codecs.bases.packed import Packed, base_at, copy_bases, prefetch_bases, reach
from fqfs.codecs.bases.segments import (
    DELETION,
    EDITS_END,
    END,
    FIRST_EDIT,
    INSERTION,
    POSITION,
    SEGMENT,
    SOURCE,
    START,
    SUBSTITUTION,
    Sources,
    edit_index,
    edit_kind,
    source_of,
)
from fqfs.codecs.entropy.tokens import TokenReader, TokenWriter, get_symbol, put_symbol
from fqfs.jit import I64, U8, U32, inline, kernel
from fqfs.jit.memory import copy

# A symbol is the edit's kind, the two bits of the base that it writes, and whether the burst goes on.
_KIND_SHIFT, _BASE_SHIFT, _GOES_ON = 3, 1, 1
_AHEAD = 6  # segments whose sequences are being fetched while one is copied
_CLASS_GROUPS = 4
_SITUATIONS = _CLASS_GROUPS + 3
EDIT_CONTEXTS = MARK_CONTEXTS + 16 * _SITUATIONS


class MappedBases(NamedTuple):
    """The bases inside a block's segments, counted end to end."""

    classes: Classes
    marks: U32


@inline
def _context(sequence: Packed, position: int, situation: int) -> int:
    return MARK_CONTEXTS + 16 * situation + 4 * base_at(sequence, position - 1) + base_at(sequence, position)


@inline
def _situation(classes: Classes, at: int) -> int:
    return class_at(classes, at) >> (len(classes.bounds) >= _CLASS_GROUPS)


@kernel
def drop_hidden_edits(mapping: Mapping, odd: U32) -> None:
    """Forget substitutions under an N. Its exception replaces the base anyway."""
    for row in range(0, len(mapping.segments), SEGMENT):
        kept = mapping.segments[row + FIRST_EDIT]
        for index in range(kept, mapping.segments[row + EDITS_END]):
            edit = mapping.edits[kept] = mapping.edits[index]
            kept += edit_kind(edit) != SUBSTITUTION or not is_set(odd, edit_index(edit))
        mapping.segments[row + EDITS_END] = kept


@kernel
def write_edits(
    mapping: Mapping, codes: U8, mapped: MappedBases, writer: TokenWriter, marks_writer: TokenWriter
) -> None:
    """Write the marks and the edits of a block. The tokens of `marks_writer` go before those of `writer`."""
    edits, done = mapping.edits, 0
    for first in range(0, len(mapping.segments), SEGMENT):
        row = mapping.segments[first:]
        sequence, shift, situation = source_of(mapping.sources, row[SOURCE]), row[POSITION] - row[START], -1
        for index in range(row[FIRST_EDIT], row[EDITS_END]):
            at, kind = edit_index(edits[index]), edit_kind(edits[index])
            if situation < 0:
                set_bit(mapped.marks, done + at - row[START])
                situation = _situation(mapped.classes, done + at - row[START])
            goes_on = index + 1 < row[EDITS_END] and edit_index(edits[index + 1]) == at + (kind != DELETION)
            base = 0 if kind == DELETION else codes[at]
            put_symbol(
                writer,
                _context(sequence, at + shift, situation),
                (kind << _KIND_SHIFT) | (base << _BASE_SHIFT) | goes_on,
            )
            shift += (kind == DELETION) - (kind == INSERTION)
            situation = _CLASS_GROUPS + kind if goes_on else -1
        done += row[END] - row[START]
    put_marks(marks_writer, 0, mapped.marks, mapped.classes)


@kernel
def rebuild(
    reader: TokenReader,
    segments: I64,
    sources: Sources,
    mapped: MappedBases,
    literals: U8,
    codes: U8,
    size: int,
) -> bool:
    """Write a block's codes from its segments, edits and literals. Return whether they made sense."""
    get_marks(reader, 0, mapped.marks, mapped.classes)
    at = done = deletions = 0
    for first in range(0, len(segments), SEGMENT):
        row, ahead = segments[first:], segments[min(first + _AHEAD * SEGMENT, len(segments) - SEGMENT) :]
        prefetch_bases(source_of(sources, ahead[SOURCE]), ahead[POSITION])
        at = copy(codes, at, literals, at - done, row[START] - at)
        sequence, position, end, skew = source_of(sources, row[SOURCE]), row[POSITION], row[END], done - at
        edit_at = next_set(mapped.marks, done, end + skew) - skew
        while True:
            if edit_at > at and reach(sequence, position) < edit_at - at:
                return False
            copy_bases(codes, at, sequence, position, edit_at - at)
            at, position = edit_at, position + edit_at - at
            if at == end:
                break
            situation, symbol = _situation(mapped.classes, at + skew), _GOES_ON
            while symbol & _GOES_ON:
                if at == end or reach(sequence, position) < 1 or deletions > size:
                    return False
                symbol = get_symbol(reader, _context(sequence, position, situation))
                kind = min(symbol >> _KIND_SHIFT, DELETION)
                codes[at], situation = (symbol >> _BASE_SHIFT) & 3, _CLASS_GROUPS + kind
                at, position, deletions = (
                    at + (kind != DELETION),
                    position + (kind != INSERTION),
                    deletions + (kind == DELETION),
                )
            edit_at = next_set(mapped.marks, max(at, edit_at + 1) + skew, end + skew) - skew
        done = end + skew
    copy(codes, at, literals, at - done, size - at)
    return True
