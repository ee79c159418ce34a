"""What a closure on the map is made of: polygons, named areas, and the colonies around them."""

from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from kpfm_jax.core.arrays import NOT_NEGATIVE
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.notices import listed
from kpfm_jax.files.geojson import AUTHALIC_RADIUS, Features, as_shape, from_epsg_6932, to_epsg_6932
from kpfm_jax.files.positions import nearest_ssmus, position_in
from kpfm_jax.files.species import penguin_species, why_not_modelled
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import read_table

NAMED_AREAS_FILE, COLONIES_FILE = "named_areas.geojson", "colonies.csv"  # in a data folder
MAX_COLONIES = 5000
_GENERAL = tuple(f"domain-1-{zone}" for zone in ("ei", "ssiw", "nwap", "swap", "soi"))
_SEASONAL = tuple(f"domain-1-{zone}" for zone in ("ssie", "join", "sli"))
SOUTH_ORKNEY_SHELF = "south-orkney-shelf"
# The named areas that each name in a closure's `zones` stands for.
ZONES = {
    "domain-1-general": _GENERAL,
    "domain-1-seasonal": _SEASONAL,
    **{name: (name,) for name in (*_GENERAL, *_SEASONAL, SOUTH_ORKNEY_SHELF)},
}


def unit_label(code: str) -> str:
    """What the named areas call a management unit of 2024."""
    return f"unit-{code.lower()}"


def zones_named(names: Collection[str]) -> list[str]:
    """The named areas that these names of zones stand for."""
    by_key = {key(name): members for name, members in ZONES.items()}
    for name in names:
        if key(name) not in by_key:
            raise unknown("zone", name, ZONES)
    return [member for name in names for member in by_key[key(name)]]


@lru_cache(maxsize=32)
def shape_in(content: bytes, path: Path, names: tuple[str, ...] = ()) -> shapely.Geometry:
    """All a GeoJSON file's polygons as one shape, in CCAMLR's projection; or those so named.

    A feature has a name if any of its properties holds it.
    """
    file = Features.of(content, path)
    labels = [file.labels(index).values() for index in range(len(file.features))]
    titles = {i: next((x for x in own if isinstance(x, str)), "") for i, own in enumerate(labels)}
    if names:
        keys = [set(map(key, own)) for own in labels]
        for name in names:
            if not any(key(name) in own for own in keys):
                texts = dict.fromkeys(x for own in labels for x in own if isinstance(x, str))
                raise unknown(f"name of a feature in {path}", name, list(texts)[:40])
        titles = {i: title for i, title in titles.items() if keys[i] & set(map(key, names))}
    parts = []
    for index, polygons in file.in_metres(file.polygons(titles)).items():
        for polygon in as_shape(polygons).geoms:
            _check_polygon(polygon, file.place(index, titles[index]))
            parts.append(polygon)
    return shapely.union_all(parts)


def _check_polygon(polygon: shapely.Polygon, where: str) -> None:
    if polygon.is_valid:
        return
    reason, _, point = shapely.is_valid_reason(polygon).rstrip("]").partition("[")
    near = f" near {place_in_words(np.array(point.split(), float))}" if point else ""
    if "intersection" in reason:
        raise InputError(
            f"{where}: the polygon crosses itself{near}, so its inside is not known. List its "
            "vertices in order around its edge."
        )
    raise InputError(
        f"{where}: the polygon is not valid{near} ({reason.lower()}). Mend it: in R, "
        "sf::st_make_valid()."
    )


def place_in_words(metres: np.ndarray) -> str:
    """A point of CCAMLR's projection, as in "62.5°S 59.1°W"."""
    ((east, north),) = from_epsg_6932(metres[None])
    return f"{abs(north):.1f}°{'N' if north > 0 else 'S'} {abs(east):.1f}°{'WE'[int(east > 0)]}"


class Colony(NamedTuple):
    """Where some penguins or seals breed."""

    species: str  # of penguin, or else "seals"
    home: int  # the number of its SSMU
    longitude: float
    latitude: float
    nests: float  # or pups

    def within(self, km: float) -> shapely.Polygon:
        """All that lies so near to it, along great circles, in CCAMLR's projection."""
        east, north = np.radians([self.longitude, self.latitude])
        bearing, arc = np.linspace(0, 2 * np.pi, 96, endpoint=False), 1000 * km / AUTHALIC_RADIUS
        sine = np.sin(north) * np.cos(arc) + np.cos(north) * np.sin(arc) * np.cos(bearing)
        across = np.sin(bearing) * np.sin(arc) * np.cos(north)
        turn = np.arctan2(across, np.cos(arc) - np.sin(north) * sine)
        return shapely.Polygon(to_epsg_6932(np.degrees([east + turn, np.arcsin(sine)]).T))


def load_colonies(
    source: TableSource, outlines: bytes, outlines_file: Path, ssmus: dict[int, str]
) -> tuple[Colony, ...]:
    """Those of a table, each of which belongs to the SSMU that it is in or beside."""
    columns = ["species", "longitude", "latitude", "nests"]
    table = read_table(source, columns, ["name", "year"], others="report", name="the colonies")
    if len(table) > MAX_COLONIES:
        raise InputError(f"{table.name} has over {MAX_COLONIES:,} colonies. Merge neighbours.")
    rows, found = [], []
    for row in table:
        # These only tell a reader which count it is.
        row.pass_over(["name", "year"], "")
        text = row["species"].text()
        species = penguin_species(text) or ("" if why_not_modelled(text, "seals") else "seals")
        if not species or (species == "seals" and "seal" not in text.lower()):
            row.leave_out("the species is not Adélie, chinstrap, gentoo, macaroni or fur seal")
        elif row["nests"].blank or not row["nests"].number(NOT_NEGATIVE):
            row.leave_out("no nests")
        else:
            position = position_in(row["longitude"], row["latitude"])
            found.append(Colony(species, 0, *position, row["nests"].number(NOT_NEGATIVE)))
            rows.append(row)
    homes = _homes(tuple(found), outlines, outlines_file, tuple(ssmus.items())) if found else ()
    for row, home in zip(rows, homes, strict=True):
        if not home:
            row.leave_out("over 5 km from any SSMU")
    if not any(homes):
        raise InputError(
            f"{table.name} has no colony in or beside an SSMU. It needs {listed(columns)}, with "
            "south and west below 0."
        )
    return tuple(one._replace(home=home) for one, home in zip(found, homes, strict=True) if home)


@lru_cache(maxsize=4)
def _homes(
    colonies: Sequence[Colony], outlines: bytes, file: Path, ssmus: tuple[tuple[int, str], ...]
) -> tuple[int, ...]:
    degrees = np.array([(one.longitude, one.latitude) for one in colonies])
    return tuple(nearest_ssmus(degrees, outlines, file, dict(ssmus)).tolist())
