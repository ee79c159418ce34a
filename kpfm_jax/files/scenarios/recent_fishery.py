"""The fishery since the paper: where it fishes now, and what it took after the records by SSMU."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.bundled import data_folder, has_usual_ssmus, usual_ssmus
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import Layout

ASSUMED = "assumed"


def has_recent_shares(layout: Layout) -> bool:
    """Whether it has the usual SSMUs, and a summer then a winter or else no seasons."""
    return has_usual_ssmus(layout) and layout.season_order in ((0,), (0, 1))


def recent_shares(layout: Layout) -> np.ndarray:
    """Shares of the catch of 2011-2015 [step of the year, ssmu]."""
    if not has_recent_shares(layout):
        raise InputError(
            "The option 'recent' is for the 15 usual SSMUs and a summer then a winter, and "
            f"{layout.name} has others. Give your own shares in a plan's `table`."
        )
    table = pd.read_csv(data_folder() / "catches" / "recent_shares.csv")
    shares = table[["summer", "winter"]].to_numpy().T
    return (shares if len(layout.seasons) == 2 else shares.sum(axis=0)[None]) / shares.sum()


def _later_totals() -> pd.DataFrame:
    return pd.read_csv(data_folder() / "catches" / "later_totals.csv", dtype={"place": str})


def _spread(totals_t: pd.Series, layout: Layout) -> np.ndarray:
    """A year's totals by place as tonnes [step, ssmu], within and outside Subarea 48.1."""
    shares, inside = recent_shares(layout), [area.subarea == "48.1" for area in usual_ssmus()]
    held = shares[:, inside].sum()
    inside_t = totals_t.get("48.1", totals_t["48"] * held)
    return shares * np.where(inside, inside_t / held, (totals_t["48"] - inside_t) / (1 - held))


def latest_catch_t(layout: Layout) -> np.ndarray:
    """The last bundled year's catch [step, ssmu], spread by the recent shares."""
    totals = _later_totals()
    return _spread(
        totals[totals["year"] == totals["year"].max()].set_index("place")["catch_t"], layout
    )


def with_later_catches(scenario: Scenario) -> tuple[Scenario, dict[int, str]]:
    """The scenario with the bundled totals in each year that has no catch, and their statuses.

    They are spread by the recent shares, within and outside Subarea 48.1. A year after the last
    total is assumed to repeat it.
    """
    totals = _later_totals()
    years = range(max(totals["year"].min(), scenario.first_year), scenario.last_year + 1)
    if not years:
        return scenario, {}
    shares, catch_t = recent_shares(scenario), scenario.recorded_catch_t
    by_year = np.zeros((scenario.n_years, *shares.shape))
    by_year += 0 if catch_t is None else catch_t.reshape(by_year.shape)
    statuses = {}
    for year in (year for year in years if not by_year[year - scenario.first_year].any()):
        own = totals[totals["year"] == min(year, totals["year"].max())].set_index("place")
        by_year[year - scenario.first_year] = _spread(own["catch_t"], scenario)
        statuses[year] = own["status"]["48"] if year in own["year"].array else ASSUMED
    return replace(scenario, recorded_catch_t=by_year.reshape(-1, scenario.n_ssmus)), statuses
