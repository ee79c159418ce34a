"""Retrospective peels: refit without the latest years, and compare with what those years showed."""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Refit, Tables
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.inference.optimise.fit_tables import expected_rows


def last_years(case: ExaminedFit) -> list[int]:
    """The last year of each peel. A peel takes off one more of the years that have observations."""
    years = sorted(map(int, case.problem.rows["year"].unique()), reverse=True)
    return years[1 : case.options.peels + 1]


def retrospective(case: ExaminedFit) -> Tables:
    """The tables `retrospective`, `mohn_rho`, `hindcast` and `hindcast_skill`."""
    years, ends = case.problem.rows["year"].to_numpy(), last_years(case)
    if not ends:
        return {}
    refits = tracked(
        in_threads(lambda end: case.refit(years <= end), ends),
        f"Peels of {case.problem.name}",
        len(ends),
    )
    peels = [(int(years.max()), Refit(case.objective, case.found.best))]
    peels += zip(ends, refits, strict=True)
    histories = pd.concat(_history(case, number, *peel) for number, peel in enumerate(peels))
    forecasts = pd.concat(
        _hindcast(case, number, *peel) for number, peel in enumerate(peels[1:], start=1)
    )
    return {
        "retrospective": histories,
        "mohn_rho": mohn_rho(histories),
        "hindcast": forecasts,
        "hindcast_skill": hindcast_skill(forecasts),
    }


def _informative(rows: pd.DataFrame) -> pd.DataFrame:
    """Without the counts that are alone in their series, and so show no trend."""
    return rows[(rows["kind"] != "index") | rows.duplicated("series", keep=False)]


def _history(case: ExaminedFit, peel: int, last_year: int, refit: Refit) -> pd.DataFrame:
    """Every stock in every year. `observed` marks those with observations in this peel."""
    rows = case.problem.rows
    kept = _informative(rows[rows["year"] <= last_year])
    observed = np.isin(np.arange(len(case.layout.homes)), kept["stock"])
    abundances = np.exp(case.log_abundance(refit.best.coordinates))
    table = pd.concat(
        case.stock_table(observed=observed, year=case.layout.first_year + year, abundance=animals)
        for year, animals in enumerate(abundances)
    )
    labels = {"peel": peel, "last_year": last_year, "converged": refit.best.converged}
    return table.assign(**labels)[[*labels, *table.columns]]


def mohn_rho(histories: pd.DataFrame) -> pd.DataFrame:
    """The mean of (peel - full) / full, for abundance in each peel's last year.

    A row for each stock, then one with no area for each group's total. Only converged peels count,
    and only stocks that still have observations in them.
    """
    keys = ["group", "area", "year"]
    full = histories[histories["peel"] == 0].set_index(keys)["abundance"].rename("full")
    ends = histories.query("peel > 0 and converged and observed and year == last_year")
    ends = ends.join(full, on=keys)
    totals = ends.groupby(["group", "peel"], sort=False)[["abundance", "full"]].sum().reset_index()
    both = pd.concat([ends, totals]).astype({"area": "Int64"})
    errors = both.assign(error=both["abundance"] / both["full"] - 1)
    by_stock = errors.groupby(["group", "area"], dropna=False, sort=False)["error"]
    return by_stock.agg(rho="mean", lowest="min", highest="max", peels="size").reset_index()


def _hindcast(case: ExaminedFit, peel: int, last_year: int, refit: Refit) -> pd.DataFrame:
    """Each held-out observation, beside the peel's forecast and the last value seen before it."""
    rows = case.problem.rows.assign(
        forecast=expected_rows(refit.objective, refit.best.coordinates)
    ).sort_values("year", kind="stable")
    rows = rows[rows["value"] > 0]  # Forecasts are scored in logs.
    series = ["source", "group", "area", "kind", "series"]
    seen = rows[rows["year"] <= last_year].groupby(series)["value"].last().rename("naive")
    # A series that starts after the peel has no scale, and nothing to compare a forecast with.
    held_out = rows[rows["year"] > last_year].join(seen, on=series, how="inner")
    next_year = rows["year"][rows["year"] > last_year].min()
    table = held_out[[*series, "year", "value", "forecast", "naive"]]
    table = table.rename(columns={"value": "observed"}).assign(next=table["year"] == next_year)
    labels = {"peel": peel, "last_year": last_year, "converged": refit.best.converged}
    return table.assign(**labels)[[*labels, *table.columns]]


def hindcast_skill(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The mean absolute scaled error (MASE) of the logs, by table and group.

    Below 1, the model forecasts better than "the same as last time". The `horizon` is `next` for
    each peel's first held-out year alone, and `all` for every held-out year.
    """
    sound = forecasts[forecasts["converged"]]
    errors = sound.assign(
        model_error=abs(np.log(sound["forecast"] / sound["observed"])),
        naive_error=abs(np.log(sound["naive"] / sound["observed"])),
    )
    both = pd.concat([errors[errors["next"]].assign(horizon="next"), errors.assign(horizon="all")])
    skill = both.groupby(["source", "group", "horizon"]).agg(
        forecasts=("year", "size"),
        model_error=("model_error", "mean"),
        naive_error=("naive_error", "mean"),
    )
    mase = skill["model_error"] / skill["naive_error"].where(skill["naive_error"] > 0)
    return skill.assign(mase=mase).reset_index()
