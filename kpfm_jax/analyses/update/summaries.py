"""The summaries that a state-space posterior carries, and the tables that they give."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax.files.posterior import Posterior
from kpfm_jax.files.present import packed
from kpfm_jax.files.results.saving import Result
from kpfm_jax.inference.state_space.histories import DrawnHistory
from kpfm_jax.models.kpfm.stored import scenarios_from_text
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.trials.tables import QUANTILES

GROUP = "summaries"


@dataclass(frozen=True, eq=False)
class PastTables(Result):
    """What a state-space posterior says of the past. It holds no observed value."""

    present_history: pd.DataFrame
    present_krill: pd.DataFrame
    present_change: pd.DataFrame
    present_sds: pd.DataFrame
    present_shared: pd.DataFrame
    # Only a fit with hindcasts has these.
    skill: pd.DataFrame | None = None
    skill_comparison: pd.DataFrame | None = None
    skill_by_stock: pd.DataFrame | None = None


def summaries_group(histories: DrawnHistory, causes: list[str]) -> xr.Dataset:
    """Medians and 90% intervals over the draws, and the mean of each cause of change."""
    abundance, krill_t, change = (
        np.concatenate(one)
        for one in (histories.abundance, histories.krill_t.sum(axis=-1), histories.change)
    )
    change = np.concatenate([change, change.sum(axis=1, keepdims=True)], axis=1)
    levels = [*QUANTILES.values()]
    variables = {
        "abundance": (("quantile", "year", "stock"), np.quantile(abundance, levels, axis=0)),
        "krill_t": (("quantile", "year"), np.quantile(krill_t, levels, axis=0)),
        "change": (("quantile", "cause", "stock"), np.quantile(change, levels, axis=0)),
        "mean_change": (("cause", "stock"), change.mean(axis=0)),
    }
    return packed(xr.Dataset(variables, {"quantile": levels, "cause": [*causes, "total"]}))


def past_tables(posterior: Posterior) -> PastTables:
    """The tables, from the posterior alone."""
    scenario = scenarios_from_text(posterior.facts["scenarios"])[0]
    facts, stored = json.loads(posterior.facts["state_space"]), posterior.data[GROUP]
    stocks = pd.DataFrame(scenario.stock_names, columns=STOCK_COLUMNS)
    stocks["has_counts"] = stocks.index.isin(facts["counted"])
    years = pd.DataFrame({"year": range(scenario.first_year, scenario.last_year + 1)})
    causes = pd.DataFrame({"cause": stored["cause"].to_numpy().astype(str)})

    def with_bands(labels: pd.DataFrame, name: str) -> pd.DataFrame:
        bands = stored[name].to_numpy().astype(float).reshape(len(QUANTILES), -1)
        labels.insert(0, "scenario", posterior.label)
        return labels.assign(**dict(zip(QUANTILES, bands, strict=True)))

    statuses = {int(year): status for year, status in facts["catch_statuses"].items()}
    change = with_bands(causes.merge(stocks, how="cross"), "change")
    return PastTables(
        with_bands(years.merge(stocks, how="cross"), "abundance"),
        with_bands(years.assign(catch=[statuses.get(y, "") for y in years["year"]]), "krill_t"),
        change.assign(mean=stored["mean_change"].to_numpy().astype(float).ravel()),
        pd.DataFrame(facts["sds"], columns=["name", "value", "estimated"]),
        pd.DataFrame(facts["shared"]),
        *map(pd.DataFrame, facts.get("skill", {}).values()),
    )
