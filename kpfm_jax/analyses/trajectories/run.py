"""Step-by-step runs: the history, and the projection that follows it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import (
    ModelSettings,
    ModelSource,
    models_to_project,
    plain_kpfm,
    posterior_of,
)
from kpfm_jax.analyses.trajectories.settings import HistorySettings, RunSettings
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.core.runtime import in_threads, jit_one_run
from kpfm_jax.core.settings import name_idle, refuse_idle
from kpfm_jax.files.labels import step_labels
from kpfm_jax.files.posterior import Posterior, PosteriorSource
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.results.trials import draws_behind, trials_file
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import timing_over
from kpfm_jax.management.plans import Management, prepare_plan
from kpfm_jax.management.settings import OPTIONS, PlanSettings
from kpfm_jax.models.dynamics import Trajectory, for_all_trials
from kpfm_jax.models.kpfm.dynamics import feeding_of
from kpfm_jax.models.kpfm.feeding import predator_demand
from kpfm_jax.models.kpfm.history import History, starting_levels, starting_state
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import seasonal_rates
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.places import GRAMS_PER_TONNE, STOCK_COLUMNS, without_blank_species
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.models.shortfall import warn_of_shortfall
from kpfm_jax.trials.driver import runners_of
from kpfm_jax.trials.idle_settings import name_overridden_limit
from kpfm_jax.trials.jobs import NO_FISHING, GridCell, make_job
from kpfm_jax.trials.settings import ProjectionSettings
from kpfm_jax.trials.tables import INTERVAL

MAX_TRAJECTORY_VALUES = 2e8
_OF_AN_OPTION = (
    "split",
    "tonnes",
    "harvest_rate",
    "within",
    "outside_t",
    "outside_as",
    "desirability",
    "juvenile",
)
OptionGiven = str | PlanSettings | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Run(Result):
    """What `simulate` and `project` return. Each table is saved as a CSV file of the same name."""

    trajectory: pd.DataFrame
    catch: pd.DataFrame
    areas: pd.DataFrame
    trials: xr.Dataset | None = field(default=None, repr=False)

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save any `trials`."""
        return trials_file(self.trials)


@analysis
def simulate(
    scenario: ScenarioSource,
    option: OptionGiven = None,
    scale: float | None = None,
    *,
    tonnes: float | None = None,
    harvest_rate: float | None = None,
    parameters: TableSource | None = None,
    drivers: object = None,
    growth: object = None,
    fishing_threshold: float | None = None,
    subarea_48_1: object = None,
) -> Run:
    """The history, without noise: unfished, or fished throughout under a static `option`."""
    run = RunSettings.of(
        {"option": option, "scale": scale, "tonnes": tonnes, "harvest_rate": harvest_rate}
    )
    settings = HistorySettings.of(
        {
            "drivers": drivers,
            "growth": growth,
            "fishing_threshold": fishing_threshold,
            "subarea_48_1": subarea_48_1,
        }
    )
    model = plain_kpfm(scenario, settings, parameters)
    scenario, history = model.layout, model.history
    if run.option is None:
        refuse_idle(settings, ("subarea_48_1",), "without an option")
    else:
        if history.catch_t is not None:
            notify(
                f"The recorded catches of {scenario.name} are not used: the option replaces them."
            )
        _refuse_managed(run.option)
        if run.option.option != "current" and not run.option.within:
            name_idle(settings, ["subarea_48_1"], "only the option 'current' depends on subareas")
        name_overridden_limit(run.option, run.level)
        (plan,) = prepare_plan(run.option, model, [run.level])
        history = replace(
            history,
            catch_t=_catch_set_at_start(scenario.structure, scenario.parameters, plan),
            holds_tonnes=plan.option.holds_tonnes(scenario.n_ssmus)[:, 0],
        )
    if history.catch_t is None:
        refuse_idle(settings, ("fishing_threshold",), "on an unfished history")

    found = jax.device_get(_trajectory(history, scenario.parameters))
    if run.option is None and history.catch_t is not None:
        warn_of_shortfall(scenario.name, scenario, found.allocated_t, found.caught_t)
    return _as_run(model, scenario.first_year, _shown(for_all_trials(found)), [])


def _refuse_managed(plan: PlanSettings) -> None:
    """A history has no managers, so a plan may ask for no more than a static option."""
    plain = PlanSettings(name=plan.name, option=plan.option or "stock")
    if more := [
        name
        for name, value in plan
        if value is not None
        and name not in _OF_AN_OPTION
        and (name == "table" or value != getattr(plain, name))
    ]:
        raise InputError(
            f"The option for a history must be static ({', '.join(OPTIONS)}), so it cannot "
            f"obey the {listed(more)} of the plan {plan.name!r}. Use `project` for that."
        )


@jit_one_run
def _trajectory(history: History, given: Parameters) -> Trajectory:
    return history.run(given).trajectory


def _shown(run: Trajectory) -> list[Array]:
    """The arrays that the tables show."""
    return [run.krill, run.abundance, run.allocated_t, run.caught_t]


@partial(jit_one_run, static_argnums=0)
def _catch_set_at_start(structure: Structure, given: Parameters, plan: Management) -> Array:
    """Tonnes [step, ssmu], from the starting values and the demand that they give."""
    year, first = seasonal_rates(structure, given, True), structure.first_season
    krill, levels = starting_levels(structure, given, year)
    adults = starting_state(structure, given, year).predators
    biomass_t, demand_t = (
        (numbers * given.krill_weight)[: structure.n_ssmus, None] / GRAMS_PER_TONNE
        for numbers in (krill, predator_demand(year[first], adults, levels[first]))
    )
    if plan.overlap is not None:
        seasons = (
            feeding_of(structure, year[season], krill, given.krill_weight, adults, levels[season])
            for season in structure.season_order
        )
        plan = plan.with_overlap_of(jax.tree.map(lambda *x: jnp.stack(x)[..., None], *seasons))
    steps, option = np.arange(len(given.environment)), plan.option
    timing = timing_over(given.catch_timing[steps % len(given.catch_timing), :, None], plan.timing)
    allocated = timing * (option.limit_t(biomass_t) * option.shares(biomass_t, demand_t))
    return (allocated + plan.outside_t[steps % structure.n_seasons])[..., 0]


@analysis
def project(
    scenario: ModelSource | None = None,
    option: OptionGiven = None,
    scale: float | None = None,
    *,
    tonnes: float | None = None,
    harvest_rate: float | None = None,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    keep_trials: bool = False,
    settings: ProjectionSettings,
) -> Run:
    """The projection under one option or `Plan`: medians over trials, with 90% intervals.

    With `deterministic=True` there is one trial for each member, and no noise.
    With `keep_trials`, the result's `trials` has every step of every trial, and each one's draw.
    `model` is "kpfm" or "smom", and `model_settings` are those of a study file's [smom] table.
    """
    run = RunSettings.of(
        {"option": option, "scale": scale, "tonnes": tonnes, "harvest_rate": harvest_rate}
    )
    if scenario is None and posterior is None and "inputs" not in (model_settings or {}):
        raise InputError("Give a scenario or a posterior to project.")
    sources = None if scenario is None else [scenario]
    posterior = posterior_of(sources, posterior, model)
    (one,) = models_to_project(sources, settings, parameters, posterior, model, model_settings)
    trials = settings.trials
    if settings.deterministic and posterior is None:
        refuse_idle(settings, ("trials",), "on a deterministic run")
        trials = one.size

    cell = GridCell(run.option or NO_FISHING, run.level)
    job = make_job([one], [cell], settings, seed, trials)
    job = job.keeping(steps=True)
    per_trial = job.cases[0].design.steps * len(one.layout.stocks)
    if trials * per_trial > MAX_TRAJECTORY_VALUES:
        raise InputError(
            f"A projection keeps every step, so it takes at most "
            f"{MAX_TRAJECTORY_VALUES // per_trial:,.0f} trials. `kpfm risk` takes more."
        )

    (runner,), size = runners_of(job), job.devices.block
    chunks = [range(trials)[first : first + size] for first in range(0, trials, size)]
    blocks = in_threads(lambda chunk: _shown(runner.paths(chunk)), chunks, job.devices.threads)
    krill, predators, allocated, caught = (
        np.concatenate(b, -1, dtype=float)[0] for b in zip(*blocks, strict=True)
    )
    by_ssmu = runner.plans[0].partition.membership
    series = [by_ssmu @ krill, predators, by_ssmu @ allocated, by_ssmu @ caught]
    found = _as_run(one, one.layout.last_year + 1, series, list(one.caveats))
    if not keep_trials:
        return found
    return replace(found, trials=_trials(one, posterior, series, found.catch))


def _trials(
    model: OperatingModel, posterior: Posterior | None, series: list[Array], catch: pd.DataFrame
) -> xr.Dataset:
    """The `series` of `_as_run`, labelled by the steps of its table of catches."""
    meanings = {
        "krill": ("ssmu", "krill at the end of the step, in the model's unit"),
        "abundance": ("stock", "adults at the end of the step"),
        "allocated_t": ("ssmu", "tonnes allocated"),
        "caught_t": ("ssmu", "tonnes caught"),
    }
    variables = {
        name: xr.Variable(
            ("step", axis, "trial"), values.astype(np.float32), {"long_name": meaning}
        )
        for (name, (axis, meaning)), values in zip(meanings.items(), series, strict=True)
    }
    trials, steps = series[0].shape[-1], catch.drop_duplicates("step")
    variables |= draws_behind(posterior, trials)
    labels = {name: ("step", steps[name].to_numpy(np.int32)) for name in ("step", "year", "season")}
    return xr.Dataset(variables, labels).assign_coords(
        stock=np.array(model.layout.stock_labels, str),
        ssmu=1 + np.arange(model.layout.n_ssmus),
        trial=np.arange(trials),
    )


def _as_run(model: OperatingModel, first_year: int, series: list[Array], notes: list[str]) -> Run:
    """Tables from krill, predators, allocated and caught tonnes, each [step, place, trial]."""
    scenario = model.layout
    ok = np.all([np.isfinite(values).all(axis=(0, 1)) for values in series], axis=0)
    if not ok.any():
        raise NumericalError(f"{scenario.name}: the run gave numbers that are not finite.")
    if not ok.all():
        text = f"{(~ok).sum()} of {len(ok)} trials failed, and are left out of the medians."
        notes.append(Notice(text, Kind.FAILED_TRIALS, scenario.name))
    # Sorting first makes finding the quantiles several times quicker.
    krill, predators, allocated, caught = (np.sort(values[..., ok]) for values in series)

    labels = step_labels(first_year, scenario.first_season, len(scenario.seasons), len(krill))
    steps = pd.DataFrame(labels, columns=["year", "season"])
    steps.insert(0, "step", steps.index + 1)
    ssmus = pd.DataFrame({"area": range(1, scenario.n_ssmus + 1)})
    stocks = [*(("krill", area, "") for area in ssmus["area"]), *scenario.stock_names]
    trajectory = steps.merge(
        without_blank_species(pd.DataFrame(stocks, columns=STOCK_COLUMNS)), how="cross"
    )
    abundance = np.concatenate([krill, predators], axis=1)
    catch = steps.merge(ssmus, how="cross").assign(
        allocated_t=np.median(allocated, axis=-1).ravel(),
        caught_t=np.median(caught, axis=-1).ravel(),
    )
    trajectory["abundance"] = np.median(abundance, axis=-1).ravel()
    if len(ok) > 1:
        for end, level in zip(("low", "high"), INTERVAL, strict=True):
            trajectory[f"abundance_{end}"] = np.quantile(abundance, level, axis=-1).ravel()
            catch[f"allocated_t_{end}"] = np.quantile(allocated, level, axis=-1).ravel()
            catch[f"caught_t_{end}"] = np.quantile(caught, level, axis=-1).ravel()
    return Run(trajectory, catch, scenario.area_table(), warnings=notes)
