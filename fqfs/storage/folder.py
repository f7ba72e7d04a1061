"""A store in a folder."""

import contextlib
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fqfs.errors import file_errors
from fqfs.storage.failures import REPLACED, NoStoreError, NotStoredError, VersionError
from fqfs.storage.store import Store, StoredFile
from fqfs.util.durable import PARTIAL_SUFFIX, forget_cached, new_file, open_no_link, sync_folder

_CHUNK = 1 << 20
_NOT_THERE = (FileNotFoundError, NotADirectoryError)


def _stored(path: str, status: os.stat_result) -> StoredFile:
    """Inode numbers are left out of the version, since some shares give new ones at each mount."""
    version = f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"
    return StoredFile(path, status.st_size, version, status.st_mtime_ns)


class FolderStore(Store):
    """It never makes its own folder, which may be a disk that is not mounted.

    Only regular files count. What it writes is open to the writer alone, as a bucket's objects are.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.location = folder, str(folder)

    def _place(self, path: str) -> Path:
        with file_errors(self.folder):
            if not self.folder.is_dir():
                raise NoStoreError("the folder does not exist. Mount its disk, or make it.", self.folder)
        return self.folder.joinpath(*self.parts_of(path))

    def list(self, prefix: str = "") -> Iterator[StoredFile]:
        waiting = [prefix.rstrip("/")]
        while waiting:
            place, entries = self._place(folder := waiting.pop()), []
            with file_errors(place), contextlib.suppress(*_NOT_THERE), os.scandir(place) as scan:
                entries = [(entry.name, entry.is_dir(follow_symlinks=False)) for entry in scan]
            for name, is_folder in entries:
                path = f"{folder}/{name}".lstrip("/")
                if is_folder:
                    waiting.append(path)
                elif not name.endswith(PARTIAL_SUFFIX) and (file := self.stat(path)):
                    yield file

    def stat(self, path: str) -> StoredFile | None:
        with file_errors(place := self._place(path)), contextlib.suppress(*_NOT_THERE):
            status = place.lstat()
            return _stored(path, status) if stat.S_ISREG(status.st_mode) else None
        return None

    def _open(self, path: str) -> BinaryIO:
        if not self.stat(path):
            raise NotStoredError("there is no such file. Check the path.", self._place(path))
        return open_no_link(self._place(path))

    def read(self, path: str) -> Iterator[bytes]:
        with file_errors(place := self._place(path)), self._open(path) as file:
            forget_cached(file.fileno())
            before = os.fstat(file.fileno())
            while True:
                chunk, now = file.read(_CHUNK), os.fstat(file.fileno())
                if (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
                    raise VersionError(REPLACED, place)
                if not chunk:
                    return
                yield chunk

    def write(self, path: str, file: Path | BinaryIO) -> StoredFile:
        if isinstance(file, Path):
            with file_errors(file), file.open("rb") as opened:
                return self.write(path, opened)
        with file_errors(place := self._place(path)):
            folder = self.folder
            for name in self.parts_of(path)[:-1]:
                if not (folder := folder / name).is_dir():
                    folder.mkdir(mode=0o700, exist_ok=True)
                    sync_folder(folder.parent)
            with new_file(place, overwrite=True, private=True) as written:
                shutil.copyfileobj(file, written, _CHUNK)
            return _stored(path, place.lstat())

    def copy(self, path: str, new_path: str) -> StoredFile:
        with file_errors(self._place(path)), self._open(path) as file:
            return self.write(new_path, file)

    def delete(self, path: str) -> None:
        """Folders that it leaves empty go too, as they do in a bucket."""
        with file_errors(place := self._place(path)), contextlib.suppress(*_NOT_THERE):
            place.unlink()
            folder = place.parent
            with contextlib.suppress(OSError):
                while folder != self.folder:
                    folder.rmdir()
                    folder = folder.parent
            sync_folder(folder)
