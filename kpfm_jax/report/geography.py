"""The geometry of a map: where the SSMUs lie, their shapes, and where their names can go."""

import json
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.path import Path as Shape

from kpfm_jax.files.geojson import Ring
from kpfm_jax.files.outlines import Outlines
from kpfm_jax.files.scenarios.bundled import data_folder

MOST_POINTS = 2000  # of a ring: a panel can show no finer detail
SMALL_SHAPE = 0.6  # inches across; a name on top of a smaller shape would hide it


@dataclass(frozen=True, eq=False)
class Geography:
    """A point in each SSMU and any outlines, by the SSMU's number, in one kind of coordinates."""

    kind: Literal["degrees", "projected", "rows"]
    centres: dict[int, np.ndarray]
    shapes: dict[int, Shape] = field(default_factory=dict)

    def fitted(self, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a view, true to shape, that fills a panel of this size in inches."""
        outlines = [np.asarray(shape.vertices) for shape in self.shapes.values()]
        points = np.vstack([*self.centres.values(), *outlines])
        low, high = points.min(axis=0), points.max(axis=0)
        middle, stretch = (low + high) / 2, np.ones(2)
        if self.kind == "degrees":
            stretch[0] = max(np.cos(np.radians(middle[1])), 0.1)
        room = size - ((0.3, 0.12) if self.shapes else (0.75, 0.4))
        inches = stretch * (room / np.maximum((high - low) * stretch, 0.1)).min()
        return middle - size / inches / 2, middle + size / inches / 2

    def name_places(self, names: dict[int, str], size: np.ndarray) -> dict[int, np.ndarray]:
        """For each name, the nearest place that is clear of other names and of small shapes."""
        low, high = self.fitted(size)
        inches = size / (high - low)
        steps = np.linspace(-1.2, 1.2, 61)
        offsets = np.column_stack([each.ravel() for each in np.meshgrid(steps, steps)])
        offsets = offsets[np.hypot(*offsets.T).argsort(kind="stable")]
        taken = []  # boxes, as their middle and half size in inches
        for shape in self.shapes.values():
            points = (np.asarray(shape.vertices) - low) * inches
            if (across := np.ptp(points, axis=0)).max() < SMALL_SHAPE:
                taken.append((points.min(axis=0) + across / 2, across / 2))
        places = {}
        for area, centre in self.centres.items():
            half = np.array([0.029 * len(names[area]) + 0.035, 0.066])
            tried = (centre - low) * inches + offsets
            clear = ((tried >= half) & (tried <= size - half)).all(axis=1)
            for middle, extent in taken:
                clear &= (abs(tried - middle) >= half + extent).any(axis=1)
            taken.append((tried[clear.argmax()], half))
            places[area] = low + taken[-1][0] / inches
        return places


def schematic(areas: pd.DataFrame | None, numbers: list[int]) -> Geography:
    """The SSMUs at their centres; or in rows, unless the `areas` table places every one."""
    if areas is not None:
        known = areas.dropna(subset=["longitude", "latitude"]).drop_duplicates("area")
        if set(known["area"]) >= set(numbers):
            points = known.set_index("area").loc[numbers, ["longitude", "latitude"]]
            x, y = points.to_numpy(float).T
            centres = np.column_stack([_unwrapped(x, x[0]), y])
            return Geography("degrees", dict(zip(numbers, centres, strict=True)))
    row, column = np.divmod(np.arange(len(numbers)), np.ceil(np.sqrt(len(numbers))))
    return Geography("rows", dict(zip(numbers, np.column_stack([2 * column, -row]), strict=True)))


def outlined(outlines: Outlines) -> Geography:
    """The SSMUs as the shapes in a user's file."""
    near = next(iter(outlines.polygons.values()))[0][0][0, 0] if outlines.in_degrees else None
    shapes, centres = {}, {}
    for area, polygons in sorted(outlines.polygons.items()):
        rings = [
            _prepared(ring, near, is_hole=index > 0)
            for polygon in polygons
            for index, ring in enumerate(polygon)
        ]
        shapes[area] = Shape.make_compound_path(*(Shape(ring, closed=True) for ring in rings))
        centres[area] = _point_inside(rings)
    return Geography("degrees" if outlines.in_degrees else "projected", centres, shapes)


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


def equal_area(degrees: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Lambert's azimuthal projection of a sphere about the `middle`, in degrees of latitude."""
    longitude, latitude = np.moveaxis(np.radians(degrees), -1, 0)
    turn, tilt = longitude - np.radians(middle[0]), np.radians(middle[1])
    towards = np.cos(latitude) * np.cos(turn)
    stretch = np.sqrt(2 / (1 + np.sin(tilt) * np.sin(latitude) + np.cos(tilt) * towards))
    east = np.cos(latitude) * np.sin(turn)
    north = np.cos(tilt) * np.sin(latitude) - np.sin(tilt) * towards
    return np.degrees(np.stack([stretch * east, stretch * north], axis=-1))


def coast_near(middle: np.ndarray) -> list[Ring]:
    """The bundled land, in degrees; none if a map about this point would be of somewhere else."""
    coast = json.loads((data_folder() / "coast" / "scotia_sea.geojson").read_text("utf-8"))
    west, south, east, north = coast["bbox"]
    if not (west < middle[0] < east and south < middle[1] < north):
        return []
    return [np.array(ring) for polygon in coast["coordinates"] for ring in polygon]
