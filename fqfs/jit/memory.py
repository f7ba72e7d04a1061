"""Copying, filling and comparing bytes in kernels, a vector at a time. All need slack after the data."""

from fqfs.jit.arrays import U8
from fqfs.jit.calls import inline
from fqfs.jit.scalar import trailing_zeros
from fqfs.jit.vector import LANES, Vector, as8, bits, equal, load, lookup, splat, store, where


@inline
def copy(target: U8, to: int, source: U8, at: int, size: int) -> int:
    """Copy `size` bytes and return where they end. Spoils up to 32 bytes after them."""
    done = 0
    while done < size:
        store(target, to + done, load(source, at + done))
        done += LANES
    return to + size


@inline
def fill(target: U8, start: int, end: int, value: int) -> None:
    """Set `target[start:end]`. Spoils up to 32 bytes after it."""
    while start < end:
        store(target, start, as8(splat(value)))
        start += LANES


@inline
def common_prefix(left: U8, left_at: int, right: U8, right_at: int, most: int) -> int:
    """Return how many bytes two places have in common, up to `most`."""
    length = 0
    while length < most:
        run = trailing_zeros(~bits(equal(load(left, left_at + length), load(right, right_at + length))))
        length += run
        if run < LANES:
            break
    return min(length, most)


@inline
def same(left: U8, left_at: int, right: U8, right_at: int, size: int) -> bool:
    return common_prefix(left, left_at, right, right_at, size) == size


@inline
def find(data: U8, at: int, end: int, value: int) -> int:
    """Return the index of the first `value` in `data[at:end]`, or `end`."""
    while at < end:
        found = bits(equal(load(data, at), value))
        if found:
            return min(at + trailing_zeros(found), end)
        at += LANES
    return end


@inline
def translate(table: U8, start: int, end: int, indices: Vector) -> Vector:
    """Return `table[indices]` for 8-bit lanes in `start:end`. The table's length is a multiple of 16."""
    row = start & ~15
    result = lookup(table, row, indices)
    while row + 16 < end:
        row += 16
        result = where(indices < row, result, lookup(table, row, indices))
    return result
