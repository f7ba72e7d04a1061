import functools
from pathlib import Path
from typing import Annotated

import typer

from fqfs.cli.shared import LiveOption, MemoryOption, ReferenceOption, ThreadsOption
from fqfs.fusefs.settings import Show, parse_settings


def command(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="An archive, a folder or a URL.")],
    mountpoint: Annotated[Path, typer.Argument(metavar="MOUNTPOINT", readable=False)],
    show: Annotated[Show | None, typer.Option(help="The names to list.  [default: plain]")] = None,
    live: LiveOption = False,
    memory: MemoryOption = None,
    foreground: Annotated[
        bool, typer.Option("--foreground", help="Stay until unmounted, and log to standard error.")
    ] = False,
    options: Annotated[
        list[str] | None, typer.Option("-o", metavar="OPTIONS", help="Mount options, such as allow_other.")
    ] = None,
    reference: ReferenceOption = None,
    threads: ThreadsOption = None,
) -> None:
    """Show an archive, or a folder tree of them, as FASTQ files."""
    settings = parse_settings(
        options or [], show=show, live=live, memory=memory, reference=reference, threads=threads
    )
    from fqfs.fusefs.background import in_background
    from fqfs.fusefs.server import serve
    from fqfs.util.notify import notify

    if foreground:
        serve(source, mountpoint, settings, lambda: notify("READY=1"))
    else:
        in_background(functools.partial(serve, source, mountpoint, settings))
