import sys
from pathlib import Path
from typing import Annotated

import typer

from fqfs.cli.shared import ForceOption
from fqfs.errors import printable


def command(
    root: Annotated[
        Path, typer.Option(metavar="DIR", readable=False, help="Install under this folder, for a package.")
    ] = Path("/"),
    executable: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", readable=False, help="The fqfs that the units run.  [default: this one]"
        ),
    ] = None,
    print_config: Annotated[
        bool, typer.Option("--print-config", help="Only print the example configuration.")
    ] = False,
    force: ForceOption = False,
) -> None:
    """Install the systemd units with the paths in /etc/fqfs.yaml, which is created if it is absent."""
    from fqfs.daemon import units

    if print_config:
        print(units.example_config(), end="")
        return
    written, config = units.install(root, executable, force=force)
    for path in written:
        print(printable(path))
    print("fqfs: after a change to /etc/fqfs.yaml, run fqfs install -f. To start:", file=sys.stderr)
    for step in units.next_steps(config):
        print(f"  {step}", file=sys.stderr)
