"""Tokens through context mixing: each symbol given the tokens just before it, and its context's last ones.

In names that is a column given its neighbours, and given its own earlier values.
"""

import numpy as np

from fqfs.codecs.entropy.context_mixer import (
    ONE,
    Mixer,
    add_context,
    clear_contexts,
    code_bit,
    code_plain_bit,
)
from fqfs.jit import I64, subroutine

TABLE_BITS = 20
# A stream's memory is the last three symbols with their contexts, then these for each context.
_LOWEST, _WIDTH, _EARLIER = range(3)
_ROW = 3
_TOKEN_BITS = 19
_EVEN = 1 << 15


def new_memory(lowest: I64, widths: I64) -> I64:
    """A context's symbols are `lowest` plus a number of `width` bits."""
    return np.append(0, np.column_stack([lowest, widths, np.zeros_like(widths)]))


@subroutine
def mix_symbol(mixer: Mixer, memory: I64, context: int, symbol: int) -> int:
    row, before = memory[1 + context * _ROW :], memory[0]
    if row[_WIDTH] == 0:
        return int(row[_LOWEST])
    clear_contexts(mixer)
    add_context(mixer, context, 3 * ONE)
    add_context(mixer, (row[_EARLIER] & 0xFF) << 16 | context, ONE // 4)
    add_context(mixer, row[_EARLIER] << 16 | context, ONE // 8)
    add_context(mixer, (before & (1 << _TOKEN_BITS) - 1) << 16 | context, ONE // 2)
    add_context(mixer, (before & (1 << 2 * _TOKEN_BITS) - 1) << 16 | context, ONE // 4)
    add_context(mixer, before * 65599 + context, ONE // 4)
    node = 1
    for place in range(row[_WIDTH] - 1, -1, -1):
        node = 2 * node + code_bit(mixer, symbol - row[_LOWEST] >> place & 1, node - 1)
    symbol = row[_LOWEST] + node - (1 << row[_WIDTH]) & 0xFF
    row[_EARLIER] = (row[_EARLIER] << 8 | symbol) & 0xFFFF
    memory[0] = (before << _TOKEN_BITS | (context & 0x7FF) << 8 | symbol) & (1 << 3 * _TOKEN_BITS) - 1
    return int(symbol)


@subroutine
def mix_bits(mixer: Mixer, count: int, value: int) -> int:
    """Code raw bits, the lowest first."""
    result = 0
    for place in range(count):
        result |= code_plain_bit(mixer, value >> place & 1, _EVEN) << place
    return result
