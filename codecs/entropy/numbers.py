"""Integers as tokens. Whatever the stream holds, a `get_` function returns a value in its range."""

from fqfs.codecs.entropy.tokens import TokenReader, TokenWriter, get_bits, get_symbol, put_bits, put_symbol
from fqfs.jit import inline, subroutine
from fqfs.jit.scalar import bit_length

# A magnitude's bin is itself below 16, a quarter of an octave below 2**20, and an octave from there.
_SMALL_BITS, _FINE_BITS, _LARGEST_BITS = 4, 20, 60
_SMALL = 1 << _SMALL_BITS
_FINE = _SMALL + 4 * (_FINE_BITS - _SMALL_BITS)
BINS = _FINE + _LARGEST_BITS - _FINE_BITS

_HALF_BITS = 6
_HALF = 1 << _HALF_BITS
EXACT_BITS = 2 * _HALF_BITS
EXACT_LIMIT = 1 << EXACT_BITS
EXACT_CONTEXTS = _HALF + 2


@inline
def bin_of(value: int) -> tuple[int, int]:
    """Return the bin of a magnitude, and how many of its low bits the bin leaves open."""
    top = bit_length(value) - 1
    if top < _SMALL_BITS:
        return value, 0
    if top < _FINE_BITS:
        return _SMALL + 4 * (top - _SMALL_BITS) + ((value >> (top - 2)) & 3), top - 2
    return _FINE + top - _FINE_BITS, top


@inline
def _get_magnitude(reader: TokenReader, symbol: int) -> int:
    """Return the magnitude in bin `symbol`, reading the bits that the bin leaves open."""
    if symbol < _SMALL:
        return symbol
    is_fine = symbol < _FINE
    open_bits = (
        ((symbol - _SMALL) >> 2) + _SMALL_BITS - 2 if is_fine else min(symbol, BINS - 1) - _FINE + _FINE_BITS
    )
    return ((4 + (symbol & 3) if is_fine else 1) << open_bits) | get_bits(reader, open_bits)


@subroutine
def put_number(writer: TokenWriter, context: int, value: int) -> None:
    """Write a number from 0 to 2**60, in one context."""
    symbol, open_bits = bin_of(value)
    put_symbol(writer, context, symbol)
    put_bits(writer, open_bits, value)


@inline
def get_number(reader: TokenReader, context: int) -> int:
    return _get_magnitude(reader, get_symbol(reader, context))


@subroutine
def put_signed(writer: TokenWriter, context: int, value: int) -> None:
    """Write a number of either sign, in one context. The sign is its symbol's lowest bit."""
    symbol, open_bits = bin_of(abs(value))
    put_symbol(writer, context, 2 * symbol + (value < 0))
    put_bits(writer, open_bits, abs(value))


@inline
def get_signed(reader: TokenReader, context: int) -> int:
    symbol = get_symbol(reader, context)
    magnitude = _get_magnitude(reader, symbol >> 1)
    return -magnitude if symbol & 1 else magnitude


@subroutine
def put_exact(writer: TokenWriter, context: int, value: int) -> None:
    """Write a number in `EXACT_CONTEXTS` contexts. Below 4,096, each value has a probability of its own."""
    if value < EXACT_LIMIT:
        put_symbol(writer, context, value >> _HALF_BITS)
        put_symbol(writer, context + 1 + (value >> _HALF_BITS), value & (_HALF - 1))
    else:
        put_symbol(writer, context, _HALF)
        put_number(writer, context + 1 + _HALF, value)


@inline
def get_exact(reader: TokenReader, context: int) -> int:
    high = get_symbol(reader, context)
    low = get_symbol(reader, context + 1 + min(high, _HALF))
    return _get_magnitude(reader, low) if high >= _HALF else (high << _HALF_BITS) | (low & (_HALF - 1))
