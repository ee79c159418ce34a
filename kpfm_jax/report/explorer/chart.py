"""The map as shapes on a page: land, the SSMUs, and a label for each that hides no other."""

from typing import NamedTuple

import numpy as np
import shapely
from matplotlib.path import Path as Shape

from kpfm_jax.files.outlines import Outlines
from kpfm_jax.report.geography import Geography, coast_near, equal_area, outlined, schematic
from kpfm_jax.report.plain_names import SSMUS, place
from kpfm_jax.report.risks import Risks
from kpfm_jax.report.words import short

INCHES = np.array([3.7, 2.8])  # the size for which `Geography` spaces the labels
UNITS = 100  # of the drawing, in an inch
LANDMARKS = {
    "Tierra del Fuego": (-59.5, -54.3),
    "Weddell Sea": (-45.0, -66.3),
    "Scotia Sea": (-46.5, -55.2),
}


class MapArea(NamedTuple):
    """One SSMU on the map."""

    number: int
    name: str
    title: str
    outline: str  # an SVG path; empty for a marker
    centre: list[float]
    label: list[float]
    label_width: float


class Chart(NamedTuple):
    """The whole map, in the drawing's units."""

    size: list[float]
    land: str
    graticule: str
    landmarks: dict[str, list[float]]
    areas: list[MapArea]
    credit: str


def chart_of(risks: Risks, outlines: Outlines | None) -> Chart:
    """The SSMUs as their outlines, or else as markers; on the coast, if they are near ours."""
    given = outlined(outlines) if outlines else schematic(risks.areas, list(risks.ssmus))
    middle = np.mean(list(given.centres.values()), axis=0)

    def flat(points: np.ndarray) -> np.ndarray:
        return equal_area(points, middle) if given.kind == "degrees" else np.asarray(points)

    centres = {area: flat(point) for area, point in given.centres.items()}
    shapes = {a: Shape(flat(np.asarray(s.vertices)), s.codes) for a, s in given.shapes.items()}
    frame = shapes
    if not shapes:  # Markers alone would leave no room for the land about them.
        points = np.array(list(centres.values()))
        margin = max(0.2 * np.ptp(points, axis=0).max(), 1.0)
        frame = {0: Shape([points.min(axis=0) - margin, points.max(axis=0) + margin])}
        # Labels keep clear of small shapes, and so of these markers and the islands under them.
        frame |= {area: Shape([x - margin / 8, x + margin / 8]) for area, x in centres.items()}
    geography = Geography("projected", centres, frame)
    low, high = geography.fitted(INCHES)

    def drawn(points: np.ndarray) -> np.ndarray:
        across, up = np.moveaxis((points - low) / (high - low), -1, 0)
        return (UNITS * INCHES * np.stack([across, 1 - up], axis=-1)).round(1)

    def path(lines: list[np.ndarray], closed: bool = True) -> str:
        each = (shapely.LineString(drawn(line)).simplify(0.15).coords for line in lines)
        end = "Z" if closed else ""
        return "".join("M" + " ".join(f"{x:g},{y:g}" for x, y in one) + end for one in each)

    names = {area: short(risks.area_name(area), 12) for area in centres}
    with_risk = {area: f"{name} −9.9%" for area, name in names.items()}
    labels = geography.name_places(with_risk, INCHES)
    areas = [
        MapArea(
            area,
            names[area],
            place(risks.area_name(area)),
            path([*map(np.asarray, shapes[area].to_polygons())]) if area in shapes else "",
            drawn(centres[area]).tolist(),
            drawn(labels[area]).tolist(),
            round(5.6 * len(with_risk[area]) + 4, 1),
        )
        for area in centres
    ]
    size = (UNITS * INCHES).round().tolist()
    if given.kind == "rows":
        return Chart(size, "", "", {}, areas, "The SSMUs are in rows: not all have a position.")
    if given.kind != "degrees" or not (coast := coast_near(middle)):
        return Chart(size, "", "", {}, areas, "")
    land = [flat(ring) for ring in coast]
    lines = [np.linspace((x, -76), (x, -42), 30) for x in range(-90, 0, 10)]
    lines += [np.linspace((-100, y), (-2, y), 60) for y in range(-70, -45, 5)]
    marks = LANDMARKS if set(names.values()) == set(SSMUS) else {}
    return Chart(
        size,
        path(land),
        path([flat(line) for line in lines], False),
        {name: drawn(flat(np.array(point))).tolist() for name, point in marks.items()},
        areas,
        "Coast: Natural Earth." + ("" if shapes else " Markers are near the SSMUs' centres."),
    )
