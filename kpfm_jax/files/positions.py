"""Which SSMU a latitude and longitude lie in."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import shapely

from kpfm_jax.core.arrays import Range
from kpfm_jax.files.geojson import to_epsg_6932
from kpfm_jax.files.outlines import OUTLINES_FILE, outlines_in_metres
from kpfm_jax.files.tabular.cells import Cell

COAST_M = 5000.0  # Colonies are on land, and the outlines are of sea.
USUAL_DATA_FOLDER = Path("results", "data")  # where `kpfm data` saves, unless it is told otherwise
_LATITUDES = Range("from -90 to 90", -90, 90)
_LONGITUDES = Range("from -180 to 360", -180, 360)
_NUMBER = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
# Degrees, perhaps minutes and seconds, and a hemisphere: 62.46S, or 62° 27' 30" S.
_WITH_HEMISPHERE = re.compile(
    rf"{_NUMBER}(?:[°º ]+{_NUMBER}(?:['′’ ]+{_NUMBER})?)?[°º'′’\"″” ]*([NSEW])", re.IGNORECASE
)


def nearest_ssmus(
    degrees: np.ndarray,
    outlines: bytes,
    file: str | Path,
    names: Mapping[int, str],
    within_m: float = COAST_M,
) -> np.ndarray:
    """For each place [place, (longitude, latitude)], the number of the SSMU that it is in.

    A place in none of those `names` takes the nearest `within_m`, or else 0. `outlines` is
    the content of the GeoJSON `file`.
    """
    points = shapely.points(to_epsg_6932(degrees))
    numbers, nearest_m = np.zeros(len(points), int), np.full(len(points), np.inf)
    for number, outline in outlines_in_metres(outlines, file, names).items():
        shapely.prepare(outline)
        # Measuring is slow, so it is kept for the few places that are just outside.
        distance_m = np.where(shapely.intersects(outline, points), 0, np.inf)
        is_near = (distance_m > 0) & shapely.dwithin(outline, points, within_m)
        distance_m[is_near] = shapely.distance(outline, points[is_near])
        numbers[distance_m < nearest_m] = number
        nearest_m = np.minimum(nearest_m, distance_m)
    return numbers


def outlines_at_hand(table_folder: Path) -> Path | None:
    """The outlines that `kpfm data` saved, if they are beside a table or in their usual place."""
    places = (folder / OUTLINES_FILE for folder in (table_folder, USUAL_DATA_FOLDER))
    return next((path for path in places if path.is_file()), None)


def position_in(longitude: Cell, latitude: Cell) -> tuple[float, float]:
    """The degrees east and north in two cells."""
    return _degrees(longitude, "EW", _LONGITUDES), _degrees(latitude, "NS", _LATITUDES)


def _degrees(cell: Cell, hemispheres: str, allowed: Range) -> float:
    written = _WITH_HEMISPHERE.fullmatch(cell.text())
    if not written:
        return cell.number(allowed)
    degrees, minutes, seconds = (float(x.replace(",", ".")) for x in written.groups("0")[:3])
    value, hemisphere = degrees + minutes / 60 + seconds / 3600, written[4].upper()
    value = -value if hemisphere in "SW" else value
    if hemisphere not in hemispheres or max(minutes, seconds) >= 60 or not allowed.holds(value):
        raise cell.error(
            f"{cell.raw!r} is not a position {' or '.join(hemispheres)}. Write decimal degrees, "
            "with south and west below 0."
        )
    return value
