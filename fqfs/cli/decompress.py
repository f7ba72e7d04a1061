from pathlib import Path
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import ArchiveArgument, ForceOption, ReferenceOption, ThreadsOption, progress_bar


def command(
    archive: ArchiveArgument,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", readable=False, help="The folder to write to.")
    ] = Path(),
    plain: Annotated[
        bool, typer.Option("--plain", help="Write x.fastq, even if it came as x.fastq.gz.")
    ] = False,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
    force: ForceOption = False,
) -> None:
    """Restore an archive's files, with their names, times and compression."""
    with progress_bar(archive.name) as progress:
        fqfs.decompress(
            archive, output, plain=plain, reference=reference, threads=threads, force=force, progress=progress
        )
