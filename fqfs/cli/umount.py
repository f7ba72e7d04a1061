from pathlib import Path
from typing import Annotated

import typer


def command(mountpoint: Annotated[Path, typer.Argument(metavar="MOUNTPOINT", readable=False)]) -> None:
    """Unmount a mount, or clear away a dead one."""
    from fqfs.fusefs.mountpoints import unmount

    unmount(mountpoint)
