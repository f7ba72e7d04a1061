"""The vector primitives do what numpy does."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fqfs.jit.vector import ALL_LANES, LANES
from support import vector_kernels as kernels
from support.compiling import load_kernels

pytestmark = pytest.mark.kernels


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    load_kernels(kernels)


@given(arrays(np.uint32, LANES), arrays(np.uint32, LANES))
def test_lanes_are_unsigned_and_wrap_around(a, b):
    expected = [a + b, a - b, a * b, a & b, a | b, a ^ b, a << (b & 31), a >> (b & 31)]
    expected += [np.minimum(a, b), np.maximum(a, b), np.where(a > b, a, 7), (a - b) & 255]
    out = np.zeros_like(expected)
    assert kernels.arithmetic(a, b, out.ravel()) == sum(
        1 << lane for lane in range(LANES) if a[lane] < b[lane]
    )
    assert np.array_equal(out, expected)


def test_quotient_is_exact_on_both_sides_of_a_multiple():
    chance, out = np.random.default_rng(0), np.zeros(LANES, np.uint32)
    for divisor in range(1, 4097):
        multiples = divisor * chance.integers(1, min(1 << 21, (1 << 31) // divisor), LANES)
        dividends = (multiples - np.arange(LANES) % 2).astype(np.uint32)
        kernels.divide(dividends, np.full(LANES, divisor, np.uint32), out)
        assert np.array_equal(out, dividends // divisor)


@given(arrays(np.uint8, LANES))
def test_lookups_index_a_table(indices):
    table, out = np.random.default_rng(0).integers(0, 256, 300, np.uint8), np.zeros((5, LANES), np.uint8)
    kernels.look_up(table, indices, out.ravel())
    row = table[16 + (indices & 15)]
    assert np.array_equal(out, [row, table[indices], indices & 3, row * (indices < 128), indices[::-1]])


@given(st.integers(0, ALL_LANES) | st.just(ALL_LANES))
def test_compress_and_expand_move_the_chosen_lanes(lanes):
    words, packed, dealt = np.arange(3 * 2 * LANES, dtype=np.uint16).reshape(3, -1)
    chosen = [lane for lane in range(LANES) if lanes >> lane & 1]
    kernels.deal(words, lanes, packed, dealt)
    assert packed[len(packed) - len(chosen) :].tolist() == chosen
    assert dealt[chosen].tolist() == list(range(len(chosen)))


def test_squares_turn_and_thirds_interleave():
    square, turned, thirds = np.random.default_rng(0).integers(0, 256, (3, LANES * LANES), np.uint8)
    kernels.rearrange(square, turned, thirds)
    assert np.array_equal(turned.reshape(LANES, -1), square.reshape(LANES, -1).T)
    assert np.array_equal(thirds[:96].reshape(-1, 3), np.roll(square[:96].reshape(-1, 3), 1, axis=1))


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="bounds checks are off")
@pytest.mark.parametrize("at", [-1, 9])
def test_bounds_checks_cover_vectors(at):
    with pytest.raises(IndexError):
        kernels.load_at(np.zeros(LANES + 8, np.uint8), at, np.zeros(LANES, np.uint8))
