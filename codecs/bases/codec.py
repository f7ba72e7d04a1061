"""One member's bases, as positions, edits, literals and exceptions."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fqfs.codecs.bases.bitset import new_bitset
from fqfs.codecs.bases.classes import QUALITIES, ErrorEvidence, LearnedClasses, learn_classes
from fqfs.codecs.bases.coders import positions
from fqfs.codecs.bases.coders.edits import EDIT_CONTEXTS, MappedBases, drop_hidden_edits, rebuild, write_edits
from fqfs.codecs.bases.coders.literals import Gaps, LiteralDecoder, Literals, encode_literals
from fqfs.codecs.bases.coders.marks import MAX_CLASSES, Classes
from fqfs.codecs.bases.coders.mixed_edits import MixedEdits, mix_edits
from fqfs.codecs.bases.letters import (
    ALPHABETS,
    EXCEPTION_CONTEXTS,
    Spelling,
    restore,
    spell,
    write_exceptions,
)
from fqfs.codecs.bases.mapping.index import Target
from fqfs.codecs.bases.mapping.mapper import map_reads
from fqfs.codecs.bases.mapping.screening import doubtful_bases
from fqfs.codecs.bases.mapping.search import Mapping, Mate
from fqfs.codecs.bases.packed import NO_SEQUENCE, Packed
from fqfs.codecs.bases.segments import (
    MATE,
    SEGMENT,
    SOURCE,
    Sources,
    gather,
    mapped_size,
    segment_room,
)
from fqfs.codecs.coded import ByCodec, Coded, Effort, smallest
from fqfs.codecs.entropy.tokens import TokenTables, TokenWriter, collect, encode_tokens
from fqfs.codecs.ids import Codec
from fqfs.codecs.qualities.static import Reads
from fqfs.codecs.wire import Packer, Unpacker, check
from fqfs.jit import I32, I64, U8, U32, Strings, room


class MappedReads(NamedTuple):
    """One block's reads, spelled and mapped."""

    bases: Strings
    spelling: Spelling
    mapping: Mapping
    mate: Mate

    def as_mate(self) -> Mate:
        return Mate(self.spelling.codes, self.bases.offsets, self.mapping.anchors)


def map_block(reads: Reads, alphabet: int, contigs: Target, reference: Target, mate: Mate) -> MappedReads:
    bases, has_targets = reads.bases, contigs.sequence.length or reference.sequence.length
    spelling = spell(bases.data, bases.size, alphabet)
    doubtful = doubtful_bases(reads.qualities, bases.size) if has_targets else NO_SEQUENCE
    mapping = map_reads(spelling.codes, doubtful, bases.offsets, contigs, reference, mate)
    if spelling.kinds:
        drop_hidden_edits(mapping, spelling.odd)
    return MappedReads(bases, spelling, mapping, mate)


def classes_for(blocks: Sequence[MappedReads], qualities: Sequence[U8]) -> LearnedClasses:
    """Return the classes that make edits and exceptions cheapest, and the bits that they save."""
    pairs = zip(blocks, qualities, strict=True)
    return learn_classes(
        ErrorEvidence(own, block.bases.size, block.mapping, block.spelling.odd) for block, own in pairs
    )


def _mapped(classes: Classes, segments: I64) -> MappedBases:
    size = mapped_size(segments)
    inside = (
        gather(classes.qualities, classes.size, segments, mapped=True)
        if len(classes.bounds)
        else classes.qualities
    )
    return MappedBases(Classes(inside, classes.bounds, size), new_bitset(size))


def _encode_positions(blocks: Sequence[MappedReads], effort: Effort) -> Coded:
    loci = [np.empty(len(block.mapping.segments) // SEGMENT, np.int64) for block in blocks]
    for block, out in zip(blocks, loci, strict=True):
        positions.list_loci(block.bases.offsets, block.mapping.segments, out)
    sources = blocks[0].mapping.sources
    popular, ranks = positions.popular_loci(loci, sources.contigs.length + sources.reference.length)

    def tokens(block: MappedReads, loci: I64, ranks: I64) -> U32:
        known = positions.BlockFacts(block.bases.offsets, block.mate.offsets, block.mate.anchors, sources)
        write = partial(positions.write_positions, known, block.mapping.segments, loci, ranks)
        return collect(write, len(block.bases.offsets) + 10 * len(loci))

    coded = encode_tokens(list(map(tokens, blocks, loci, ranks)), positions.POSITION_CONTEXTS, effort.mixes)
    steps = np.diff(popular, prepend=0)
    return coded.after(Packer().array((steps << 1) ^ (steps >> 63)).bytes())


def _edit_tokens(block: MappedReads, classes: Classes) -> U32:
    mapped, count = _mapped(classes, block.mapping.segments), len(block.mapping.edits)
    edits = TokenWriter(np.empty(count + 1, np.uint32), np.zeros(1, np.int64))
    marks = TokenWriter(np.empty(3 * count + MAX_CLASSES + 1, np.uint32), np.zeros(1, np.int64))
    write_edits(block.mapping, block.spelling.codes, mapped, edits, marks)
    return np.concatenate([writer.items[: writer.written[0]] for writer in (marks, edits)])


def _encode_edits(
    blocks: Sequence[MappedReads], classes: Sequence[Classes], effort: Effort
) -> dict[Codec, Coded]:
    options: dict[Codec, Coded | None] = {
        Codec.EDITS: encode_tokens(list(map(_edit_tokens, blocks, classes)), EDIT_CONTEXTS)
    }
    if effort.mixes:
        (block,), ((qualities, bounds, _),) = blocks, classes
        options[Codec.MIXED_EDITS] = mix_edits(
            block.mapping, block.spelling.codes, qualities, len(bounds) > 0
        )
    return smallest(options)


def _exception_tokens(block: MappedReads, classes: Classes) -> U32:
    return collect(
        partial(write_exceptions, block.bases.data, block.spelling, classes), block.bases.size // 16 + 64
    )


def encode_bases(
    blocks: Sequence[MappedReads], qualities: Sequence[U8], alphabet: int, bounds: U8, effort: Effort
) -> dict[Codec, Coded]:
    """Code a superblock's bases. The decoder will need the qualities if there are class `bounds`."""
    classes = [Classes(own, bounds, block.bases.size) for block, own in zip(blocks, qualities, strict=True)]
    exceptions = encode_tokens(
        list(map(_exception_tokens, blocks, classes)), EXCEPTION_CONTEXTS, effort.mixes
    )
    coded = {Codec.EXCEPTIONS: exceptions.after(Packer().number(alphabet).string(bounds.tobytes()).bytes())}
    if any(len(block.mapping.segments) for block in blocks):
        coded |= {
            Codec.POSITIONS: _encode_positions(blocks, effort),
            **_encode_edits(blocks, classes, effort),
        }
    gaps = [
        Literals(block.spelling.codes, Gaps(block.bases.offsets, block.mapping.segments)) for block in blocks
    ]
    return coded | encode_literals(gaps, effort)


class Alignments(NamedTuple):
    segments: I64
    anchors: I64

    @property
    def uses_mate(self) -> bool:
        return bool(np.any(self.segments[SOURCE::SEGMENT] == MATE))


class DecodedBases(NamedTuple):
    letters: U8
    codes: U8


class BaseDecoder:
    """Decodes in two stages, since a mate often needs only the first."""

    def __init__(self, models: ByCodec, contigs: Packed, reference: Packed) -> None:
        self._sources, self._literals = Sources(contigs, reference, NO_SEQUENCE), LiteralDecoder(models)
        stored = Unpacker(models.get(Codec.EXCEPTIONS, b""))
        self._alphabet, bounds = stored.number(len(ALPHABETS) - 1), list(stored.string())
        check(
            len(bounds) < MAX_CLASSES and bounds == sorted(set(bounds) & set(range(1, QUALITIES))), "classes"
        )
        self._bounds, self.needs_qualities = np.array(bounds, np.uint8), bool(bounds)
        self._exceptions = TokenTables(stored, EXCEPTION_CONTEXTS)
        self._positions = None
        if Codec.POSITIONS in models:
            stored = Unpacker(models[Codec.POSITIONS])
            steps = stored.array(positions.MAX_POPULAR, 1 << 44)
            self._popular = np.cumsum((steps >> 1) ^ -(steps & 1))
            self._positions = TokenTables(stored, positions.POSITION_CONTEXTS)
            self._edits: MixedEdits | TokenTables
            if Codec.MIXED_EDITS in models:
                self._edits = MixedEdits(models[Codec.MIXED_EDITS], self.needs_qualities)
            else:
                self._edits = TokenTables(Unpacker(models.get(Codec.EDITS, b"")), EDIT_CONTEXTS)

    def alignments(self, streams: ByCodec, offsets: I32, mate_offsets: I32, mate_anchors: I64) -> Alignments:
        if self._positions is None:
            return Alignments(np.zeros(0, np.int64), np.zeros(0, np.int64))
        segments, anchors = segment_room(offsets), np.empty(len(offsets) - 1, np.int64)
        block = positions.BlockFacts(offsets, mate_offsets, mate_anchors, self._sources)
        reader = self._positions.reader(streams.get(Codec.POSITIONS, b""))
        filled = positions.read_positions(reader, block, self._popular, segments, anchors)
        check(filled >= 0, "positions")
        return Alignments(segments[:filled], anchors)

    def bases(
        self, streams: ByCodec, offsets: I32, segments: I64, qualities: U8, mate: Packed
    ) -> DecodedBases:
        """Return the letters and their codes. `qualities` is read only if `needs_qualities`."""
        classes = Classes(qualities, self._bounds, int(offsets[-1]))
        codes = self._literals.decode(streams, Gaps(offsets, segments))
        if len(segments):
            codes = self._mapped_among(codes, streams, segments, self._sources._replace(mate=mate), classes)
        reader = self._exceptions.reader(streams.get(Codec.EXCEPTIONS, b""))
        return DecodedBases(restore(reader, codes, classes, self._alphabet), codes)

    def _mapped_among(
        self, literals: U8, streams: ByCodec, segments: I64, sources: Sources, classes: Classes
    ) -> U8:
        if isinstance(self._edits, MixedEdits):
            stream = streams.get(Codec.MIXED_EDITS, b"")
            return self._edits.decode(stream, segments, sources, literals, classes.qualities, classes.size)
        reader, codes = self._edits.reader(streams.get(Codec.EDITS, b"")), room(classes.size)
        check(
            rebuild(reader, segments, sources, _mapped(classes, segments), literals, codes, classes.size),
            "edits",
        )
        return codes
