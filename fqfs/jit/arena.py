"""Arenas: memory that a kernel cuts its own arrays from, so that Python need not make them one by one.

An arena is a plain byte array. `take` returns an array and the rest of the arena, so whatever a function
takes is free again once it returns. Nothing is cleared. These functions also run as Python, which is how
a caller finds the arrays that a kernel filled.
"""

import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fqfs.jit.arrays import I32, I64, SLACK, U8, U16, U32
from fqfs.jit.calls import inline

_LINE = 64  # bytes in a cache line. Every array starts one
_GRAIN = 1 << 20  # arenas grow by this much, so that blocks of about one size can share them
_LARGEST_KEPT = 32 << 20

_idle: list[U8] = []


def lease(size: int) -> U8:
    """Return an arena of at least `size` bytes. It is used again once no array refers to it.

    The arena that was given up last comes first, so a busy thread keeps getting its own, still in its cache.
    """
    try:
        memory = _idle.pop() if size <= _LARGEST_KEPT else None
    except IndexError:
        memory = None
    if memory is None or len(memory) < size:
        whole = np.empty(-(-size // _GRAIN) * _GRAIN + _LINE, np.uint8)
        memory = whole[-whole.ctypes.data % _LINE :]
    arena = np.frombuffer(memory.data, np.uint8)  # its slices refer to it, and not past it to `memory`
    if size <= _LARGEST_KEPT:
        weakref.finalize(arena, _idle.append, memory).atexit = False
    return arena


def free_idle() -> None:
    """Give back the memory of the arenas that are not in use."""
    _idle.clear()


@inline
def footprint(size: int) -> int:
    """Return how much of an arena `take` uses for `size` bytes."""
    return (size + SLACK + _LINE - 1) & -_LINE


@inline
def take(arena: U8, size: int) -> tuple[U8, U8]:
    """Return `size` bytes with slack, and the rest of the arena."""
    return arena[: size + SLACK], arena[footprint(size) :]


@inline
def take_u16(arena: U8, count: int) -> tuple[U16, U8]:
    return as_u16(arena[: 2 * count]), arena[footprint(2 * count) :]


@inline
def take_u32(arena: U8, count: int) -> tuple[U32, U8]:
    return as_u32(arena[: 4 * count]), arena[footprint(4 * count) :]


@inline
def take_i32(arena: U8, count: int) -> tuple[I32, U8]:
    return as_i32(arena[: 4 * count]), arena[footprint(4 * count) :]


@inline
def take_i64(arena: U8, count: int) -> tuple[I64, U8]:
    return as_i64(arena[: 8 * count]), arena[footprint(8 * count) :]


def as_u8(data: NDArray[Any]) -> U8:
    """Return the same memory as other items. `lower_scalar` holds the machine code of these five."""
    return data.view(np.uint8)


def as_u16(data: U8) -> U16:
    return data[: len(data) & -2].view(np.uint16)


def as_u32(data: U8) -> U32:
    return data[: len(data) & -4].view(np.uint32)


def as_i32(data: U8) -> I32:
    return data[: len(data) & -4].view(np.int32)


def as_i64(data: U8) -> I64:
    return data[: len(data) & -8].view(np.int64)
