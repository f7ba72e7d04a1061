import json
from collections.abc import Iterator
from typing import Any

import typer

from fqfs.cli.shared import ArchiveDirOption, ConfigOption, JsonOption, saving
from fqfs.errors import Error, printable


def _run_line(run: dict[str, Any]) -> str:
    from rich.filesize import decimal

    parts = [", ".join(f"{count:,} {state}" for state, count in run["files"].items() if count)]
    if run["awaits_marker"]:
        parts.append("no marker yet")
    if run["lag_bytes"]:
        parts.append(f"lag {decimal(run['lag_bytes'])}, {run['lag_seconds']:.0f} s")
    if run["source_bytes"]:
        parts.append(f"saved {saving(run['source_bytes'], run['archive_bytes'])}")
    return f"run      {printable(run['name'])}: {'; '.join(parts)}"


def _lines(status: dict[str, Any]) -> Iterator[str]:
    activity = "paused: the disk is full" if status["paused"] else "running"
    yield f"daemon   {activity if status['running'] else 'not running'}"
    yield from map(_run_line, status["runs"])
    for problem in status["problems"]:
        yield f"problem  {Error(problem['message'], problem['path'])}"


def command(
    archive_dir: ArchiveDirOption = None, config: ConfigOption = None, as_json: JsonOption = False
) -> None:
    """Show each run's files, lag and saving. Exit 1 if something needs a person."""
    from fqfs.daemon.config import Request
    from fqfs.daemon.monitor.status import read_status

    status = read_status(archive_dir or Request(config).load().archive_dir)
    print(json.dumps(status, indent=2) if as_json else "\n".join(_lines(status)), flush=True)
    if status["problems"]:
        raise typer.Exit(1)
