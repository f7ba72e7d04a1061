"""Code lengths in integers. Floating point differs between processors, and these choose archive bytes."""

import functools

import numpy as np

from fqfs.jit import I32, inline, kernel
from fqfs.jit.scalar import bit_length

FRACTION = 16
BIT = 1 << FRACTION  # costs are in 65,536ths of a bit
_MANTISSA_BITS = 30  # after the point. Its square still fits in a word
_TABLE_BITS = 15
EXACT_BELOW = 1 << _TABLE_BITS  # larger numbers lose their lowest bits before the table is read


@kernel
def _fill_logs(logs: I32) -> None:
    """Set `logs[n]` to the binary logarithm of `n`, with `FRACTION` bits after the point.

    Squaring a number in [1, 2) doubles its logarithm, which moves the next bit before the point.
    """
    for value in range(1, len(logs)):
        result = bit_length(value) - 1
        mantissa = value << (_MANTISSA_BITS - result)
        for _ in range(FRACTION):
            mantissa = (mantissa * mantissa) >> _MANTISSA_BITS
            next_bit = mantissa >> (_MANTISSA_BITS + 1)
            result, mantissa = 2 * result + next_bit, mantissa >> next_bit
        logs[value] = result


@functools.cache
def log_table() -> I32:
    logs = np.zeros(EXACT_BELOW, np.int32)
    _fill_logs(logs)
    return logs


@inline
def log2(logs: I32, value: int) -> int:
    """Return the binary logarithm of any count, as a cost."""
    excess = max(bit_length(value) - _TABLE_BITS, 0)
    return int(logs[value >> excess] + excess * BIT)


@inline
def entropy(logs: I32, counts: I32) -> int:
    """Return the cost of all the symbols counted, under their own frequencies."""
    total = weighted = 0
    for symbol in range(len(counts)):
        total += counts[symbol]
        weighted += counts[symbol] * log2(logs, counts[symbol])
    return total * log2(logs, total) - weighted
