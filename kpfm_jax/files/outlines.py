"""SSMU outlines from a GeoJSON file: for maps, for placing sites and for measuring closures."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import shapely

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.geojson import (
    Features,
    Polygons,
    are_degrees,
    as_shape,
    converted,
    from_epsg_6932,
)
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.text import read_bytes

OUTLINES_FILE = "ssmus.geojson"  # as `kpfm data` saves them
# Properties that may hold an SSMU's number. A plain `id` is often only a row's number.
_NUMBER_PROPERTIES = ("area", "ssmu", "ssmuid", "ssmunumber", "number")


@dataclass(frozen=True, eq=False)
class Outlines:
    """Each SSMU's polygons, by its number. A polygon is its outer ring, then any holes."""

    polygons: Polygons[int]
    in_degrees: bool  # longitude and latitude, or else the file's own projection


def load_outlines(path: str | Path, names: Mapping[int, str]) -> Outlines:
    """The outlines of the SSMUs with these numbers and names. Other features are left out.

    Features are matched by whichever of their properties names the most SSMUs.
    """
    file = Features.of(read_bytes(path), path)
    polygons = _by_ssmu(file, names)
    if are_degrees(polygons):
        return Outlines(polygons, True)
    if not file.is_in_ccamlrs_projection:
        return Outlines(polygons, False)
    return Outlines(converted(polygons, from_epsg_6932), True)


def outlines_in_metres(
    content: bytes, path: str | Path, names: Mapping[int, str]
) -> dict[int, shapely.MultiPolygon]:
    """Each of those SSMUs from a file's content, in CCAMLR's projection, for measuring."""
    file = Features.of(content, path)
    polygons = file.in_metres(_by_ssmu(file, names))
    if missing := [name for number, name in names.items() if number not in polygons]:
        raise InputError(f"{path} has no outline of SSMU {missing[0]}. Give one for each SSMU.")
    return {number: as_shape(polygons[number]) for number in names}


def _by_ssmu(file: Features, names: Mapping[int, str]) -> Polygons[int]:
    """The polygons in the file's own coordinates."""
    numbers = _matches(file, names)
    found: Polygons[int] = {}
    for index, own in file.polygons({i: names[area] for i, area in numbers.items()}).items():
        found.setdefault(numbers[index], []).extend(own)
    return found


def _matches(file: Features, names: Mapping[int, str]) -> dict[int, int]:
    """The SSMU's number for each feature that is one, by the feature's position."""
    by_name = {key(name): area for area, name in names.items()}
    by_number = {f"{prefix}{area}": area for area in names for prefix in ("", "ssmu")}
    named: dict[str, dict[int, int]] = {}
    numbered: dict[str, dict[int, int]] = {}
    seen: dict[str, None] = {}
    for index in range(len(file.features)):
        for field, value in file.labels(index).items():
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
            f"{file.path}: no feature is named as an SSMU of the model "
            f"({', '.join(list(names.values())[:20])}). Put those names in any property, or their "
            f"numbers in one called `area`. Its properties: {', '.join(seen)[:300] or 'none'}."
        )
    return max(candidates, key=lambda found: len(set(found.values())))
