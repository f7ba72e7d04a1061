"""Figures and settings in words, the same in the log, the terminal and the status page."""

import datetime
from typing import Any

from rich.filesize import decimal

_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))


def local_time(seconds: float) -> str:
    return datetime.datetime.fromtimestamp(seconds).astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def span(seconds: float) -> str:
    """Return words like `7 days`."""
    unit, length = next((unit for unit in _UNITS if seconds >= unit[1]), _UNITS[-1])
    return f"{seconds / length:.3g} {unit}{'s' * (seconds != length)}"


def size(count: float) -> str:
    return "-" * (count < 0) + decimal(abs(round(count)))


def saving(source_bytes: int, archive_bytes: int) -> str:
    """Return words like `1.2 GB of 2.0 GB (60%)`."""
    saved = source_bytes - archive_bytes
    return f"{size(saved)} of {size(source_bytes)} ({saved / (source_bytes or 1):.0%})"


def fate(watch: dict[str, Any]) -> str:
    """Return what becomes of a watched folder's originals."""
    copy = watch.get("copy_to")
    if watch["originals"] == "keep":
        return "originals are kept" + (f", and archives copied to {copy}" if copy else "")
    done = "replaced by a link" if watch["originals"] == "link" else "deleted"
    when = f"{span(watch['retire_after'])} after it was archived" + (f" and copied to {copy}" if copy else "")
    return f"deletion is on: each original is {done} {when}"


def file_counts(run: dict[str, Any]) -> str:
    return ", ".join(f"{count:,} {state}" for state, count in run["files"].items() if count)


def remarks(run: dict[str, Any]) -> list[str]:
    found = ["no marker yet"] * run["awaits_marker"] + ["on hold"] * run["held"]
    if run["uncopied_files"]:
        found.append(f"{run['uncopied_files']:,} not yet in the second copy")
    if run["lag_bytes"]:
        found.append(f"lag {size(run['lag_bytes'])}, {run['lag_seconds']:.0f} s")
    return found


def activity(status: dict[str, Any]) -> str:
    if not status["running"]:
        return "not running"
    return "paused: the disk is full" if status["paused"] else "running"
