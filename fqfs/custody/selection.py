"""Finds files by the paths that users know: where a file, a sample or a folder is, or once was."""

import fnmatch
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fqfs.custody.bookkeeping.folders import notice_move
from fqfs.custody.bookkeeping.records import Address, FileRecord, FolderRecord, Standing
from fqfs.custody.ledger import Ledger
from fqfs.custody.links import id_in
from fqfs.errors import FileError, StrPath

_Addresses = Callable[[FileRecord | FolderRecord], tuple[Address, ...]]
_AFTER_A_SAMPLE = ("_", ".", "-")


class Chosen(NamedTuple):
    record: FileRecord
    relative: Path  # its path from the last part of the one asked for on


def select(ledger: Ledger, asked: StrPath, *, with_forgotten: bool = False) -> list[Chosen]:
    """Return every content that has had this path, or one below it, the oldest first.

    Failing that, the last part is taken as the start of a sample's names, or as a pattern. Files that have
    moved away count only if no others have the path now: a reused name must not bring in another run.
    """
    path = Path(asked).absolute()
    if (key := id_in(str(path))) in ledger.files:
        return [Chosen(ledger.files[key], Path(path.name))]
    is_folder = os.path.isdir(path) or path.name == ".."  # noqa: PTH112 (a link may give an I/O error)
    real = Path(os.path.realpath(path)) if is_folder else Path(os.path.realpath(path.parent), path.name)
    notice_move(ledger, real if is_folder else real.parent)
    folders = [] if ledger.folders_at_path(real) else ledger.folders_at_path(real.parent)
    named = (record for folder in folders for record in ledger.files_at(Address(folder.id, real.name)))
    if one := [record for record in named if with_forgotten or record.standing is not Standing.FORGOTTEN]:
        return [Chosen(record, Path(real.name)) for record in one]  # a shell may give thousands of these
    records = list(ledger.files.values()) if with_forgotten else ledger.all_files()
    for matches in (str.__eq__, _is_of_sample, fnmatch.fnmatchcase):
        for addresses in (_now, _ever):
            if chosen := _matching(ledger, records, real, matches, addresses):
                return chosen
    if real.is_symlink() and (key := id_in(str(real.readlink()))) in ledger.files:
        return [Chosen(ledger.files[key], Path(real.name))]
    raise FileError(
        "the ledger has no file with this path. Give the path that it had when it was watched.", asked
    )


def _now(record: FileRecord | FolderRecord) -> tuple[Address, ...]:
    return (record.at,)


def _ever(record: FileRecord | FolderRecord) -> tuple[Address, ...]:
    return (record.at, *record.former)


def _matching(
    ledger: Ledger,
    records: list[FileRecord],
    path: Path,
    matches: Callable[[str, str], bool],
    addresses: _Addresses,
) -> list[Chosen]:
    parents = _folders_at(ledger, path.parent, addresses)
    tops = {
        folder.id: Path(at.name)
        for folder in ledger.folders.values()
        for at in addresses(folder)
        if at.folder in parents and matches is not _is_of_sample and matches(at.name, path.name)
    }
    below, chosen = _with_descendants(ledger, tops, addresses), dict[FileRecord, Chosen]()
    for record in records:
        for at in addresses(record):
            if at.folder in below:
                chosen.setdefault(record, Chosen(record, below[at.folder] / at.name))
            elif at.folder in parents and matches(at.name, path.name):
                chosen.setdefault(record, Chosen(record, Path(at.name)))
    return list(chosen.values())


def _is_of_sample(name: str, sample: str) -> bool:
    return name.startswith(tuple(sample + mark for mark in _AFTER_A_SAMPLE))


def _folders_at(ledger: Ledger, path: Path, addresses: _Addresses) -> set[str]:
    parents = _folders_at(ledger, path.parent, addresses) if path.name else {""}
    wanted = {Address(parent, path.name) for parent in parents}
    return {folder.id for folder in ledger.folders.values() if not wanted.isdisjoint(addresses(folder))}


def _with_descendants(ledger: Ledger, tops: dict[str, Path], addresses: _Addresses) -> dict[str, Path]:
    found, count = dict(tops), 0
    while count != len(found):
        count = len(found)
        for folder in ledger.folders.values():
            for at in addresses(folder):
                if at.folder in found:
                    found.setdefault(folder.id, found[at.folder] / at.name)
    return found
