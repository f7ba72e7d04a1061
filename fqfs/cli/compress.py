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
from fqfs.options import Level


def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="FASTQ, plain or compressed, or a folder of it. - is standard input."
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "-o", "--output", metavar="ARCHIVE", help="Put all files in this archive. - is standard output."
        ),
    ] = None,
    level: LevelOption = Level.DEFAULT,
    reference: ReferenceOption = None,
    exact_gzip: Annotated[
        bool,
        typer.Option("--exact-gzip", help="Keep what it takes to restore each .gz bit for bit, or fail."),
    ] = False,
    bundle: Annotated[
        bool, typer.Option("--bundle", help="Put all of a sample's lanes or batches in one archive.")
    ] = False,
    reorder: Annotated[
        bool, typer.Option("--reorder", help="Lossy: reorder the reads. Paired-end mates stay in step.")
    ] = False,
    drop_names: Annotated[
        bool, typer.Option("--drop-names", help="Lossy: replace the reads' names with numbers.")
    ] = False,
    verify: Annotated[
        bool, typer.Option("--verify", help="Decode each archive and compare it, before it gets its name.")
    ] = False,
    threads: ThreadsOption = None,
    memory: MemoryOption = None,
    force: ForceOption = False,
) -> None:
    """Compress FASTQ files losslessly. Without -o, paired-end mates share an archive beside them."""
    failures = Failures()
    with progress_bar("compressing") as progress:
        fqfs.compress(
            files,
            output,
            level=level,
            reference=reference,
            exact_gzip=exact_gzip,
            bundle=bundle,
            reorder=reorder,
            drop_names=drop_names,
            threads=threads,
            memory=memory,
            force=force,
            verify=verify,
            progress=progress,
            on_error=failures.add,
        )
    raise typer.Exit(failures.exit_code)
