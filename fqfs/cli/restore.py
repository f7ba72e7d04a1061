import logging
import os
from pathlib import Path
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import (
    ArchiveDirOrCopyOption,
    ConfigOption,
    Failures,
    ForceOption,
    PathArguments,
    PlainOption,
    ThreadsOption,
    archive_dir_of,
    progress_bar,
)
from fqfs.errors import StrPath, printable


def _source(archive_dir: str | None, config: Path | None) -> StrPath:
    """Return the archive folder, or the settings' second copy if that folder has lost its ledger."""
    from fqfs.custody.layout import LEDGER
    from fqfs.daemon.config import Request

    settings = None if archive_dir else Request(config).load()
    if settings and settings.copy_to and not os.path.lexists(settings.archive_dir / LEDGER):
        logging.getLogger("fqfs").warning(
            "%s has no ledger, so this reads the second copy.", printable(settings.archive_dir)
        )
        return settings.copy_to
    return archive_dir_of(archive_dir, config)


def command(
    paths: PathArguments,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            readable=False,
            help="Write into this folder, superseded versions too.  [default: where they were]",
        ),
    ] = None,
    plain: PlainOption = False,
    archive_dir: ArchiveDirOrCopyOption = None,
    config: ConfigOption = None,
    threads: ThreadsOption = None,
    force: ForceOption = False,
) -> None:
    """Bring back a file, a sample or a run by its original path, with its times, access and exact gzip."""
    failures = Failures()
    with progress_bar("restoring") as progress:
        written = fqfs.restore(
            paths,
            output,
            archive_dir=_source(archive_dir, config),
            plain=plain,
            threads=threads,
            force=force,
            progress=progress,
            on_error=failures.add,
        )
    for path in written:
        print(printable(path))
    raise typer.Exit(failures.exit_code)
