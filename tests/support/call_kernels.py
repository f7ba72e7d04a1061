"""A kernel with each kind of parameter."""

from fqfs.jit import I32, U8, Strings, callback, kernel
from fqfs.jit.arena import take_i32
from fqfs.jit.foreign import call


@kernel
def letter(words: Strings, index: int, at: int = 0) -> int:
    return words.data[words.offsets[index] + at]


@kernel
def _pack(value: int) -> int:
    """Has the name of something that its caller uses."""
    return value + 1


@kernel
def count_from(first: int, numbers: I32) -> None:
    for index in range(len(numbers)):
        numbers[index] = first + index


@kernel
def count_twice(count: int, arena: U8) -> None:
    """Fills two arrays of an arena, through another kernel."""
    for first in (10, 20):
        numbers, arena = take_i32(arena, count)
        count_from(first, numbers)


@callback
@kernel
def one_more(function: int, argument: int) -> int:
    return call(function, (argument,)) + 1
