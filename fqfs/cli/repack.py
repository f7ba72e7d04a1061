from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import (
    Failures,
    ForceOption,
    LevelOption,
    MemoryOption,
    ReferenceOption,
    ThreadsOption,
    progress_bar,
)


def command(
    archives: Annotated[list[str], typer.Argument(metavar="ARCHIVE...")],
    level: LevelOption,
    output: Annotated[
        str | None,
        typer.Option(
            "-o", "--output", metavar="ARCHIVE", help="Join the archives in this one. - is standard output."
        ),
    ] = None,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
    memory: MemoryOption = None,
    force: ForceOption = False,
) -> None:
    """Write archives again at another level. Without -o, each is replaced once its copy is checked."""
    failures = Failures()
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
            on_error=failures.add,
        )
    raise typer.Exit(failures.exit_code)
