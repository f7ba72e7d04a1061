from pathlib import Path
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import (
    ArchiveDirOption,
    ConfigOption,
    Failures,
    ForceOption,
    PathArguments,
    PlainOption,
    ThreadsOption,
    archive_dir_of,
    progress_bar,
)
from fqfs.errors import printable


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
    archive_dir: ArchiveDirOption = None,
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
            archive_dir=archive_dir_of(archive_dir, config),
            plain=plain,
            threads=threads,
            force=force,
            progress=progress,
            on_error=failures.add,
        )
    for path in written:
        print(printable(path))
    raise typer.Exit(failures.exit_code)
