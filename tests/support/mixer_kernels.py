"""Drives the context mixer with bits and contexts that a test chooses."""

from fqfs.codecs.entropy.context_mixer import ONE, Mixer, add_context, clear_contexts, code_bit
from fqfs.jit import I64, U8, kernel


@kernel
def code_bits(mixer: Mixer, contexts: I64, inputs: int, bits: U8) -> None:
    """Encode `bits`, or decode into them. Each has `inputs` contexts."""
    for at in range(len(bits)):
        clear_contexts(mixer)
        for index in range(inputs):
            add_context(mixer, contexts[at * inputs + index], ONE)
        bits[at] = code_bit(mixer, bits[at], 0)
