"""The public counts, krill surveys and catches, ready for `update`."""

import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.data import (
    covariates,
    krill_samples,
    named_areas,
    performance,
    sources,
    south_georgia,
    tidying,
)
from kpfm_jax.analyses.data.fetching import fetch
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.geojson import as_geojson
from kpfm_jax.files.outlines import OUTLINES_FILE
from kpfm_jax.files.protected_areas import NAMED_AREAS_FILE
from kpfm_jax.files.results.saving import Result, as_they_are

TIDIERS = {
    sources.BIRD_ISLAND_PUPS: south_georgia.bird_island_pups,
    sources.MAIVIKEN_PUPS: south_georgia.maiviken_pups,
    sources.MACARONI_NESTS: south_georgia.macaroni_nests,
    sources.CENSUS: south_georgia.census,
    sources.SUBAREA_CATCHES: tidying.subarea_catches,
    sources.NET_HAULS: krill_samples.net_hauls,
    sources.YOUNG_KRILL: krill_samples.young_in_diets,
    sources.AMLR_SUCCESS: performance.chicks_at_creche,
    sources.AMLR_SURVIVAL: performance.returning_cohorts,
    sources.CHICKS_A_NEST: performance.chicks_a_nest,
    sources.MACARONI_SUCCESS: performance.macaroni_success,
    sources.PUP_SURVIVAL: performance.pup_survival,
    sources.EL_NINO: covariates.oni,
    sources.ANNULAR_MODE: covariates.sam,
    sources.LEOPARD_SEALS: covariates.leopard_seals,
    sources.PROPOSED_ZONES: named_areas.proposed_zones,
    sources.MANAGEMENT_UNITS: named_areas.management_units,
    sources.ADOPTED_AREA: named_areas.adopted_area,
}


@dataclass(frozen=True, eq=False)
class PublicData(Result):
    """What `download_data` returns. Each table is saved as a CSV file of the same name."""

    counts: pd.DataFrame
    krill: pd.DataFrame
    catches: pd.DataFrame
    data_rows: pd.DataFrame
    credits: pd.DataFrame
    outlines: bytes = field(repr=False)  # GeoJSON
    # Each of these is None if none of its sources could be had.
    south_georgia_counts: pd.DataFrame | None = None
    south_georgia_census: pd.DataFrame | None = None
    subarea_catches: pd.DataFrame | None = None
    krill_nets: pd.DataFrame | None = None
    krill_recruits: pd.DataFrame | None = None
    performance: pd.DataFrame | None = None
    covariates: pd.DataFrame | None = None
    colonies: pd.DataFrame | None = None
    named_areas: bytes | None = field(default=None, repr=False)  # GeoJSON

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save the outlines of the SSMUs, and of the units and protected areas."""
        return as_they_are({OUTLINES_FILE: self.outlines, NAMED_AREAS_FILE: self.named_areas})


@partial(analysis, computes=False)
def download_data(
    source: str | Path | None = None, *, checkpoints: Path | str | None = None
) -> PublicData:
    """Fetch the published files, check their hashes and tidy them. Save them with `save_results`.

    `source` is a folder or a web address that holds the files, in place of GitHub. Downloads are
    kept in the folder `checkpoints`, and a repeated call resumes. If a file of one of the further
    tables cannot be had, a warning says what a fit will lack.
    """
    with tempfile.TemporaryDirectory() as spare:
        folder = Path(checkpoints or spare)
        files, problems = fetch(sources.SOURCES, sources.FURTHER_SOURCES, source, folder)
    tally = tidying.Tally()
    nests, colonies = tidying.penguin_counts(files, tally)
    counts = [nests, tidying.seal_counts(files, tally)]
    krill, catches = tidying.krill_surveys(files, tally), tidying.catches(files, tally)
    further, shapes = _further_tables(files, tally), None
    if (named := further.pop(sources.NAMED_AREAS, None)) is not None:
        shapes = as_geojson([({"name": x}, shape) for x, shape in named.itertuples(index=False)])
    tally.rows += [(one.file, sources.NOT_HAD, 0) for one in problems]
    _say_what_is_lacking(problems)
    credits = [(one.file, one.credit, one.terms, one.address(), one.sha256) for one in files]
    return PublicData(
        pd.concat(counts, ignore_index=True),
        krill,
        catches,
        pd.DataFrame(dict.fromkeys(tally.rows).keys(), columns=["file", "reason", "rows"]),
        pd.DataFrame(credits, columns=["file", "credit", "terms", "address", "sha256"]),
        files[sources.OUTLINES],
        colonies=colonies,
        named_areas=shapes,
        **further,
    )


def _further_tables(files: tidying.Files, tally: tidying.Tally) -> dict[str, pd.DataFrame]:
    """Each table by name, from those of its parts whose files are all here."""
    pieces: dict[str, list[pd.DataFrame]] = {}
    for part in sources.PARTS:
        if all(source in files for source in part.sources):
            pieces.setdefault(part.table, []).append(TIDIERS[part](files, tally))
    tables = {}
    for name, own in pieces.items():
        if name == "covariates":
            tables[name] = pd.concat(own, axis="columns").sort_index().reset_index()
        else:
            tables[name] = pd.concat(own, ignore_index=True)
    return tables


def _say_what_is_lacking(problems: Mapping[sources.Source, str]) -> None:
    if not problems:
        return
    lacking = [part.what for part in sources.PARTS if problems.keys() & set(part.sources)]
    notify(
        f"{len(problems)} of the published files could not be had, so this folder lacks "
        f"{listed(lacking, len(lacking))}. The rest is whole. To try again, repeat the command "
        "with --force, or save the files in one folder and give it with --from."
    )
    for source, problem in problems.items():
        notify(problem if source.address() in problem else f"{problem} See {source.address()}")
