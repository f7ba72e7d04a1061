import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fqfs.cli.shared import (
    ArchiveDirOption,
    ConfigOption,
    Failures,
    MemoryOption,
    OptionalLevelOption,
    ReferenceOption,
    ThreadsOption,
)
from fqfs.errors import Error, UsageError, printable
from fqfs.util.words import counted

if TYPE_CHECKING:
    from fqfs.daemon.config import Config


def _preview(config: "Config") -> int:
    from fqfs.custody.bookkeeping.opening import peek
    from fqfs.daemon.monitor import wording
    from fqfs.daemon.watch.preview import prospects

    failures, due, kept = Failures(), [], 0
    for found in prospects(config, peek(config.archive_dir)):
        if isinstance(found, Error):
            failures.add(found)
        elif found.originals == "keep":
            kept += 1
        elif found.kept_because:
            kept += 1
            print(printable(f"keep     {found.path}: {found.kept_because}"))
        else:
            due.append(found.size)
            when = f"on {wording.local_time(found.due)}" if found.due > time.time() else "now"
            later = f" at the earliest: it awaits {found.awaits}" if found.awaits else ""
            print(printable(f"{found.originals:9}{found.path}: {when}{later}"))
    going = f"{counted(len(due), 'original')} ({wording.size(sum(due))})"
    print(f"in all   {going} would be removed, and {kept:,} kept")
    return failures.exit_code


def command(
    folders: Annotated[
        list[Path] | None, typer.Argument(metavar="[DIR...]", readable=False, help="The folders to watch.")
    ] = None,
    archive_dir: ArchiveDirOption = None,
    config: ConfigOption = None,
    quiet_period: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="How long a complete file has not changed.  [default: 300]"),
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Finish the files that are complete, then exit.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only list the originals that would be removed, and when.")
    ] = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Take a replaced archive disk or share as it is now, then exit.")
    ] = False,
    level: OptionalLevelOption = None,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
    memory: MemoryOption = None,
) -> None:
    """Compress FASTQ files while they are written. Flags override the configuration file."""
    from fqfs.copies.mending import fetch_ledger
    from fqfs.custody.bookkeeping.opening import begin
    from fqfs.daemon.config import Request, flags_of
    from fqfs.daemon.monitor.logs import start_logging
    from fqfs.daemon.service import load, watch

    start_logging()
    flags = flags_of(archive_dir, level, threads, memory, quiet_period)
    request = Request(config, folders or (), reference, flags)
    if accept and (dry_run or once):
        raise UsageError("--accept stands alone. Run it first, and then the rest.")
    if dry_run:
        raise typer.Exit(_preview(load(request)))
    if accept:
        settings = load(request)
        watched = [entry.path for entry in settings.watch]
        if settings.copy_to:
            fetch_ledger(settings.copy_to, settings.archive_dir)
        begin(settings.archive_dir, watched, accepting=True)
        print(
            printable(f"accepted {', '.join(map(str, [settings.archive_dir, *watched]))}. Start fqfs again.")
        )
    elif not watch(request, once=once):
        raise typer.Exit(1)
