"""A folder from `kpfm data`, made from invented files that are laid out as the published are."""

import hashlib
import json
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import rdata

from kpfm_jax.analyses.data import sources
from kpfm_jax.cli.main import main
from kpfm_jax.files.geojson import to_epsg_6932
from kpfm_jax.files.scenarios.bundled import usual_ssmus

SEALS = "location,season_year,count,sd\nCS,2005,700,20\nCS,2012,650,20\nCS,2020,600,30\n"
KRILL = (
    "sourceexl,Stratum name,Month (MON),Year (yyyy),Density estimate (g m-2),"
    "CV of density estimate (%)\n"
    "USA,West,Jan,2001,80,20\nUSA,West,Dec,2009,120,25\nUSA,West,Jun,2011,10,25\n"
)


def corner(ssmu):
    """The longitude and latitude of an SSMU's invented square."""
    return [-70.0 + 2 * ssmu, -62.0]


def outlines():
    features = []
    for number, area in enumerate(usual_ssmus(), start=1):
        ring = np.add(corner(number), [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
        geometry = {"type": "Polygon", "coordinates": [to_epsg_6932(ring).round().tolist()]}
        properties = {"GAR_Short_Label": area.name}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::6932"}}
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})


def write_published(folder):
    """Write the six files, under their published names."""
    longitude, latitude = corner(3)
    sites = {"site_id": ["A", "B"], "ccamlr_id": "48.1"}
    sites |= {"longitude": longitude, "latitude": latitude}
    nests = {
        "site_id": ["A"] * 3 + ["B"] * 3,
        "species_id": ["ADPE"] * 3 + ["GEPE"] * 3,
        "season": [2000, 2008, 2018] * 2,
        "count": [900, 800, 600, 200, 250, 300],
        "accuracy": [1, 2, 1] * 2,
        "type": "nests",
    }
    catches = {
        "AssignedSSMU": usual_ssmus()[2].name,
        "CalendarYear": [2010, 2010, 2011],
        "Month": [2, 5, 3],
        "TotalCatch": [1000.0, 2000.0, 3000.0],
    }
    for source, table in ((sources.SITES, sites), (sources.PENGUINS, nests)):
        frame = pd.DataFrame(table)
        rdata.write_rda(folder / source.file, {"table": frame}, compression=None)
    pd.DataFrame(catches).to_csv(folder / sources.CATCHES.file, index=False)
    (folder / sources.SEALS.file).write_text(SEALS)
    (folder / sources.KRILL.file).write_text(KRILL)
    (folder / sources.OUTLINES.file).write_text(outlines())


def write_data_folder(out):
    """Run `kpfm data` as if the invented files were the published ones."""
    with tempfile.TemporaryDirectory(dir=".", prefix="invented-") as name:
        folder, invented = Path(Path(name).name), {}
        write_published(folder)
        for key, source in vars(sources).items():
            if isinstance(source, sources.Source):
                digest = hashlib.sha256((folder / source.file).read_bytes()).hexdigest()
                invented[key] = sources.Source("no/one", "0", source.path, digest, "Invented", "")
        patched = mock.patch.multiple(sources, SOURCES=tuple(invented.values()), **invented)
        with patched, suppress(SystemExit):
            main(["data", "--from", str(folder), "--out", out])
