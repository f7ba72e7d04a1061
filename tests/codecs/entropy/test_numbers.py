from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqfs.codecs.entropy.tokens import collect, encode_tokens, reader_footprint, unpack_tokens
from fqfs.codecs.wire import Packer, Unpacker
from fqfs.jit import padded
from fqfs.jit.arena import lease
from support import token_kernels as kernels
from support.compiling import load_kernels

pytestmark = pytest.mark.kernels
_LARGEST = (1 << 60) - 1
edges = st.builds(lambda bits, step: (1 << bits) + step, st.integers(0, 59), st.integers(-1, 1))
runs = st.tuples(
    st.integers(-20, 20) | edges | st.integers(-_LARGEST, _LARGEST), st.sampled_from([1, 1, 300])
)
blocks = st.lists(runs, max_size=30).map(lambda runs: [value for value, count in runs for _ in range(count)])


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    load_kernels(kernels)


@given(st.lists(blocks, min_size=1, max_size=3))
def test_numbers_come_back_from_static_and_adaptive_tokens(blocks):
    tokens = [collect(partial(kernels.write, np.array(values, np.int64)), 10) for values in blocks]
    model, streams = encode_tokens(tokens, kernels.CONTEXTS, may_adapt=len(blocks) == 1)
    tables = unpack_tokens(Unpacker(model), kernels.CONTEXTS)
    for values, stream in zip(blocks, streams, strict=True):
        out = np.empty((len(values), 3), np.int64)
        kernels.read(tables, padded(stream), out.ravel(), lease(reader_footprint(tables)))
        assert out.tolist() == [[value, abs(value), abs(value)] for value in values]


@given(st.lists(st.integers(0, (1 << 63) - 1)), st.binary())
def test_packed_fields_come_back(values, data):
    stored = Unpacker(Packer().number(*values).string(data).array(values).bytes())
    assert [stored.number() for _ in values] == values
    assert (stored.string(), stored.array(len(values)).tolist(), len(stored.rest())) == (data, values, 0)
