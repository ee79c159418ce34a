"""Where SMOM's inputs come from: a year of a KPFM scenario's history, or the user's table."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.analyses.smom.presets import chosen_groups
from kpfm_jax.analyses.smom.settings import PAPER_TONNES, STATIC_OPTIONS, SmomModelSettings
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.files.catches import read_catches
from kpfm_jax.files.scenarios.as_model import with_estimates
from kpfm_jax.files.scenarios.bundled import BUNDLED, are_usual_ssmus, usual_ssmus
from kpfm_jax.files.scenarios.recorded_catches import in_ssmus, warn_of_replaced
from kpfm_jax.files.scenarios.sources import ScenarioSource, ScenarioSources
from kpfm_jax.files.smom_table import TABLE_YEAR, read_smom_table
from kpfm_jax.files.tabular.mapping import as_list
from kpfm_jax.management.options import Level, Option, option_at
from kpfm_jax.models.kpfm.feeding import predator_demand
from kpfm_jax.models.kpfm.history import History, history_of
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import seasonal_rates
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.smom.inputs import SmomInputs
from kpfm_jax.models.smom.step import GRAMS_PER_KG, KG_PER_TONNE

MAX_FITTED_YEARS = 250


def scenarios_for(
    sources: ScenarioSources, settings: SmomModelSettings
) -> Sequence[Scenario | None]:
    """The scenarios that give the inputs, with any fitted KPFM `parameters`; None for a table."""
    if settings.inputs is None:
        return with_estimates(sources, settings.parameters)
    if as_list(() if sources is None else sources):
        raise InputError("Give either a scenario or a table of `inputs`, not both.")
    refuse_idle(settings, ("parameters",), "with a table of `inputs`")
    return [None]


def scenario_for(source: ScenarioSource | None, settings: SmomModelSettings) -> Scenario | None:
    """The one scenario that gives the inputs; by default `ms`."""
    usual = BUNDLED[0] if settings.inputs is None else None
    return scenarios_for(usual if source is None else source, settings)[0]


def load_inputs(
    scenario: Scenario | None, settings: SmomModelSettings, year: int | None
) -> SmomInputs:
    """The inputs at the start of `year`: by default 2005 for a table, or the end of the history."""
    groups = chosen_groups(settings)
    if settings.inputs is not None:
        inputs = read_smom_table(settings.inputs, groups, TABLE_YEAR if year is None else year)
        usual = are_usual_ssmus([area.name for area in inputs.areas])
        return replace(inputs, areas=usual_ssmus()) if usual else inputs

    assert scenario is not None
    present = {stock.group for stock in scenario.stocks}
    for group in {*(settings.groups or ()), *settings.predators} - present:
        raise InputError(
            f"Scenario {scenario.name} has no {group}. Choose from {', '.join(sorted(present))}, "
            "or give their numbers in a table of `inputs`."
        )
    if not present & set(groups):
        raise InputError(
            f"Scenario {scenario.name} has neither penguins nor seals. Describe its predators "
            "under `predators`."
        )
    year = scenario.last_year + 1 if year is None else year
    if not scenario.first_year <= year <= scenario.last_year + 1:
        raise InputError(
            f"`first_year` must be from {scenario.first_year} to {scenario.last_year + 1}, since "
            f"the starting state comes from the history of {scenario.name}; not {year}."
        )
    return _from_scenario(scenario, tuple(group for group in groups if group in present), year)


@jit_one_run
def _history(history: History, given: Parameters) -> tuple[Array, ...]:
    """Krill and demand [year, step, area] in numbers, and adults at each new year [year, stock]."""
    structure, run = history.structure, history.run(given)
    year, record = seasonal_rates(structure, given, fished=False), run.record
    adults = jnp.concatenate([run.first_adults[None], record.predators[:, -1]])
    demand = [
        jax.vmap(partial(predator_demand, year[season]))(
            record.predators[:, step], record.flows.feeding_level[:, step]
        )
        for step, season in enumerate(structure.season_order)
    ]
    return record.krill, jnp.stack(demand, axis=1), adults


_shares = jit_one_run(Option.shares)


def _from_scenario(scenario: Scenario, groups: tuple[str, ...], year: int) -> SmomInputs:
    """SMOM has no seasons and no foraging trips, so a stock eats its year's krill at home."""
    given, n = scenario.parameters, scenario.n_ssmus
    if year > scenario.first_year:
        Kpfm(scenario).check_catch_is_taken()
    krill, demand, adults = jax.device_get(_history(history_of(scenario), given))
    kg_each, elapsed = given.krill_weight[:n] / GRAMS_PER_KG, year - scenario.first_year
    # Krill and demand are those of the year just ended, or of the first if none has.
    last = max(elapsed - 1, 0)
    krill_kg, demand_kg = krill[last, :, :n] * kg_each, demand[last, :, :n] * kg_each
    if not (np.isfinite(adults[elapsed]).all() and (krill_kg.mean(axis=0) >= 1).all()):
        raise InputError(
            f"Scenario {scenario.name} has an SSMU with no krill in {year}, so SMOM has no "
            "carrying capacity for it. Choose another `first_year`, or give a table of `inputs`."
        )

    predators, intake = np.zeros((2, len(groups), n))
    for index, stock in enumerate(scenario.stocks):
        if stock.group in groups:
            place = groups.index(stock.group), stock.area - 1
            predators[place] = adults[elapsed, index]
            intake[place] = given.max_intake[:, index].sum() * kg_each[stock.area - 1]
    explicit = (predators * intake).sum(axis=0)
    gamma = demand_kg.sum(axis=0) / np.where(explicit > 0, explicit, np.inf)

    def catch_kg(name: str) -> np.ndarray:
        """KPFM's own shares (its Eq. A.9), from the year's first season, without survey error."""
        if name == "catch" and not given.historical_catch.any():
            return np.zeros(n)
        shares = _shares(option_at(name, Level(scale=1), Kpfm(scenario)), krill_kg[0], demand_kg[0])
        return np.asarray(shares) * PAPER_TONNES * KG_PER_TONNE

    return SmomInputs(
        name=scenario.name,
        first_year=year,
        areas=scenario.areas[:n],
        groups=groups,
        krill_kg=krill_kg.mean(axis=0),
        historical_catch_kg=np.asarray(given.historical_catch) * KG_PER_TONNE,
        gamma=np.maximum(gamma, 1),
        predators=predators,
        max_intake_kg=dict(zip(groups, intake, strict=True)),
        catches_kg={name: catch_kg(name) for name in STATIC_OPTIONS},
    )


def recorded_kg(
    scenario: Scenario | None, inputs: SmomInputs, settings: SmomModelSettings
) -> dict[tuple[int, int], float] | None:
    """The scenario's recorded catches, with the user's table on top."""
    recorded = {}
    if settings.inputs is None and scenario is not None and scenario.recorded_catch_t is not None:
        by_year = scenario.recorded_catch_t.reshape(scenario.n_years, -1, scenario.n_ssmus)
        tonnes = by_year.sum(axis=1)[inputs.first_year - scenario.first_year :]
        recorded = {(y, a): KG_PER_TONNE * t for (y, a), t in np.ndenumerate(tonnes)}
    if settings.catches is None:
        return recorded or None
    years = range(inputs.first_year, inputs.first_year + MAX_FITTED_YEARS)
    catches = read_catches(settings.catches, inputs.areas, years)

    def tonnes_in(year: int, catch_kg: dict[tuple[int, int], float]) -> np.ndarray:
        places = ((year - inputs.first_year, area) for area in range(len(inputs.areas)))
        return np.array([catch_kg.get(place, 0.0) for place in places]) / KG_PER_TONNE

    stated = in_ssmus(
        catches, inputs.areas, lambda year, _: tonnes_in(year, recorded), inputs.historical_catch_kg
    )
    merged = recorded | {
        (year - inputs.first_year, area - 1): KG_PER_TONNE * tonnes
        for (year, _, area), tonnes in stated.items()
    }
    before_t = {year: tonnes_in(year, recorded).sum() for year in sorted(catches.years)}
    warn_of_replaced(catches.name, before_t, {y: tonnes_in(y, merged).sum() for y in before_t})
    return merged
