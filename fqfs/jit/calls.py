"""The decorators, and the call from Python into compiled code."""

import struct
import typing
from collections.abc import Callable, Iterator, Sequence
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


def _words(value: str, shapes: list[Shape]) -> Iterator[str]:
    """Yield an expression for each integer and array in a tuple. An array goes as its object's address."""
    for index, shape in enumerate(shapes):
        if isinstance(shape, tuple):
            yield from _words(f"{value}[{index}]", shape[1])
        else:
            yield f"{value}[{index}]" if shape is int else f"id({value}[{index}])"


def _frame_maker(shapes: list[Shape]) -> Callable[[Sequence[Any]], bytes]:
    """Return a function that packs arguments as words, after the address of numpy's array type.

    It is written out as one expression, since a loop here would hold the GIL several times as long.
    """
    words = [str(id(np.ndarray)), *_words("args", shapes)]
    pack = struct.Struct(f"{len(words)}q").pack
    return cast(
        Callable[[Sequence[Any]], bytes], eval(f"lambda args: pack({', '.join(words)})", {"pack": pack})
    )


class Kernel(Generic[P, R]):
    """A function that runs as machine code. Arguments are positional."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function: Callable[P, R] = function
        self.keeps_gil = False
        self._bound: tuple[loader.Entry, Callable[[Sequence[Any]], bytes]] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if self._bound is None:
            entry = loader.entry(self.function.__module__, self.function.__name__, self.keeps_gil)
            self._bound = entry, _frame_maker(shapes_of(self.function))
        (entry, make_frame), result = self._bound, loader.Result()
        if entry(result, result, make_frame(args)):
            raise IndexError(
                f"{self.function.__name__} went out of bounds, or was given the wrong kind of array"
            )
        return cast(R, result[0])


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    """Mark a function that Python calls. Its annotations are its one signature."""
    return Kernel(function)


def brief(marked: Kernel[P, R]) -> Kernel[P, R]:
    """Mark a kernel that takes only microseconds a block. Winning the GIL back would take longer."""
    marked.keeps_gil = True
    return marked
