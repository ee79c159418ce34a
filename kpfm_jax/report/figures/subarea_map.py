"""A map of one subarea, with its land, its SSMUs and management units, and a plan's closures."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Shape
from shapely.ops import polylabel

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.geojson import Features, Ring, rings_in_degrees
from kpfm_jax.files.outlines import OUTLINES_FILE, load_outlines
from kpfm_jax.files.protected_areas import NAMED_AREAS_FILE, shape_in, unit_label
from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.files.tabular.text import read_bytes
from kpfm_jax.report import style
from kpfm_jax.report.geography import Geography, coast_near, equal_area, outlined, schematic
from kpfm_jax.report.layout import add_panel, blank_figure
from kpfm_jax.report.tables import optional, required
from kpfm_jax.report.words import short

SIZE = np.array([6.5, 5.4])  # inches
SEA, UNIT_INK = "#f3f8fb", "#0072B2"
ALL_YEAR, SOME_SEASONS = "#882255", "#E69F00"
Flatten = Callable[[np.ndarray], np.ndarray]


def _places(results: Results) -> pd.DataFrame:
    """The SSMUs that have a subarea and a position."""
    areas = (
        required(results, "areas").drop_duplicates("area").dropna(subset=["longitude", "latitude"])
    )
    return areas[areas["subarea"].fillna("") != ""] if "subarea" in areas else areas[:0]


def mapped_subarea(results: Results, plan: str) -> str | None:
    """The subarea in which a plan closes most, if any of its closed SSMUs can be mapped."""
    closures = required(results, "closures")
    closed = closures[closures["option"] == plan].merge(_places(results), on="area")
    return str(closed.groupby("subarea")["sea_share"].sum().idxmax()) if len(closed) else None


@style.styled
def plot_subarea_map(
    results: ResultsSources,
    subarea: str = "48.1",
    plan: str | None = None,
    *,
    data: Path | str | None = None,
) -> Figure:
    """A subarea's land, SSMUs and management units, and the closures of one plan.

    `data` is the folder that `kpfm data` wrote. Without it there are no outlines but those of a
    plan's own polygons, and each SSMU is a marker. `plan` is by default the first with closures.
    """
    results = open_results(results)
    places, closures = _places(results), optional(results, "closures")
    if subarea not in places.get("subarea", pd.Series()).array:
        raise unknown(
            "subarea with positions", subarea, places.get("subarea", pd.Series()).unique()
        )
    closing = [] if closures is None else list(closures["option"].unique())
    if plan is not None and plan not in closing:
        raise unknown("plan with closures", plan, closing or ["(there is none)"])
    plan = plan or next(iter(closing), None)
    places = places[places["subarea"] == subarea]
    names = dict(zip(places["area"].astype(int), places["name"], strict=True))
    given = schematic(places, list(names))
    if data is not None:
        given = outlined(load_outlines(Path(data) / OUTLINES_FILE, names))
        if given.kind != "degrees":
            raise InputError(f"The outlines in {data} are neither in degrees nor in EPSG:6932.")
    middle = np.mean(list(given.centres.values()), axis=0)

    def flat(degrees: np.ndarray) -> np.ndarray:
        return equal_area(np.asarray(degrees), middle)

    centres = {area: flat(point) for area, point in given.centres.items()}
    shapes = {
        area: Shape(flat(np.asarray(x.vertices)), x.codes) for area, x in given.shapes.items()
    }
    # The fleet and the colonies are on the shelf, so the view is of the SSMUs' centres.
    points = np.array(list(centres.values()))
    margin = max(0.3 * np.ptp(points, axis=0).max(), 1.6)
    view = Geography(
        "projected", centres, {0: Shape([points.min(0) - margin, points.max(0) + margin])}
    )
    low, high = view.fitted(SIZE)

    figure = blank_figure(SIZE[1] + 1.0)
    panel = add_panel(figure, 0.45, 0.72, *SIZE)
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), facecolor=SEA)
    panel.spines[:].set(visible=True, color=style.GREY)
    panel.set_title(f"Subarea {subarea}" + (f": {short(plan, 60)}" if plan else ""), weight="bold")
    _graticule(panel, flat, middle)
    handles: list[Artist] = []
    named = None if data is None else Path(data) / NAMED_AREAS_FILE
    named = named if named and named.is_file() else None
    closed_share: dict[int, float] = {}
    if closures is not None and plan is not None:
        own = closures[closures["option"] == plan]
        handles += _closures(panel, results, own, shapes, named, flat)
        closed_share = own.groupby("area")["ever_closed_share"].first().to_dict()
    for shape in shapes.values():
        panel.add_patch(PathPatch(shape, fill=False, edgecolor=style.GREY, linewidth=0.6, zorder=3))
    handles.append(
        Line2D([], [], c=style.GREY, lw=0.8, marker="" if shapes else "o", label="SSMUs")
    )
    if named is not None and _units(panel, named, flat, low, high):
        handles.append(Line2D([], [], c=UNIT_INK, lw=0.8, ls="--", label="Units of 2024"))
    if land := coast_near(middle):
        panel.add_patch(
            PathPatch(_joined(land, flat), fc=style.LAND, ec=style.SHORE, lw=0.3, zorder=4)
        )
        panel.text(
            0.995,
            0.005,
            "Coast: Natural Earth",
            size=5.5,
            ha="right",
            va="bottom",
            zorder=9,
            transform=panel.transAxes,
        )

    labels = {
        area: short(names[area], 12)
        + (f" {closed_share[area]:.0%}" if area in closed_share else "")
        for area in centres
    }
    for area, (x, y) in view.name_places(labels, SIZE / 1.3).items():
        box = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": style.GREY, "lw": 0.4}
        panel.text(x, y, labels[area], size=7, ha="center", va="center", bbox=box, zorder=8)
    if closed_share:
        words = "Each SSMU's label gives the share of its sea that is closed in some season."
        panel.text(0, 1.05, words, color=style.GREY, transform=panel.transAxes)
    style.legend(figure, handles)
    return figure


def _joined(rings: Iterable[Ring], flat: Flatten) -> Shape:
    return Shape.make_compound_path(*(Shape(flat(ring), closed=True) for ring in rings))


def _graticule(panel: Axes, flat: Flatten, middle: np.ndarray) -> None:
    """Meridians and parallels, named where they cross the bottom and the left of the frame."""
    (west, _), (south, _) = panel.get_xlim(), panel.get_ylim()
    east, north = np.round(middle / (5, 2)) * (5, 2)
    ticks: list[dict[float, str]] = [{}, {}]
    for longitude in east + np.arange(-30, 31, 5):
        x, y = flat(np.linspace((longitude, north - 14), (longitude, north + 14), 60)).T
        ticks[0][float(np.interp(south, y, x))] = f"{abs(longitude):g}°{'WE'[int(longitude > 0)]}"
        panel.plot(x, y, color=style.PALE, linewidth=0.5, zorder=0.5)
    for latitude in north + np.arange(-14, 15, 2):
        x, y = flat(np.linspace((east - 45, latitude), (east + 45, latitude), 90)).T
        ticks[1][float(np.interp(west, x, y))] = f"{abs(latitude):g}°{'SN'[int(latitude > 0)]}"
        panel.plot(x, y, color=style.PALE, linewidth=0.5, zorder=0.5)
    for axis, own in zip((panel.xaxis, panel.yaxis), ticks, strict=True):
        start, end = axis.get_view_interval()
        inside = {at: text for at, text in own.items() if start < at < end}
        axis.set_ticks(list(inside), list(inside.values()))


def _closures(
    panel: Axes,
    results: Results,
    closures: pd.DataFrame,
    ssmus: dict[int, Shape],
    named: Path | None,
    flat: Flatten,
) -> list[Artist]:
    """Shade each closure within the SSMUs that it closes. One with no shape is hatched."""
    outlines, handles = optional(results, "closure_outlines"), list[Artist]()
    for (plan, number), own in closures.groupby(["option", "closure"]):
        first, rings = own.iloc[0], list[Ring]()
        if outlines is not None:
            points = outlines[(outlines["option"] == plan) & (outlines["closure"] == number)]
            rings = [x[["longitude", "latitude"]].to_numpy() for _, x in points.groupby("ring")]
        if not rings and named is not None and first["named_areas"]:
            shape = shape_in(read_bytes(named), named, tuple(first["named_areas"].split()))
            rings = rings_in_degrees(shape)
        when = f"in {first['seasons']}" if first["seasons"] else "all year"
        colour = SOME_SEASONS if first["seasons"] else ALL_YEAR
        if rings and not ssmus:
            handles.append(_shade(panel, _joined(rings, flat), colour, when))
        for row in own[own["area"].isin(list(ssmus))].itertuples():
            shape = _joined(rings, flat) if rings else ssmus[row.area]
            patch = _shade(panel, shape, colour, when, is_vague=not rings and row.sea_share < 0.999)
            patch.set_clip_path(ssmus[row.area], panel.transData)
            handles.append(patch)
    return list({patch.get_label(): patch for patch in handles}.values())


def _shade(panel: Axes, shape: Shape, colour: str, when: str, is_vague: bool = False) -> Artist:
    """Fill a closed shape; or hatch one of which some unknown part is closed."""
    patch = PathPatch(shape, fc=colour, alpha=0.45, lw=0, label=f"Closed {when}")
    if is_vague:
        patch = PathPatch(
            shape, fill=False, ec=colour, hatch="///", lw=0, label=f"Partly closed {when}"
        )
    return panel.add_patch(patch)


def _units(panel: Axes, named: Path, flat: Flatten, low: np.ndarray, high: np.ndarray) -> bool:
    """Draw and name the management units that are in view, and say whether there were any."""
    content, drawn, prefix = read_bytes(named), False, unit_label("")
    for feature in Features.of(content, named).features:
        name = str(feature["properties"]["name"])
        if not name.startswith(prefix):
            continue
        points = flat(rings_in_degrees(shape_in(content, named, (name,)))[0])
        in_view = shapely.Polygon(points).buffer(0).intersection(shapely.box(*low, *high))
        if not in_view.is_empty:
            panel.plot(*points.T, color=UNIT_INK, linewidth=0.7, linestyle="--", zorder=3.5)
            halo = [patheffects.withStroke(linewidth=2, foreground="white")]
            x, y = polylabel(max(shapely.get_parts(in_view), key=shapely.area), 0.02).coords[0]
            code = name.removeprefix(prefix).upper()
            panel.text(x, y, code, c=UNIT_INK, size=7, ha="center", path_effects=halo, zorder=9)
            drawn = True
    return drawn
