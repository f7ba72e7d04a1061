"""Reads an archive at any offset or record."""

import os
import stat
import threading
from collections import OrderedDict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self, TypeVar

from fqfs.archive.contigs import PAGE_BASES, PagedContigs
from fqfs.archive.format.blocks import unpack_block, unpack_model
from fqfs.archive.format.frames import HEAD_SIZE, MAGIC, FrameFile, Kind
from fqfs.archive.format.index import Index
from fqfs.archive.format.metadata import Header, Member
from fqfs.archive.read.contents import Contents, Scan, read_sealed
from fqfs.archive.read.decoding import BlockDecoder, Decoders
from fqfs.archive.references import find_reference
from fqfs.codecs.bases.packed import NO_SEQUENCE, Packed
from fqfs.codecs.wire import Data, Unpacker, check
from fqfs.errors import ArchiveError, DamagedError, StrPath, UnsealedError, UsageError, file_errors
from fqfs.fastq.formatter import Text
from fqfs.options import Level
from fqfs.util.parallel import map_in_order

T = TypeVar("T")
SUFFIX = ".fqfs"
_MAX_LEVEL_THREADS = 8  # a block of level `max` takes up to 250 MB to decode
_CACHED_MODELS = 48  # of a member each; one takes from half a megabyte to two
_CACHED_BYTES = 1 << 28  # for models that take far more


class ArchiveReader:
    """Any thread may call it. It goes on reading the file that it opened, even if that is replaced."""

    def __init__(
        self, path: StrPath, *, live: bool = False, reference: StrPath | None = None, salvage: bool = False
    ) -> None:
        """With `live`, an archive without a seal reads as far as it is written.

        With `salvage`, its blocks are found by a scan, whatever else is damaged.
        """
        self.path, self._reference_path = Path(path), reference
        self._lock = threading.RLock()
        self._models: OrderedDict[int, Decoders] = OrderedDict()
        self._shared: tuple[PagedContigs, Packed] | None = None
        self._scan: Scan | None = None
        with file_errors(path):
            self.frames = FrameFile(os.open(path, os.O_RDONLY | os.O_NONBLOCK), path)
        try:
            self.contents = self._open(live, salvage)
        except BaseException:
            self.close()
            raise

    def _open(self, live: bool, salvage: bool) -> Contents:
        if not stat.S_ISREG(os.fstat(self.frames.descriptor).st_mode):
            raise ArchiveError("this is not a regular file. Name an fqfs archive.", self.path)
        with self.blaming():
            try:
                sealed = read_sealed(self.frames)
            except ArchiveError:
                self.frames.check_preamble()  # a later version, or another kind of file, explains it best
                if not salvage:
                    raise
                sealed = None
            if not (salvage and sealed and self.frames.pread(0, len(MAGIC)) != MAGIC):
                self.frames.check_preamble()
            if salvage:
                return Scan(self.frames, sealed.header if sealed else None).salvage(sealed)
            if sealed:
                return sealed
            if live:
                self._scan = Scan(self.frames)
                return self._scan.advance()
        raise UnsealedError(
            "the archive has no seal: it is cut short or still being written. --live reads what is there.",
            self.path,
        )

    def refresh(self) -> None:
        """Take in what was appended to a live archive, its seal included."""
        with self._lock, self.blaming():
            if self._scan and not self.contents.seal:
                self.contents = read_sealed(self.frames) or self._scan.advance()

    def close(self) -> None:
        descriptor, self.frames.descriptor = self.frames.descriptor, -1
        if descriptor >= 0:
            os.close(descriptor)

    def __del__(self) -> None:
        if hasattr(self, "frames"):
            self.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def version(self) -> int:
        """The archive's format version."""
        return self.contents.seal.version if self.contents.seal else self.frames.check_preamble()

    @property
    def header(self) -> Header:
        return self.contents.header

    @property
    def members(self) -> tuple[Member, ...]:
        return self.contents.members

    @property
    def index(self) -> Index:
        return self.contents.index

    @contextmanager
    def blaming(self, what: str = "the archive") -> Iterator[None]:
        """Give errors from the parsers and codecs the archive's name, and a remedy."""
        if self.frames.descriptor < 0:
            raise UsageError("the archive is closed. Open it again.", self.path)
        try:
            yield
        except ArchiveError as error:
            if error.path is not None:
                raise
            is_damage = isinstance(error, DamagedError)
            message = (
                f"{what} is damaged: {error.message}. Restore it from another copy."
                if is_damage
                else error.message
            )
            raise type(error)(message, self.path) from error
        except MemoryError:
            raise ArchiveError(f"{what} needs more memory than there is. Free some.", self.path) from None

    def member_number(self, name: str | None) -> int:
        """Return the member with this original or plain name. No name means the only member."""
        for number, member in enumerate(self.members):
            if name in (member.name, member.plain_name) or (name is None and len(self.members) == 1):
                return number
        problem = "it has several members" if name is None else f"it has no member '{name}'"
        raise UsageError(
            f"{problem}. Name one of: {', '.join(member.name for member in self.members)}", self.path
        )

    def _read_page(self, number: int) -> Data:
        stored = Unpacker(self.frames.payload(self.contents.pages.get(number, 0), Kind.CONTIGS))
        check(stored.number() == number, "contig page")
        return stored.rest()

    def _decoders(self, offset: int) -> Decoders:
        with self._lock:
            if self._shared is None:
                most_pages = self.frames.size // HEAD_SIZE
                check(self.header.contig_bases <= most_pages * PAGE_BASES[self.header.level], "contig length")
                wanted = self.header.reference
                reference = (
                    find_reference(wanted, self._reference_path, self.path).sequence
                    if wanted
                    else NO_SEQUENCE
                )
                self._shared = (
                    PagedContigs(self.header.contig_bases, self.header.level, reference, self._read_page),
                    reference,
                )
            if offset not in self._models:
                model = unpack_model(self.frames.payload(offset, Kind.MODEL), len(self.members))
                self._models[offset] = Decoders(model, *self._shared)
            self._models.move_to_end(offset)
            while len(self._models) > 2 and (
                len(self._models) * len(self.members) > _CACHED_MODELS
                or sum(model.size for model in self._models.values()) > _CACHED_BYTES
            ):
                self._models.popitem(last=False)
            return self._models[offset]

    def drop_models(self) -> None:
        """Give back the memory of decoding tables and contigs. They are loaded again on demand."""
        with self._lock:
            self._models.clear()
            self._shared = None

    def decode(self, number: int, take: Callable[[BlockDecoder], T]) -> T:
        """Return what `take` makes of a block."""
        with self.blaming(f"block {number:,}"):
            entry = self.index[number]
            block = unpack_block(self.frames.payload(entry.offset, Kind.BLOCK), len(self.members))
            check(block.starts == entry.starts and block.ends == entry.ends, "block position")
            return take(BlockDecoder(block, self._decoders(entry.offset - block.model_distance)))

    def texts(self, number: int, members: Sequence[int]) -> list[Text]:
        """Return these members' text in a block. Mates share work, so ask for them together."""
        return self.decode(number, lambda block: [block.text(member) for member in members])

    def stream(self, blocks: range, take: Callable[[BlockDecoder], T], threads: int) -> Generator[T]:
        """Yield what `take` makes of each block, working ahead on other threads."""
        return self.in_order(lambda number: self.decode(number, take), blocks, threads)

    def in_order(self, work: Callable[[int], T], blocks: range, threads: int) -> Generator[T]:
        """Yield `work(block)` for each block, on as many of the threads as memory allows."""
        if self.header.level is Level.MAX:
            return map_in_order(work, blocks, min(threads, len(blocks) or 1, _MAX_LEVEL_THREADS))
        return map_in_order(work, blocks, min(threads, len(blocks) or 1), spare=threads)

    def blocks_of_bytes(self, member: int, start: int, end: int) -> range:
        """Return the blocks that hold `start:end` of a member's text."""
        return self._blocks(self.index.block_of_offset, member, start, min(end, self.members[member].size))

    def blocks_of_records(self, member: int, start: int, end: int) -> range:
        return self._blocks(self.index.block_of_record, member, start, min(end, self.members[member].records))

    def _blocks(self, block_of: Callable[[int, int], int], member: int, start: int, end: int) -> range:
        with self.blaming("the index"):
            return range(block_of(member, start), block_of(member, end - 1) + 1) if start < end else range(0)

    def chunks(
        self, member: int, start: int = 0, end: int | None = None, threads: int = 1
    ) -> Generator[memoryview]:
        """Yield `start:end` of a member's text, a block at a time."""
        stop = self.members[member].size if end is None else end

        def cut(block: BlockDecoder) -> memoryview:
            offset = block.block.starts[member].size
            return block.text(member).view[max(start - offset, 0) : stop - offset]

        return self.stream(self.blocks_of_bytes(member, start, stop), cut, threads)
