"""Risk on a map: the SSMUs at their centres, or as outlines from the user's file."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.path import Path as Shape
from matplotlib.ticker import FuncFormatter, MaxNLocator

from kpfm_jax.errors import InputError, unknown
from kpfm_jax.inputs.outlines import Outlines, Ring, load_outlines
from kpfm_jax.report import style
from kpfm_jax.report.layout import add_panel, compact, grid, wrapped
from kpfm_jax.report.risks import Risks

CLASSES = (0, 5, 10, 25, 50, 75, 100)  # of risk, in percent
# Steadily darker, so that they read in grey too, and in a hue that no group has.
SHADES = ("#e4e6f2", "#c6c6e4", "#a6a0d0", "#7d6bb3", "#573a92", "#2f1160")
NO_STOCK = "#ffffff"
MOST_POINTS = 2000  # of a ring: a panel can show no finer detail
HEIGHT = 2.5  # inches


@style.styled
def plot_risk_map(
    results: Any,
    map: Outlines | Path | str | None = None,
    *,
    scale: float | None = None,
    tonnes: float | None = None,
    scenario: str | None = None,
    metric: str = "health",
) -> Figure:
    """The highest risk among the stocks that breed in each SSMU, under each option.

    `map` is a GeoJSON file of outlines; without one the map is schematic. The catch limit is by
    default the regional limit, or the nearest that was run. `metric` may also be `resilience`.
    """
    if metric not in ("health", "resilience"):
        raise unknown("metric for a map", metric, ("health", "resilience"))
    risks = Risks(results)
    basis, level = risks.chosen(scenario)[0], risks.level(scale, tonnes)
    rows = basis.at(level)
    rows = rows[rows["metric"] == metric]
    if rows.empty:
        raise InputError(f"risk.csv holds no {metric} risks for {basis.words} at {level.words}.")
    highest = 100 * rows.pivot_table("risk", "area", "option", aggfunc="max", sort=False)
    names = ssmu_names(risks)
    outlines = load_outlines(map, names) if isinstance(map, str | Path) else map
    centres, shapes, kind = _places(risks, names, outlines)

    counts = wrapped(len(highest.columns), 2)
    title = f"{basis.title}, at {level.words}"
    figure, panels = grid(
        counts, HEIGHT, row_titles=[title] + [""] * (len(counts) - 1), left=0.5, legend_lines=3
    )
    shades = ScalarMappable(BoundaryNorm(CLASSES, len(SHADES)), ListedColormap(SHADES))
    extent = np.concatenate([centres.to_numpy(), *(shape.vertices for shape in shapes.values())])
    labels = [style.short(names[area], 12) for area in centres.index]
    for panel, option in zip(chain(*panels), highest, strict=True):
        inches = _frame(panel, extent, kind, first=any(panel is row[0] for row in panels))
        panel.set_title(style.short(option, 45))
        risk = highest[option].reindex(centres.index)
        fills = {
            area: NO_STOCK if np.isnan(value) else shades.to_rgba(value)
            for area, value in risk.items()
        }
        if shapes:
            colours = [fills[area] for area in shapes]
            panel.add_collection(
                PathCollection(list(shapes.values()), fc=colours, ec=style.GREY, lw=0.4)
            )
        places = _spread_out(centres.to_numpy(), labels, inches, panel)
        leaders = list(np.stack([centres.to_numpy(), places], axis=1))
        panel.add_collection(LineCollection(leaders, colors=style.INK, linewidths=0.4))
        panel.plot(*centres.to_numpy().T, ".", color=style.INK, markersize=2)
        for label, place, (area, value) in zip(labels, places, risk.items(), strict=True):
            box = {"boxstyle": "round,pad=0.25", "fc": fills[area], "ec": style.GREY, "lw": 0.4}
            colour = "white" if value >= 25 else style.INK
            panel.text(*place, label, size=5.6, ha="center", va="center", color=colour, bbox=box)
    key = add_panel(figure, 2.0, 0.26, 3.4, 0.11)
    figure.colorbar(shades, key, orientation="horizontal", ticks=CLASSES).outline.set_linewidth(0.4)
    meaning = "depletion" if metric == "health" else "not recovering"
    key.set_title(f"Highest risk of {meaning} among the stocks breeding there (%)", size=8)
    return figure


def ssmu_names(risks: Risks) -> dict[int, str]:
    """The name of every SSMU that the results know of."""
    tables = [risks.table] if risks.areas is None else [risks.table, risks.areas]
    numbers = {int(area) for table in tables for area in table["area"].dropna().unique()}
    return {area: risks.area_name(area) for area in sorted(numbers)}


def positions(risks: Risks) -> pd.DataFrame:
    """The longitude and latitude of those SSMUs that have them."""
    if risks.areas is None:
        return pd.DataFrame(columns=["longitude", "latitude"], dtype=float)
    known = risks.areas.dropna(subset=["longitude", "latitude"]).drop_duplicates("area")
    return known.set_index("area")[["longitude", "latitude"]].astype(float)


def _places(
    risks: Risks, names: dict[int, str], outlines: Outlines | None
) -> tuple[pd.DataFrame, dict[int, Shape], str]:
    """Each SSMU's centre and shape, and whether these are in `degrees`, `projected` or `rows`."""
    if outlines is None:
        centres = positions(risks)
        if set(centres.index) >= set(names):
            longitude = _unwrapped(centres["longitude"].to_numpy(), centres["longitude"].iloc[0])
            return centres.assign(longitude=longitude), {}, "degrees"
        across = int(np.ceil(np.sqrt(len(names))))
        row, column = np.divmod(np.arange(len(names)), across)
        return pd.DataFrame({"x": 2.0 * column, "y": -1.0 * row}, index=list(names)), {}, "rows"
    near = next(iter(outlines.polygons.values()))[0][0][0, 0] if outlines.in_degrees else None
    shapes, middles = {}, {}
    for area, polygons in outlines.polygons.items():
        rings = [
            _prepared(ring, near, is_hole=index > 0)
            for polygon in polygons
            for index, ring in enumerate(polygon)
        ]
        shapes[area] = Shape.make_compound_path(*(Shape(ring, closed=True) for ring in rings))
        middles[area] = _point_inside(rings)
    kind = "degrees" if outlines.in_degrees else "projected"
    return pd.DataFrame.from_dict(middles, orient="index"), shapes, kind


def _unwrapped(longitude: np.ndarray, near: float) -> np.ndarray:
    """Longitudes within half a turn of `near`, so that a map across 180° stays in one piece."""
    return (longitude - near + 180) % 360 - 180 + near


def _prepared(ring: Ring, near: float | None, is_hole: bool) -> Ring:
    """The ring thinned and closed. A hole must wind against its outer ring to be left unfilled."""
    x, y = ring[:: len(ring) // MOST_POINTS + 1].T
    if near is not None:
        x = np.unwrap(_unwrapped(x, near), period=360)
    clockwise = (x * np.roll(y, -1) - np.roll(x, -1) * y).sum() < 0
    ring = np.column_stack([x, y])[:: 1 if clockwise == is_hole else -1]
    return np.vstack([ring, ring[:1]])


def _point_inside(rings: list[Ring]) -> np.ndarray:
    """A point well inside the shape. The centroid of a pelagic SSMU can lie in a coastal one."""
    points = np.concatenate(rings)
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    mesh = np.meshgrid(np.linspace(west, east, 21), np.linspace(south, north, 21))
    tried = np.column_stack([each.ravel() for each in mesh])
    inside = np.sum([Shape(ring).contains_points(tried) for ring in rings], axis=0) % 2 == 1
    if inside.all() or not inside.any():
        return points.mean(axis=0)
    size = np.ptp(points, axis=0)
    gaps = np.linalg.norm((tried[inside, None] - tried[~inside]) / size, axis=2).min(axis=1)
    return tried[inside][gaps.argmax()]


def _frame(panel: Axes, extent: np.ndarray, kind: str, first: bool) -> np.ndarray:
    """Fit the panel round `extent`, true to shape. Returns the inches in a unit of x and of y."""
    low, high = extent.min(axis=0), extent.max(axis=0)
    middle = (low + high) / 2
    stretch = np.array([max(np.cos(np.radians(middle[1])), 0.1) if kind == "degrees" else 1, 1])
    size = np.array([panel.get_position().width * style.WIDTH, HEIGHT])
    inches = stretch * ((size - (0.75, 0.4)) / np.maximum((high - low) * stretch, 0.1)).min()
    (west, south), (east, north) = middle - size / inches / 2, middle + size / inches / 2
    panel.set(xlim=(west, east), ylim=(south, north))
    panel.spines[:].set(visible=True, color=style.PALE)
    panel.tick_params(labelleft=first)
    if kind == "rows":
        panel.set(xticks=[], yticks=[])
        return inches
    panel.grid()
    for axis, sides in ((panel.xaxis, "WE"), (panel.yaxis, "SN")):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(
            FuncFormatter(lambda value, _, sides=sides: _coordinate(value, sides, kind))
        )
    return inches


def _coordinate(value: float, sides: str, kind: str) -> str:
    if kind != "degrees":
        return compact(value)
    value = (value + 180) % 360 - 180
    return f"{abs(value):g}°{sides[int(value > 0)] if value % 180 else ''}"


def _spread_out(
    centres: np.ndarray, labels: list[str], inches: np.ndarray, panel: Axes
) -> np.ndarray:
    """Places for the labels, pushed apart until they do not overlap, within the panel."""
    half = np.array([(0.03 * len(label) + 0.04, 0.072) for label in labels])
    low, high = np.array([panel.get_xlim(), panel.get_ylim()]).T * inches
    # The small offsets part labels that start at the very same place.
    places = centres * inches + 1e-4 * np.arange(len(centres))[:, None]
    for _ in range(300):
        apart = places[:, None] - places
        overlap = half[:, None] + half - abs(apart)
        clash = (overlap > 0).all(axis=2) & ~np.eye(len(places), dtype=bool)
        if not clash.any():
            break
        easier = overlap == overlap.min(axis=2, keepdims=True)
        push = np.sign(apart) * (0.3 * overlap + 0.002) * (easier & clash[..., None])
        places = np.clip(places + push.sum(axis=1), low + half, high - half)
    return places / inches
