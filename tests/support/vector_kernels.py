"""Kernels that expose the vector primitives, one result a row of `out`."""

from fqfs.jit import U8, U16, U32, kernel
from fqfs.jit import vector as v
from fqfs.jit.vector import LANES


@kernel
def arithmetic(left: U32, right: U32, out: U32) -> int:
    a, b = v.load(left, 0), v.load(right, 0)
    wide = (a + b, a - b, a * b, a & b, a | b, a ^ b, a << (b & 31), a >> (b & 31))
    chosen = (v.minimum(a, b), v.maximum(a, b), v.where(a > b, a, 7), v.as32(v.as8(a) - v.as8(b)))
    for row, result in enumerate(wide + chosen):
        v.store(out, row * LANES, result)
    return v.bits(a < b)


@kernel
def divide(dividends: U32, divisors: U32, out: U32) -> None:
    v.store(out, 0, v.quotient(v.load(dividends, 0), v.load(divisors, 0)))


@kernel
def look_up(table: U8, indices: U8, out: U8) -> None:
    v.store(out, 0, v.lookup(table, 16, v.load(indices, 0)))
    v.store(out, LANES, v.gather(table, v.as32(v.load(indices, 0))))
    v.store(out, 2 * LANES, v.unpack_pairs(v.pack_pairs(v.load(indices, 0))))
    v.store(out, 3 * LANES, v.lookup_or_zero(table, 16, v.load(indices, 0)))
    v.store(out, 4 * LANES, v.reverse(v.load(indices, 0)))


@kernel
def deal(words: U16, lanes: int, packed: U16, dealt: U16) -> None:
    v.compress(packed, len(packed), lanes, v.load(words, 0))
    v.store(dealt, 0, v.expand(words, 0, lanes))


@kernel
def rearrange(square: U8, turned: U8, thirds: U8) -> None:
    v.transpose(square, 0, LANES, turned, 0, LANES)
    first, second, third = v.load_thirds(square, 0)
    v.store_thirds(thirds, 0, third, first, second)


@kernel
def load_at(data: U8, at: int, out: U8) -> None:
    v.store(out, 0, v.load(data, at))
