"""A short test that the compiler must pass before it caches anything.

fqfs relies on numba's calling convention and on the layout of numpy's objects, and neither is checked by
an import. These kernels take each kind of argument, and their results are compared with numpy's.
"""

from typing import Any, NamedTuple

import numpy as np

from fqfs.errors import CompileError
from fqfs.jit.arrays import I32, I64, U8, U16, U32
from fqfs.jit.calls import kernel
from fqfs.jit.scalar import count_ones, load_word
from fqfs.jit.vector import LANES, as32, bits, gather, load, lookup, quotient, store

_DIVISOR, _THRESHOLD = 7, 100  # any values would do


class _Sample(NamedTuple):
    small: U8
    medium: U16
    offset: int
    large: U32
    signed: I32


@kernel
def _mix(sample: _Sample, sums: I64, results: U32) -> int:
    """Add up the arrays item by item, put three vectors in `results`, and return a word of other results."""
    for at in range(len(sums)):
        sums[at] = sample.small[at] + sample.medium[at] - sample.large[at] + sample.signed[at] + sample.offset
    small = load(sample.small, 0)
    store(results, 0, lookup(sample.small, 0, small))
    store(results, LANES, gather(sample.large, as32(small) & (LANES - 1)))
    store(results, 2 * LANES, quotient(as32(load(sample.medium, 0)), as32(small) + _DIVISOR))
    return load_word(sample.small[1:], 0) ^ count_ones(bits(small > _THRESHOLD))


def _expect(holds: object, what: str) -> None:
    if not holds:
        raise CompileError(f"wrong {what}")


def run(engine: Any) -> None:
    """Raise `CompileError` unless this module's machine code, loaded in `engine`, behaves as it should."""
    mix = _mix.bound_to(engine)
    noise = np.arange(1, LANES + 1, dtype=np.int64) * 0x9E3779B1  # sets high and low bits of every width
    small, medium, large = noise.astype(np.uint8), noise.astype(np.uint16), noise.astype(np.uint32)
    sample = _Sample(small, medium, -(1 << 40), large, noise.astype(np.int32))
    sums, results = np.zeros(LANES, np.int64), np.zeros(3 * LANES, np.uint32)

    word = mix(sample, sums, results)
    first_word = int.from_bytes(small[1:9].tobytes(), "little", signed=True)
    _expect(word == (first_word ^ int((small > _THRESHOLD).sum())), "result of a call")
    wide = small.astype(np.int64)
    _expect((sums == wide + medium - large + sample.signed + sample.offset).all(), "integer arithmetic")
    vectors = [small[small & 15], large[small % LANES], medium // (wide + _DIVISOR)]
    _expect((results == np.concatenate(vectors)).all(), "vector arithmetic")

    wrong_arrays: list[Any] = [sums.astype(np.float64), sums[::2], sums.reshape(2, -1), list(sums)]
    for wrong in wrong_arrays:
        try:
            mix(sample, wrong, results)
        except TypeError:
            continue
        raise CompileError("wrong kind of array accepted")
