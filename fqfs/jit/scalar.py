"""Machine operations on words and memory, for kernels. `lower_scalar` holds their code."""

from typing import Any

from numpy.typing import NDArray

from fqfs.jit.arrays import U8


class KernelOnlyError(TypeError):
    """A machine operation was called from Python. Only a kernel can run one."""


def count_ones(word: int) -> int:
    raise KernelOnlyError


def trailing_zeros(word: int) -> int:
    """Return the index of the lowest set bit, or 64."""
    raise KernelOnlyError


def bit_length(word: int) -> int:
    """Return the index of the highest set bit plus one, or 0."""
    raise KernelOnlyError


def swap_bytes(word: int) -> int:
    raise KernelOnlyError


def shift_down(word: int, bits: int) -> int:
    """Shift right by 0 to 63 bits, filling with zeros where `>>` would copy the sign."""
    raise KernelOnlyError


def choose(condition: bool | int, then: int, otherwise: int) -> int:
    """Return one of two values without a branch, for a condition that the processor cannot predict."""
    raise KernelOnlyError


def load_word(data: U8, at: int) -> int:
    """Return `data[at : at + 8]` as a little-endian word."""
    raise KernelOnlyError


def store_word(data: U8, at: int, word: int) -> None:
    raise KernelOnlyError


def prefetch(array: NDArray[Any], at: int) -> None:
    """Start loading `array[at]` into the cache. Any index is safe."""
    raise KernelOnlyError


def move_bytes(target: U8, to: int, source: U8, at: int, size: int) -> None:
    """Copy exactly `size` bytes, with the C library. `memory.copy` is faster for a few, but needs slack."""
    raise KernelOnlyError


def set_bytes(target: U8, to: int, size: int, value: int) -> None:
    """Set exactly `size` bytes, with the C library."""
    raise KernelOnlyError
