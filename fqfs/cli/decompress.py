from pathlib import Path
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import (
    ArchiveOrFolderArguments,
    Failures,
    ForceOption,
    PlainOption,
    ReferenceOption,
    ThreadsOption,
    archives_in,
    progress_bar,
)
from fqfs.errors import StrPath


def command(
    archives: ArchiveOrFolderArguments,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", readable=False, help="The folder to write to.")
    ] = Path(),
    plain: PlainOption = False,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
    force: ForceOption = False,
) -> None:
    """Write the files in archives, with their names, times and compression. A folder's tree is kept."""
    failures, written = Failures(), set[Path]()
    for archive, folder in list(archives_in(archives, failures)):
        with failures.noted(), progress_bar(Path(archive).name) as progress:
            if force and written:
                _refuse_namesakes(archive, output / folder, plain, written)
            written.update(
                fqfs.decompress(
                    archive,
                    output / folder,
                    plain=plain,
                    reference=reference,
                    threads=threads,
                    force=force,
                    progress=progress,
                )
            )
    raise typer.Exit(failures.exit_code)


def _refuse_namesakes(archive: StrPath, folder: Path, plain: bool, written: set[Path]) -> None:
    """Runs reuse file names, and `-f` is meant for older files."""
    with fqfs.Archive(archive) as opened:
        for member in opened.members:
            if (path := folder / (member.plain_name if plain else member.name)) in written:
                raise fqfs.FileError(
                    f"another archive has just been written to {path}. Use another -o.", archive
                )
