"""Groups qualities into a few classes by how often their bases are edited, or are N."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.bitset import next_set
from fqfs.codecs.bases.coders.marks import MAX_CLASSES
from fqfs.codecs.bases.segments import EDITS_END, END, FIRST_EDIT, SEGMENT, START, Mapping, edit_index
from fqfs.codecs.entropy.costs import BIT, entropy, log_table
from fqfs.jit import I32, U8, U32, inline, kernel

QUALITIES = 128
_KEPT, _EDITED, _CALLED, _ODD = range(4)  # counted for each quality: mapped bases, then all bases
_OUTCOMES = 4
NO_BOUNDS = np.zeros(0, np.uint8)
_STRIDE = 61  # the common outcomes are counted on a sample. A prime visits every cycle
_CLASS_COST = 600 * BIT  # of its tables, and a little for its time


class ErrorEvidence(NamedTuple):
    """What one block says about the qualities that errors sit on."""

    qualities: U8
    size: int
    mapping: Mapping
    odd: U32  # bitset of the letters outside the alphabet


class LearnedClasses(NamedTuple):
    bounds: U8
    saving: int  # bits


@kernel
def _tally(qualities: U8, size: int, mapping: Mapping, odd: U32, counts: I32) -> None:
    """Add one block's outcomes to each quality's counts."""
    for first in range(0, len(mapping.segments), SEGMENT):
        row = mapping.segments[first:]
        for at in range((row[START] + _STRIDE - 1) // _STRIDE * _STRIDE, row[END], _STRIDE):
            counts[qualities[at] * _OUTCOMES + _KEPT] += _STRIDE
        for index in range(row[FIRST_EDIT], row[EDITS_END]):
            counts[qualities[edit_index(mapping.edits[index])] * _OUTCOMES + _EDITED] += 1
    for at in range(0, size, _STRIDE):
        counts[qualities[at] * _OUTCOMES + _CALLED] += _STRIDE
    at = next_set(odd, 0, size)
    while at < size:
        counts[qualities[at] * _OUTCOMES + _ODD] += 1
        at = next_set(odd, at + 1, size)


@inline
def _cost(logs: I32, counts: I32, left: int, right: int, sums: I32) -> int:
    """Return the cost of the marks of two qualities' classes as one class; or of one's, if it is both."""
    for outcome in range(_OUTCOMES):
        sums[outcome] = (
            counts[left * _OUTCOMES + outcome] + (left != right) * counts[right * _OUTCOMES + outcome]
        )
    sums[_KEPT], sums[_CALLED] = max(sums[_KEPT] - sums[_EDITED], 0), max(sums[_CALLED] - sums[_ODD], 0)
    return entropy(logs, sums[:_CALLED]) + entropy(logs, sums[_CALLED:])


@kernel
def _merge(counts: I32, logs: I32, sums: I32, firsts: U8, classes: int, is_bound: U8) -> int:
    """Join the two most alike neighbours until one class is left.

    Flags the bounds that were worth keeping, and returns the bits that they save.
    """
    saving = 0
    while classes > 1:
        least, chosen = 1 << 62, 0
        for index in range(1, classes):
            left, right = firsts[index - 1], firsts[index]
            loss = _cost(logs, counts, left, right, sums) - _cost(logs, counts, left, left, sums)
            loss -= _cost(logs, counts, right, right, sums)
            if loss < least:
                least, chosen = loss, index
        if saving or (classes <= MAX_CLASSES and least > _CLASS_COST):
            saving, is_bound[firsts[chosen]] = saving + max(least, 1), 1
        for outcome in range(_OUTCOMES):
            counts[firsts[chosen - 1] * _OUTCOMES + outcome] += counts[firsts[chosen] * _OUTCOMES + outcome]
        classes -= 1
        for index in range(chosen, classes):
            firsts[index] = firsts[index + 1]
    return saving // BIT


def learn_classes(blocks: Iterable[ErrorEvidence]) -> LearnedClasses:
    """Return the classes that make the edits and odd letters of some blocks cheapest."""
    counts, is_bound = np.zeros(QUALITIES * _OUTCOMES, np.int32), np.zeros(QUALITIES, np.uint8)
    for qualities, size, mapping, odd in blocks:
        _tally(qualities, size, mapping, odd, counts)
    firsts = np.flatnonzero(counts.reshape(QUALITIES, -1).any(1)).astype(np.uint8)
    saving = _merge(counts, log_table(), np.zeros(_OUTCOMES, np.int32), firsts, len(firsts), is_bound)
    return LearnedClasses(np.flatnonzero(is_bound).astype(np.uint8), saving)
