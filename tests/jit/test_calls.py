"""A call into a kernel is as strict as a call of a Python function, and says which argument is wrong."""

import cProfile
import ctypes
import platform
import pstats

import numpy as np
import pytest

from fqfs.jit import Strings, cache, linker
from fqfs.jit.arena import free_idle, lease, take_i32
from support import call_kernels
from support.call_kernels import letter
from support.compiling import load_kernels

pytestmark = pytest.mark.kernels
WORDS = Strings.of([b"ab", b"cde"])


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    load_kernels(call_kernels)


def test_keywords_defaults_and_numpy_integers_work():
    assert letter(WORDS, 1, 2) == letter(WORDS, at=2, index=np.int32(1)) == ord("e")
    assert letter(WORDS, 1) == ord("c")


@pytest.mark.parametrize(
    ("args", "keywords", "message"),
    [
        ((WORDS, 0, 0, 0), {}, "but 4 were given"),
        ((WORDS,), {}, "missing 1 required positional argument: 'index'"),
        ((WORDS, 0), {"other": 0}, "unexpected keyword argument 'other'"),
        ((WORDS, 0.5), {}, "index must be an integer"),
        ((WORDS, 1 << 63), {}, "index must be an integer that fits in int64"),
        (((*WORDS, 0), 0), {}, "words must be a Strings, not tuple"),
        ((None, 0), {}, "words must be a Strings, not NoneType"),
    ],
)
def test_a_wrong_call_is_a_type_error(args, keywords, message):
    with pytest.raises(TypeError, match=rf"letter\(\).*{message}"):
        letter(*args, **keywords)


@pytest.mark.parametrize(
    ("offsets", "message"),
    [
        (WORDS.offsets.astype(np.int64), "an array of int32, not of int64"),
        (WORDS.offsets.astype(">i4"), "an array of int32, not of >i4"),
        (WORDS.offsets.tolist(), "an array of int32, not list"),
        (WORDS.offsets[::2], "a flat, contiguous array"),
        (WORDS.offsets.reshape(1, -1), "a flat, contiguous array"),
    ],
)
def test_a_wrong_array_is_named_and_is_not_called_an_overrun(offsets, message):
    with pytest.raises(TypeError, match=f"words.offsets must be {message}"):
        letter(WORDS._replace(offsets=offsets), 0)


def test_a_kernel_may_have_any_name():
    assert call_kernels._pack(1) == 2


def test_a_profile_shows_a_kernel_under_its_own_name():
    with cProfile.Profile() as profile:
        letter(WORDS, 0)
    assert "letter" in pstats.Stats(profile).get_stats_profile().func_profiles


def test_python_finds_the_arrays_that_a_kernel_cut_from_an_arena():
    call_kernels.count_twice(3, arena := lease(1000))
    first, arena = take_i32(arena, 3)
    assert (first.tolist(), take_i32(arena, 3)[0].tolist()) == ([10, 11, 12], [20, 21, 22])


def test_an_arena_is_used_again_only_once_nothing_refers_to_it():
    free_idle()
    part = lease(1000)[:10].view(np.uint16)
    address = part.ctypes.data
    assert address % 64 == 0 and lease(1000).ctypes.data != address
    del part
    assert lease(1000).ctypes.data == address


def test_c_calls_a_kernel_which_calls_c():
    one_more = ctypes.CFUNCTYPE(*[ctypes.c_long] * 3)(call_kernels.one_more.address())
    assert one_more(ctypes.cast(ctypes.CDLL(None).labs, ctypes.c_void_p).value, -4) == 5


@pytest.mark.parametrize("for_a_debugger", ["", "1"])
def test_either_linker_loads_a_kernel(for_a_debugger, monkeypatch):
    monkeypatch.setenv("NUMBA_DEBUGINFO", for_a_debugger)
    engine = linker.link(cache.read(call_kernels.__name__))
    assert letter.bound_to(engine)(WORDS, 1, 2) == ord("e")
    assert isinstance(engine, linker._Image) == (platform.machine() == "x86_64" and not for_a_debugger)
