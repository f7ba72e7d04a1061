"""A window answers reads in compiled code, with the same bytes as Python would, or not at all."""

import ctypes
import random
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fqfs.fusefs.content import bgzf, window
from fqfs.fusefs.content.window import MISSED, TextWindow

pytestmark = pytest.mark.kernels
TEXT = random.Random(0).randbytes(3 * bgzf.BLOCK_TEXT + 100)
Read = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * 5)


def shown(own, start, end):
    """Show a copy of some of the text, which stays as long as the result does."""
    text = np.frombuffer(TEXT, np.uint8)[start:end].copy().data
    own.show(text, start, range(start, end), range(start, end))
    return text


def answer(own, offset, size):
    buffer = np.full(size + 2, 0xAA, np.uint8)
    done = own.answer(buffer[1:].ctypes.data, offset, size)
    assert buffer[0] == buffer[-1] == 0xAA
    return None if done == MISSED else buffer[1 : done + 1].tobytes()


def window_on(size=None, is_bgzf=False, fallback=0):
    own = TextWindow(fallback)
    own.describe(size or len(TEXT), is_bgzf)
    return own


edges = st.builds(lambda n, step: max(n * bgzf.BLOCK + step, 0), st.integers(0, 3), st.integers(-40, 160))


@given(
    st.sampled_from([1, bgzf.BLOCK_TEXT, len(TEXT)]), st.sets(edges, max_size=5), edges, edges, st.booleans()
)
def test_any_range_is_what_python_gives(size, cuts, offset, end, is_bgzf):
    own, view = window_on(size, is_bgzf), bgzf.Bgzf(lambda at, count: [TEXT[at : at + count]])
    view.grow(size, True)
    texts = [shown(own, *bounds) for bounds in pairwise(sorted({0, size, *(min(cut, size) for cut in cuts)}))]
    expected = (b"".join(view.read(0, 1 << 30)) if is_bgzf else TEXT[:size])[offset:end]
    assert texts and answer(own, offset, max(end - offset, 0)) == (expected or None)


def test_text_is_shown_only_as_long_as_its_keeper_has_it():
    own = window_on()
    first, second = shown(own, 0, 100), shown(own, 100, 200)
    memory = weakref.ref(second.obj)
    assert answer(own, 50, 100) == TEXT[50:150] and answer(own, 150, 100) is None
    del second
    assert memory() is None and answer(own, 50, 100) is None and answer(own, 0, 100) == first


def test_the_oldest_piece_makes_room_for_a_new_one():
    own = window_on()
    texts = [shown(own, at, at + 1) for at in range(1000)]
    assert answer(own, 0, 1) is None and answer(own, 900, 100) == b"".join(texts[900:])


def test_libfuses_read_calls_python_only_for_what_is_not_shown():
    fallback = Read(lambda *_: -5)
    own, buffer = window_on(fallback=ctypes.cast(fallback, ctypes.c_void_p).value), np.zeros(10, np.uint8)
    text, file = shown(own, 0, 100), np.array([0, 0, own.address])
    read = Read(window.read.address())
    assert read(0, buffer.ctypes.data, 10, 90, file.ctypes.data) == 10 and buffer.tobytes() == text[90:]
    assert read(0, buffer.ctypes.data, 10, 91, file.ctypes.data) == -5


def test_readers_never_see_text_that_is_being_replaced():
    own, size = window_on(), 60_000

    def read(start):
        return all(answer(own, start, size) in (None, TEXT[start : start + size]) for _ in range(3000))

    with ThreadPoolExecutor() as pool:
        readers, turn = [pool.submit(read, start) for start in (0, size, 2 * size)], 0
        while not all(reader.done() for reader in readers):
            turn = (turn + 1) % 3
            _kept = shown(own, turn * size, (turn + 1) * size)
        assert all(reader.result() for reader in readers)
