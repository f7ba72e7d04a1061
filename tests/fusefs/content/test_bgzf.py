import gzip
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqfs.fusefs.content.bgzf import BLOCK_TEXT, END_BLOCK, Bgzf, wrapped_size

TEXT = random.Random(0).randbytes(3 * BLOCK_TEXT + 100)


def view_of_text():
    return Bgzf(lambda offset, size: [TEXT[offset : offset + size]])


def read(view, offset=0, size=1 << 30):
    return b"".join(view.read(offset, size))


@pytest.mark.parametrize("size", [0, 1, BLOCK_TEXT - 1, BLOCK_TEXT, BLOCK_TEXT + 1, len(TEXT)])
def test_the_size_is_exact_and_one_end_block_comes_last(size):
    view = view_of_text()
    view.grow(size, True)
    whole = read(view)
    assert gzip.decompress(whole) == TEXT[:size]
    assert len(whole) == view.size == wrapped_size(size, True)
    assert whole.find(END_BLOCK) == len(whole) - 28


@given(st.lists(st.integers(0, len(TEXT)), max_size=4), st.integers(0, 200_000), st.integers(0, 140_000))
def test_growth_only_appends_and_any_range_is_a_slice_of_the_whole(sizes, offset, size):
    view, before = view_of_text(), b""
    for text_size in [*sorted(sizes), len(TEXT)]:
        view.grow(text_size, text_size == len(TEXT))
        whole = read(view)
        assert whole.startswith(before)
        assert gzip.decompress(whole) == TEXT[:text_size]
        assert read(view, offset, size) == whole[offset : offset + size]
        before = whole
