"""SSMU outlines from a GeoJSON file, for the report's map and for placing sites."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.text import ZIP_START, decode, read_bytes

OUTLINES_FILE = "ssmus.geojson"  # as `kpfm data` saves them
MAX_FEATURES = 10_000
MAX_POINTS = 500_000
_LONGEST_SIDE_DEGREES = 0.1
AUTHALIC_RADIUS, ECCENTRICITY_SQUARED = 6_371_007.181, 0.00669438  # of WGS 84
_SHAPEFILE_START = b"\x00\x00\x27\x0a"
_EXPORT = 'Export the outlines as GeoJSON: in R, sf::st_write(outlines, "ssmus.geojson").'
# Properties that may hold an SSMU's number. A plain `id` is often only a row's number.
_NUMBER_PROPERTIES = ("area", "ssmu", "ssmuid", "ssmunumber", "number")

Ring = np.ndarray  # [point, 2]
Polygons = dict[int, list[list[Ring]]]


@dataclass(frozen=True, eq=False)
class Outlines:
    """Each SSMU's polygons, by its number. A polygon is its outer ring, then any holes."""

    polygons: Polygons
    in_degrees: bool  # longitude and latitude, or else the file's own projection


def load_outlines(path: str | Path, names: Mapping[int, str]) -> Outlines:
    """The outlines of the SSMUs with these numbers and names. Other features are left out.

    Features are matched by whichever of their properties names the most SSMUs.
    """
    return _in_degrees_if_possible(*_as_given(read_bytes(path), path, names))


def outlines_in_metres(content: bytes, path: str | Path, names: Mapping[int, str]) -> Polygons:
    """The same from a file's content, in CCAMLR's projection, where distances can be measured."""
    polygons, crs = _as_given(content, path, names)
    if _are_degrees(polygons):
        length = sum(shapely.length(shapely.linearrings(ring)) for ring in _rings(polygons))
        side = max(_LONGEST_SIDE_DEGREES, length / MAX_POINTS)
        return _converted(polygons, lambda ring: to_epsg_6932(_with_short_sides(ring, side)))
    if not _is_epsg_6932(crs):
        raise InputError(
            f"{path} is neither in degrees nor in CCAMLR's projection, EPSG:6932. Convert it: in "
            "R, sf::st_transform(outlines, 4326)."
        )
    return polygons


def _as_given(
    content: bytes, path: str | Path, names: Mapping[int, str]
) -> tuple[Polygons, object]:
    """The polygons in the file's own coordinates, and what it says that those are."""
    document = _document(content, path)
    features = document.get("features") if document.get("type") != "Feature" else [document]
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise InputError(f"{path} is not a GeoJSON FeatureCollection. {_EXPORT}")
    if len(features) > MAX_FEATURES:
        raise InputError(f"{path} has over {MAX_FEATURES:,} features. Keep only the SSMUs.")
    polygons: Polygons = {}
    points = 0
    for index, area in _matches(path, features, names).items():
        where = f"{path}, feature {index + 1} ({names[area]})"
        for polygon in _polygons(features[index].get("geometry"), where):
            polygons.setdefault(area, []).append(rings := [_ring(r, where) for r in polygon])
            points += sum(map(len, rings))
            if points > MAX_POINTS:
                raise InputError(
                    f"{path} has over {MAX_POINTS:,} points. Simplify it: in R, sf::st_simplify()."
                )
    if not polygons:
        raise InputError(f"{path}: the SSMUs' features hold no polygons. {_EXPORT}")
    return polygons, document.get("crs")


def _document(content: bytes, path: str | Path) -> dict[str, Any]:
    if content.startswith((ZIP_START, _SHAPEFILE_START, b"SQLite")):
        raise InputError(f"{path} is a shapefile, GeoPackage or zip archive. {_EXPORT}")
    text = decode(content, str(path))
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg.lower()}). {_EXPORT}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or has too long a number.") from None
    if not isinstance(document, dict):
        raise InputError(f"{path} is not a GeoJSON FeatureCollection. {_EXPORT}")
    return document


def _matches(path: str | Path, features: list[dict], names: Mapping[int, str]) -> dict[int, int]:
    """The SSMU's number for each feature that is one, by the feature's position."""
    by_name = {key(name): area for area, name in names.items()}
    by_number = {f"{prefix}{area}": area for area in names for prefix in ("", "ssmu")}
    named: dict[str, dict[int, int]] = {}
    numbered: dict[str, dict[int, int]] = {}
    seen: dict[str, None] = {}
    for index, feature in enumerate(features):
        given = feature.get("properties")
        properties = {"id": feature.get("id")} | (given if isinstance(given, dict) else {})
        for field, value in properties.items():
            if not isinstance(value, str | int | float) or len(str(value)) > 200:
                continue
            seen[field] = None
            label = key(value).removesuffix(".0")
            if label in by_name and not label.isdigit():
                named.setdefault(field, {})[index] = by_name[label]
            elif label in by_number and (key(field) in _NUMBER_PROPERTIES or not label.isdigit()):
                numbered.setdefault(field, {})[index] = by_number[label]
    # Names come first: another set of areas may well use the same numbers.
    candidates = list((named or numbered).values())
    if not candidates:
        raise InputError(
            f"{path}: no feature is named as an SSMU of the model "
            f"({', '.join(list(names.values())[:20])}). Put those names in any property, or their "
            f"numbers in one called `area`. Its properties: {', '.join(seen)[:300] or 'none'}."
        )
    return max(candidates, key=lambda found: len(set(found.values())))


def _polygons(geometry: Any, where: str, nested: bool = False) -> Iterator[list[Any]]:
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection" and not nested and isinstance(geometry.get("geometries"), list):
        for part in geometry["geometries"]:
            yield from _polygons(part, where, nested=True)
    elif kind in ("Polygon", "MultiPolygon"):
        given = geometry.get("coordinates")
        polygons = [given] if kind == "Polygon" else given
        if not isinstance(polygons, list) or not all(isinstance(p, list) for p in polygons):
            raise InputError(f"{where}: its `coordinates` are not lists of points. {_EXPORT}")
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


def _rings(polygons: Polygons) -> list[Ring]:
    return [ring for own in polygons.values() for polygon in own for ring in polygon]


def _are_degrees(polygons: Polygons) -> bool:
    return bool((abs(np.concatenate(_rings(polygons))) <= (360, 90)).all())


def _is_epsg_6932(crs: object) -> bool:
    return bool(re.search(r"EPSG\D{1,5}6932\b", str(crs)))


def _converted(polygons: Polygons, convert: Callable[[Ring], Ring]) -> Polygons:
    return {
        area: [[convert(ring) for ring in polygon] for polygon in own]
        for area, own in polygons.items()
    }


def _in_degrees_if_possible(polygons: Polygons, crs: object) -> Outlines:
    if _are_degrees(polygons):
        return Outlines(polygons, True)
    if not _is_epsg_6932(crs):
        return Outlines(polygons, False)
    return Outlines(_converted(polygons, _from_epsg_6932), True)


def _with_short_sides(degrees: Ring, longest_side: float) -> Ring:
    """A ring with points added, since a side along a parallel is curved once it is projected."""
    return shapely.get_coordinates(shapely.segmentize(shapely.linearrings(degrees), longest_side))


def _from_epsg_6932(metres: Ring) -> Ring:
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
