import sys
from pathlib import Path
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import ArchiveDirOption, ConfigOption, PathArguments, archive_dir_of
from fqfs.errors import UsageError, printable
from fqfs.util.words import counted


def _ask(files: list[Path]) -> bool:
    for file in files:
        print(printable(file))
    if not sys.stdin.isatty():
        raise UsageError(f"nothing is forgotten yet. Add --yes to give up {counted(len(files), 'file')}.")
    return typer.confirm(f"Stop answering for {counted(len(files), 'file')}?")


def command(
    paths: PathArguments,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    archive_dir: ArchiveDirOption = None,
    config: ConfigOption = None,
) -> None:
    """Record that these files' archives were removed on purpose. It deletes nothing."""
    top, copies = archive_dir_of(archive_dir, config), list[str]()
    files = fqfs.forget(paths, archive_dir=top, confirm=None if yes else _ask, on_copy=copies.append)
    print(f"forgot   {counted(len(files), 'file')}")
    if copies:
        print("         fqfs deletes nothing, so remove these from the second copy yourself:")
    for copy in copies:
        print(f"copy     {printable(copy)}")
    raise typer.Exit(not files)
