from pathlib import Path
from typing import Annotated

import typer


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE...]", readable=False, help="FASTQ files.  [default: a generated run]"),
    ] = None,
) -> None:
    """Replay a run into a watched folder, mount the archives, and compare every byte."""
    from fqfs.demo.run import run_demo

    run_demo(files or [])
