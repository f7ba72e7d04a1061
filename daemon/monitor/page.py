"""The status as one HTML page for lab staff. It has no script, and loads nothing."""

import datetime
import html
import itertools
import math
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from fqfs.custody.ledger import Ledger
from fqfs.daemon.monitor import wording
from fqfs.daemon.monitor.summary import Status, savings
from fqfs.errors import printable
from fqfs.util.durable import new_file

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 68em; margin: 2em auto }
body { padding: 0 1em } h1 { margin-bottom: 0 } h2 { margin: 1.6em 0 .4em; font-size: 1.15em }
.verdict { padding: .7em 1em; border-radius: 6px; font-weight: 600; background: #e3f4e6; color: #14532d }
.verdict.bad { background: #fde8e8; color: #8a1c1c } .quiet { color: #5b6675 }
table { border-collapse: collapse; width: 100% } th { color: #5b6675; font-weight: 600 }
th, td { text-align: left; vertical-align: top; padding: .35em .8em .35em 0 }
tr { border-bottom: 1px solid #dde2e9 } td { overflow-wrap: anywhere } td:first-child { min-width: 14em }
.figure { text-align: right; white-space: nowrap }
svg { width: 100%; height: auto } svg text { font-size: 12px; fill: #5b6675 }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_WIDTH, _HEIGHT, _LEFT, _BOTTOM, _MARGIN = 960, 260, 80, 28, 14  # of the plot
_STEPS = 400  # in time, so that the page stays small
_TICKS = 4


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]], figures: range = range(0)) -> str:
    def row(tag: str, cells: Sequence[object]) -> str:
        opened = (f'<{tag} class="figure">' if at in figures else f"<{tag}>" for at in range(len(cells)))
        return "".join(f"{start}{_text(cell)}</{tag}>" for start, cell in zip(opened, cells, strict=True))

    body = "".join(f"<tr>{row('td', cells)}</tr>\n" for cells in rows)
    return f"<table>\n<tr>{row('th', heads)}</tr>\n{body}</table>" if body else '<p class="quiet">None.</p>'


def _saved_over_time(ledger: Ledger) -> list[tuple[float, int]]:
    """Return the time of each retirement, with all that was saved up to then."""
    steps = sorted((record.retired_at, saved) for record, saved in savings(ledger))
    return list(zip((at for at, _ in steps), itertools.accumulate(saved for _, saved in steps), strict=True))


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(max(least, 1)))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _plot(history: list[tuple[float, int]]) -> str:
    if not history:
        return '<p class="quiet">No original has been removed yet.</p>'
    end = max(time.time(), history[-1][0])
    start = history[0][0] - max((end - history[0][0]) / 20, 600)
    low, high = min(0, *(saved for _, saved in history)), max(0, *(saved for _, saved in history))
    step = _round_step((high - low) / _TICKS)
    levels = range(math.floor(low / step), max(math.ceil(high / step), 1) + 1)

    def x(at: float) -> float:
        return round(_LEFT + (at - start) / (end - start) * (_WIDTH - _LEFT - _MARGIN), 1)

    def y(saved: float) -> float:
        share = (saved / step - levels[0]) / (len(levels) - 1)
        return round(_HEIGHT - _BOTTOM - share * (_HEIGHT - _BOTTOM - _MARGIN), 1)

    thinned = {int((at - start) / (end - start) * _STEPS): (at, saved) for at, saved in history}
    line = (
        f"M{x(start)} {y(0)}"
        + "".join(f"H{x(at)}V{y(saved)}" for at, saved in thinned.values())
        + f"H{x(end)}"
    )
    parts = [f'<path d="{line}V{y(0)}Z" fill="#d7e6fa"/>']
    for level in (number * step for number in levels):
        parts.append(f'<path d="M{x(start)} {y(level)}H{x(end)}" stroke="#c9d1dc" stroke-width=".6"/>')
        parts.append(
            f'<text x="{_LEFT - 8}" y="{y(level) + 4}" text-anchor="end">{wording.size(level)}</text>'
        )
    pattern = "%Y-%m-%d" if end - start > _TICKS * 86_400 else "%b %d, %H:%M"
    for tick in range(_TICKS + 1):
        at, anchor = start + (end - start) * tick / _TICKS, {0: "start", _TICKS: "end"}.get(tick, "middle")
        label = datetime.datetime.fromtimestamp(at).strftime(pattern)
        parts.append(f'<text x="{x(at)}" y="{_HEIGHT - 8}" text-anchor="{anchor}">{label}</text>')
    parts.append(f'<path d="{line}" fill="none" stroke="#1d5fb8" stroke-width="2"/>')
    opening = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Space saved over time">'
    return "\n".join([opening, *parts, "</svg>"])


def _page(status: Status, history: list[tuple[float, int]] | None) -> str:
    """`history` is None for a user who may not read the ledger."""
    runs, problems = status["runs"], status["problems"]
    verdict = f"{len(problems):,} problem{'s need' if len(problems) > 1 else ' needs'} a person."
    retired, saved = (sum(run[key] for run in runs) for key in ("retired_bytes", "saved_bytes"))
    due = sorted((run for run in runs if run["due_files"]), key=lambda run: run["first_due"])
    now = wording.local_time(time.time())
    sections = {
        "Problems": _table(
            ["Where", "What to do"], ((one["path"] or "", one["message"]) for one in problems)
        ),
        "Originals due to be removed": _table(
            ["Run", "From", "Files", "Size"],
            (
                (
                    run["name"],
                    wording.local_time(run["first_due"]),
                    f"{run['due_files']:,}",
                    wording.size(run["due_bytes"]),
                )
                for run in due
            ),
            figures=range(2, 4),
        ),
        f"Space saved: {wording.saving(retired, retired - saved)}" if retired else "Space saved": (
            '<p class="quiet">The plot needs the right to read the ledger.</p>'
            if history is None
            else _plot(history)
        ),
        "Runs": _table(
            ["Run", "Files", "Originals", "Archives", "Saved"],
            (
                (
                    run["name"],
                    "; ".join([wording.file_counts(run), *wording.remarks(run)]),
                    *(wording.size(run[key]) for key in ("source_bytes", "archive_bytes", "saved_bytes")),
                )
                for run in runs
            ),
            figures=range(2, 5),
        ),
        "Watched folders": _table(
            ["Folder", "Setting"], ((one["path"], wording.fate(one)) for one in status["watch"])
        ),
    }
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>fqfs status</title>\n<style>{_STYLE}</style>\n<h1>FASTQ archive</h1>",
            f'<p class="quiet">As of {now}. The daemon is {wording.activity(status)}.</p>',
            f'<p class="verdict bad">{verdict}</p>' if problems else '<p class="verdict">All is well.</p>',
            *(f"<h2>{_text(title)}</h2>\n{body}" for title, body in sections.items()),
            "</html>\n",
        ]
    )


def write_page(path: Path, status: Status, ledger: Ledger | None) -> None:
    """A web server never sees half of it."""
    with new_file(path, overwrite=True) as file:
        file.write(_page(status, _saved_over_time(ledger) if ledger else None).encode())
