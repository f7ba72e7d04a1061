"""Proves that an archive, as it is on disk, gives back what its sources hold."""

import os
from collections import deque
from collections.abc import Mapping
from pathlib import Path

from fqfs.archive.format.frames import PREAMBLE
from fqfs.archive.read.reader import ArchiveReader
from fqfs.errors import DamagedError, Error, MismatchError, file_errors
from fqfs.fastq.batcher import TextSource
from fqfs.fastq.input.source import Source
from fqfs.gzip.originals import original_chunks
from fqfs.verification.texts import first_difference, member_texts


def prove(reader: ArchiveReader, texts: Mapping[int, TextSource], threads: int) -> None:
    """Raise unless the archive is sound, and these members give back these texts and their gzips."""
    with file_errors(reader.path):
        os.fsync(reader.frames.descriptor)
        if hasattr(os, "posix_fadvise"):  # so that the disk is read, and not the memory of writing it
            os.posix_fadvise(reader.frames.descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    if len(PREAMBLE) + sum(frame.end - frame.offset for frame in reader.frames.scan()) != reader.frames.size:
        raise DamagedError(
            "the archive is damaged. Restore it from another copy, or move it away.", reader.path
        )
    with member_texts(reader, threads, list(texts)) as stored:
        difference = first_difference(list(zip(stored, texts.values(), strict=True)))
    if difference:
        path = list(texts.values())[difference[0]].path
        raise MismatchError(f"its archive differs from byte {difference[1]:,} of the text on. Keep it.", path)
    for number, text in texts.items():
        if isinstance(text, Source) and text.digest != reader.members[number].digest:
            raise MismatchError("it has the text of its archive, but other bytes. Keep it.", text.path)
        if reader.members[number].recipe:
            deque(original_chunks(reader, number, threads), maxlen=0)  # it checks them against the digest


def is_start_of(live: Path, finished: Path) -> bool:
    """Return whether a finished archive's member begins with all the text of a live archive."""
    try:
        with ArchiveReader(live, live=True) as short, ArchiveReader(finished) as whole:
            (member,) = short.members
            with (
                member_texts(short, 1) as (start,),
                member_texts(whole, 1, [whole.member_number(member.name)]) as (text,),
            ):
                return first_difference([(start, text)]) in (None, (0, member.size))
    except Error:
        return False
