"""Gives a member what it takes to restore and to recognise its source file: a recipe and digests."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

import xxhash

from fqfs.archive.format.metadata import Member, Recipe
from fqfs.archive.write.inputs import Inputs
from fqfs.archive.write.writer import ArchiveWriter
from fqfs.errors import InputError, RecipeError, StrPath, file_errors
from fqfs.fastq.input.compression import MAGIC_LENGTH, Compression, compression_of
from fqfs.gzip.recipes.members import GzipFile, NoRecipeError
from fqfs.gzip.recipes.methods import Writer, library_of
from fqfs.gzip.recipes.search import find_segments, may_have_recipe
from fqfs.gzip.recipes.segments import CHUNK, Segment, UnmetError, checked
from fqfs.gzip.storage import Page, pages_of, write_recipe

_PAGES_IN_MEMORY = 1 << 24


class Digests:
    def __init__(self) -> None:
        self._states = xxhash.xxh3_128(), hashlib.md5(usedforsecurity=False), hashlib.sha256()
        self.size = 0

    def update(self, data: bytes) -> None:
        self.size += len(data)
        for state in self._states:
            state.update(data)

    def put_into(self, member: Member) -> Member:
        digest, md5, sha256 = (state.hexdigest() for state in self._states)
        return replace(member, source_size=self.size, digest=digest, md5=md5, sha256=sha256)


def attach_from(
    writer: ArchiveWriter, member: Member, file: GzipFile, label: StrPath, threads: int
) -> Member:
    """As `originals.attach_recipe`, for a file that is open."""
    digests, writers, pages = Digests(), set[Writer](), None

    def chunks(size: int) -> Iterator[bytes]:
        end = digests.size + size
        return (file.read(at, min(CHUNK, end - at)) for at in range(digests.size, end, CHUNK))

    def segments() -> Iterator[Segment]:
        """Digest the very bytes that were proved, so that a change at any moment is noticed."""
        for segment in find_segments(file, threads):
            for chunk in checked(segment, chunks(segment.size)):
                digests.update(chunk)
            writers.update(run.method.writer for run in segment.runs if run.method)
            yield segment

    with tempfile.SpooledTemporaryFile(_PAGES_IN_MEMORY) as spool:
        with file_errors(label):
            if member.wrapping is Compression.GZIP and file.size == member.source_size:
                with contextlib.suppress(NoRecipeError, UnmetError):
                    pages = _set_aside(pages_of(segments()), spool)
            for chunk in chunks(file.size - digests.size):
                digests.update(chunk)
        found = digests.put_into(member)
        if found.digest != member.digest:
            raise InputError("it changed after it was read. Wait until it is complete, and try again.", label)
        libraries = tuple(sorted(set(map(library_of, writers))))
        recipe: Recipe | None = None if pages is None else write_recipe(writer, pages, libraries)
    return replace(found, recipe=recipe)


def _no_recipe(compression: Compression, label: StrPath) -> RecipeError:
    cause = (
        "no known gzip writer reproduces its bytes"
        if compression is Compression.GZIP
        else f"it is {compression}, not gzip"
    )
    return RecipeError(f"no recipe fits: {cause}. Leave out --exact-gzip to keep its text only.", label)


def refuse_hopeless(inputs: Inputs) -> None:
    """Fail before hours are spent on compressing, if a file's start shows that no recipe will fit."""
    for descriptor, start, label in inputs.stored():
        with file_errors(label):
            file = GzipFile(descriptor, start)
            compression = compression_of(file.read(0, MAGIC_LENGTH))
            if compression is not Compression.PLAIN and not (
                compression is Compression.GZIP and may_have_recipe(file)
            ):
                raise _no_recipe(compression, label)


def exact_members(writer: ArchiveWriter, inputs: Inputs, threads: int) -> list[Member]:
    """Return the inputs' members, each plain or with a recipe."""
    members = []
    for member, (descriptor, start, label) in zip(inputs.members, inputs.stored(), strict=True):
        members.append(attach_from(writer, member, GzipFile(descriptor, start), label, threads))
        if member.wrapping is not Compression.PLAIN and not members[-1].recipe:
            raise _no_recipe(member.wrapping, label)
    return members


def _set_aside(pages: Iterator[Page], spool: IO[bytes]) -> Iterator[Page]:
    """Take all the pages now and yield them later: the archive gets none unless the last is proved too."""
    sizes = [(spool.write(page.payload), page.size, page.text_size) for page in pages]
    spool.seek(0)
    return (Page(spool.read(length), size, text_size) for length, size, text_size in sizes)
