"""Token streams: symbols, each in a context of its own choosing, mixed with raw bits.

A codec first writes its tokens to an array. The tokens of a whole superblock then give one static
table a context, and each block's tokens become one rANS stream:

    final state (8 bytes) | 32-bit words, in the order that the decoder needs them

The state starts at 0, and a stream with no words drops its trailing zero bytes. So tokens that are
all certain take no bytes at all. Level `max` may code the same tokens adaptively instead.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.coded import Coded
from fqfs.codecs.entropy.adaptive import TABLE_BITS, mix_bits, mix_symbol, new_memory
from fqfs.codecs.entropy.context_mixer import NO_MIXER, Mixer, decoder_of, encode_with
from fqfs.codecs.entropy.tables import START_BITS, START_MASK, pack_tables, unpack_ranges, unpack_used
from fqfs.codecs.wire import Data, Packer, Unpacker, check
from fqfs.jit import I32, I64, U8, U32, inline, kernel, padded, room
from fqfs.jit.memory import fill
from fqfs.jit.scalar import load_word

SYMBOLS = 256
_PRECISION = 12
_SLOTS = 1 << _PRECISION
_LOW = 1 << 31  # once the state has reached this, it stays between here and 2**63
_RAW = 1 << 31  # marks a token as raw bits: `_RAW | (count << _RAW_BITS) | bits`
_RAW_BITS = 24
_STATE_BITS, _WORD_BITS = 63, 32
_WORD_MASK = (1 << _WORD_BITS) - 1
_STATIC, _ADAPTIVE = range(2)
_STATE, _POSITION = range(2)


class TokenWriter(NamedTuple):
    items: U32
    written: I64  # one number. It runs on past the end of `items`, to say how many are needed


class TokenReader(NamedTuple):
    data: U8
    size: int
    cursor: I64
    tables: I32  # each context's, or `~symbol` where that one is certain
    slots: U8  # for each table, the symbol of each slot
    ranges: U32
    mixer: Mixer  # in an adaptive stream, this does the work, and `cursor` is its memory


@inline
def _append(writer: TokenWriter, token: int) -> None:
    writer.items[min(writer.written[0], len(writer.items) - 1)] = token
    writer.written[0] += 1


@inline
def put_symbol(writer: TokenWriter, context: int, symbol: int) -> None:
    _append(writer, context * SYMBOLS + symbol)


@inline
def put_bits(writer: TokenWriter, count: int, value: int) -> None:
    """Write the low `count` bits of `value`."""
    while count > 0:
        piece = min(count, _RAW_BITS)
        _append(writer, _RAW | (piece << _RAW_BITS) | (value & ((1 << piece) - 1)))
        value, count = value >> piece, count - piece


@inline
def _settle(reader: TokenReader, state: int) -> None:
    """Keep a decoder's new state, after renormalising it with the next word if it has run low."""
    at = reader.cursor[_POSITION]
    if state < _LOW and at < reader.size:
        state = (state << _WORD_BITS) | (load_word(reader.data, at) & _WORD_MASK)
        reader.cursor[_POSITION] = at + 4
    reader.cursor[_STATE] = state


@inline
def get_symbol(reader: TokenReader, context: int) -> int:
    """Read a symbol in a context. Whatever the stream holds, it is below `SYMBOLS`."""
    if len(reader.mixer.cells):
        return mix_symbol(reader.mixer, reader.cursor, context, 0)
    state, table = reader.cursor[_STATE], reader.tables[context]
    if table < 0:
        return int(~table)
    slot = state & (_SLOTS - 1)
    symbol = reader.slots[table * _SLOTS + slot]
    span = reader.ranges[table * SYMBOLS + symbol]
    _settle(reader, (span >> START_BITS) * (state >> _PRECISION) + slot - (span & START_MASK))
    return int(symbol)


@inline
def get_bits(reader: TokenReader, count: int) -> int:
    """Read what `put_bits` wrote."""
    if len(reader.mixer.cells):
        return mix_bits(reader.mixer, count, 0)
    value = done = 0
    while done < count:
        piece, state = min(count - done, _RAW_BITS), reader.cursor[_STATE]
        value |= (state & ((1 << piece) - 1)) << done
        _settle(reader, state >> piece)
        done += piece
    return value


@kernel
def _count(tokens: U32, counts: I32) -> None:
    """Count the symbols of each context, passing over raw bits."""
    for index in range(len(tokens)):
        if tokens[index] < _RAW:
            counts[tokens[index]] += 1


@kernel
def _encode(tokens: U32, ranges: U32, words: U32) -> int:
    """Encode with rANS, the last token first. Fill `words` from its end, and return where they start."""
    state, at = 0, len(words)
    for index in range(len(tokens) - 1, -1, -1):
        token = tokens[index]
        if token >= _RAW:
            precision, frequency, start = (token ^ _RAW) >> _RAW_BITS, 1, token & ((1 << _RAW_BITS) - 1)
        else:
            precision, frequency, start = _PRECISION, ranges[token] >> START_BITS, ranges[token] & START_MASK
            if frequency == _SLOTS:
                continue
        if (state >> (_STATE_BITS - precision)) >= frequency:
            at -= 1
            words[at], state = state, state >> _WORD_BITS
        whole = state // frequency if frequency > 1 else state
        state = (whole << precision) + state - whole * frequency + start
    words[at - 2], words[at - 1] = state, state >> _WORD_BITS
    return at - 2


@kernel
def _fill_slots(ranges: U32, slots: U8) -> None:
    """Make the decoder's tables: for each value of a state's low bits, the symbol that owns it."""
    for table in range(len(ranges) // SYMBOLS):
        for symbol in range(SYMBOLS):
            span = ranges[table * SYMBOLS + symbol]
            start = table * _SLOTS + (span & START_MASK)
            fill(slots, start, start + (span >> START_BITS), symbol)


def collect(write: Callable[[TokenWriter], object], expected: int) -> U32:
    """Return the tokens that `write` makes. It runs again if they are more than `expected`."""
    writer = TokenWriter(np.empty(expected + 1, np.uint32), np.zeros(1, np.int64))
    write(writer)
    count = int(writer.written[0])
    return writer.items[:count].copy() if count <= expected else collect(write, count)


@kernel
def _mix(mixer: Mixer, memory: I64, tokens: U32) -> None:
    """Encode tokens with context mixing, the first token first."""
    for index in range(len(tokens)):
        token = tokens[index]
        if token >= _RAW:
            mix_bits(mixer, (token ^ _RAW) >> _RAW_BITS, token)
        else:
            mix_symbol(mixer, memory, token // SYMBOLS, token % SYMBOLS)


def _encode_adaptive(tokens: U32, counts: I32, most: int) -> Coded | None:
    is_used = counts.reshape(-1, SYMBOLS) > 0
    lowest = is_used.argmax(1)
    widths = np.frexp((SYMBOLS - 1 - is_used[:, ::-1].argmax(1) - lowest) * is_used.any(1))[1].astype(
        np.int64
    )
    stream = encode_with(lambda mixer: _mix(mixer, new_memory(lowest, widths), tokens), TABLE_BITS, most)
    return (
        None
        if stream is None
        else Coded(Packer().number(_ADAPTIVE).array(lowest).array(widths).bytes(), [stream])
    )


def encode_tokens(blocks: Sequence[U32], contexts: int, may_adapt: bool = False) -> Coded:
    """Return the tables that the blocks' tokens share, and one stream a block.

    With `may_adapt` there is one block, and it is coded adaptively if that is smaller.
    """
    counts = np.zeros(contexts * SYMBOLS, np.int32)
    for tokens in blocks:
        _count(tokens, counts)
    tables = pack_tables(counts, SYMBOLS)
    ranges, streams = unpack_ranges(Unpacker(tables), contexts, SYMBOLS, _PRECISION), []
    for tokens in blocks:
        words = np.empty(len(tokens) + 2, np.uint32)
        stream = words[_encode(tokens, ranges, words) :].tobytes()
        streams.append(stream.rstrip(b"\0") if len(stream) == 8 else stream)
    static = Coded(Packer().number(_STATIC).raw(tables).bytes(), streams)
    return static.or_smaller(
        _encode_adaptive(blocks[0], counts, static.size) if may_adapt and streams[0] else None
    )


class TokenTables:
    """The decoding side of `encode_tokens`."""

    def __init__(self, model: Unpacker, contexts: int) -> None:
        self._memory, tables, ranges = None, np.full(contexts, ~0, np.int32), np.zeros(0, np.uint32)
        if model.number(_ADAPTIVE) == _ADAPTIVE:
            lowest, widths = model.array(contexts, SYMBOLS - 1), model.array(contexts, 8)
            check(len(lowest) == len(widths) == contexts, "token model")
            self._memory = new_memory(lowest, widths)
        else:
            used, rows = unpack_used(model, contexts, SYMBOLS, _PRECISION)
            is_open = np.count_nonzero(rows, axis=1) > 1
            tables[used], ranges = (
                np.where(is_open, is_open.cumsum() - 1, ~rows.argmax(1)),
                rows[is_open].ravel(),
            )
        self._static = tables, room(len(ranges) // SYMBOLS * _SLOTS), ranges
        _fill_slots(ranges, self._static[1])

    def reader(self, stream: Data) -> TokenReader:
        if self._memory is not None:
            return TokenReader(
                NO_MIXER.data, 0, self._memory.copy(), *self._static, decoder_of(stream, TABLE_BITS)
            )
        cursor = np.array([int.from_bytes(stream[:8], "little") & ((1 << _STATE_BITS) - 1), 8], np.int64)
        return TokenReader(padded(stream), len(stream), cursor, *self._static, NO_MIXER)
