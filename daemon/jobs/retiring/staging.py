"""The folder beside the sources where one waits for its last check, and the way back from there."""

import contextlib
import errno
import filecmp
import itertools
import logging
import os
from pathlib import Path

from fqfs.custody.layout import fitted
from fqfs.daemon.watch.sources import RETIRING
from fqfs.errors import FileError, file_errors, printable
from fqfs.util.durable import sync_folder

log = logging.getLogger(__name__)

NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def stage(path: Path) -> Path:
    """Take a file's name away, and return where it is now. On a full disk it has to stay where it is."""
    staged = path.parent / RETIRING / path.name
    try:
        staged.parent.mkdir()
        sync_folder(path.parent)
        _rename(path, staged)
    except OSError as error:
        if error.errno in NO_ROOM:
            return path
        raise
    sync_folder(staged.parent)
    sync_folder(path.parent)
    return staged


def _rename(path: Path, staged: Path) -> None:
    try:
        path.rename(staged)
    except PermissionError as error:
        raise FileError(
            "it may not be moved, so it is kept. Is its folder sticky (chmod -t)?", path
        ) from error


def put_back(folder: Path) -> list[str]:
    """Give every staged file its name again, and return the names. If another file has one, keep both."""
    names = list[str]()
    with file_errors(folder / RETIRING):
        if (folder / RETIRING).is_symlink() or not (folder / RETIRING).is_dir():
            return names
        for staged in (folder / RETIRING).iterdir():
            if staged.name.startswith("."):
                continue  # NFS's stand-in for a removed file that is still open
            path = folder / staged.name
            if path.is_symlink() and path.readlink().name == staged.name:
                path.unlink()
            others = (folder / _recovered_name(staged.name, number) for number in itertools.count(1))
            restored = next(name for name in itertools.chain([path], others) if _move(staged, name))
            names.append(restored.name)
            if restored != path:
                log.warning(
                    "%s: a new file took its name, so it is now %s", *map(printable, (path, restored))
                )
        with contextlib.suppress(OSError):
            (folder / RETIRING).rmdir()
        sync_folder(folder)
    return names


def _recovered_name(name: str, number: int) -> str:
    return fitted(f"recovered{number}-{name}", "")


def _move(staged: Path, path: Path) -> bool:
    """Rename a file, unless one with other content has the new name."""
    try:
        os.link(staged, path)
    except OSError:
        if not os.path.lexists(path):  # the file system has no hard links, or allows us none
            staged.rename(path)
            return True
        if path.is_symlink() or not filecmp.cmp(staged, path, shallow=False):
            return False
    sync_folder(path.parent)
    staged.unlink()
    return True
