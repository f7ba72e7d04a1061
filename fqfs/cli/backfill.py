from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from fqfs.cli.shared import (
    ArchiveDirOption,
    ConfigOption,
    MemoryOption,
    OptionalLevelOption,
    ReferenceOption,
    ThreadsOption,
    progress_bar,
)
from fqfs.errors import UsageError
from fqfs.options import thread_count


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", readable=False, help="A tree of complete files.")],
    archive_dir: ArchiveDirOption = None,
    config: ConfigOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes on this machine.  [default: one a core]")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this dask scheduler.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only estimate the saving and the time.")
    ] = False,
    level: OptionalLevelOption = None,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
    memory: MemoryOption = None,
) -> None:
    """Archive the files that are already there, on one machine or many. No original is removed."""
    from fqfs.daemon.backfill.backlog import locate
    from fqfs.daemon.backfill.cluster import backfill
    from fqfs.daemon.backfill.estimate import estimate
    from fqfs.daemon.config import Request, flags_of
    from fqfs.daemon.monitor.wording import saving

    if workers and scheduler:
        raise UsageError("--workers is for a local cluster. Leave it out with --scheduler.")
    settings, top = locate(
        Request(config, [folder], reference, flags_of(archive_dir, level, threads, memory))
    )
    if dry_run:
        with progress_bar("sampling") as progress:
            found = estimate(settings, top, progress)
        count = max(min(thread_count(workers), found.archives), 1)
        print(
            f"to do      {found.files:,} files, into {found.archives:,} archives; {found.samples:,} sampled"
        )
        print(f"saving     about {saving(found.source_bytes, round(found.archive_bytes))}")
        print(f"time       about {timedelta(seconds=round(found.core_seconds / count))} on {count:,} cores")
        return
    with progress_bar("archiving") as progress:
        totals = backfill(settings, top, workers, scheduler, progress)
    print(f"archives   {totals.archives:,} written, {totals.problems:,} problems")
    print(f"saved      {saving(totals.source_bytes, totals.archive_bytes)}")
    if totals.problems:
        raise typer.Exit(1)
