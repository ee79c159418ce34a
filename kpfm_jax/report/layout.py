"""Grids of panels with fixed margins, and labels on lines.

A figure that lays itself out measures every label each time that it is drawn. The figures with
many panels know their margins, and so are drawn in a fraction of the time.
"""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from kpfm_jax.report.style import PALE, WIDTH, new_figure, style_ticks
from kpfm_jax.report.words import number, short

LEGEND_LINE = 0.19  # inches


def blank_figure(height: float) -> Figure:
    """A figure of the usual width that leaves its panels where they are put."""
    figure = new_figure(height)
    figure.set_layout_engine(None)  # in `styled`, the default is no engine
    return figure


def add_panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """A panel placed in inches from the figure's top left corner."""
    across, down = figure.get_size_inches()
    panel = figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
    style_ticks(panel)
    # These panels' labels belong to the figure. Fixing the empty ones saves measuring for them.
    panel.xaxis.set_label_coords(0.5, -0.15)
    panel.yaxis.set_label_coords(-0.15, 0.5)
    return panel


def grid(
    counts: Sequence[int],
    height: float,
    x_label: str = "",
    y_label: str = "",
    *,
    row_titles: Sequence[str] = (),
    left: float = 0.62,
    gap: float = 0.16,
    right: float = 0.14,
    legend_lines: int = 1,
) -> tuple[Figure, list[list[Axes]]]:
    """Rows with `counts` panels each, `height` inches tall and `gap` inches apart.

    A row whose title is not empty has it above its panels' own titles.
    """
    titles = list(row_titles) or [""] * len(counts)
    columns = max(counts)
    width = (WIDTH - left - right - gap * (columns - 1)) / columns
    above = np.array([0.42 if title else 0.22 for title in titles])
    tops = 0.08 + LEGEND_LINE * legend_lines + np.cumsum(above + height + 0.26) - height - 0.26
    total = tops[-1] + height + (0.46 if x_label else 0.26)
    figure = blank_figure(total)
    rows = []
    for count, top, title in zip(counts, tops, titles, strict=True):
        lefts = left + (width + gap) * np.arange(count)
        rows.append([add_panel(figure, at, top, width, height) for at in lefts])
        if title:
            figure.text(left / WIDTH, 1 - (top - 0.25) / total, title, weight="bold", size=8.5)
    middle = 1 - (tops[0] + tops[-1] + height) / 2 / total
    figure.text((1 + left / WIDTH) / 2, 0.08 / total, x_label, ha="center")
    figure.text(0.06 / WIDTH, middle, y_label, rotation=90, ha="left", va="center")
    return figure, rows


def wrapped(count: int, columns: int) -> list[int]:
    """How many panels each row holds, when `count` of them wrap evenly within `columns`."""
    columns = math.ceil(count / math.ceil(count / columns))
    return [min(columns, count - first) for first in range(0, count, columns)]


def percent_axis(panel: Axes, top: float, labelled: bool) -> None:
    """Percentages from 0 to `top` up the side, as faint rules with or without their numbers."""
    levels = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=True).tick_values(0, top)
    levels = [level for level in levels if 0 <= level <= top]
    rules = [[(0, level), (1, level)] for level in levels]
    across = panel.get_yaxis_transform()
    panel.add_collection(
        LineCollection(rules, colors=PALE, lw=0.5, zorder=0.5, transform=across), autolim=False
    )
    # Ticks are most of what a panel costs to draw, so only labelled panels have them.
    panel.set(yticks=levels if labelled else [], ylim=(-0.02 * top, 1.02 * top))


def year_axis(panel: Axes, first: float, last: float) -> None:
    """Calendar years along the bottom, as many as the panel has room for."""
    inches = panel.get_position().width * WIDTH
    margin = max(0.03 * (last - first), 0.5)
    panel.set_xlim(first - margin, last + margin)
    ticks = MaxNLocator(max(2, int(inches / 0.42)), integer=True, steps=[1, 2, 2.5, 3, 5, 10])
    panel.xaxis.set_major_locator(ticks)


def log_axis(panel: Axes, which: str = "y") -> None:
    """A logarithmic axis with a few plain numbers. Call it once the data are drawn."""
    panel.set(**{f"{which}scale": "log"})
    axis = panel.yaxis if which == "y" else panel.xaxis
    low, high = panel.get_ylim() if which == "y" else panel.get_xlim()
    # Each set of ticks serves only spans that must hold two of them, since one gives no scale.
    if high / low < 5:
        axis.set_major_locator(MaxNLocator(3))
    elif high / low < 100:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 15 else (1, 3)))
    else:
        axis.set_major_locator(LogLocator(numticks=5))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: compact(value)))


def abundance_axis(panel: Axes, lowest: float, highest: float) -> None:
    """A logarithmic axis that holds these, but stops at a millionth for a stock that dies out."""
    lowest = max(lowest, 1e-6 * highest, 1e-9)
    panel.set_ylim(0.8 * lowest, 1.25 * max(highest, lowest))
    log_axis(panel)


def compact(value: float) -> str:
    """A number for an axis, such as 0.5, 20k or 3M."""
    for size, letter in ((1e6, "M"), (1e3, "k")):
        if size <= abs(value) < size * 1000:
            return f"{value / size:.3g}{letter}"
    return f"{value:.2g}".replace("e+0", "e").replace("e+", "e") if value >= 1e9 else number(value)


def name_lines(panel: Axes, labels: Sequence[tuple[str, float, float]]) -> None:
    """Write each (name, x, y) to the right of a line's end, moved clear of the others."""
    to_panel = panel.transData + panel.transAxes.inverted()
    line = 0.1 / (panel.get_position().height * panel.figure.bbox.height / panel.figure.dpi)
    placed = [(name, to_panel.transform((x, y))) for name, x, y in labels]
    ceiling = 1 + line
    for name, (x, y) in sorted(placed, key=lambda label: -label[1][1]):
        ceiling = min(y, ceiling - line)
        text = short(name, 8)
        panel.text(x + 0.015, ceiling, text, transform=panel.transAxes, size=5.8, va="center")
