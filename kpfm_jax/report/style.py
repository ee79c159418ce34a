"""The look that all figures share. A figure is written like this:

    @styled
    def plot_something(results):
        figure, panels = new_panels(3, columns=3)
        panels[0].plot(x, y, color=GROUP_COLOURS["seals"])
        legend(figure, group_handles(["seals"]))
        return figure

Nothing here uses pyplot or leaves a Matplotlib setting changed.
"""

import functools
import io
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import accumulate, chain, count
from typing import Any, ParamSpec

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

from kpfm_jax.core.arguments import checked
from kpfm_jax.management.settings import ALL_IN_48_1
from kpfm_jax.models.places import FLEET
from kpfm_jax.report.words import short

WIDTH = 7.1  # inches: 180 mm, a journal's full page width
LAND, SHORE = "#d6d0c2", "#8f897b"
INK, GREY, PALE = "#1f2933", "#6b7480", "#dfe3e8"

# Groups take the palette of Okabe and Ito, and options Paul Tol's muted one. Both are designed
# for colour-blind readers. Options differ in line and marker too, for printing in grey.
GROUP_COLOURS = {
    "krill": "#D55E00",
    "whales": "#0072B2",
    "seals": "#E69F00",
    "penguins": "#222222",
    "fish": "#009E73",
    "fishery": "#CC79A7",
}
_KNOWN_OPTIONS: tuple[str, ...] = ("catch", "demand", "stock", "stock-minus-demand", "current")
_KNOWN_OPTIONS += ("recent", FLEET, ALL_IN_48_1)
_COLOURS: tuple[str, ...] = (
    "#332288",
    "#44AA99",
    "#882255",
    "#999933",
    "#6FB7DD",
    "#CC6677",
    "#117733",
    "#AA4499",
)
_COLOURS += ("#EE7733", "#0077BB", "#222222", "#CC3311", "#A08030", "#808080")
_LINES = ("-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2.5)))
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "h")

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs is only a name
    "text.usetex": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "text.color": INK,
    "font.size": 8,
    "figure.labelsize": 8.5,
    "figure.titlesize": 9.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.titley": 1.0,  # fixed, since placing titles automatically measures every tick label
    "axes.labelsize": 8,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": PALE,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
}

Arguments = ParamSpec("Arguments")


def styled(plot: Callable[Arguments, Figure]) -> Callable[Arguments, Figure]:
    """Decorate every `plot_*` function: it sets the fonts and lines, and turns mathtext off."""

    @functools.wraps(plot)
    def in_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            figure = plot(*args, **kwargs)
            for panel in figure.axes:
                _settle_ticks(panel)
        return figure

    return checked(in_style)


def _settle_ticks(panel: Axes) -> None:
    for axis in (panel.xaxis, panel.yaxis):
        # Matplotlib labels a log axis in mathtext, which is off.
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatter):
            axis.set_minor_formatter(NullFormatter())
        # Ticks are made on first use, with the settings of that moment.
        axis.get_major_ticks()


class NotebookFigure(Figure):
    """A figure that a notebook shows, which a plain one is only once pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=120)
        return content.getvalue()


def new_figure(height: float = 3.2, width: float = WIDTH) -> Figure:
    """An empty figure, in inches, that lays itself out."""
    return NotebookFigure(figsize=(width, height), layout="constrained", facecolor="white")


def new_panels(
    count: int = 1, columns: int = 3, height: float = 2.2, width: float = WIDTH, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, row by row, each row `height` inches tall.

    `options` go to `Figure.subplots`, such as `sharey=True` or `width_ratios`.
    """
    columns = max(1, min(columns, count))
    rows = math.ceil(count / columns)
    figure = new_figure(rows * height + 0.5, width)
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in range(count, len(panels)):
        panels[spare].remove()
        panels[spare - columns].tick_params(labelbottom=True)
    for panel in panels[:count]:
        style_ticks(panel)
    return figure, panels[:count]


def style_ticks(panel: Axes) -> None:
    """Small grey ticks. `new_panels` does this for its own panels."""
    panel.tick_params(labelsize=7, length=2.5, width=0.6, pad=2, color=GREY, labelcolor=INK)


def group_colour(group: str) -> str:
    """A group's colour, or grey for one that is not among `GROUP_COLOURS`."""
    return GROUP_COLOURS.get(group, GREY)


def in_group_order(groups: Iterable[str]) -> list[str]:
    """Each of these groups once, in the usual order."""
    present = dict.fromkeys(groups)
    return [group for group in dict.fromkeys([*GROUP_COLOURS, *present]) if group in present]


def option_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The `color`, `linestyle` and `marker` of each option or plan, as keywords for `plot`.

    The usual options always look the same. Other plans take the further looks in the order given,
    and then those of any usual options that are absent.
    """
    wanted = list(dict.fromkeys(names))
    free = [*range(len(_KNOWN_OPTIONS), len(_COLOURS))]
    free += [place for place, name in enumerate(_KNOWN_OPTIONS) if name not in wanted]
    others = [name for name in wanted if name not in _KNOWN_OPTIONS]
    places = {name: place for place, name in enumerate(_KNOWN_OPTIONS)}
    places |= dict(zip(others, chain(free, count(len(_COLOURS))), strict=False))
    return {
        name: {
            "color": _COLOURS[places[name] % len(_COLOURS)],
            "linestyle": _LINES[places[name] % len(_LINES)],
            "marker": _MARKERS[places[name] % len(_MARKERS)],
        }
        for name in wanted
    }


def group_handles(groups: Iterable[str]) -> list[Artist]:
    """Legend entries for these groups, in the usual order."""
    present = set(groups)
    return [
        Line2D([], [], color=colour, linewidth=2.5, label=group.capitalize())
        for group, colour in GROUP_COLOURS.items()
        if group in present
    ]


def option_handles(
    names: Iterable[str],
    drawn: Collection[str] | None = None,
    titles: Mapping[str, str] | None = None,
) -> list[Artist]:
    """Legend entries for these options; or for those `drawn`, as they look among them all.

    Each is labelled with its name, or with its title in plain words if `titles` are given.
    """
    return [
        Line2D([], [], label=short(titles[name], 48) if titles else short(name, 34), **look)
        for name, look in option_styles(names).items()
        if drawn is None or name in drawn
    ]


def marker_handle(label: str, marker: str) -> Artist:
    """A legend entry for a shape, whatever its colour."""
    return Line2D([], [], color=GREY, marker=marker, linestyle="", label=short(label))


def legend(figure: Figure, handles: Sequence[Artist], columns: int = 6) -> None:
    """One legend for the whole figure, above its panels."""
    labels = [str(handle.get_label()) for handle in handles]
    place: Any = "outside upper center" if figure.get_layout_engine() else "upper center"
    columns = legend_columns(labels, columns, figure.get_figwidth())
    figure.legend(handles, labels, loc=place, ncols=columns, columnspacing=1.4, borderaxespad=0.3)


def legend_columns(entries: Sequence[Artist | str], most: int = 6, width: float = WIDTH) -> int:
    """How many columns of a legend fit across a figure, were its longest entries side by side."""
    lengths = [len(each if isinstance(each, str) else str(each.get_label())) for each in entries]
    across = accumulate(0.47 + 0.062 * length for length in sorted(lengths, reverse=True))
    return max(1, min(most, sum(inches <= width for inches in across)))
