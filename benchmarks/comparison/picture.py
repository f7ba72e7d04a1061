"""Draws size against speed."""

from matplotlib import ticker
from matplotlib.figure import Figure

_OURS, _THEIRS = "#0b62c4", "#555555"
_LABEL_PLACES = [
    (x, y) for y in (0, 9, -9, 18, -18) for x in (7, -7)
]  # in points from the dot, the best first


def draw(results, text_bytes, title, path):
    figure = Figure(figsize=(10, 4.4), dpi=150, layout="constrained", facecolor="white")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    ratios = [text_bytes / result.size for result in results]
    dots = {}
    for axes, action in zip(panels, ("pack", "unpack"), strict=True):
        speeds = [text_bytes / getattr(result, action).seconds / 1e6 for result in results]
        dots[axes] = list(zip(speeds, ratios, strict=True))
        _plot(axes, results, dots[axes])
        axes.set_xlabel(f"{action.capitalize()} speed, MB of text a second")
    panels[0].set(ylabel="Times smaller than the text", ylim=(0, max(ratios) * 1.12))
    note = "" if all(result.is_exact for result in results) else " Hollow: not every byte came back."
    figure.suptitle(f"{title}. Up and right is better.{note}", fontsize=10, parse_math=False)
    figure.draw_without_rendering()
    for axes in panels:
        _label(axes, results, dots[axes])
    figure.savefig(path)


def _colour(result):
    return _OURS if result.tool.startswith("fqfs") else _THEIRS


def _plot(axes, results, dots):
    for result, dot in zip(results, dots, strict=True):
        axes.plot(*dot, "o", color=_colour(result), markerfacecolor=None if result.is_exact else "white")
    axes.set_xscale("log")
    axes.margins(x=0.18)
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.grid(color="#e8e8e8")
    axes.spines[["top", "right"]].set_visible(False)


def _label(axes, results, dots):
    """Put each name in the first place beside its dot where it covers nothing."""
    taken = [line.get_window_extent().padded(2) for line in axes.lines]
    for result, dot in zip(results, dots, strict=True):
        label = axes.annotate(result.tool, dot, (0, 0), textcoords="offset points", va="center", size=9)
        label.set(color=_colour(result), in_layout=False)
        for place in _LABEL_PLACES:
            label.set(position=place, ha="left" if place[0] > 0 else "right")
            if not label.get_window_extent().count_overlaps(taken):
                break
        taken.append(label.get_window_extent())
