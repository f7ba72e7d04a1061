from pathlib import Path
from typing import Annotated

import typer

from fqfs.cli.shared import (
    ArchiveDirOption,
    ConfigOption,
    MemoryOption,
    OptionalLevelOption,
    ReferenceOption,
    ThreadsOption,
)


def command(
    folders: Annotated[
        list[Path] | None, typer.Argument(metavar="[DIR...]", readable=False, help="The folders to watch.")
    ] = None,
    archive_dir: ArchiveDirOption = None,
    config: ConfigOption = None,
    quiet_period: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="How long a complete file has not changed.  [default: 300]"),
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Finish the files that are complete, then exit.")
    ] = False,
    level: OptionalLevelOption = None,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
    memory: MemoryOption = None,
) -> None:
    """Compress FASTQ files while they are written. Flags override the configuration file."""
    from fqfs.daemon.config import Request, flags_of
    from fqfs.daemon.monitor.logs import start_logging
    from fqfs.daemon.service import watch

    start_logging()
    flags = flags_of(archive_dir, level, threads, memory, quiet_period)
    if not watch(Request(config, folders or (), reference, flags), once=once):
        raise typer.Exit(1)
