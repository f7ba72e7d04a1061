import logging
from pathlib import Path
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import ArchiveArguments, ReferenceOption, ThreadsOption, progress_bar
from fqfs.errors import printable


def command(
    archives: ArchiveArguments,
    against: Annotated[
        list[str] | None, typer.Option(metavar="FILE...", help="Also compare the text with these files.")
    ] = None,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
) -> None:
    """Check every byte of archives, and decode all their text."""
    from fqfs.api.verify import share_out

    status = 0
    for archive, files in share_out(archives, against or []):
        try:
            with progress_bar(Path(archive).name) as progress:
                fqfs.verify(archive, files, reference=reference, threads=threads, progress=progress)
        except fqfs.Error as error:
            logging.getLogger("fqfs").error("%s", error)
            status = max(status, error.exit_code)
        else:
            print(
                f"{printable(archive)}: ok{f', matches {len(files)} file(s)' if files else ''}",
                flush=True,
            )
    raise typer.Exit(status)
