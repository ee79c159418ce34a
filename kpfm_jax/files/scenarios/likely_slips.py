"""Warnings about values that are legal, but are more often slips than choices."""

from collections.abc import Iterator

import numpy as np

from kpfm_jax.files.scenarios.filling import Places
from kpfm_jax.files.scenarios.validation import Describer
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.models.kpfm.scenario import Scenario

# The published foraging shares are rounded to two places, and sum to within 0.05 or so of 1.
SUM_TOLERANCE = 0.1
# 20 km² in m²; as km², it is over half the Southern Ocean.
SMALLEST_LIKELY_AREA = 2e7


def likely_slips(scenario: Scenario, places: Places) -> list[str]:
    """The warnings for a scenario whose arrays have the right shapes."""
    say = Describer(scenario, places)
    # Values that have already been refused may be NaN or huge.
    with np.errstate(all="ignore"):
        return [*_units(say), *_predators(say), *_krill(say), *_fishery(say), *_names(say)]


def _units(say: Describer) -> Iterator[str]:
    given = say.scenario.parameters
    area, weight = given.area_m2, given.krill_weight
    yield from say.each(
        "area_m2",
        (area > 0) & (area < SMALLEST_LIKELY_AREA),
        ", which looks like km². The unit is m²: multiply km² by 1,000,000.",
    )
    yield from say.each(
        "krill_weight",
        (weight > 0) & ((weight < 0.01) | (weight > 5)),
        ". The unit is grams, and one krill weighs about 0.5.",
    )
    yield from say.each(
        "krill_density", given.krill_density > 5000, ", which is very dense. The unit is g/m²."
    )


def _predators(say: Describer) -> Iterator[str]:
    given = say.scenario.parameters
    total, eats = given.foraging.sum(axis=2), given.max_intake > 0
    for season, stock in np.argwhere((total > 0) & (abs(total - 1) > SUM_TOLERANCE)):
        here = np.zeros_like(eats)
        here[season, stock] = True
        problem = f" sums to {total[season, stock]:.3g}, far from 1. The model rescales the shares"
        yield from say.each("foraging", here, f"{problem}; check that none is missing or mistyped.")
    yield from say.each(
        "foraging", eats & (total == 0), " is 0 everywhere, so the stock finds no krill then."
    )
    yield from say.each(
        "start_value", given.start_value == 0, ", so the stock is extinct from the start."
    )
    yield from say.each(
        "start_value",
        (given.alpha == 0).all(axis=0),
        ", but alpha is 0 in every season, so the stock never breeds.",
    )
    yield from say.each(
        "mortality",
        given.mortality > 2,
        ", which few adults survive. It is a rate per season, not a percentage.",
    )


def _krill(say: Describer) -> Iterator[str]:
    given, n = say.scenario.parameters, say.scenario.n_ssmus
    stays = np.eye(len(given.area_m2), dtype=bool) & (given.movement > 0)
    yield from say.each("movement", stays, ", from an area to itself. That is usually 0.")
    arrivals = given.movement[:, :, :n].sum(axis=(0, 1))
    yield from say.each(
        "krill_density",
        (given.krill_alpha == 0).all(axis=0) & (arrivals == 0),
        ", but no krill recruit in this SSMU or move into it, so they can only decline.",
    )


def _fishery(say: Describer) -> Iterator[str]:
    scenario, given = say.scenario, say.scenario.parameters
    yearly = given.catch_timing.sum(axis=0) * len(scenario.seasons) / len(given.catch_timing)
    for area in np.flatnonzero(abs(yearly - 1) > SUM_TOLERANCE).tolist():
        yield (
            f"{say.place('catch_timing', (0, area))}: catch_timing (SSMU {area + 1}) sums to "
            f"{yearly[area]:.3g} a year, not 1, so that multiple of its allocation is fished."
        )
    yield from say.each(
        "fishing_threshold",
        (given.fishing_threshold > given.krill_density) & (given.krill_density >= 0),
        ", above the starting krill density, so the SSMU starts closed to fishing.",
    )
    if not given.historical_catch.any():
        yield (
            f"{say.place('historical_catch', (0,))}: historical_catch is 0 in every SSMU, so the "
            "`catch` and `current` options have nothing to share the catch by."
        )


def _names(say: Describer) -> Iterator[str]:
    first: dict[str, int] = {}
    for index, area in enumerate(say.scenario.areas):
        earlier = first.setdefault(key(area.name), index)
        if earlier != index:
            yield (
                f"{say.place('areas', (index,))}: areas {earlier + 1} and {index + 1} are both "
                f"named {area.name!r}, so other tables must give them by number."
            )
