"""A kernel with each kind of parameter."""

from fqfs.jit import Strings, kernel


@kernel
def letter(words: Strings, index: int, at: int = 0) -> int:
    return words.data[words.offsets[index] + at]


@kernel
def _pack(value: int) -> int:
    """Has the name of something that its caller uses."""
    return value + 1
