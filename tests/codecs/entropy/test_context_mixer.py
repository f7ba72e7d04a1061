"""The context mixer is lossless, follows its specification, and learns what its contexts can tell."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference_decoder.mixer import Mixer as SpecifiedMixer

from fqfs.codecs.entropy.context_mixer import MAX_INPUTS, ONE, decoder_of, encode_with
from support import mixer_kernels
from support.compiling import load_kernels
from support.mixer_kernels import code_bits

pytestmark = pytest.mark.kernels
TABLE_BITS = 16
COUNT = 100_000


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    load_kernels(mixer_kernels)


@pytest.fixture
def random():
    return np.random.default_rng(1)


def encode(bits, *contexts, most=None):
    rows, bits = np.column_stack(contexts).astype(np.int64).ravel(), np.array(bits, np.uint8)
    most = 2 * len(bits) + 8 if most is None else most
    return encode_with(lambda mixer: code_bits(mixer, rows, len(contexts), bits), TABLE_BITS, most)


def decode(stream, *contexts):
    rows, bits = np.column_stack(contexts).astype(np.int64).ravel(), np.zeros(len(contexts[0]), np.uint8)
    code_bits(decoder_of(stream, TABLE_BITS), rows, len(contexts), bits)
    return bits.tolist()


def ideal_bytes(bits, chances):
    """Return what a coder would need that knew each bit's chance of being 1."""
    return -np.log2(np.where(bits, chances, 1 - chances)).sum() / 8


@given(st.lists(st.booleans(), max_size=300), st.integers(1, MAX_INPUTS))
def test_bits_come_back_and_the_specified_decoder_agrees(bits, inputs):
    contexts = [np.arange(len(bits)) % (index + 1) for index in range(inputs)]
    stream = encode(bits, *contexts)
    assert decode(stream, *contexts) == bits
    specified = SpecifiedMixer(stream, TABLE_BITS)
    for bit, *row in zip(bits, *contexts, strict=True):
        specified.select([(int(context), ONE) for context in row])
        assert specified.bit(0) == bit


@pytest.mark.parametrize("chance", [0.5, 0.9, 0.02])
def test_a_biased_coin_costs_within_a_hundredth_of_its_entropy(random, chance):
    bits = random.random(COUNT) < chance
    assert len(encode(bits, np.zeros(COUNT))) == pytest.approx(ideal_bytes(bits, chance), rel=0.01)


def test_the_effects_of_two_contexts_add_up(random):
    first, second = random.integers(0, 8, (2, COUNT))
    chances = 1 / (1 + 2.0 ** (7 - first - second))
    bits = random.random(COUNT) < chances
    both = len(encode(bits, first, second))
    assert both == pytest.approx(ideal_bytes(bits, chances), rel=0.01)
    assert both < 0.85 * min(len(encode(bits, first)), len(encode(bits, second)))


def test_a_useless_or_repeated_context_costs_little(random):
    useful, useless = random.integers(0, 8, (2, COUNT))
    bits = random.random(COUNT) < (useful + 1) / 10
    alone = len(encode(bits, useful))
    assert len(encode(bits, useful, useless, useful, useful)) < 1.01 * alone


@pytest.mark.parametrize("usual", [0, 1])
def test_a_long_run_is_nearly_free_and_a_surprise_after_it_still_comes_back(usual):
    bits, context = [usual] * COUNT + [1 - usual], np.zeros(COUNT + 1)
    stream = encode(bits, context)
    assert 8 * len(stream) < COUNT / 100 and decode(stream, context) == bits


def test_a_stream_that_would_not_fit_is_refused_and_not_cut_short(random):
    bits, context = random.random(8000) < 0.5, np.zeros(8000)
    stream = encode(bits, context)
    assert encode(bits, context, most=len(stream) + 1) == stream
    assert encode(bits, context, most=len(stream) - 2) is None


@given(st.binary(max_size=40))
def test_any_bytes_decode_as_if_zeros_followed(stream):
    context = np.arange(3000) % 5
    assert decode(stream, context) == decode(stream + bytes(1000), context)
