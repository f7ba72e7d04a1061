"""Writes numbers as decimal text, eight digits at a time in one word."""

from fqfs.jit import U8, inline, subroutine
from fqfs.jit.scalar import shift_down, store_word, trailing_zeros

_ZEROS = 0x3030303030303030
_EIGHT_DIGITS = 100_000_000
_COLON = ord(":")


@inline
def _eight_digits(number: int) -> int:
    """Return the digits of a number below 10**8, a byte each, the first lowest.

    Each round halves every part at once. The multiplications divide by 100 and by 10.
    """
    parts = (number // 10_000) | ((number % 10_000) << 32)
    high = ((parts * 10_486) >> 20) & 0x0000007F0000007F
    parts = high | ((parts - 100 * high) << 16)
    high = ((parts * 103) >> 10) & 0x000F000F000F000F
    return high | ((parts - 10 * high) << 8)


@inline
def _put_up_to_eight(text: U8, at: int, number: int, width: int) -> int:
    digits = _eight_digits(number)
    skipped = min(trailing_zeros(digits) >> 3, 8 - width)
    store_word(text, at, shift_down(digits | _ZEROS, 8 * skipped))
    return at + 8 - skipped


@subroutine
def _put_up_to_sixteen(text: U8, at: int, number: int, width: int) -> int:
    at = _put_up_to_eight(text, at, number // _EIGHT_DIGITS % _EIGHT_DIGITS, max(min(width, 16) - 8, 1))
    return _put_up_to_eight(text, at, number % _EIGHT_DIGITS, 8)


@inline
def put_decimal(text: U8, at: int, number: int, width: int) -> int:
    """Write a number below 10**16 with at least `width` digits, and return where it ends."""
    if 0 <= number < _EIGHT_DIGITS and width <= 8:
        return _put_up_to_eight(text, at, number, max(width, 1))
    return _put_up_to_sixteen(text, at, number, width)


@inline
def put_clock(text: U8, at: int, seconds: int) -> int:
    """Write `HH:MM:SS`, and return where it ends."""
    put_decimal(text, at, seconds // 3600 % 100 * 1_000_000 + seconds // 60 % 60 * 1000 + seconds % 60, 8)
    text[at + 2] = text[at + 5] = _COLON
    return at + 8
