"""Options and output that several commands have."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from fqfs.errors import StrPath, printable
from fqfs.options import Level

# `readable=False` leaves an unreadable file to the command: it is bad input, not bad usage.
ArchiveArgument = Annotated[Path, typer.Argument(metavar="ARCHIVE", readable=False)]
ArchiveArguments = Annotated[list[Path], typer.Argument(metavar="ARCHIVE...", readable=False)]
ArchiveDirOption = Annotated[
    Path | None, typer.Option(metavar="DIR", readable=False, help="The folder of archives.")
]
ConfigOption = Annotated[
    Path | None, typer.Option(metavar="FILE", readable=False, help="A configuration file.")
]
ForceOption = Annotated[bool, typer.Option("-f", "--force", help="Overwrite existing files.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
LevelOption = Annotated[
    Level, typer.Option(help="fast for pipes, default for mounted storage, max for cold storage.")
]
LiveOption = Annotated[bool, typer.Option("--live", help="Also read archives that are still being written.")]
MemoryOption = Annotated[
    str | None, typer.Option(metavar="SIZE", help="A ceiling on memory.  [default: 2GiB]")
]
OptionalLevelOption = Annotated[
    Level | None, typer.Option(help="The level of finished archives.  [default: default]")
]
ReferenceOption = Annotated[
    Path | None, typer.Option(metavar="FASTA", readable=False, help="The reference genome.")
]
ThreadsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Threads to use.  [default: one a core]")
]


@contextlib.contextmanager
def progress_bar(label: StrPath) -> Iterator[Callable[[int, int | None], None] | None]:
    """Yield a function that shows bytes done and their total, or None if standard error is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TransferSpeedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(printable(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def saving(source_bytes: int, archive_bytes: int) -> str:
    """Return words like `1.2 GB of 2.0 GB (60%)`."""
    from rich.filesize import decimal

    saved = source_bytes - archive_bytes
    sign, share = "-" * (saved < 0), saved / (source_bytes or 1)
    return f"{sign}{decimal(abs(saved))} of {decimal(source_bytes)} ({share:.0%})"
