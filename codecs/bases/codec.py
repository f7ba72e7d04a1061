"""One member's bases, as places, edits, literals and exceptions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases import places
from fqfs.codecs.bases.classes import SCORES, learn_classes
from fqfs.codecs.bases.edits import EDIT_CONTEXTS, Placed, drop_hidden_edits, rebuild, write_edits
from fqfs.codecs.bases.index import Target
from fqfs.codecs.bases.letters import (
    ALPHABETS,
    EXCEPTION_CONTEXTS,
    Spelling,
    restore,
    spell,
    write_exceptions,
)
from fqfs.codecs.bases.literals import LiteralDecoder, model_literals, pack_literals, unpack_literals
from fqfs.codecs.bases.mapper import Mapping, Mate, map_reads
from fqfs.codecs.bases.marks import MAX_CLASSES, Classes, no_marks
from fqfs.codecs.bases.packed import NO_SEQUENCE, Packed
from fqfs.codecs.bases.segments import MATE, SEGMENT, SOURCE, Sources, gather, placed_size, segment_room
from fqfs.codecs.coded import ByCodec, Coded, Effort
from fqfs.codecs.entropy.tokens import TokenTables, TokenWriter, collect, encode_tokens
from fqfs.codecs.ids import Codec
from fqfs.codecs.wire import Packer, Unpacker, check
from fqfs.jit import I32, I64, U8, U32, Strings, room


class Located(NamedTuple):
    """One block's reads, spelled and mapped."""

    bases: Strings
    spelling: Spelling
    mapping: Mapping
    mate: Mate

    def as_mate(self) -> Mate:
        return Mate(self.spelling.codes, self.bases.offsets, self.mapping.anchors)


def locate(bases: Strings, alphabet: int, contigs: Target, reference: Target, mate: Mate) -> Located:
    spelling = spell(bases.data, bases.size, alphabet)
    mapping = map_reads(spelling.codes, bases.offsets, contigs, reference, mate)
    if spelling.kinds:
        drop_hidden_edits(mapping, spelling.odd)
    return Located(bases, spelling, mapping, mate)


def classes_for(blocks: Sequence[Located], scores: Sequence[U8]) -> tuple[U8, int]:
    """Return the classes that make edits and exceptions cheapest, and the bits that they save."""
    pairs = zip(blocks, scores, strict=True)
    return learn_classes((own, block.bases.size, block.mapping, block.spelling.odd) for block, own in pairs)


def _placed(classes: Classes, segments: I64) -> Placed:
    size = placed_size(segments)
    inside = (
        gather(classes.scores, classes.size, segments, placed=True) if len(classes.bounds) else classes.scores
    )
    return Placed(Classes(inside, classes.bounds, size), no_marks(size))


def _encode_places(blocks: Sequence[Located]) -> Coded:
    origins = [np.empty(len(block.mapping.segments) // SEGMENT, np.int64) for block in blocks]
    for block, out in zip(blocks, origins, strict=True):
        places.list_origins(block.bases.offsets, block.mapping.segments, out)
    sources = blocks[0].mapping.sources
    popular, ranks = places.popular_origins(origins, sources.contigs.length + sources.reference.length)

    def tokens(block: Located, origins: I64, ranks: I64) -> U32:
        known = places.Block(block.bases.offsets, block.mate.offsets, block.mate.anchors, sources)
        expected = len(block.bases.offsets) + 10 * len(origins)
        return collect(
            lambda writer: places.write_places(known, block.mapping.segments, origins, ranks, writer),
            expected,
        )

    model, streams = encode_tokens(list(map(tokens, blocks, origins, ranks)), places.PLACE_CONTEXTS)
    steps = np.diff(popular, prepend=0)
    return Coded(Packer().array(steps << 1 ^ steps >> 63).raw(model).bytes(), streams)


def _edit_tokens(block: Located, classes: Classes) -> U32:
    placed, count = _placed(classes, block.mapping.segments), len(block.mapping.edits)
    edits = TokenWriter(np.empty(count + 1, np.uint32), np.zeros(1, np.int64))

    def write(marks: TokenWriter) -> None:
        edits.written[0] = 0
        write_edits(block.mapping, block.spelling.codes, placed, edits, marks)

    return np.concatenate([collect(write, 2 * count + MAX_CLASSES), edits.items[: edits.written[0]]])


def _exception_tokens(block: Located, classes: Classes) -> U32:
    expected = block.bases.size // 16 + 64
    return collect(
        lambda writer: write_exceptions(block.bases.data, block.spelling, classes, writer), expected
    )


def encode_bases(
    blocks: Sequence[Located],
    scores: Sequence[U8],
    alphabet: int,
    bounds: U8,
    effort: Effort,
) -> dict[Codec, Coded]:
    """Code a superblock's bases. The decoder will need the scores if there are class `bounds`."""
    has_places = any(len(block.mapping.segments) for block in blocks)
    edits, exceptions = [], []
    for block, own_scores in zip(blocks, scores, strict=True):
        classes = Classes(own_scores, bounds, block.bases.size)
        exceptions.append(_exception_tokens(block, classes))
        edits += [_edit_tokens(block, classes)] if has_places else []
    model, streams = encode_tokens(exceptions, EXCEPTION_CONTEXTS)
    coded = {
        Codec.EXCEPTIONS: Coded(
            Packer().number(alphabet).string(bounds.tobytes()).raw(model).bytes(), streams
        )
    }
    if has_places:
        coded[Codec.PLACES] = _encode_places(blocks)
        coded[Codec.EDITS] = Coded(*encode_tokens(edits, EDIT_CONTEXTS))
    literals = [(block.spelling.codes, block.bases.offsets, block.mapping.segments) for block in blocks]
    if modelled := model_literals(literals, effort):
        coded[Codec.MODELLED_LITERALS] = Coded(*modelled)
    else:
        coded[Codec.PACKED_LITERALS] = Coded(b"", [pack_literals(*block) for block in literals])
    return coded


class Places(NamedTuple):
    segments: I64
    anchors: I64

    @property
    def uses_mate(self) -> bool:
        return bool(np.any(self.segments[SOURCE::SEGMENT] == MATE))


class BaseDecoder:
    """Decodes in two stages, since a mate often needs only the first."""

    def __init__(self, models: ByCodec, contigs: Packed, reference: Packed) -> None:
        self._sources = Sources(contigs, reference, NO_SEQUENCE)
        stored = Unpacker(models.get(Codec.EXCEPTIONS, b""))
        self._alphabet, self._bounds = (
            stored.number(len(ALPHABETS) - 1),
            np.frombuffer(stored.string(), np.uint8),
        )
        bounds = self._bounds.tolist()
        check(
            len(bounds) < MAX_CLASSES and bounds == sorted(set(bounds) & set(range(1, SCORES))),
            "score classes",
        )
        self.needs_scores = bool(bounds)
        self._exceptions = TokenTables(stored, EXCEPTION_CONTEXTS)
        self._places = None
        if Codec.PLACES in models:
            stored = Unpacker(models[Codec.PLACES])
            steps = stored.array(places.MAX_POPULAR, 1 << 44)
            self._popular = np.cumsum(steps >> 1 ^ -(steps & 1))
            self._places = TokenTables(stored, places.PLACE_CONTEXTS)
            self._edits = TokenTables(Unpacker(models.get(Codec.EDITS, b"")), EDIT_CONTEXTS)
        modelled = models.get(Codec.MODELLED_LITERALS)
        self._literals = None if modelled is None else LiteralDecoder(modelled)

    def places(self, streams: ByCodec, offsets: I32, mate_offsets: I32, mate_anchors: I64) -> Places:
        if self._places is None:
            return Places(np.zeros(0, np.int64), np.zeros(0, np.int64))
        segments, anchors = segment_room(offsets), np.empty(len(offsets) - 1, np.int64)
        block = places.Block(offsets, mate_offsets, mate_anchors, self._sources)
        filled = places.read_places(
            self._places.reader(streams.get(Codec.PLACES, b"")), block, self._popular, segments, anchors
        )
        check(filled >= 0, "places")
        return Places(segments[:filled], anchors)

    def bases(self, streams: ByCodec, offsets: I32, segments: I64, scores: U8, mate: Packed) -> tuple[U8, U8]:
        """Return the letters and their codes. `scores` is read only if `needs_scores`."""
        size = int(offsets[-1])
        if self._literals is None:
            codes = unpack_literals(streams.get(Codec.PACKED_LITERALS, b""), size - placed_size(segments))
        else:
            codes = self._literals.decode(streams.get(Codec.MODELLED_LITERALS, b""), offsets, segments)
        classes = Classes(scores, self._bounds, size)
        if len(segments):
            reader, literals, codes = self._edits.reader(streams.get(Codec.EDITS, b"")), codes, room(size)
            check(
                rebuild(
                    reader,
                    segments,
                    self._sources._replace(mate=mate),
                    _placed(classes, segments),
                    literals,
                    codes,
                    size,
                ),
                "edits",
            )
        return restore(
            self._exceptions.reader(streams.get(Codec.EXCEPTIONS, b"")), codes, classes, self._alphabet
        ), codes
