"""Decodes a block, field by field and only as far as it is asked."""

import functools
from typing import NamedTuple, Protocol

import xxhash

from fqfs.archive.format.blocks import Block, Model, is_affordable, needed_by
from fqfs.codecs.bases.assembly.pages import decode_page
from fqfs.codecs.bases.packed import NO_SEQUENCE, Packed
from fqfs.codecs.decoder import ALL_FIELDS, BASES, NAMES, QUALITIES, Contigs, MemberDecoder, ShareDecoder
from fqfs.codecs.ids import Codec
from fqfs.codecs.layout import Layout, LayoutDecoder
from fqfs.codecs.names.decoder import NameTables, unpack_names
from fqfs.codecs.wire import check, unsqueeze
from fqfs.errors import DamagedError
from fqfs.fastq.batch import Batch
from fqfs.fastq.formatter import Text, render
from fqfs.fastq.pieces import Piece
from fqfs.jit import NO_STRINGS, U8, Strings, padded

_MOST_KEPT = 1 << 26  # bytes of a superblock's name tables. One member's can take 200 MB, and seldom take 10


class StoredContigs(Contigs, Protocol):
    sequence: Packed


class Decoders:
    """A superblock's model, ready for use. Any thread may share it."""

    def __init__(self, model: Model, contigs: StoredContigs, reference: Packed) -> None:
        self.model, self._reference = model, reference
        self.contigs = None if model.dictionary else contigs
        self._sequence = (
            decode_page(model.dictionary, NO_SEQUENCE, reference) if model.dictionary else contigs.sequence
        )
        self._members: dict[int, tuple[LayoutDecoder, MemberDecoder]] = {}
        self.needs: list[set[int]] = []  # the other members that decoding each one takes
        for member in model.members:
            self.needs.append(needed_by((member.names_mate, member.bases_mate), self.needs))
        self._names: dict[int, NameTables] = {}
        # The bytes in memory of those parts whose size is up to the model.
        self.size = sum(len(section) for member in model.members for section in member.models.values())
        self.size += len(model.dictionary) + (self._sequence.data.nbytes if model.dictionary else 0)

    def names(self, member: int) -> NameTables:
        if kept := self._names.get(member):
            return kept
        decoder = unpack_names(self.model.members[member].models.get(Codec.NAMES, b""))
        if self.size + decoder.size <= _MOST_KEPT:
            self._names[member] = decoder
            self.size += decoder.size
        return decoder

    def __getitem__(self, member: int) -> tuple[LayoutDecoder, MemberDecoder]:
        if member not in self._members:
            models = self.model.members[member].models
            layout = LayoutDecoder(models.get(Codec.LAYOUT, b""))
            self._members[member] = layout, MemberDecoder(models, self._sequence, self._reference)
        return self._members[member]


class _OpenShare(NamedTuple):
    layout: Layout
    extras: Strings
    fields: ShareDecoder


class BlockDecoder:
    """For one thread. Only `text` and `piece` check the result against the text's checksum."""

    def __init__(self, block: Block, decoders: Decoders) -> None:
        sizes = [share.size for share in block.shares]
        check(all(is_affordable(needed, sizes) for needed in decoders.needs), "chain of mates")
        self.block, self._decoders = block, decoders
        self._shares: dict[int, _OpenShare] = {}
        self._texts: dict[int, Text] = {}

    def _share(self, member: int) -> _OpenShare:
        """Return a member's share, with its layout decoded."""
        if opened := self._shares.get(member):
            return opened
        decoders, (records, size, _, streams) = self._decoders, self.block.shares[member]
        names_mate, bases_mate, _ = decoders.model.members[member]
        mate_reads = NO_STRINGS.offsets if names_mate is None else self._share(names_mate).layout.reads
        extras, (layouts, decoder) = unsqueeze(streams.get(Codec.EXTRAS, b""), size), decoders[member]
        layout = layouts.decode(streams.get(Codec.LAYOUT, b""), records, mate_reads, len(extras), size)
        fields = ShareDecoder(decoder, streams, layout.reads, size)
        fields.name_tables, fields.contigs = functools.partial(decoders.names, member), decoders.contigs
        fields.names_mate = None if names_mate is None else self._share(names_mate).fields
        fields.bases_mate = None if bases_mate is None else self._share(bases_mate).fields
        extra_texts = Strings(padded(extras) if extras else NO_STRINGS.data, layout.extras)
        opened = self._shares[member] = _OpenShare(layout, extra_texts, fields)
        return opened

    def layout(self, member: int) -> Layout:
        return self._share(member).layout

    def names(self, member: int) -> Strings:
        return self._share(member).fields.decode(NAMES).names

    def bases(self, member: int) -> Strings:
        return self._share(member).fields.decode(BASES).letters

    def qualities(self, member: int) -> U8:
        return self._share(member).fields.decode(QUALITIES).qualities

    def _batch(self, member: int) -> Batch:
        layout, extras, fields = self._share(member)
        fields.decode(ALL_FIELDS)
        return Batch(fields.names, fields.letters, fields.qualities, layout.forms, extras)

    def text(self, member: int) -> Text:
        if text := self._texts.get(member):
            return text
        share = self.block.shares[member]
        text = render(self._batch(member), share.size)
        if (
            text is None
            or text.size != share.size
            or (share.size and xxhash.xxh3_64_intdigest(text.view) != share.checksum)
        ):
            raise DamagedError("the decoded text fails its checksum")
        self._texts[member] = text
        return text

    def piece(self, member: int) -> Piece:
        return Piece(self._batch(member), self.text(member).size, self.block.shares[member].checksum, 0)
