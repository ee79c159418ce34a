"""Management units and protected areas, as tables of a `name` and a `shape` in EPSG:6932."""

from pathlib import Path

import pandas as pd
import shapely

from kpfm_jax.analyses.data.sources import ADOPTED, DOMAIN_1, UNITS
from kpfm_jax.analyses.data.tidying import Files, Tally, table_in
from kpfm_jax.files.geojson import LONGEST_SIDE_DEGREES, Features, to_epsg_6932
from kpfm_jax.files.protected_areas import SOUTH_ORKNEY_SHELF, shape_in, unit_label


def proposed_zones(files: Files, tally: Tally) -> pd.DataFrame:
    """Each zone's vertices in the order of the file, where some stand apart from the rest.

    The file has them in a polar projection too, so the sides are taken as straight there.
    """
    table = table_in(files, DOMAIN_1)
    tally.used(DOMAIN_1, table)
    rows = []
    for name, own in table.groupby("Name", sort=False):
        degrees = own[["Lon_EPSG_4326", "Lat_EPSG_4326"]].to_numpy(float)
        rows.append((f"domain-1-{str(name).lower()}", shapely.Polygon(to_epsg_6932(degrees))))
    return pd.DataFrame(rows, columns=["name", "shape"])


def management_units(files: Files, tally: Tally) -> pd.DataFrame:
    """Their sides are straight in longitude and latitude, as CCAMLR draws them."""
    table = table_in(files, UNITS)
    tally.used(UNITS, table)
    rows = []
    for code, own in table.groupby("Stratum", sort=False):
        corners = shapely.Polygon(own[["Longitude", "Latitude"]].to_numpy(float))
        in_degrees = shapely.segmentize(corners, LONGEST_SIDE_DEGREES)
        rows.append((unit_label(str(code)), shapely.transform(in_degrees, to_epsg_6932)))
    return pd.DataFrame(rows, columns=["name", "shape"])


def adopted_area(files: Files, tally: Tally) -> pd.DataFrame:
    """The one protected area of Area 48, on the southern shelf of the South Orkneys."""
    others = len(Features.of(files[ADOPTED], ADOPTED.file).features) - 1
    tally.rows += [(ADOPTED.file, "in the Ross Sea", others), (ADOPTED.file, "used", 1)]
    shape = shape_in(files[ADOPTED], Path(ADOPTED.file), ("SOSS",))
    return pd.DataFrame([(SOUTH_ORKNEY_SHELF, shape)], columns=["name", "shape"])
