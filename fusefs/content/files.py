"""Open files. Each goes on reading the version that it opened, whatever happens to its name."""

import contextlib
import errno
import math
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

from fqfs.archive.read.reader import ArchiveReader
from fqfs.archive.references import Reference, find_reference
from fqfs.errors import Error
from fqfs.fusefs.content.bgzf import Bgzf, Buffers, crc_function, text_under
from fqfs.fusefs.content.cache import BlockCache
from fqfs.fusefs.content.readahead import Texts
from fqfs.fusefs.content.window import TextWindow
from fqfs.fusefs.log import as_error
from fqfs.fusefs.names.nodes import (
    Node,
    Presentation,
    Version,
    member_node,
    passed_node,
    signature,
    version_of,
)
from fqfs.fusefs.names.source import SourceFile, SourceTree, os_error
from fqfs.gzip.originals import OriginalBytes

_KEPT_REFERENCES = 4
_MOST_IDLE, _IDLE_SECONDS = 8, 5  # a bundle's next file is likely to need the same tables and block


class File(Protocol):
    def node(self) -> Node:
        """Return the file as it is now."""

    def read(self, offset: int, size: int) -> Buffers:
        """Return all of these bytes that the file has, or raise. The kernel takes fewer for its end."""

    def show(self, offset: int, size: int, window: TextWindow) -> list[memoryview]:
        """Show a window the text that it needs for these bytes, and return that; or nothing if it cannot."""

    def close(self) -> None: ...


class _PassedFile:
    def __init__(self, name: str, file: SourceFile) -> None:
        self._name, self._file = name, file

    def node(self) -> Node:
        return passed_node(self._name, self._file.status())

    def read(self, offset: int, size: int) -> Buffers:
        parts = Buffers()
        while size and (part := self._file.pread(offset, size)):
            parts.append(part)
            offset, size = offset + len(part), size - len(part)
        return parts

    def show(self, offset: int, size: int, window: TextWindow) -> list[memoryview]:
        return []

    def close(self) -> None:
        self._file.close()


class _OpenMember:
    def __init__(self, opened: Node, texts: Texts, files: "Files") -> None:
        self._opened, self._texts, self._files = opened, texts, files
        self._bgzf = Bgzf(self._read_text) if opened.form is Presentation.BGZF else None
        self._original: OriginalBytes | None = None
        self._lock = threading.Lock()
        self._size = 0
        self._refreshed_at: tuple[int, ...] = ()

    def node(self) -> Node:
        opened, reader = self._opened, self._texts.reader
        with self._lock:
            status = reader.frames.status()
            if signature(status) != self._refreshed_at:
                reader.refresh()
                self._refreshed_at = signature(status)
            contents = reader.contents
            member, is_sealed = contents.members[opened.member], contents.seal is not None
            node = member_node(opened.file, status, opened.member, member, opened.form, is_sealed)
            if self._bgzf:
                self._bgzf.grow(member.size, is_sealed)
            self._size = self._bgzf.size if self._bgzf else node.size
        # Text that grew to its seal is the sealed file. Gzip that did has its blocks cut elsewhere.
        has_grown_into_it = not opened.is_sealed and not self._bgzf
        version = node.version if has_grown_into_it else opened.version
        return replace(node, size=self._size, version=version, home=opened.home)

    def read(self, offset: int, size: int) -> Buffers:
        if offset + size > self._size and not self._opened.is_sealed:
            self.node()
        with self._blaming():
            if self._opened.form is Presentation.ORIGINAL:
                return [self._original_bytes().read(offset, size)]
            return self._bgzf.read(offset, size) if self._bgzf else self._read_text(offset, size)

    def show(self, offset: int, size: int, window: TextWindow) -> list[memoryview]:
        opened = self._opened
        if (
            not opened.is_sealed
            or opened.form is Presentation.ORIGINAL
            or (self._bgzf and not crc_function())
        ):
            return []
        window.describe(self._texts.reader.members[opened.member].size, bool(self._bgzf))
        offset, size = text_under(offset, size) if self._bgzf else (offset, size)
        with self._blaming():
            return self._texts.show(opened.member, offset, size, window)

    @contextlib.contextmanager
    def _blaming(self) -> Iterator[None]:
        try:
            yield
        except Error:
            raise
        except Exception as error:
            raise as_error(error, self._texts.reader.path) from error

    def _original_bytes(self) -> OriginalBytes:
        with self._lock:
            self._original = self._original or OriginalBytes(
                self._texts.reader,
                self._opened.member,
                lambda at, size: b"".join(self._read_text(at, size)),
                self._files.cache.pool,
                self._files.cache.threads,
            )
            return self._original

    def _read_text(self, offset: int, size: int) -> Buffers:
        return self._texts.read(self._opened.member, offset, size)

    def close(self) -> None:
        if self._original:
            self._original.close()
        self._bgzf = self._original = None  # they refer back to us, which would keep the archive open
        self._files.leave(self._opened, self._texts)


class Files:
    """Opens nodes. Members of one archive share its descriptor, its tables and its decoded blocks."""

    def __init__(self, source: SourceTree) -> None:
        self._source, self.cache = source, BlockCache(source.settings)
        self._archives: dict[Version, Texts] = {}
        self._references: dict[str, Reference] = {}
        self._idle: dict[Version, float] = {}  # bundles that no one has open, and since when
        self._lock = threading.Lock()

    def open(self, folder: str, node: Node) -> File:
        """Raise `FileNotFoundError` if the node's file has gone, or has been replaced."""
        folder = folder if node.home is None else node.home
        with self._source.folder(folder) as parent, contextlib.ExitStack() as stack:
            file = stack.enter_context(contextlib.closing(parent.open(node.file)))
            if version_of(file.status(), node.is_sealed) != node.version:
                raise os_error(errno.ENOENT)
            if node.form is not Presentation.PASSED:
                return _OpenMember(node, self._join(node, file), self)
            stack.pop_all()
            return _PassedFile(node.file, file)

    def _join(self, node: Node, file: SourceFile) -> Texts:
        texts = self._archives.get(node.version) or Texts(file.archive(), self.cache)
        self._keep_reference(texts.reader)
        with self._lock:
            texts = self._archives.setdefault(node.version, texts)
            self._idle.pop(node.version, None)
            texts.join(node.member)
            return texts

    def _keep_reference(self, reader: ArchiveReader) -> None:
        """Hold on to the latest genomes, or each archive would load and check its own copy."""
        if (wanted := reader.header.reference) and wanted.digest not in self._references:
            found = find_reference(wanted, self._source.settings.reference, reader.path)
            with self._lock:
                self._references = dict(
                    [*self._references.items(), (wanted.digest, found)][-_KEPT_REFERENCES:]
                )

    def leave(self, node: Node, texts: Texts) -> None:
        """The archive's descriptor closes with the last reference to it, which read-ahead may hold."""
        with self._lock:
            if texts.leave(node.member):
                return
            self._idle[node.version] = time.monotonic() if len(texts.reader.sets) > 1 else -math.inf
        self.let_go_of_idle()

    def let_go_of_idle(self) -> None:
        with self._lock:
            recent = [key for key, since in self._idle.items() if time.monotonic() < since + _IDLE_SECONDS]
            readers = []
            for version in self._idle.keys() - recent[-_MOST_IDLE:]:
                del self._idle[version]
                readers.append(self._archives.pop(version).reader)
                self.cache.forget(readers[-1])
        for reader in readers:
            reader.drop_models()
