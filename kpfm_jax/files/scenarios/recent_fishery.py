"""The fishery since the paper: where it fishes now, and what it took after the records by SSMU."""

from collections.abc import Collection
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.files.scenarios.bundled import data_folder, has_usual_ssmus, usual_ssmus
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import FLEET, RECENT, Layout

ASSUMED = "assumed"
FIRST_RECENT_YEAR, FIRST_FLEET_YEAR = 2011, 2020
_SHARES_FILES = {RECENT: "recent_shares.csv", FLEET: "shares_2020_2024.csv"}
# Records count their years from different months, so their totals differ a little.
UNLIKE_THE_TOTAL_BEYOND = 0.05


def has_recent_shares(layout: Layout) -> bool:
    """Whether it has the usual SSMUs, and a summer then a winter or else no seasons."""
    return has_usual_ssmus(layout) and layout.season_order in ((0,), (0, 1))


def recent_shares(layout: Layout, option: str = RECENT) -> np.ndarray:
    """Shares of the catch [step of the year, ssmu] in the years that this option stands for."""
    if not has_recent_shares(layout):
        raise InputError(
            f"The option {option!r} is for the 15 usual SSMUs and a summer then a winter, and "
            f"{layout.name} has others. Give your own shares in a plan's `table`."
        )
    shares = _shares_table(option)[["summer", "winter"]].to_numpy().T
    return (shares if len(layout.seasons) == 2 else shares.sum(axis=0)[None]) / shares.sum()


def recent_shares_in(season: str) -> np.ndarray:
    """Each usual SSMU's share of the catch of 2011-2015, in `summer`, `winter` or else all year."""
    table = _shares_table(RECENT)
    if season.casefold() in ("summer", "winter"):
        return table[season.casefold()].to_numpy()
    return (table["summer"] + table["winter"]).to_numpy()


@cache
def _shares_table(option: str) -> pd.DataFrame:
    return pd.read_csv(data_folder() / "catches" / _SHARES_FILES[option])


def _later_totals() -> pd.DataFrame:
    return pd.read_csv(data_folder() / "catches" / "later_totals.csv", dtype={"place": str})


def _spread(totals_t: pd.Series, layout: Layout, option: str = RECENT) -> np.ndarray:
    """A year's totals by place as tonnes [step, ssmu], within and outside Subarea 48.1."""
    shares = recent_shares(layout, option)
    inside = [area.subarea == "48.1" for area in usual_ssmus()]
    held = shares[:, inside].sum()
    inside_t = totals_t.get("48.1", totals_t["48"] * held)
    return shares * np.where(inside, inside_t / held, (totals_t["48"] - inside_t) / (1 - held))


def latest_catch_t(layout: Layout, option: str) -> np.ndarray:
    """The last bundled year's catch [step, ssmu], spread as under this option."""
    totals = _later_totals()
    latest = totals[totals["year"] == totals["year"].max()]
    return _spread(latest.set_index("place")["catch_t"], layout, option)


def with_later_catches(
    scenario: Scenario, given_years: Collection[int], published_years: Collection[int] = ()
) -> tuple[Scenario, dict[int, str]]:
    """The scenario with the bundled total in each year that is not given, and their statuses.

    A total is spread within and outside Subarea 48.1 as in 2011-2015, or from 2020 as in 2020-2024.
    It includes whatever part of its year is recorded. A year after the last total is assumed to
    repeat it. The catches of the `published_years` are better known than the totals.
    """
    totals = _later_totals()
    years = range(max(totals["year"].min(), scenario.first_year), scenario.last_year + 1)
    if not years:
        return scenario, {}
    by_year = np.zeros((scenario.n_years, *recent_shares(scenario).shape))
    if scenario.recorded_catch_t is not None:
        by_year += scenario.recorded_catch_t.reshape(by_year.shape)
    statuses, unlike, completed = {}, [], []
    for year in years:
        own = totals[totals["year"] == min(year, totals["year"].max())].set_index("place")
        total_t, recorded_t = own["catch_t"]["48"], by_year[year - scenario.first_year].sum()
        if year not in given_years and recorded_t < total_t:
            rest = 1 - recorded_t / total_t
            option = FLEET if year >= FIRST_FLEET_YEAR else RECENT
            by_year[year - scenario.first_year] += rest * _spread(own["catch_t"], scenario, option)
            statuses[year] = own["status"]["48"] if year in own["year"].array else ASSUMED
            if recorded_t:
                completed.append(f"{year} ({recorded_t:,.0f} t of {total_t:,.0f} t)")
        elif (
            year not in published_years and abs(recorded_t / total_t - 1) > UNLIKE_THE_TOTAL_BEYOND
        ):
            unlike.append(f"{year} has {recorded_t:,.0f} t in place of {total_t:,.0f} t")
    if completed:
        text = (
            f"The catches given have only October to December of {listed(completed)}. The rest of "
            "the bundled total is added. If nothing more was caught, give January a catch of 0."
        )
        notify(Notice(text, Kind.HISTORY, scenario.name))
    if unlike:
        text = (
            f"The catches given displace the bundled totals of Area 48: {listed(unlike, 12)}. A "
            "year that is given must be given whole, with all its months and places."
        )
        notify(Notice(text, Kind.HISTORY, scenario.name))
    return replace(scenario, recorded_catch_t=by_year.reshape(-1, scenario.n_ssmus)), statuses
