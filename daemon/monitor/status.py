"""What `fqfs status` shows: the daemon's last report, and a fresh audit of the ledger."""

import contextlib
import json
import os
import time
from collections.abc import Collection, Iterator
from pathlib import Path

from fqfs.custody.audit import Audit, CustodyError
from fqfs.custody.bookkeeping.opening import consult
from fqfs.custody.bookkeeping.records import Standing
from fqfs.custody.layout import AUDIT_LOG, LEDGER, STATUS, SYSTEM_FOLDERS, open_own
from fqfs.custody.ledger import AbsentError, Ledger
from fqfs.custody.locks import daemon_is_running
from fqfs.custody.shares import require_archive_dir
from fqfs.daemon.config import Config, Watch
from fqfs.daemon.monitor.summary import (
    Status,
    listed,
    problem_of,
    run_name,
    run_of,
    settings_of,
    summary,
    with_retired,
)
from fqfs.daemon.store.catalog import Catalog
from fqfs.daemon.store.paths import Place
from fqfs.daemon.watch.entry import State
from fqfs.daemon.watch.review import Review, standing_of
from fqfs.errors import Error, file_errors

_RESERVE = 1 << 16  # the file is padded and rewritten in place, so that it can still say "the disk is full"
_SILENCE = 300  # seconds without an update after which a running daemon counts as stuck
REFRESH = 30  # seconds after which the daemon writes the file though nothing has changed


def write_status(archive_dir: Path, status: Status) -> None:
    data = json.dumps(status).encode()
    with (
        file_errors(archive_dir / STATUS),
        os.fdopen(open_own(archive_dir, archive_dir / STATUS), "r+b") as file,
    ):
        size = os.fstat(file.fileno()).st_size
        file.write(data.ljust(size if len(data) <= size else len(data) + _RESERVE))


def _stored(archive_dir: Path) -> Status | None:
    for _ in range(5):  # it may be in the middle of a write
        try:
            with file_errors(archive_dir / STATUS):
                if not (archive_dir / STATUS).exists():
                    return None
                status: Status = json.loads((archive_dir / STATUS).read_bytes())
            return status
        except ValueError:
            time.sleep(0.05)
    return None


def _survey(ledger: Ledger, place: Place) -> Review:
    """Review a folder of archives without a look at their sources."""
    catalog, review = Catalog(place.archives), Review(place)
    try:
        catalog.refresh(tidy=False)
    except Error as error:
        review.problems.append(error)
    there = {*catalog.live}
    for name, (known, *_) in catalog.finished.items():
        if standing_of(ledger, place, known, name) in (None, Standing.KEPT):
            there.add(name)
    review.count_archives(ledger, catalog, there)
    for name in there:
        live = catalog.live.get(name)
        review.states[(State.FINISHING if live.is_sealed else State.GROWING) if live else State.FINISHED] += 1
    return review


def _unreported(ledger: Ledger, runs: Collection[str]) -> Iterator[Review]:
    """Survey the runs that the daemon's report lacks: it may be stopped, or watch them no longer."""
    top, roots = ledger.archive_dir, {watch["name"] for watch in ledger.watches}
    for folder, folders, _ in os.walk(top):
        place = Place(top, Watch(top), Path(folder).relative_to(top).parts)
        name = run_name(place.mirror, runs, roots)
        folders[:] = [inner for inner in folders if inner[0] != "." and inner not in SYSTEM_FOLDERS]
        if name not in runs:
            review = _survey(ledger, place)
            review.run = Place(top, place.watch, Path(name).parts)
            yield review
        elif place.mirror and place.mirror not in roots:
            folders.clear()


def _daemon_problems(status: Status, is_running: bool, archive_dir: Path) -> Iterator[Error]:
    if status["running"] and not is_running:
        yield Error("the daemon was killed or has crashed. Read its log, and start it again.", archive_dir)
    elif status["running"] and time.time() - status["updated"] > _SILENCE:
        yield Error("the daemon has stopped reporting. Look for a share that hangs.", archive_dir)
    if not os.statvfs(archive_dir).f_bavail and os.statvfs(archive_dir).f_blocks:
        yield Error("the disk is full. Free some space.", archive_dir)


def _disk_problems(ledger: Ledger, config: Config | None, has_run: bool) -> Iterator[Error]:
    top = ledger.archive_dir
    try:
        require_archive_dir(ledger, [watch.path for watch in config.watch] if config else [])
    except AbsentError as error:
        yield error
        return
    if not ledger.id and has_run:
        yield CustodyError("lost", "it is missing. Restore it from a backup.", top / LEDGER)
    elif not set(os.listdir(top)) - SYSTEM_FOLDERS:  # noqa: PTH208 (only the names are wanted)
        yield CustodyError("share", "it is empty. Is its disk mounted, and has fqfs watch run?", top)


def may_read_ledger(archive_dir: Path) -> bool:
    paths = (archive_dir / name for name in (LEDGER, AUDIT_LOG))
    return all(os.access(path, os.R_OK) or not os.path.lexists(path) for path in paths)


def read_status(archive_dir: Path, config: Config | None = None, ledger: Ledger | None = None) -> Status:
    """Whoever may not read the ledger gets the daemon's last word on it."""
    if not ledger and may_read_ledger(archive_dir):
        ledger = consult(archive_dir)
    stored, is_running = _stored(archive_dir), daemon_is_running(archive_dir)
    if stored and stored["running"] and not is_running:  # it may have stopped in good order just now
        stored = _stored(archive_dir) or stored
    status: Status = {"watch": []} | (stored or summary([], running=False))
    custody, _ = status.pop("custody", []), status.pop("oldest_verification", 0)
    reviewed = set(status.pop("reviewed", [run["name"] for run in status["runs"]]))
    status["problems"] = [{"kind": "other"} | problem for problem in status["problems"]]
    status["runs"] = [run_of(run["name"], ()) | run for run in status["runs"]]  # an older daemon says less
    with file_errors(archive_dir):
        found = list(_daemon_problems(status, is_running, archive_dir))
        if ledger := ledger or (None if stored else consult(archive_dir)):
            found += _disk_problems(ledger, config, has_run=bool(stored and "custody" in stored))
            if config and config.watch and not is_running:  # these are what its next start will use
                ledger.watches = settings_of(config)
            custody = list(map(problem_of, Audit(ledger).run().problems))
            rest = summary(_unreported(ledger, reviewed), running=False)
            custody += rest["problems"]
            runs = [run for run in status["runs"] if run["name"] in reviewed] + rest["runs"]
            status = with_retired(status | {"runs": runs}, ledger)
    problems = listed([*map(problem_of, found), *custody, *status["problems"]])
    return status | {"running": is_running, "audited": ledger is not None, "problems": problems}


def forget_status(archive_dir: Path) -> None:
    """Drop a stopped daemon's last report, because someone else has changed the archives."""
    if not daemon_is_running(archive_dir):
        with file_errors(archive_dir / STATUS), contextlib.suppress(FileNotFoundError):
            (archive_dir / STATUS).unlink()
