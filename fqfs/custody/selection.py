"""Finds files by the paths that users know: where a file, a sample or a folder is, or once was."""

import fnmatch
import os
from pathlib import Path
from typing import NamedTuple

from fqfs.custody.ledger import Ledger
from fqfs.custody.links import id_in
from fqfs.custody.records import Address, FileRecord
from fqfs.errors import FileError, StrPath

_AFTER_A_SAMPLE = ("_", ".", "-")


class Chosen(NamedTuple):
    record: FileRecord
    relative: Path  # its path from the last part of the one asked for on


def select(ledger: Ledger, asked: StrPath, *, with_forgotten: bool = False) -> list[Chosen]:
    """Return every content that has had this path, or one below it, the oldest first.

    Failing that, the last part is taken as the start of a sample's names, or as a pattern.
    """
    path, records = (
        Path(asked).absolute(),
        list(ledger.files.values()) if with_forgotten else ledger.all_files(),
    )
    if (key := id_in(str(path))) in ledger.files:
        return [Chosen(ledger.files[key], Path(path.name))]
    is_folder = os.path.isdir(path) or path.name == ".."  # noqa: PTH112 (a link may give an I/O error)
    real = Path(os.path.realpath(path)) if is_folder else Path(os.path.realpath(path.parent), path.name)
    for matches in (str.__eq__, _is_of_sample, fnmatch.fnmatchcase):
        parents = _folders_at(ledger, real.parent)
        tops = {
            folder.id: Path(at.name)
            for folder in ledger.folders.values()
            for at in (*folder.former, folder.at)
            if at.folder in parents and matches is not _is_of_sample and matches(at.name, real.name)
        }
        below = _with_descendants(ledger, tops)
        chosen = []
        for record in records:
            for at in (record.at, *record.former):
                if at.folder in below:
                    chosen.append(Chosen(record, below[at.folder] / at.name))
                elif at.folder in parents and matches(at.name, real.name):
                    chosen.append(Chosen(record, Path(at.name)))
                else:
                    continue
                break
        if chosen:
            return chosen
    raise FileError(
        "the ledger has no file with this path. Give the path that it had when it was watched.", asked
    )


def _is_of_sample(name: str, sample: str) -> bool:
    return name.startswith(tuple(sample + mark for mark in _AFTER_A_SAMPLE))


def _folders_at(ledger: Ledger, path: Path) -> set[str]:
    """Return the folders that have had a path."""
    wanted = {
        Address(parent, path.name) for parent in (_folders_at(ledger, path.parent) if path.name else [""])
    }
    return {
        folder.id for folder in ledger.folders.values() if not wanted.isdisjoint((folder.at, *folder.former))
    }


def _with_descendants(ledger: Ledger, tops: dict[str, Path]) -> dict[str, Path]:
    found, count = dict(tops), 0
    while count != len(found):
        count = len(found)
        for folder in ledger.folders.values():
            for at in (folder.at, *folder.former):
                if at.folder in found:
                    found.setdefault(folder.id, found[at.folder] / at.name)
    return found
