"""The catch that a risk is labelled and compared by: always a plan's whole catch."""

import math
from typing import Any, NamedTuple

import pandas as pd

from kpfm_jax.management.settings import (
    LIMITS_2022,
    PRECAUTIONARY_TONNES,
    TRIGGER_SCALE,
    TRIGGER_TONNES,
)
from kpfm_jax.report.tables import within

# CCAMLR's two limits, and the scales that stand for them in Watters et al. (2013).
BENCHMARKS = {
    "scale": {"trigger level": TRIGGER_SCALE, "regional limit": 1.0},
    "tonnes": {"trigger level": TRIGGER_TONNES, "regional limit": PRECAUTIONARY_TONNES},
}


class CatchLevel(NamedTuple):
    """A catch limit, whose `unit` is `scale` or `tonnes`. Tonnes are for all subareas together."""

    unit: str
    value: float

    @property
    def benchmark(self) -> str | None:
        """Which of CCAMLR's two limits this is, if either. A scale never is: its tonnage varies."""
        return self.stands_for if self.unit == "tonnes" else None

    @property
    def stands_for(self) -> str | None:
        """The limit that it is, or that the paper takes it for."""
        marks = BENCHMARKS[self.unit].items()
        return next((name for name, at in marks if math.isclose(at, self.value)), None)

    @property
    def amount(self) -> str:
        """Such as "scale 0.5" or "620,000 t a year"."""
        return f"scale {self.value:g}" if self.unit == "scale" else f"{self.value:,.0f} t a year"

    @property
    def words(self) -> str:
        """What a sentence calls it."""
        return f"the {self.benchmark} ({self.amount})" if self.benchmark else self.amount


def rows_at(table: pd.DataFrame, level: CatchLevel) -> pd.DataFrame:
    """The rows of a table with `scale` and `tonnes` columns at one level."""
    return table[table[level.unit] == level.value]


def levels_in(table: pd.DataFrame, unit: str) -> list[CatchLevel]:
    """The levels that a table has in this unit, from the lowest."""
    return [CatchLevel(unit, value) for value in sorted(table[unit].dropna().unique())]


def nearest_to_benchmarks(table: pd.DataFrame, unit: str) -> list[CatchLevel]:
    """Of a table's levels in one unit, the nearest to the trigger level, then the regional limit.

    Nearness is by ratio. A catch of zero is chosen only if there is no other.
    """
    levels = levels_in(table, unit)
    fished = [level for level in levels if level.value > 0]
    if not fished:
        return levels
    nearest = [
        min(fished, key=lambda level: abs(math.log(level.value / benchmark)))
        for benchmark in BENCHMARKS[unit].values()
    ]
    return list(dict.fromkeys(nearest))


def key_levels_in(table: pd.DataFrame) -> list[CatchLevel]:
    """Those nearest to CCAMLR's two limits: in tonnes, unless the table has none."""
    return nearest_to_benchmarks(table, "tonnes") or nearest_to_benchmarks(table, "scale")


def catch_outside_by_plan(tonnage: pd.DataFrame | None) -> dict[str, float]:
    """For each plan whose limit is for some subareas alone, its tonnes a year in the others."""
    if tonnage is None or "outside_t" not in tonnage:
        return {}
    outside_t = tonnage.groupby("option", sort=False)["outside_t"].mean().round()
    return {str(plan): tonnes for plan, tonnes in outside_t.items() if tonnes > 0}


def by_whole_catch(
    table: pd.DataFrame, tonnage: pd.DataFrame | None, settings: dict[str, Any]
) -> pd.DataFrame:
    """A saved table, in which each row has either a `scale` or its plan's whole catch in `tonnes`.

    The whole catch is the plan's own limit, which is kept as `own_tonnes`, plus what it takes in
    subareas that the limit is not for. A plan that is a table of tonnes is put in tonnes even if
    it was run at a scale, since its scale multiplies that table and not the regional limit.
    `tonnage` and `settings` are those of the analysis that wrote the table.
    """
    table = table.assign(tonnes=table.get("tonnes", math.nan)).reset_index(drop=True)
    outside_t = table["option"].map(catch_outside_by_plan(tonnage)).astype(float).fillna(0)
    plans_in_tonnes = [
        str(plan.get("name"))
        for plan in within(settings)
        if plan.get("strategy") == "tonnes" or plan.get("option") == LIMITS_2022
    ]
    is_scaled_table = table["option"].isin(plans_in_tonnes) & table["scale"].notna()
    if "harvest_rate" in table:
        is_scaled_table &= table["harvest_rate"].isna()
    if tonnage is not None and is_scaled_table.any():
        cell = ["option", "scale"]
        whole_t = table[cell].join(tonnage.groupby(cell)["limit_t"].mean(), on=cell)["limit_t"]
        table.loc[is_scaled_table, "tonnes"] = (whole_t - outside_t).round()
        table.loc[is_scaled_table, "scale"] = math.nan
    return table.assign(own_tonnes=table["tonnes"], tonnes=table["tonnes"] + outside_t)
