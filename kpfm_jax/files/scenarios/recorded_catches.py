"""Putting a table of catches in a model's SSMUs, on top of any catches that it already has."""

from collections.abc import Callable, Sequence

import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.files.catches import Catches
from kpfm_jax.files.scenarios.bundled import are_usual_ssmus
from kpfm_jax.files.scenarios.recent_fishery import FIRST_RECENT_YEAR, recent_shares_in
from kpfm_jax.models.places import Area

# The tonnes in each SSMU, given any year and a season, or "" for the whole year.
CatchLookup = Callable[[int, str], np.ndarray]
UNLIKE_BEYOND = 0.01  # the share by which two records of one year's catch may differ unremarked
# A record by SSMU that holds less of a subarea's catch than this cannot say where the rest was.
LEAST_SHARE_FOR_A_PATTERN = 0.5
NEARBY_YEARS = 5


def in_ssmus(
    catches: Catches, ssmus: Sequence[Area], earlier_t: CatchLookup, historical_catch: Array
) -> dict[tuple[int, str, int], float]:
    """Tonnes by year, season and SSMU (from 1), to take the place of the `earlier_t` there.

    The start of a year, at the end of a table by calendar month, never lowers an earlier record.
    """
    placed: dict[tuple[int, str, int], float] = {}
    years_by_way: dict[str, set[int]] = {}
    for (year, season, numbers), tonnes in catches.tonnes.items():
        own = np.array(numbers) - 1
        before_t = earlier_t(year, season)[own]
        if year in catches.only_begun and before_t.sum() > tonnes:
            notify(
                f"{catches.name} has only October to December of the year {year}, so larger "
                "catches that are already recorded for that year are kept in place of its own."
            )
            continue
        shares = np.ones(1)
        if len(numbers) > 1:
            patterns = {}
            if before_t.sum() >= LEAST_SHARE_FOR_A_PATTERN * tonnes:
                patterns["as the catches already recorded for that time"] = before_t
            if year >= FIRST_RECENT_YEAR and are_usual_ssmus([area.name for area in ssmus]):
                patterns["as in 2011-2015"] = recent_shares_in(season)[own]
            nearby = range(year - NEARBY_YEARS, year + NEARBY_YEARS + 1)
            nearby_t = np.sum([earlier_t(other, season)[own] for other in nearby], axis=0)
            if nearby_t.sum() > before_t.sum():  # Some other year has a record.
                patterns["as in nearby years"] = nearby_t
            patterns["as the scenario's `historical_catch`"] = np.asarray(historical_catch)[own]
            patterns["equally"] = np.ones(len(own))
            way = next(way for way, pattern in patterns.items() if pattern.any())
            shares = patterns[way] / patterns[way].sum()
            years_by_way.setdefault(way, set()).add(year)
        for number, share in zip(numbers, shares, strict=True):
            placed[year, season, number] = placed.get((year, season, number), 0.0) + share * tonnes
    if years_by_way:
        ways = "; ".join(f"{way}, in {_span(years)}" for way, years in years_by_way.items())
        text = (
            f"{catches.name}: a subarea's catch is spread over its SSMUs {ways}. Where it was "
            "really taken is not known, and local risks depend on that."
        )
        notify(Notice(text, Kind.HISTORY))
    return placed


def _span(years: set[int]) -> str:
    if len(years) <= 2:
        return listed(sorted(years))
    return f"{len(years)} years from {min(years)} to {max(years)}"


def warn_of_replaced(name: str, before_t: dict[int, float], after_t: dict[int, float]) -> None:
    """Name each year whose recorded catch the table `name` has changed, with both tonnages."""
    changes = [
        f"{year} has {after_t[year]:,.0f} t in place of {tonnes:,.0f} t"
        for year, tonnes in before_t.items()
        if tonnes and abs(after_t[year] / tonnes - 1) > UNLIKE_BEYOND
    ]
    if changes:
        text = (
            f"{name} changes catches that were already recorded: {listed(changes, 12)}. A row "
            "replaces the whole catch of its place and its season or year, so give all of it."
        )
        notify(Notice(text, Kind.HISTORY))
