"""Risk on a map: the SSMUs at their centres, or as outlines from the user's file."""

from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.outlines import Outlines, load_outlines
from kpfm_jax.files.results.opening import ResultsSources
from kpfm_jax.report import style
from kpfm_jax.report.answer import Answer
from kpfm_jax.report.geography import Geography, coast_near, outlined, schematic
from kpfm_jax.report.layout import add_panel, compact, grid, wrapped
from kpfm_jax.report.risks import Risks, risks_in
from kpfm_jax.report.words import short

CLASSES = (0, 5, 10, 25, 50, 75, 100)  # of risk, in percent
LOSS_CLASSES = (0, 1, 2, 5, 10, 25, 100)  # of a stock's median loss, in percent
# Steadily darker, so that they read in grey too, and in a hue that no group has.
SHADES = ("#e4e6f2", "#c6c6e4", "#a6a0d0", "#7d6bb3", "#573a92", "#2f1160")
NO_STOCK = "#ffffff"


@style.styled
def plot_risk_map(
    results: ResultsSources,
    map: Outlines | Path | str | None = None,
    *,
    scale: float | None = None,
    tonnes: float | None = None,
    scenario: str | None = None,
    metric: str = "health",
) -> Figure:
    """The highest risk among the stocks that breed in each SSMU, under each option.

    `map` is a GeoJSON file of outlines; without one the map is schematic. The catch limit is by
    default the regional limit, or the nearest that was run, in tonnes if any were.
    `metric` may also be `resilience`. Where several hypotheses were run, it is the highest under
    any. For today's part of `run`, give the `scenario` "present".
    """
    if metric not in ("health", "resilience"):
        raise unknown("metric for a map", metric, ("health", "resilience"))
    named = (x for x in risks_in(results) if scenario in [basis.name for basis in x.bases])
    risks = next(named, None) or Risks(results)
    basis, level = risks.chosen(scenario)[0], risks.level(scale, tonnes)
    hypotheses = risks.hypotheses_of(basis)
    rows = pd.concat(one.at(level) for one in hypotheses or [basis])
    rows = rows[rows["metric"] == metric]
    if rows.empty:
        raise InputError(f"risk.csv holds no {metric} risks for {basis.words} at {level.words}.")
    highest = 100 * rows.pivot_table("risk", "area", "option", aggfunc="max", sort=False)
    outlines = load_outlines(map, risks.ssmus) if isinstance(map, str | Path) else map
    geography = outlined(outlines) if outlines else schematic(risks.areas, list(risks.ssmus))

    counts, height = wrapped(len(highest.columns), 2), 3.2 if outlines else 2.3
    if hypotheses:
        basis = replace(basis, words=f"the highest under any of {len(hypotheses)} hypotheses")
    titles = [f"{basis.title}, at {level.words}"] + [""] * (len(counts) - 1)
    figure, panels = grid(counts, height, row_titles=titles, left=0.5, legend_lines=3)
    size = np.array([panels[0][0].get_position().width * style.WIDTH, height])
    names = {area: short(name, 12) for area, name in risks.ssmus.items()}
    places = geography.name_places(names, size)
    shades = ScalarMappable(BoundaryNorm(CLASSES, len(SHADES)), ListedColormap(SHADES))
    land = coast_near(np.mean(geography.fitted(size), 0)) if geography.kind == "degrees" else []
    for panel, option in zip(chain(*panels), highest, strict=True):
        _frame(panel, geography, size, first=any(panel is row[0] for row in panels))
        panel.set_title(short(Answer(risks, basis, option, level).plan_title, 56))
        risk = highest[option].dropna()
        fills = dict.fromkeys(places, NO_STOCK) | {a: shades.to_rgba(r) for a, r in risk.items()}
        colours = [fills[area] for area in geography.shapes]
        shapes = list(geography.shapes.values())
        panel.add_collection(PathCollection(shapes, facecolors=colours, ec=style.GREY, lw=0.4))
        panel.add_collection(PolyCollection(land, fc=style.LAND, ec=style.SHORE, lw=0.2))
        leaders = [(geography.centres[area], place) for area, place in places.items()]
        panel.add_collection(LineCollection(leaders, colors=style.GREY, linewidths=0.4))
        x, y = np.array(list(geography.centres.values())).T
        panel.plot(x, y, ".", color=style.INK, markersize=2.6, mec="white", mew=0.25)
        for area, (x, y) in places.items():
            box = {"boxstyle": "round,pad=0.25", "fc": fills[area], "ec": style.GREY, "lw": 0.4}
            ink = "white" if risk.get(area, 0) >= 25 else style.INK
            panel.text(x, y, names[area], size=5.6, ha="center", va="center", c=ink, bbox=box)
    key = add_panel(figure, 2.0, 0.26, 3.4, 0.11)
    figure.colorbar(shades, key, orientation="horizontal", ticks=CLASSES)
    meaning = "depletion" if metric == "health" else "not recovering"
    key.set_title(f"Highest risk of {meaning} among the stocks breeding there (%)", size=8)
    return figure


def _frame(panel: Axes, geography: Geography, size: np.ndarray, first: bool) -> None:
    (west, south), (east, north) = geography.fitted(size)
    panel.set(xlim=(west, east), ylim=(south, north))
    panel.spines[:].set(visible=True, color=style.PALE)
    panel.tick_params(labelleft=first)
    if geography.kind == "rows":
        panel.set(xticks=[], yticks=[])
        return
    panel.grid()
    for axis, sides in ((panel.xaxis, "WE"), (panel.yaxis, "SN")):
        words = partial(_degrees, sides=sides) if geography.kind == "degrees" else compact
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _, words=words: words(value)))


def _degrees(value: float, sides: str) -> str:
    value = (value + 180) % 360 - 180
    return f"{abs(value):g}°{sides[int(value > 0)] if value % 180 else ''}"
