"""Makes sure that the archive folder and the watched ones are the real ones, not empty mount points.

The ledger remembers the identity of each watched folder. The other way round, the archive folder's id is
kept in the watched folder once fqfs removes files there, and from the start in the user's state folder.
"""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import xxhash

from fqfs.custody.bookkeeping.records import FolderRecord, Standing
from fqfs.custody.ledger import AbsentError, Ledger
from fqfs.errors import Error, file_errors
from fqfs.util.durable import PARTIAL_SUFFIX, new_file, open_no_link, remove_if_abandoned
from fqfs.util.stamps import identify, stamp_of

MARKER = ".fqfs-watched"
_ACCEPT = "If it was replaced on purpose, run fqfs watch --accept."
_LARGEST_MARKER = 1 << 16


def _state_file(watched: Path) -> Path:
    home = os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser()
    key = ascii((os.path.realpath(watched), identify(watched).key))
    return Path(home, "fqfs", f"watched-{xxhash.xxh3_64_hexdigest(key.encode())}.json")


def _read(path: Path) -> dict[str, str]:
    """Return the id of each archive folder, by its path."""
    with contextlib.suppress(OSError, ValueError, AttributeError), open_no_link(path) as file:
        return {folder: str(id) for folder, id in json.loads(file.read(_LARGEST_MARKER)).items()}
    return {}


def remembered_archives(watched: Path) -> dict[str, str]:
    found = {}
    with contextlib.suppress(OSError, RuntimeError):
        found = _read(_state_file(watched))
    return found | _read(watched / MARKER)


def remember_archive(ledger: Ledger, watched: Path, *, in_the_folder: bool) -> None:
    """Where it cannot be written, as on a full disk, the other place has to do until the next time."""
    with contextlib.suppress(Error, OSError, RuntimeError):
        path = watched / MARKER if in_the_folder else _state_file(watched)
        if ledger.writable and (known := _read(path)).get(str(ledger.archive_dir)) != ledger.id:
            if not in_the_folder:
                path.parent.mkdir(parents=True, exist_ok=True)
            for partial in path.parent.glob(f".*{PARTIAL_SUFFIX}"):
                remove_if_abandoned(partial)
            others = {folder: id for folder, id in known.items() if id != ledger.id}
            with new_file(path, overwrite=True) as file:
                file.write(json.dumps(others | {str(ledger.archive_dir): ledger.id}).encode() + b"\n")


def require_archive_dir(ledger: Ledger, watched: Iterable[Path]) -> None:
    """Raise if a watched folder knows another archive folder under this one's path."""
    for path in watched:
        expected = remembered_archives(path).get(str(ledger.archive_dir), ledger.id)
        if expected != ledger.id and identify(path).key not in ledger.accepted:
            raise AbsentError(
                f"this is not the archive folder that {path} was archived to: its ledger is "
                f"{'another' if ledger.id else 'missing'}. Mount the archive disk. {_ACCEPT}",
                ledger.archive_dir,
            )


def require_own_archive_dir(ledger: Ledger, watched: Path) -> None:
    """Raise if originals were removed from a folder in favour of another archive folder, and never this one.

    The archives may have moved to a disk that is not mounted yet, or the setting may be mistyped.
    """
    known = _read(watched / MARKER)
    if (
        ledger.id
        and known
        and ledger.id not in known.values()
        and identify(watched).key not in ledger.accepted
    ):
        raise AbsentError(
            f"the files removed from {watched} are in another archive folder, {next(iter(known))}, so no "
            "more are removed. Mount this one's disk, or if it is meant to be new, run fqfs watch --accept.",
            ledger.archive_dir,
        )


def require_inner_disks(ledger: Ledger, mirror: str) -> None:
    """Raise if a disk was mounted on a mirror, or on one above it, and now none is."""
    for depth in range(len(parts := Path(mirror).parts)):
        inner = "/".join(parts[: depth + 1])
        path = ledger.archive_dir / inner
        if (is_there := path.is_dir()) and identify(path).is_mount:
            if inner not in ledger.inner_disks:
                ledger.add("disk", at_mirror=inner)
        elif inner in ledger.inner_disks:
            raise AbsentError(f"the disk that was mounted here went away. Mount it. {_ACCEPT}", path)
        elif not is_there:
            return


def _below(ledger: Ledger, watched: Path) -> Iterator[tuple[FolderRecord, Path]]:
    real = Path(os.path.realpath(watched))
    for folder in list(ledger.folders.values()):
        if (path := ledger.path_of(folder)).is_relative_to(real):
            yield folder, path


def _is_evidently_the_same(ledger: Ledger, watched: Path) -> bool:
    """A share can have new inode numbers each time it is mounted. Then what it holds tells."""
    if ledger.id and ledger.id in _read(watched / MARKER).values():
        return True
    records = [record for folder, _ in _below(ledger, watched) for record in ledger.files_in(folder)]
    for record in records:
        with contextlib.suppress(OSError):
            path = ledger.path_of(record)
            if record.link and path.is_symlink() and str(path.readlink()) == record.link:
                return True
            stamp = record.stamp if record.standing is Standing.KEPT else None
            if stamp and stamp_of(path.lstat()).of_content == stamp.of_content:
                return True
    return not records and any(watched.iterdir())


def require_share(ledger: Ledger, watched: Path) -> None:
    """Raise unless a watched folder is there, and is the one that the ledger knows."""
    with file_errors(watched):
        if not watched.is_dir():
            raise AbsentError(
                "the watched folder is missing. Mount its share; the work then resumes.", watched
            )
        known, identity = ledger.shares.get(str(watched)), identify(watched).key
        if known == identity:
            return
        if known is None and any(watched.iterdir()):
            ledger.add("share", path=str(watched), identity=identity)
        elif known and _is_evidently_the_same(ledger, watched):
            _take_over(ledger, watched)
        elif known or any(ledger.files_in(folder) for folder, _ in _below(ledger, watched)):
            raise AbsentError(
                f"this is not the folder that was watched here. Mount its share. {_ACCEPT}", watched
            )


def require_inner_share(ledger: Ledger, path: Path, mirror: str) -> None:
    """Raise if a share was mounted on this folder within a watched one, and now none is."""
    for folder in ledger.folders_at(mirror)[-1:]:
        if (
            folder.is_mount
            and ledger.path_of(folder) == path
            and path.is_dir()
            and not identify(path).is_mount
        ):
            raise AbsentError(f"the share that was mounted here went away. Mount it. {_ACCEPT}", path)


def _take_over(ledger: Ledger, watched: Path) -> None:
    """Take the folders that are there now for those that had their paths."""
    with ledger.writing():
        for folder, path in _below(ledger, watched):
            is_latest = folder.mirror is None or ledger.folders_at(folder.mirror)[-1] is folder
            if is_latest and path.is_dir() and not path.is_symlink():
                found = identify(path)
                ledger.update(
                    "replaced", folder, identity=found.key, is_mount=folder.is_mount and found.is_mount
                )
        ledger.add("share", path=str(watched), identity=identify(watched).key)


def accept(ledger: Ledger, watched: list[Path]) -> None:
    """Take the archive folder and the watched ones as they are now."""
    for path in watched:
        with file_errors(path):
            _take_over(ledger, path)
    ledger.add("accepted", identities=[identify(path).key for path in watched])
