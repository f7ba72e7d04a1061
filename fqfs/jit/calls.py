"""The decorators, and the call from Python into compiled code."""

import struct
import typing
from collections.abc import Callable, Sequence
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

from fqfs.jit import loader

P = ParamSpec("P")
R = TypeVar("R", bound=int | None)
F = TypeVar("F", bound=Callable[..., Any])

# What a parameter is: `int`, an array's item type, or a named tuple's class with its fields' shapes.
Shape = type[int] | np.dtype[Any] | tuple[type, list["Shape"]]

HELPERS: list[tuple[Callable[..., Any], bool]] = []  # each with whether it must be inlined


def inline(function: F) -> F:
    """Mark a small function that kernels call. It is compiled into each caller."""
    HELPERS.append((function, True))
    return function


def subroutine(function: F) -> F:
    """Mark a larger function that kernels call. The compiler decides whether to inline it."""
    HELPERS.append((function, False))
    return function


def shapes_of(annotated: Any) -> list[Shape]:
    """Return the shapes of a function's parameters, or of a named tuple's fields."""
    return [_shape(hint) for name, hint in typing.get_type_hints(annotated).items() if name != "return"]


def _shape(hint: Any) -> Shape:
    if hint in (int, bool):
        return int
    if hasattr(hint, "_fields"):
        return hint, shapes_of(hint)
    item = hint
    while typing.get_args(item):
        item = typing.get_args(item)[-1]
    return cast(np.dtype[Any], np.dtype(item))


def _flatten(values: Sequence[Any], shapes: list[Shape], words: list[int]) -> None:
    """Append one word an integer or array. An array goes as the address of its Python object."""
    for value, shape in zip(values, shapes, strict=True):
        if shape is int:
            words.append(value)
        elif isinstance(shape, tuple):
            _flatten(value, shape[1], words)
        elif type(value) is np.ndarray and value.dtype == shape and value.ndim == 1 and value.flags.forc:
            words.append(id(value))
        else:
            raise TypeError(f"a kernel needs a flat, contiguous array of {shape}")


class Kernel(Generic[P, R]):
    """A function that runs as machine code. Arguments are positional."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function: Callable[P, R] = function
        self.shapes = shapes_of(function)
        self._entry: loader.Entry | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self._entry is None:
            self._entry = loader.entry(self.function.__module__, self.function.__name__)
        words: list[int] = []
        _flatten(args, self.shapes, words)
        frame = struct.pack(f"{len(words)}q", *words)
        result = loader.Result()
        if self._entry(result, loader.Result(), frame):
            raise IndexError(f"{self.function.__name__} went out of bounds")
        return cast(R, result[0])


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a function that Python calls. Its annotations are its one signature."""
    return Kernel(function)
