"""Polygons in GeoJSON files, and CCAMLR's equal-area projection, in which they are measured."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import shapely

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.tabular.text import ZIP_START, decode

MAX_FEATURES = 10_000
MAX_POINTS = 500_000
LONGEST_SIDE_DEGREES = 0.1
AUTHALIC_RADIUS, ECCENTRICITY_SQUARED = 6_371_007.181, 0.00669438  # of WGS 84
EXPORT = 'Export it as GeoJSON: in R, sf::st_write(shapes, "shapes.geojson").'
_SHAPEFILE_START = b"\x00\x00\x27\x0a"
# Those of longitude and latitude, whose datums differ by less than any closure could.
_OF_DEGREES = r"CRS:?84|\b(4326|4269|4258|4283)\b"

Ring = np.ndarray  # [point, 2]
Label = TypeVar("Label")
Polygons = dict[Label, list[list[Ring]]]  # A polygon is its outer ring, then any holes.


@dataclass(frozen=True)
class Features:
    """The features of one file, and what it says that their coordinates are."""

    path: str | Path
    features: list[dict[str, Any]]
    crs: object

    @classmethod
    def of(cls, content: bytes, path: str | Path) -> Self:
        """From a FeatureCollection, one feature or one geometry."""
        document = _document(content, path)
        features = document.get("features")
        if document.get("type") == "Feature":
            features = [document]
        elif document.get("type") in ("Polygon", "MultiPolygon", "GeometryCollection"):
            features = [{"geometry": document}]
        if not isinstance(features, list) or not all(isinstance(x, dict) for x in features):
            raise InputError(f"{path} is not a GeoJSON FeatureCollection. {EXPORT}")
        if len(features) > MAX_FEATURES:
            raise InputError(f"{path} has over {MAX_FEATURES:,} features. Keep only those needed.")
        return cls(path, features, document.get("crs"))

    def labels(self, index: int) -> dict[str, str | int | float]:
        """Those of a feature's properties that could name it."""
        given = self.features[index].get("properties")
        properties = {"id": self.features[index].get("id")}
        properties |= given if isinstance(given, dict) else {}
        return {
            field: value
            for field, value in properties.items()
            if isinstance(value, str | int | float) and len(str(value)) <= 200
        }

    def place(self, index: int, name: str = "") -> str:
        """How a message points to a feature."""
        return f"{self.path}, feature {index + 1}" + (f" ({name})" if name else "")

    def polygons(self, names: Mapping[int, str]) -> Polygons[int]:
        """Those of the features at these positions, which messages call by these names."""
        found: Polygons[int] = {}
        points = 0
        for index, name in names.items():
            where = self.place(index, name)
            for polygon in _polygons(self.features[index].get("geometry"), where):
                found.setdefault(index, []).append(rings := [_ring(r, where) for r in polygon])
                points += sum(map(len, rings))
                if points > MAX_POINTS:
                    raise InputError(
                        f"{self.path} has over {MAX_POINTS:,} points. Simplify it: in R, "
                        "sf::st_simplify()."
                    )
        if not found:
            raise InputError(f"{self.path}: its features hold no polygons. {EXPORT}")
        return found

    @property
    def is_in_ccamlrs_projection(self) -> bool:
        """Whether it says that it is in EPSG:6932."""
        return bool(re.search(r"EPSG\D{1,5}6932\b", str(self.crs)))

    def in_metres(self, polygons: Polygons[Label]) -> Polygons[Label]:
        """Some of its polygons in CCAMLR's projection, where areas can be measured."""
        if self.is_in_ccamlrs_projection and not are_degrees(polygons):
            return polygons
        named = re.search(r"(EPSG|ESRI)\D{1,5}\d+", str(self.crs))
        is_other = named and not (self.is_in_ccamlrs_projection or re.search(_OF_DEGREES, named[0]))
        if is_other or not are_degrees(polygons):
            stated = f"is in the projection {named[0]}, and so " if is_other and named else "is "
            raise InputError(
                f"{self.path} {stated}neither in degrees nor in CCAMLR's projection, EPSG:6932. "
                "Convert it: in R, sf::st_transform(shapes, 4326)."
            )
        length = sum(shapely.length(shapely.linearrings(ring)) for ring in _rings(polygons))
        side = max(LONGEST_SIDE_DEGREES, length / MAX_POINTS)
        return converted(polygons, lambda ring: to_epsg_6932(_with_short_sides(ring, side)))


def as_shape(polygons: list[list[Ring]]) -> shapely.MultiPolygon:
    """One feature's polygons, for Shapely."""
    return shapely.MultiPolygon([(shell, holes) for shell, *holes in polygons])


def rings_in_degrees(shape: shapely.Geometry) -> list[Ring]:
    """A shape of CCAMLR's projection for a map, to 200 m. Holes wind against their outer rings."""
    simple = shapely.segmentize(shape.simplify(200), 20_000)
    polygons = map(shapely.geometry.polygon.orient, shapely.get_parts(simple))
    rings = (ring for one in polygons for ring in (one.exterior, *one.interiors))
    return [from_epsg_6932(shapely.get_coordinates(ring)) for ring in rings]


def as_geojson(shapes: list[tuple[dict[str, object], shapely.Geometry]]) -> bytes:
    """A file of these properties and shapes, which are in CCAMLR's projection, to the metre."""
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": shapely.geometry.mapping(shapely.set_precision(shape, 1.0)),
        }
        for properties, shape in shapes
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::6932"}}
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}).encode()


def _document(content: bytes, path: str | Path) -> dict[str, Any]:
    if content.startswith((ZIP_START, _SHAPEFILE_START, b"SQLite")):
        raise InputError(f"{path} is a shapefile, GeoPackage or zip archive. {EXPORT}")
    text = decode(content, str(path))
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg.lower()}). {EXPORT}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has too long a number.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a GeoJSON FeatureCollection. {EXPORT}")
    return document


def _polygons(geometry: Any, where: str, nested: bool = False) -> Iterator[list[Any]]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection" and not nested and isinstance(geometry.get("geometries"), list):
        for part in geometry["geometries"]:
            yield from _polygons(part, where, nested=True)
    elif kind in ("Polygon", "MultiPolygon"):
        given = geometry.get("coordinates")
        polygons = [given] if kind == "Polygon" else given
        if not isinstance(polygons, list) or not all(isinstance(p, list) for p in polygons):
            raise InputError(f"{where}: its `coordinates` are not lists of points. {EXPORT}")
        yield from filter(None, polygons)
    elif geometry is not None and not nested:
        raise InputError(
            f"{where}: its geometry is {str(kind)[:40]}. Give a Polygon or a MultiPolygon."
        )


def _ring(given: Any, where: str) -> Ring:
    try:
        ring = np.array([point[:2] for point in given if isinstance(point, list)], float)
        whole = ring.shape == (len(given), 2) and len(ring) >= 3 and (abs(ring) < 1e12).all()
    except (TypeError, ValueError, OverflowError):
        whole = False
    if not whole:
        raise InputError(f"{where}: each ring needs three or more points [x, y] of finite numbers.")
    return ring


def _rings(polygons: Polygons[Label]) -> list[Ring]:
    return [ring for own in polygons.values() for polygon in own for ring in polygon]


def are_degrees(polygons: Polygons[Label]) -> bool:
    """Whether the coordinates could be longitudes and latitudes."""
    return bool((abs(np.concatenate(_rings(polygons))) <= (360, 90)).all())


def converted(polygons: Polygons[Label], convert: Callable[[Ring], Ring]) -> Polygons[Label]:
    """The polygons with every ring converted."""
    return {
        label: [[convert(ring) for ring in polygon] for polygon in own]
        for label, own in polygons.items()
    }


def _with_short_sides(degrees: Ring, longest_side: float) -> Ring:
    """A ring with points added, since a side along a parallel is curved once it is projected."""
    return shapely.get_coordinates(shapely.segmentize(shapely.linearrings(degrees), longest_side))


def from_epsg_6932(metres: Ring) -> Ring:
    """Longitude and latitude from CCAMLR's projection: equal-area, about the South Pole, WGS 84."""
    x, y = metres.T
    authalic = 2 * np.arcsin(np.minimum(np.hypot(x, y) / (2 * AUTHALIC_RADIUS), 1)) - np.pi / 2
    # The first term of the series for geodetic latitude, which is good to about 50 m.
    latitude = authalic + ECCENTRICITY_SQUARED / 3 * np.sin(2 * authalic)
    return np.degrees(np.column_stack([np.arctan2(x, y), latitude]))


def to_epsg_6932(degrees: Ring) -> Ring:
    """Metres in CCAMLR's projection (Snyder 1987, Eqs 3-12 and 24-25), exactly."""
    longitude, latitude = np.radians(degrees).T
    e = np.sqrt(ECCENTRICITY_SQUARED)

    def q(sine: np.ndarray | float) -> np.ndarray:
        return sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e

    radius = AUTHALIC_RADIUS * np.sqrt(2 * (1 + q(np.sin(latitude)) / q(1.0)))
    return np.column_stack([radius * np.sin(longitude), radius * np.cos(longitude)])
