"""What is known about a quality before it is decoded: its cycle, and the bases around it."""

import functools
from typing import NamedTuple

import numpy as np

from fqfs.codecs.entropy.alphabet import symbol_count
from fqfs.codecs.entropy.features import TOP
from fqfs.codecs.entropy.rans_simd import (
    Lanes,
    lanes_footprint,
    run_footprint,
    take_lanes,
    take_run,
    turn_plane,
)
from fqfs.jit import I32, SLACK, U8, Strings, inline, kernel, padded, stage
from fqfs.jit.arena import as_u16
from fqfs.jit.memory import copy, fill
from fqfs.jit.vector import LANES, Vector, as8, equal, load, load_thirds, splat, store, where

POSITION, REMAINING, BASE, HOMOPOLYMER, NEIGHBOURS = PLANES = range(5)
# Sets of planes have a bit for each.
ALL_PLANES = (1 << len(PLANES)) - 1
BASE_PLANES = (1 << BASE) | (1 << HOMOPOLYMER) | (1 << NEIGHBOURS)
MAX_SPACING = 32
_FINE = 16  # the first cycles differ most, so each has a value of its own
_REACH = 3  # bases to either side
_UNCALLED = ord("N")


def spacing_for(length: int) -> int:
    """Return how many cycles share a position value, for reads of about this length."""
    return min(max(-(-(length - _FINE) // (TOP - _FINE)), 1), MAX_SPACING)


class Ramps(NamedTuple):
    """The value of each cycle until it reaches TOP, and the same backwards. Both have slack."""

    rising: U8
    falling: U8


class PlaneChoice(NamedTuple):
    """The planes that a model uses."""

    wanted: int  # a set. POSITION is always in it
    stored: int  # how many there are up to the last of those
    group: int  # qualities in one symbol
    ramps: Ramps


@functools.cache
def ramps_of(spacing: int) -> Ramps:
    ramp = np.concatenate([np.arange(_FINE), np.arange(_FINE, TOP).repeat(spacing)]).astype(np.uint8)
    return Ramps(padded(ramp), padded(ramp[::-1].copy()))


def choose_planes(wanted: int, group: int, spacing: int) -> PlaneChoice:
    wanted |= 1 << POSITION
    return PlaneChoice(wanted, wanted.bit_length(), group, ramps_of(spacing))


@kernel
def fill_positions(offsets: I32, group: int, rising: U8, plane: U8) -> None:
    """Fill the POSITION plane: each read starts with the values of `rising`, and goes on with TOP.

    A read starts with the first symbol that starts in it.
    """
    for read in range(len(offsets) - 1):
        start, end = symbol_count(offsets[read], group), symbol_count(offsets[read + 1], group)
        near = min(end - start, len(rising) - SLACK)
        fill(plane, copy(plane, start, rising, 0, near), end, TOP)


@stage
def _fill_remaining(offsets: I32, group: int, falling: U8, plane: U8) -> None:
    """Fill the REMAINING plane: each read is TOP until it ends with the values of `falling`."""
    size = len(falling) - SLACK
    for read in range(len(offsets) - 1):
        start, end = symbol_count(offsets[read], group), symbol_count(offsets[read + 1], group)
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


@stage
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


@inline
def thin(plane: U8, group: int, count: int) -> None:
    """Keep only a plane's value at the start of each of `count` groups."""
    for at in range(0, count if group > 1 else 0, LANES):
        store(plane, at, load_thirds(plane, 3 * at)[0] if group == 3 else as8(load(as_u16(plane), at)))


@inline
def planes_footprint(choice: PlaneChoice, size: int) -> int:
    """Return how much of an arena it takes to make the planes of `size` qualities, and then to code them."""
    runs = 2 if choice.wanted & BASE_PLANES else 1
    return lanes_footprint(symbol_count(size, choice.group), choice.stored) + runs * run_footprint(size)


@inline
def planes_in(arena: U8, choice: PlaneChoice, size: int) -> tuple[Lanes, U8]:
    """Return room for `size` qualities and their planes, and the rest of the arena."""
    return take_lanes(arena, symbol_count(size, choice.group), choice.stored)


@stage
def fill_planes(reads: Strings, choice: PlaneChoice, lanes: Lanes, arena: U8) -> None:
    """Deal the chosen planes out to the lanes. Only `BASE_PLANES` read the reads' letters."""
    size = reads.offsets[len(reads.offsets) - 1]
    plane, arena = take_run(arena, size)
    letters = arena
    if choice.wanted & BASE_PLANES:
        letters, _ = take_run(arena, size)
        fill(letters, 0, _REACH, 0)
        end = copy(letters, _REACH, reads.data, 0, size)
        fill(letters, end, end + _REACH, 0)
    for kind in range(choice.stored):
        if (choice.wanted >> kind) & 1:
            if kind == POSITION:
                fill_positions(reads.offsets, choice.group, choice.ramps.rising, plane)
            elif kind == REMAINING:
                _fill_remaining(reads.offsets, choice.group, choice.ramps.falling, plane)
            else:
                _fill_from_bases(letters, size, kind, plane)
                thin(plane, choice.group, lanes.length)
            turn_plane(plane, lanes, kind)
