"""Turns one track's share of a block from its stored bytes into text, in one kernel call.

It is a shortcut through what `decoding.BlockDecoder` does, for ordinary blocks: small, with no extras and no
context mixing. It runs the same stages, but parses the block and cuts its arrays from arenas by itself, so
Python holds the GIL for a few microseconds. It declines whatever is unusual or unsound. `BlockDecoder` then
takes the block, and says what is wrong with it.
"""

from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.decoder import FINDINGS, DecodedBases, MateBases
from fqfs.codecs.bases.packed import Packed, packed_size
from fqfs.codecs.bases.segments import segment_items
from fqfs.codecs.decoder import DecodedFields, FieldStreams, FieldTables, run_stages
from fqfs.codecs.entropy.tokens import TokenTables
from fqfs.codecs.ids import Codec
from fqfs.codecs.layout import Layout, read_layout
from fqfs.fastq.batch import Batch
from fqfs.fastq.formatter import Text, put_text
from fqfs.jit import I64, SLACK, U8, Strings, inline, kernel, stage, subroutine
from fqfs.jit.arena import footprint, take, take_i32, take_i64
from fqfs.jit.scalar import move_bytes, set_bytes

MOST_TEXT = 1 << 22  # of a share. Its arena is sized before its bases are counted
DECLINED = -1
CHECKSUM_BYTES, _LONGEST_NUMBER = 8, 9
_CODECS = max(map(int, Codec)) + 1  # ids run from 1 with no gaps
_LAYOUT, _EXTRAS = int(Codec.LAYOUT), int(Codec.EXTRAS)
_RECORDS, _SIZE, _BASES, _ANCHORS, _HEAD = range(5)  # the words that a share's arena starts with
_BOUNDS = 4  # numbers for each track: the records and size before the block, and after it


class TrackModel(NamedTuple):
    layout: TokenTables
    fields: FieldTables
    stages: int
    codecs: I64  # of each of the `FieldStreams`


class Shares(NamedTuple):
    """The arenas of the share to decode, and of those that it is coded against, or else `NO_SHARE`."""

    own: U8
    names_mate: U8
    bases_mate: U8


def share_footprint(records: int, size: int) -> int:
    """Return how large a share's arena must be: a bound on what `_layout_in` and `_fields_in` take.

    At most half of the text is bases. Each takes up to four bytes, and the names up to the text's size.
    """
    return footprint(3 * size + 80 * records + 16 * footprint(SLACK))


NO_SHARE = np.zeros(share_footprint(0, 0), np.uint8)


def streams_footprint(block_size: int) -> int:
    """Return how much scratch space the kernel takes before any stage does."""
    return block_size + footprint(16 * _CODECS) + (len(FieldStreams._fields) + 1) * footprint(SLACK)


@subroutine
def _number(block: U8, at: int) -> tuple[int, int]:
    """Read a number as `wire.Unpacker` does. Return it and its end, which is past the block if it fails."""
    value = 0
    for index in range(min(_LONGEST_NUMBER, len(block) - at)):
        value |= (block[at + index] & 0x7F) << (7 * index)
        if block[at + index] < 0x80:
            return value, at + index + 1
    return 0, len(block) + 1


@stage
def _find_streams(block: U8, bounds: I64, track: int, places: I64) -> int:
    """Parse a block as `blocks.unpack_block` does, and check it against the index's `bounds`.

    Write where each of one track's streams starts and ends, by codec. Return where its checksum is.
    """
    checksum_at, at = DECLINED, _number(block, 0)[1]
    for index in range(len(places)):
        places[index] = 0
    for other in range(len(bounds) // _BOUNDS):
        expected, records, sections = bounds[other * _BOUNDS :], 0, 0
        first_record, at = _number(block, at)
        first_byte, at = _number(block, at)
        size, at = _number(block, at)
        if size:
            records, at = _number(block, at)
            checksum_at = at if other == track else checksum_at
            sections, at = _number(block, at + CHECKSUM_BYTES)
        is_in_place = first_record == expected[0] and first_byte == expected[1]
        if not is_in_place or records != expected[2] - first_record or size != expected[3] - first_byte:
            return DECLINED
        for _ in range(min(sections, _CODECS)):
            codec, at = _number(block, at)
            length, at = _number(block, at)
            if not 0 < codec < _CODECS or length > len(block) - at or sections >= _CODECS:
                return DECLINED
            if other == track:
                places[2 * codec], places[2 * codec + 1] = at, at + length
            at += length
    return checksum_at if at == len(block) else DECLINED


@stage
def _padded_stream(block: U8, places: I64, codec: int, arena: U8) -> tuple[U8, U8]:
    """Return a copy of a stream with zeroed slack, and the rest of the arena."""
    size = places[2 * codec + 1] - places[2 * codec]
    stream, arena = take(arena, size)
    move_bytes(stream, 0, block, places[2 * codec], size)
    set_bytes(stream, size, SLACK, 0)
    return stream, arena


@inline
def _streams(block: U8, places: I64, codecs: I64, arena: U8) -> tuple[FieldStreams, U8]:
    names, arena = _padded_stream(block, places, codecs[0], arena)
    positions, arena = _padded_stream(block, places, codecs[1], arena)
    literals, arena = _padded_stream(block, places, codecs[2], arena)
    edits, arena = _padded_stream(block, places, codecs[3], arena)
    variants, arena = _padded_stream(block, places, codecs[4], arena)
    exceptions, arena = _padded_stream(block, places, codecs[5], arena)
    qualities, arena = _padded_stream(block, places, codecs[6], arena)
    return FieldStreams(names, positions, literals, edits, variants, exceptions, qualities), arena


@subroutine
def _layout_in(share: U8) -> tuple[Layout, U8]:
    """Return the layout in a share's arena, and the rest of that."""
    head, share = take_i64(share, _HEAD)
    reads, share = take_i32(share, head[_RECORDS] + 1)
    forms, share = take_i32(share, head[_RECORDS])
    extras, share = take_i32(share, 2 * head[_RECORDS] + 2)
    return Layout(reads, forms, extras), share


@stage
def _fields_in(share: U8) -> DecodedFields:
    """Return the arrays in a share's arena, once its bases are counted."""
    head, _ = take_i64(share, _HEAD)
    (layout, share), records, size = _layout_in(share), head[_RECORDS], head[_BASES]
    name_offsets, share = take_i32(share, records + 1)
    findings, share = take_i64(share, FINDINGS)
    anchors, share = take_i64(share, head[_ANCHORS])
    letters, share = take(share, size)
    qualities, share = take(share, size)
    codes, share = take(share, packed_size(size))
    literals, share = take(share, packed_size(size))
    segments, share = take_i64(share, segment_items(size, records))
    names, share = take(share, head[_SIZE])
    bases = DecodedBases(letters, layout.reads, segments, anchors, findings, literals, Packed(codes, size))
    return DecodedFields(Strings(names, name_offsets), bases, qualities)


@kernel
def decode_text(
    block: U8, bounds: I64, track: int, model: TrackModel, shares: Shares, text: Text, arena: U8
) -> int:
    """Fill `text`, whose size and number of records are the index's.

    Return where in the block the checksum is that the text should have, or `DECLINED`.
    """
    places, arena = take_i64(arena, 2 * _CODECS)
    checksum_at = _find_streams(block, bounds, track, places)
    if checksum_at == DECLINED or places[2 * _EXTRAS] != places[2 * _EXTRAS + 1]:
        return DECLINED
    layout_stream, arena = _padded_stream(block, places, _LAYOUT, arena)
    streams, arena = _streams(block, places, model.codecs, arena)
    head, records = take_i64(shares.own, _HEAD)[0], len(text.offsets) - 1
    head[_RECORDS], head[_SIZE], head[_ANCHORS] = records, text.size, records * model.fields.bases.is_mapped
    layout, names_mate, mate = (
        _layout_in(shares.own)[0],
        _fields_in(shares.names_mate),
        _fields_in(shares.bases_mate).bases,
    )
    if not read_layout(model.layout, layout_stream, names_mate.bases.offsets, text.size // 2, layout, arena):
        return DECLINED
    head[_BASES], layout.extras[2 * records + 1] = layout.reads[records], 0
    own, mate_bases = _fields_in(shares.own), MateBases(mate.offsets, mate.anchors, mate.codes)
    if layout.extras[2 * records] or run_stages(
        model.stages, model.fields, streams, names_mate.names, mate_bases, own, arena
    ):
        return DECLINED
    bases, extras = Strings(own.bases.letters, layout.reads), Strings(arena, layout.extras)
    size = put_text(Batch(own.names, bases, own.qualities, layout.forms, extras), text)
    return checksum_at if size == text.size else DECLINED
