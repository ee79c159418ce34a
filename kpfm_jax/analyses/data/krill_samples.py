"""Krill in nets and in penguins' stomachs, from the published files."""

import io
import warnings

import numpy as np
import pandas as pd

from kpfm_jax.analyses.data.sources import DIETS, KRILLBASE, OUTLINES
from kpfm_jax.analyses.data.tidying import Files, Tally, model_year, table_in
from kpfm_jax.files.positions import nearest_ssmus
from kpfm_jax.files.scenarios.bundled import usual_ssmus
from kpfm_jax.files.tabular.dates import is_summer_month

# Few SSMUs have enough hauls by themselves, so neighbours are pooled.
NET_SERIES = {
    "Nets, oceanic 48.1": (1,),
    "Nets, west Peninsula": (2,),
    "Nets, Drake Passage": (3, 4),
    "Nets, Bransfield Strait": (5, 6),
    "Nets, Elephant Island": (7,),
    "Nets, South Orkneys": (10, 11, 12),
    "Nets, South Georgia": (14, 15),
}
FEWEST_HAULS = 10  # in a series and season
FIRST_NET_YEAR = 1976  # The table's earlier hauls are from before the Second World War.
DIET_SERIES, DIET_SSMU = "Palmer Adelie diet", 2
YOUNG_LENGTHS = ["16-20", "21-25", "26-30", "31-35"]  # mm
OLDER_LENGTHS = ["36-40", "41-45", "46-50", "51-55", "56-60", "61-65"]


def net_hauls(files: Files, tally: Tally) -> pd.DataFrame:
    """The mean number of krill under 1 m² in summer, standardised to one net and time of day."""
    with warnings.catch_warnings(action="ignore"):  # about the workbook's formatting
        table = pd.read_excel(io.BytesIO(files[KRILLBASE])).dropna(subset="RECORD_TYPE")
    table = table.rename(columns={"STANDARDISED_KRILL_UNDER_1M2": "krill", "SEASON": "year"})
    is_haul = table["RECORD_TYPE"].isin(["haul", "stratified pooled haul"])
    table = tally.keep(KRILLBASE, table, is_haul, "one depth of a pooled haul, or a survey's mean")
    table = tally.keep(KRILLBASE, table, table["krill"].notna(), "no number of krill")
    table = tally.keep(KRILLBASE, table, table["year"] >= FIRST_NET_YEAR, "before the model starts")
    is_summer = table["DATE"].dt.month.map(is_summer_month)
    table = tally.keep(KRILLBASE, table, is_summer, "hauled in April to September")

    names = {number: area.name for number, area in enumerate(usual_ssmus(), start=1)}
    degrees = table[["LONGITUDE", "LATITUDE"]].to_numpy(float)
    ssmus = nearest_ssmus(degrees, files[OUTLINES], OUTLINES.file, names, within_m=0)
    series_of = {ssmu: name for name, own in NET_SERIES.items() for ssmu in own}
    table = table.assign(series=[series_of.get(ssmu, "") for ssmu in ssmus])
    table = tally.keep(KRILLBASE, table, table["series"] != "", "outside the seven series' SSMUs")
    is_enough = table.groupby(["series", "year"])["krill"].transform("size") >= FEWEST_HAULS
    table = tally.keep(KRILLBASE, table, is_enough, f"under {FEWEST_HAULS} hauls in the season")
    tally.used(KRILLBASE, table)

    means = table.groupby(["series", "year"])["krill"].agg(["mean", "sem"]).reset_index()
    return pd.DataFrame(
        {
            "series": means["series"],
            "group": "krill",
            "area": [" ".join(map(str, NET_SERIES[name])) for name in means["series"]],
            "year": means["year"].astype(int),
            "value": means["mean"],
            "cv": np.minimum(means["sem"] / means["mean"], 1),
            "kind": "net-index",
        }
    )


def young_in_diets(files: Files, tally: Tally) -> pd.DataFrame:
    """The share of krill of 35 mm or less, among all that were measured in each summer's diets."""
    tables = [table_in(files, source) for source in DIETS]
    for source, table in zip(DIETS, tables, strict=True):
        tally.used(source, table)
    samples = pd.concat(tables, ignore_index=True)
    dates = pd.to_datetime(samples["Sample Collection Date"])
    totals = samples.groupby(model_year(dates.dt.year, dates.dt.month))[
        [*YOUNG_LENGTHS, *OLDER_LENGTHS]
    ].sum()
    shares = totals[YOUNG_LENGTHS].sum(axis="columns") / totals.sum(axis="columns")
    return pd.DataFrame(
        {
            "series": DIET_SERIES,
            "group": "krill",
            "area": DIET_SSMU,
            "year": shares.index.astype(int),
            "value": shares.to_numpy(),
            "kind": "recruit-share",
        }
    )
