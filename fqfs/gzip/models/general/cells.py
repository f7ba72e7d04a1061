"""Learns the odds of an answer: its log-odds is the sum of an effect from each of four contexts.

It learns as the context mixer of the codecs does, by a Kalman filter. But a question is asked every few
bytes of text, so here each context has a table of its own, and a cell is one word.
"""

import numpy as np

from fqfs.codecs.entropy.context_mixer import Mixer, code_plain_bit
from fqfs.jit import I64, inline

CONTEXTS = 4
CONTEXT_BITS = 13
IS_LITERAL, IS_TAKEN, IS_WHOLE = range(3)
# A cell is an effect in bits, above its variance. Both have 20 fraction bits.
_FRACTION, _VARIANCE_BITS = 20, 32
_FIRST_VARIANCES = (4 << _FRACTION, 2 << _FRACTION, 1 << _FRACTION, 1 << (_FRACTION - 1))
_LEAST_VARIANCE = 1 << 8
_ODDS_SHIFT = 14  # leaves the fraction bits that the mixer's table of probabilities goes by
_CERTAIN = 1 << 16
_LN_2 = 45426  # in 65,536ths


def new_cells() -> I64:
    return np.repeat(np.tile(np.array(_FIRST_VARIANCES, np.int64), IS_WHOLE + 1), 1 << CONTEXT_BITS)


@inline
def _variance(cell: int) -> int:
    """Return how unsure a cell's effect still is."""
    return cell & ((1 << _VARIANCE_BITS) - 1)


@inline
def _taught(cell: int, step: int, shrink: int) -> int:
    """Return a cell after it has taken its share of a surprise."""
    variance = _variance(cell)
    effect = (cell >> _VARIANCE_BITS) + ((variance * step + (1 << 23)) >> 24)
    variance -= (((variance * shrink) >> _FRACTION) * variance + (1 << 23)) >> 24
    return (effect << _VARIANCE_BITS) | max(variance, _LEAST_VARIANCE)


@inline
def ask(mixer: Mixer, cells: I64, question: int, contexts: tuple[int, int, int, int], answer: bool) -> bool:
    """Code an answer. Each context is below `2**CONTEXT_BITS`."""
    first, size = (question * CONTEXTS) << CONTEXT_BITS, 1 << CONTEXT_BITS
    a, b, c, d = (
        first + contexts[0],
        first + size + contexts[1],
        first + 2 * size + contexts[2],
        first + 3 * size + contexts[3],
    )
    old = cells[a], cells[b], cells[c], cells[d]
    total, even = old[0] + old[1] + old[2] + old[3], len(mixer.probabilities) // 2
    odds = max(min(total >> (_VARIANCE_BITS + _ODDS_SHIFT), even), -even)
    probability = mixer.probabilities[even + odds]
    curvature = (probability * (_CERTAIN - probability)) >> 17  # p (1 - p) ln(2) ** 2, near enough
    damping = (1 << 32) // (_CERTAIN + ((curvature * _variance(total)) >> _FRACTION))
    bit = code_plain_bit(mixer, int(answer), probability)
    step, shrink = ((bit * _CERTAIN - probability) * damping * _LN_2) >> 24, (curvature * damping) >> 8
    cells[a], cells[b] = _taught(old[0], step, shrink), _taught(old[1], step, shrink)
    cells[c], cells[d] = _taught(old[2], step, shrink), _taught(old[3], step, shrink)
    return bit == 1
