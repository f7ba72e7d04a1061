"""Code lengths in integers. Floating point differs between processors, and these choose archive bytes."""

import functools

import numpy as np

from fqfs.jit import I32, inline, kernel
from fqfs.jit.scalar import bit_length

FRACTION = 16
BIT = 1 << FRACTION  # costs are in 65,536ths of a bit
_TABLE_BITS = 15
EXACT_BELOW = 1 << _TABLE_BITS  # larger numbers lose their lowest bits before the table is read


@kernel
def _fill_logs(logs: I32) -> None:
    """Squaring a number in [1, 2) doubles its logarithm, which moves the next bit before the point."""
    for value in range(1, len(logs)):
        result = bit_length(value) - 1
        mantissa = value << 30 - result
        for _ in range(FRACTION):
            mantissa = mantissa * mantissa >> 30
            result = 2 * result + (mantissa >> 31)
            mantissa >>= mantissa >> 31
        logs[value] = result


@functools.cache
def log_table() -> I32:
    logs = np.zeros(EXACT_BELOW, np.int32)
    _fill_logs(logs)
    return logs


@inline
def log2(logs: I32, value: int) -> int:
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
