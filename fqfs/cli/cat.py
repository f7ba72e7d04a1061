import re
import sys
from typing import Annotated

import typer

import fqfs
from fqfs.cli.shared import ArchiveArgument, LiveOption, ReferenceOption, ThreadsOption


def _range(text: str | None) -> slice | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"(-?[0-9]{1,30})?:(-?[0-9]{1,30})?", text)):
        raise fqfs.UsageError(f"'{text}' is not a range. Write it like 1000:2000, 1000: or :2000.")
    return slice(*(bound and int(bound) for bound in found.groups()))


def command(
    archive: ArchiveArgument,
    member: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this file, or this mate, such as R1. Repeat it for several."),
    ] = None,
    records: Annotated[
        str | None, typer.Option(metavar="A:B", help="Only these records, counted from 0, B left out.")
    ] = None,
    byte_range: Annotated[
        str | None, typer.Option("--bytes", metavar="A:B", help="Only these bytes of one member.")
    ] = None,
    interleave: Annotated[
        bool, typer.Option("--interleave", help="Interleave paired-end reads: a record of each in turn.")
    ] = False,
    live: LiveOption = False,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
) -> None:
    """Write an archive's text to standard output."""
    try:
        with open(sys.stdout.fileno(), "wb", closefd=False) as output:
            fqfs.cat(
                archive,
                output,
                member=member or None,
                records=_range(records),
                bytes=_range(byte_range),
                interleave=interleave,
                live=live,
                reference=reference,
                threads=threads,
            )
    except BrokenPipeError:
        raise typer.Exit from None  # the reader has all that it wants; typer would call that a failure
