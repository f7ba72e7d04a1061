import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from fqfs.cli.shared import ArchiveDirOrCopyOption, ConfigOption, JsonOption, OptionalPathArguments
from fqfs.errors import Error, UsageError, printable
from fqfs.storage import Url, located


def _run_line(run: dict[str, Any]) -> str:
    from fqfs.daemon.monitor import wording

    parts = [wording.file_counts(run), *wording.remarks(run)]
    if run["source_bytes"]:
        exact = f", {wording.size(run['exact_gzip_bytes'])} for exact gzip" if run["exact_gzip_bytes"] else ""
        parts.append(
            f"{wording.size(run['source_bytes'])} archived in {wording.size(run['archive_bytes'])}{exact}"
        )
    if run["retired_bytes"]:
        parts.append(
            f"saved {wording.saving(run['retired_bytes'], run['retired_bytes'] - run['saved_bytes'])}"
        )
    if run["due_files"]:
        parts.append(f"{run['due_files']:,} due from {wording.local_time(run['first_due'])}")
    return f"run      {run['name']}: {'; '.join(parts)}"


def _lines(status: dict[str, Any]) -> Iterator[str]:
    from fqfs.daemon.monitor import wording
    from fqfs.daemon.monitor.story import story_lines

    if "files" in status:
        yield from (line for file in status["files"] for line in story_lines(file))
    else:
        yield f"daemon   {wording.activity(status)}"
        if not (status["audited"] or status["running"]):
            yield f"         as it reported on {wording.local_time(status['updated'])}. Root sees more."
        yield from (f"watch    {watch['path']}: {wording.fate(watch)}" for watch in status["watch"])
        yield from map(_run_line, status["runs"])
    for problem in status["problems"]:
        yield f"problem  {Error(problem['message'], problem['path'])}"


def _of_folder(
    archive_dir: str | None, config: Path | None, paths: list[Path] | None, html: Path | None
) -> dict[str, Any]:
    from fqfs.custody.bookkeeping.opening import consult
    from fqfs.daemon.config import Request
    from fqfs.daemon.monitor.page import write_page
    from fqfs.daemon.monitor.status import may_read_ledger, read_status
    from fqfs.daemon.monitor.story import stories

    settings = None if archive_dir else Request(config).load()
    top = settings.archive_dir if settings else Path(archive_dir or "").absolute()
    ledger = consult(top) if paths or may_read_ledger(top) else None
    status = read_status(top, settings, ledger)
    if html:
        write_page(html, status, ledger)
    if paths and ledger:
        status = stories(ledger, paths, status)
    return status


def _of_copy(url: Url, paths: list[Path] | None, html: Path | None) -> dict[str, Any]:
    from fqfs.custody.remote import consult_remote
    from fqfs.daemon.monitor.story import stories
    from fqfs.daemon.monitor.summary import summary

    if html or not paths:
        raise UsageError("a copy in object storage only tells of files. Give a PATH, and no --html.", url)
    return stories(consult_remote(url), paths, {"watch": []} | summary([], running=False))


def command(
    paths: OptionalPathArguments = None,
    archive_dir: ArchiveDirOrCopyOption = None,
    config: ConfigOption = None,
    as_json: JsonOption = False,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", readable=False, help="Also write the status as a web page.")
    ] = None,
) -> None:
    """Show each run's files, lag and saving, or the story of a file. Exit 1 if something needs a person."""
    if archive_dir and isinstance(url := located(archive_dir), Url):
        status = _of_copy(url, paths, html)
    else:
        status = _of_folder(archive_dir, config, paths, html)
    print(json.dumps(status, indent=2) if as_json else "\n".join(map(printable, _lines(status))), flush=True)
    if status["problems"]:
        raise typer.Exit(1)
