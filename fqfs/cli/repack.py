from pathlib import Path
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import (
    ArchiveArguments,
    ForceOption,
    LevelOption,
    MemoryOption,
    ReferenceOption,
    ThreadsOption,
    progress_bar,
)


def command(
    archives: ArchiveArguments,
    level: LevelOption,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="ARCHIVE", readable=False, help="Join the archives in this one."
        ),
    ] = None,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
    memory: MemoryOption = None,
    force: ForceOption = False,
) -> None:
    """Write archives again at another level. Without -o, each is replaced once its copy is checked."""
    with progress_bar("repacking") as progress:
        fqfs.repack(
            archives,
            output,
            level=level,
            reference=reference,
            threads=threads,
            memory=memory,
            force=force,
            progress=progress,
        )
