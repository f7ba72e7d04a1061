"""What `fqfs status` shows. The daemon keeps it in a file; without that, it is read from the archives."""

import json
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from fqfs.daemon.config import Watch
from fqfs.daemon.store.catalog import Catalog
from fqfs.daemon.store.paths import STATE, Place, daemon_is_running, open_own
from fqfs.daemon.store.superseded import kept_aside
from fqfs.daemon.watch.entry import State
from fqfs.daemon.watch.review import Review
from fqfs.errors import Error, FileError, file_errors

Status = dict[str, Any]
_FILE = Path(STATE, "status.json")
_RESERVE = 1 << 16  # the file is padded and rewritten in place, so that it can still say "the disk is full"
_MOST_PROBLEMS = 1000
_SILENCE = 300  # seconds without an update after which a running daemon counts as stuck
REFRESH = 30  # seconds after which the daemon writes the file though nothing has changed


def _problem(error: Error) -> dict[str, str | None]:
    return {"path": os.fspath(error.path) if error.path else None, "message": error.message}


def _run(name: str, reviews: list[Review]) -> dict[str, Any]:
    source_bytes, archive_bytes = map(sum, zip(*(review.sizes for review in reviews), strict=True))
    behind_since = min(review.behind_since for review in reviews)
    return {
        "name": name,
        "files": {state.value: sum(review.states[state] for review in reviews) for state in State},
        "awaits_marker": any(review.lacks_marker for review in reviews),
        "lag_bytes": sum(review.lag_bytes for review in reviews),
        "lag_seconds": round(time.monotonic() - behind_since, 1) if behind_since < math.inf else 0,
        "source_bytes": source_bytes,
        "archive_bytes": archive_bytes,
        "saved_bytes": source_bytes - archive_bytes,
    }


def summary(
    reviews: Iterable[Review], problems: Iterable[Error] = (), *, running: bool, paused: bool = False
) -> Status:
    runs, errors = defaultdict(list), list(problems)
    for review in reviews:
        errors += review.problems
        if review.states.total():
            runs[review.run.watch.name, review.run.parts].append(review)
    distinct = list({str(error): error for error in errors}.values())
    if len(distinct) > _MOST_PROBLEMS:
        distinct[_MOST_PROBLEMS:] = [Error(f"and {len(distinct) - _MOST_PROBLEMS:,} more. See the log.")]
    return {
        "running": running,
        "paused": paused,
        "updated": time.time(),
        "runs": [_run(str(Path(name, *parts)), group) for (name, parts), group in sorted(runs.items())],
        "problems": list(map(_problem, distinct)),
    }


def write_status(archive_dir: Path, status: Status) -> None:
    data = json.dumps(status).encode()
    with (
        file_errors(archive_dir / _FILE),
        os.fdopen(open_own(archive_dir, archive_dir / _FILE), "r+b") as file,
    ):
        size = os.fstat(file.fileno()).st_size
        file.write(data.ljust(size if len(data) <= size else len(data) + _RESERVE))


def _stored(archive_dir: Path) -> Status | None:
    for _ in range(5):  # it may be in the middle of a write
        try:
            with file_errors(archive_dir / _FILE):
                if not (archive_dir / _FILE).exists():
                    return None
                status: Status = json.loads((archive_dir / _FILE).read_bytes())
            return status
        except ValueError:
            time.sleep(0.05)
    return None


def _surveyed(place: Place) -> Iterator[Review]:
    """Review a tree of archives alone, without a look at their sources."""
    catalog, review = Catalog(place.archives), Review(place)
    try:
        catalog.refresh(tidy=False)
    except Error as error:
        review.problems.append(error)
    names = {*catalog.finished, *catalog.live}
    review.count_archives(catalog, names)
    for name in names:
        live = catalog.live.get(name)
        review.states[(State.FINISHING if live.is_sealed else State.GROWING) if live else State.FINISHED] += 1
    yield review
    for name in catalog.folders:
        yield from _surveyed(place.child(name))


def aside_problems(archive_dir: Path) -> list[Error]:
    message = "its source was replaced by other content, so this earlier archive was kept. Move or remove it."
    return [Error(message, path) for path in kept_aside(archive_dir)]


def _daemon_problems(status: Status, is_running: bool, archive_dir: Path) -> Iterator[Error]:
    if status["running"] and not is_running:
        yield Error("the daemon was killed or has crashed. Read its log, and start it again.", archive_dir)
    elif status["running"] and time.time() - status["updated"] > _SILENCE:
        yield Error("the daemon has stopped reporting. Look for a share that hangs.", archive_dir)
    if not os.statvfs(archive_dir).f_bavail and os.statvfs(archive_dir).f_blocks:
        yield Error("the disk is full. Free some space.", archive_dir)


def read_status(archive_dir: Path) -> Status:
    if not archive_dir.is_dir():
        raise FileError("there is no such archive folder. Check the path.", archive_dir)
    stored, is_running = _stored(archive_dir), daemon_is_running(archive_dir)
    status = stored or summary(_surveyed(Place(archive_dir, Watch(archive_dir))), running=False)
    if stored and stored["running"] and not is_running:  # it may have stopped in good order just now
        status = _stored(archive_dir) or stored
    with file_errors(archive_dir):
        found = [*_daemon_problems(status, is_running, archive_dir), *aside_problems(archive_dir)]
    return status | {"running": is_running, "problems": [*map(_problem, found), *status["problems"]]}


def forget_status(archive_dir: Path) -> None:
    """Drop a stopped daemon's last report, because someone else has changed the archives."""
    if not daemon_is_running(archive_dir):
        with file_errors(archive_dir / _FILE):
            (archive_dir / _FILE).unlink(missing_ok=True)
