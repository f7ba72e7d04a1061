"""What is known about a score before it is decoded: its place in the read, and the bases around it."""

from collections.abc import Container

import numpy as np

from fqfs.codecs.entropy.history import TOP
from fqfs.codecs.entropy.lanes import lane_room
from fqfs.jit import I32, U8, Strings, inline, kernel, padded
from fqfs.jit.memory import copy, fill
from fqfs.jit.vector import LANES, Vector, as8, equal, load, splat, store, where

POSITION, REMAINING, BASE, HOMOPOLYMER, NEIGHBOURS = PLANES = range(5)
BASE_PLANES = (BASE, HOMOPOLYMER, NEIGHBOURS)
MAX_SPACING = 32
_FINE = 16  # the first cycles differ most, so each has a value of its own
_REACH = 3  # bases to either side
_UNCALLED = ord("N")


def spacing_for(length: int) -> int:
    """Return how many cycles share a position value, for reads of about this length."""
    return min(max(-(-(length - _FINE) // (TOP - _FINE)), 1), MAX_SPACING)


@kernel
def _fill_positions(offsets: I32, ramp: U8, size: int, plane: U8) -> None:
    for read in range(len(offsets) - 1):
        start, end = offsets[read], offsets[read + 1]
        fill(plane, copy(plane, start, ramp, 0, min(end - start, size)), end, TOP)


@kernel
def _fill_remaining(offsets: I32, falling: U8, size: int, plane: U8) -> None:
    for read in range(len(offsets) - 1):
        start, end = offsets[read], offsets[read + 1]
        near = min(end - start, size)
        fill(plane, start, end - near, TOP)
        copy(plane, end - near, falling, size - near, near)


@inline
def _code(letters: Vector) -> Vector:
    """Bits 1 and 2 tell A, C, G and T apart in either case. Colours need bits 0 and 1."""
    return where(letters < 64, letters, letters >> 1) & 3


@inline
def _run_length(bases: U8, at: int, direction: int) -> Vector:
    length, here = as8(splat(0)), load(bases, at)
    for distance in range(_REACH, 0, -1):
        length = where(equal(load(bases, at + direction * distance), here), length + 1, 0)
    return length


@kernel
def _fill_from_bases(bases: U8, size: int, kind: int, plane: U8) -> None:
    """`bases` starts with `_REACH` bytes of padding. Neighbours run on into the next read."""
    for at in range(_REACH, size + _REACH, LANES):
        here = load(bases, at)
        if kind == BASE:
            value = where(
                equal(here, _UNCALLED), as8(splat(16)), _code(here) * 4 + _code(load(bases, at - 1))
            )
        elif kind == HOMOPOLYMER:
            behind = _run_length(bases, at, -1)
            value = (behind + _run_length(bases, at, 1)) * 4 + behind
        else:
            value = _code(load(bases, at + 1)) * 4 + _code(load(bases, at - 2))
        store(plane, at - _REACH, value)


def planes_of(reads: Strings, spacing: int, wanted: Container[int]) -> list[U8 | None]:
    """Return the position plane and the wanted ones. Only `BASE_PLANES` read the reads' letters."""
    size = reads.size
    ramp = np.concatenate([np.arange(_FINE), np.arange(_FINE, TOP).repeat(spacing)]).astype(np.uint8)
    planes: list[U8 | None] = []
    letters = None
    for kind in PLANES:
        if kind != POSITION and kind not in wanted:
            planes.append(None)
            continue
        plane = lane_room(size)
        if kind == POSITION:
            _fill_positions(reads.offsets, padded(ramp), len(ramp), plane)
        elif kind == REMAINING:
            _fill_remaining(reads.offsets, padded(ramp[::-1].copy()), len(ramp), plane)
        else:
            letters = padded(bytes(_REACH) + reads.data.data[:size]) if letters is None else letters
            _fill_from_bases(letters, size, kind, plane)
        planes.append(plane)
    while planes[-1] is None:
        planes.pop()
    return planes
