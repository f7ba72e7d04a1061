"""Turns a stream of blocks into an archive, on a thread pool and within a ceiling on memory."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from fqfs.archive.contigs import encoded_pages
from fqfs.archive.format.metadata import Header
from fqfs.archive.references import Reference
from fqfs.archive.write.encoding import SUPERBLOCK_TEXT, Superblock, encode_superblock
from fqfs.archive.write.rearranging import Blocks, numbered
from fqfs.archive.write.sorting import sorted_blocks
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.codecs.bases.assembly.contigs import assemble
from fqfs.codecs.bases.assembly.dictionary import pairs_of, seeds_of
from fqfs.codecs.bases.assembly.graph import Graph
from fqfs.codecs.bases.mapping.index import NO_TARGET, Target, build_index
from fqfs.codecs.bases.packed import Packed
from fqfs.fastq.pieces import Piece
from fqfs.options import DEFAULT_MEMORY, Level
from fqfs.util.parallel import map_in_order

_BASE_MEMORY = 128 << 20  # the interpreter, and the superblock being read
_WORKER_MEMORY = {
    Level.FAST: 4 * SUPERBLOCK_TEXT,
    Level.DEFAULT: 4 * SUPERBLOCK_TEXT,
    Level.MAX: 10 * SUPERBLOCK_TEXT,
}
_FIRST_FILTER = 6_000_000  # seeds: those of some 40 million bases
_SEEDING_THREADS = 4  # more would only wait for the one that fills the graph


@dataclass(frozen=True)
class Settings:
    level: Level
    reference: Reference | None = None
    threads: int = 1
    memory: int = DEFAULT_MEMORY
    reorder_in: Path | None = None  # a folder for scratch space, if reads are to be sorted
    drop_names: bool = False

    @property
    def passes(self) -> int:
        return 1 if self.level is Level.FAST else 2


def superblocks_of(blocks: Blocks) -> Iterator[list[Sequence[Piece]]]:
    """Group blocks into superblocks."""
    group, size = [], 0
    for pieces in blocks:
        group.append(pieces)
        size += sum(piece.size for piece in pieces)
        if size >= SUPERBLOCK_TEXT:
            yield group
            group, size = [], 0
    if group:
        yield group


def _assembled(blocks: Blocks, settings: Settings) -> Packed:
    graph = Graph(settings.memory - _BASE_MEMORY, _FIRST_FILTER)
    pairs = (pair for block in blocks for pair in pairs_of([piece.batch.bases for piece in block]))
    for sightings in map_in_order(seeds_of, pairs, min(settings.threads, _SEEDING_THREADS), spare=1):
        graph.add(*sightings)
    nodes = graph.nodes
    del graph  # and its filter, to make room for the walk
    return assemble(nodes)


def write_blocks(
    file: BinaryIO, header: Header, read: Callable[[], Blocks], settings: Settings
) -> ArchiveWriter:
    """Write all but an archive's seal. `read` is called once for each of the settings' passes.

    The first of two passes only finds contigs, so the archive holds what the last one read.
    """
    contigs: Target = build_index(_assembled(read(), settings)) if settings.passes > 1 else NO_TARGET
    reference = settings.reference.target if settings.reference else NO_TARGET
    reference_id = settings.reference.id if settings.reference else None
    header = replace(
        header, level=settings.level, reference=reference_id, contig_bases=contigs.sequence.length
    )
    header = replace(
        header,
        reordered=header.reordered or bool(settings.reorder_in),
        names_dropped=header.names_dropped or settings.drop_names,
    )
    writer = ArchiveWriter.create(file, header)
    spare_memory = settings.memory - _BASE_MEMORY - contigs.slots.nbytes - contigs.sequence.data.nbytes
    threads = max(min(settings.threads, spare_memory // _WORKER_MEMORY[settings.level]), 1)

    def superblock(blocks: list[Sequence[Piece]]) -> Superblock:
        return encode_superblock(blocks, settings.level, contigs, reference)

    for page in encoded_pages(contigs.sequence, reference, settings.level, threads):
        writer.add_page(page)
    with contextlib.ExitStack() as stack:
        blocks = read()
        if scratch := settings.reorder_in:
            room = max(spare_memory, _BASE_MEMORY)
            blocks = stack.enter_context(
                sorted_blocks(blocks, header.names, (contigs, reference), scratch, threads, room)
            )
        for encoded in map_in_order(
            superblock, superblocks_of(numbered(blocks) if settings.drop_names else blocks), threads
        ):
            writer.add(encoded)
    return writer
