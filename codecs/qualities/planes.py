"""What is known about a quality before it is decoded: its cycle, and the bases around it."""

import functools
from collections.abc import Collection

import numpy as np

from fqfs.codecs.entropy.alphabet import lane_room
from fqfs.codecs.entropy.features import TOP
from fqfs.jit import I32, SLACK, U8, Strings, brief, inline, kernel, padded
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


@inline
def _symbols_before(offset: int, group: int) -> int:
    """A read starts with the first symbol that starts in it. Dividing by a constant is far faster."""
    return offset if group == 1 else (offset + 1) // 2 if group == 2 else (offset + 2) // 3


@brief
@kernel
def _fill_positions(offsets: I32, group: int, ramp: U8, size: int, plane: U8) -> None:
    """Fill the POSITION plane: each read starts with the `size` values of `ramp`, and goes on with TOP."""
    for read in range(len(offsets) - 1):
        start, end = _symbols_before(offsets[read], group), _symbols_before(offsets[read + 1], group)
        fill(plane, copy(plane, start, ramp, 0, min(end - start, size)), end, TOP)


@brief
@kernel
def _fill_remaining(offsets: I32, group: int, falling: U8, size: int, plane: U8) -> None:
    """Fill the REMAINING plane: each read is TOP until it ends with the `size` values of `falling`."""
    for read in range(len(offsets) - 1):
        start, end = _symbols_before(offsets[read], group), _symbols_before(offsets[read + 1], group)
        near = min(end - start, size)
        fill(plane, start, end - near, TOP)
        copy(plane, end - near, falling, size - near, near)


@inline
def _code(letters: Vector) -> Vector:
    """Bits 1 and 2 tell A, C, G and T apart in either case. Colours need bits 0 and 1."""
    return where(letters < 64, letters, letters >> 1) & 3


@inline
def _run_length(bases: U8, at: int, direction: int) -> Vector:
    """Return how often each base repeats in one direction, up to `_REACH` times."""
    length, here = as8(splat(0)), load(bases, at)
    for distance in range(_REACH, 0, -1):
        length = where(equal(load(bases, at + direction * distance), here), length + 1, 0)
    return length


@kernel
def _fill_from_bases(bases: U8, size: int, kind: int, plane: U8) -> None:
    """Fill one of the `BASE_PLANES`, with two fields of two bits a base.

    BASE is the base and the one before, or 16 for an N. HOMOPOLYMER is the run's other bases, and those of
    them behind. NEIGHBOURS is the next base and the one two before. `bases` starts with `_REACH` bytes of
    padding, and neighbours run on into the next read.
    """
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


@functools.cache
def _ramps(spacing: int) -> tuple[U8, U8]:
    """Return the value of each cycle until it reaches TOP, and the same backwards."""
    ramp = np.concatenate([np.arange(_FINE), np.arange(_FINE, TOP).repeat(spacing)]).astype(np.uint8)
    return padded(ramp), padded(ramp[::-1].copy())


def positions(offsets: I32, spacing: int, kind: int = POSITION, group: int = 1) -> U8:
    """Return the POSITION or REMAINING plane of reads."""
    plane, ramp = lane_room(_symbols_before(int(offsets[-1]), group)), _ramps(spacing)[kind]
    (_fill_positions if kind == POSITION else _fill_remaining)(offsets, group, ramp, len(ramp) - SLACK, plane)
    return plane


def every(group: int, plane: U8, size: int) -> U8:
    """Return a plane's value at the start of each group."""
    if group == 1:
        return plane
    thinned = lane_room(-(-size // group))
    thinned[: -(-size // group)] = plane[:size:group]
    return thinned


def planes_of(reads: Strings, group: int, spacing: int, wanted: Collection[int]) -> list[U8 | None]:
    """Return the position plane and the wanted ones, for symbols of `group` qualities.

    Only `BASE_PLANES` read the reads' letters.
    """
    planes = list[U8 | None]()
    letters = (
        padded(bytes(_REACH) + reads.data.data[: reads.size])
        if max(wanted, default=0) >= BASE
        else reads.data
    )
    for kind in PLANES[: max(wanted, default=POSITION) + 1]:
        if kind != POSITION and kind not in wanted:
            planes.append(None)
        elif kind in BASE_PLANES:
            _fill_from_bases(letters, reads.size, kind, plane := lane_room(reads.size))
            planes.append(every(group, plane, reads.size))
        else:
            planes.append(positions(reads.offsets, spacing, kind, group))
    return planes
