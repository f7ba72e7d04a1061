"""Decodes a block, field by field and only as far as it is asked."""

import functools
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

import xxhash

from fqfs.archive.format.blocks import Block, MemberModel, Model, is_affordable, needed_by
from fqfs.codecs.bases.assembly.pages import decode_page
from fqfs.codecs.bases.codec import Alignments, BaseDecoder, DecodedBases
from fqfs.codecs.bases.packed import NO_SEQUENCE, Packed, pack
from fqfs.codecs.bases.segments import NO_ANCHORS
from fqfs.codecs.ids import Codec
from fqfs.codecs.layout import Layout, LayoutDecoder
from fqfs.codecs.names.decoder import NameDecoder
from fqfs.codecs.qualities.codec import quality_decoder
from fqfs.codecs.qualities.mixed import NO_READS
from fqfs.codecs.qualities.static import Reads
from fqfs.codecs.wire import check, unsqueeze
from fqfs.errors import DamagedError
from fqfs.fastq.batch import Batch
from fqfs.fastq.formatter import Text, render
from fqfs.fastq.pieces import Piece
from fqfs.jit import I64, NO_STRINGS, U8, Strings, padded

F = TypeVar("F", bound=Callable[..., Any])
_MOST_KEPT = 1 << 26  # bytes of a superblock's name tables. One member's can take 200 MB, and seldom take 10


class Contigs(Protocol):
    sequence: Packed

    def load(self, segments: I64) -> None:
        """Make sure that the parts of `sequence` which these segments lie in are there."""


class MemberDecoders:
    """One member's tables in one superblock, but for those of its names."""

    def __init__(self, model: MemberModel, contigs: Packed, reference: Packed) -> None:
        self.layout = LayoutDecoder(model.models.get(Codec.LAYOUT, b""))
        self.quality_codec, self.qualities = quality_decoder(model.models)
        self.bases = BaseDecoder(model.models, contigs, reference)
        check(not (self.qualities.needs_bases and self.bases.needs_qualities), "order of fields")


class Decoders:
    """A superblock's model, ready for use. Any thread may share it."""

    def __init__(self, model: Model, contigs: Contigs, reference: Packed) -> None:
        self.model, self._reference = model, reference
        self.contigs = None if model.dictionary else contigs
        self._sequence = (
            decode_page(model.dictionary, NO_SEQUENCE, reference) if model.dictionary else contigs.sequence
        )
        self._members: dict[int, MemberDecoders] = {}
        self.needs: list[set[int]] = []  # the other members that decoding each one takes
        for member in model.members:
            self.needs.append(needed_by((member.names_mate, member.bases_mate), self.needs))
        self._names: dict[int, NameDecoder] = {}
        # The bytes in memory of those parts whose size is up to the model.
        self.size = sum(len(section) for member in model.members for section in member.models.values())
        self.size += len(model.dictionary) + (self._sequence.data.nbytes if model.dictionary else 0)

    def names(self, member: int) -> NameDecoder:
        if kept := self._names.get(member):
            return kept
        decoder = NameDecoder(self.model.members[member].models.get(Codec.NAMES, b""))
        if self.size + decoder.size <= _MOST_KEPT:
            self._names[member] = decoder
            self.size += decoder.size
        return decoder

    def __getitem__(self, member: int) -> MemberDecoders:
        if member not in self._members:
            self._members[member] = MemberDecoders(
                self.model.members[member], self._sequence, self._reference
            )
        return self._members[member]


def _remembered(method: F) -> F:
    """Compute a field once for each member."""

    @functools.wraps(method)
    def once(self: "BlockDecoder", member: int) -> Any:
        if (method, member) not in self.fields:
            self.fields[method, member] = method(self, member)
        return self.fields[method, member]

    return cast(F, once)


class BlockDecoder:
    """For one thread. Only `text` and `piece` check the result against the text's checksum."""

    def __init__(self, block: Block, decoders: Decoders) -> None:
        sizes = [share.size for share in block.shares]
        check(all(is_affordable(needed, sizes) for needed in decoders.needs), "chain of mates")
        self.block, self._decoders = block, decoders
        self.fields: dict[tuple[object, int], Any] = {}

    @_remembered
    def _extras(self, member: int) -> bytes:
        share = self.block.shares[member]
        return unsqueeze(share.streams.get(Codec.EXTRAS, b""), share.size)

    @_remembered
    def layout(self, member: int) -> Layout:
        share, mate = self.block.shares[member], self._decoders.model.members[member].names_mate
        mate_reads = NO_STRINGS.offsets if mate is None else self.layout(mate).reads
        stream, extras_size = share.streams.get(Codec.LAYOUT, b""), len(self._extras(member))
        return self._decoders[member].layout.decode(
            stream, share.records, mate_reads, extras_size, share.size
        )

    @_remembered
    def names(self, member: int) -> Strings:
        share, mate = self.block.shares[member], self._decoders.model.members[member].names_mate
        mates, stream = NO_STRINGS if mate is None else self.names(mate), share.streams.get(Codec.NAMES, b"")
        return self._decoders.names(member).decode(stream, mates, self.layout(member).reads, share.size)

    @_remembered
    def _alignments(self, member: int) -> Alignments:
        mate = self._decoders.model.members[member].bases_mate
        known = (
            (NO_STRINGS.offsets, NO_ANCHORS)
            if mate is None
            else (self.layout(mate).reads, self._alignments(mate).anchors)
        )
        return self._decoders[member].bases.alignments(
            self.block.shares[member].streams, self.layout(member).reads, *known
        )

    @_remembered
    def _letters_and_codes(self, member: int) -> DecodedBases:
        decoder, alignments, mate = (
            self._decoders[member].bases,
            self._alignments(member),
            self._decoders.model.members[member].bases_mate,
        )
        mate_bases = NO_SEQUENCE
        if mate is not None and alignments.uses_mate:
            mate_bases = pack(self._letters_and_codes(mate).codes, int(self.layout(mate).reads[-1]))
        if self._decoders.contigs:
            self._decoders.contigs.load(alignments.segments)
        qualities = self.qualities(member) if decoder.needs_qualities else NO_STRINGS.data
        return decoder.bases(
            self.block.shares[member].streams,
            self.layout(member).reads,
            alignments.segments,
            qualities,
            mate_bases,
        )

    def bases(self, member: int) -> Strings:
        return Strings(self._letters_and_codes(member).letters, self.layout(member).reads)

    @_remembered
    def qualities(self, member: int) -> U8:
        decoders, mate = self._decoders[member], self._decoders.model.members[member].names_mate
        reads = self.bases(member) if decoders.qualities.needs_bases else self._extents(member)
        known = (
            Reads(self._extents(mate), self.qualities(mate))
            if decoders.qualities.needs_mate and mate is not None
            else NO_READS
        )
        return decoders.qualities.decode(
            self.block.shares[member].streams.get(decoders.quality_codec, b""), reads, known
        )

    def _extents(self, member: int) -> Strings:
        return Strings(NO_STRINGS.data, self.layout(member).reads)

    def _batch(self, member: int) -> Batch:
        layout = self.layout(member)
        extras = Strings(padded(self._extras(member)), layout.extras)
        return Batch(self.names(member), self.bases(member), self.qualities(member), layout.forms, extras)

    @_remembered
    def text(self, member: int) -> Text:
        share = self.block.shares[member]
        text = render(self._batch(member), share.size)
        if (
            text is None
            or text.size != share.size
            or (share.size and xxhash.xxh3_64_intdigest(text.view) != share.checksum)
        ):
            raise DamagedError("the decoded text fails its checksum")
        return text

    def piece(self, member: int) -> Piece:
        return Piece(self._batch(member), self.text(member).size, self.block.shares[member].checksum, 0)
