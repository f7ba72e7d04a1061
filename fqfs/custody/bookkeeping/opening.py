"""Opens an archive folder's ledger: for those who archive, and for those who only ask."""

import os
from pathlib import Path

from fqfs.custody.bookkeeping.audit_log import import_audit_log
from fqfs.custody.layout import AUDIT_LOG, COPY_MARK, LEDGER, make_folder, may_write_ledger
from fqfs.custody.ledger import Ledger, share
from fqfs.custody.shares import accept, remember_archive, require_archive_dir
from fqfs.errors import FileError, StrPath, file_errors


def begin(archive_dir: Path, watched: list[Path], *, accepting: bool = False) -> Ledger:
    """Return the ledger to archive these folders with. Start it, unless that would be on the wrong disk."""
    if os.path.lexists(mark := archive_dir / COPY_MARK):
        if not accepting:
            raise FileError(
                "it is a second copy. To make it the archive folder, run fqfs watch --accept.", archive_dir
            )
        with file_errors(mark):
            mark.unlink()
    ledger = Ledger(archive_dir, writable=True)
    if ledger.exists:
        ledger.refresh()
    if not accepting:
        require_archive_dir(ledger, watched)
    if not ledger.exists:
        make_folder(archive_dir)
        ledger.create()
    if accepting:
        accept(ledger, watched)
    import_audit_log(ledger, watched)
    for path in watched:
        remember_archive(ledger, path, in_the_folder=False)
    share(ledger)
    return ledger


def consult(archive_dir: StrPath, *, to_write: bool = False) -> Ledger:
    """Return the ledger of a folder that is there. Without `to_write` and the right, it only reads."""
    top = Path(archive_dir).absolute()
    if not top.is_dir():
        raise FileError("there is no such archive folder. Check the path, and that its disk is mounted.", top)
    if to_write and not (top / LEDGER).exists() and (top / AUDIT_LOG).exists() and os.access(top, os.W_OK):
        Ledger(top, writable=True).create()
    ledger = Ledger(top, writable=to_write and may_write_ledger(top))
    ledger.refresh()
    import_audit_log(ledger, [Path(watch["path"]) for watch in ledger.watches])
    return ledger


def peek(archive_dir: Path) -> Ledger:
    """Return the ledger for a dry run, which may come before there is an archive folder."""
    return consult(archive_dir) if archive_dir.is_dir() else Ledger(archive_dir, writable=False)


def require_real(archive_dir: Path, watched: list[Path]) -> None:
    """Raise if these folders were archived to a folder of this path, and its ledger is not there now."""
    if archive_dir.is_dir() and not os.path.lexists(archive_dir / LEDGER):
        require_archive_dir(Ledger(archive_dir, writable=False), watched)
