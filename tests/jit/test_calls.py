"""A call into a kernel is as strict as a call of a Python function, and says which argument is wrong."""

import cProfile
import pstats

import numpy as np
import pytest

from fqfs.jit import Strings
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
