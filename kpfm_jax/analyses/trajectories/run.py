"""Step-by-step runs: the history, and the projection that follows it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.trajectories.settings import RunSettings
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.core.settings import checked_seed, name_idle, refuse_idle
from kpfm_jax.files.growth import load_growth
from kpfm_jax.files.labels import step_labels
from kpfm_jax.files.posterior import PosteriorSource
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import Level, Option, option_at
from kpfm_jax.management.settings import OPTIONS, PlanSettings
from kpfm_jax.models.kpfm.catch_taken import warn_of_shortfall
from kpfm_jax.models.kpfm.feeding import predator_demand
from kpfm_jax.models.kpfm.history import run_history, starting_levels, starting_state
from kpfm_jax.models.kpfm.parameters import GRAMS_PER_TONNE, Parameters
from kpfm_jax.models.kpfm.rates import seasonal_rates
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.trials.driver import blocks_of
from kpfm_jax.trials.ensembles import load_ensembles, members_of
from kpfm_jax.trials.jobs import UNFISHED, GridCell, make_job
from kpfm_jax.trials.noise import TrialDraws
from kpfm_jax.trials.projection import project_block
from kpfm_jax.trials.settings import ProjectionSettings
from kpfm_jax.trials.tables import INTERVAL

MAX_TRAJECTORY_VALUES = 2e8
OptionGiven = str | PlanSettings | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Run(Result):
    """What `simulate` and `project` return. Each table is saved as a CSV file of the same name."""

    trajectory: pd.DataFrame
    catch: pd.DataFrame
    areas: pd.DataFrame


@analysis()
def simulate(
    scenario: ScenarioSource,
    option: OptionGiven = None,
    scale: float | None = None,
    *,
    tonnes: float | None = None,
    parameters: TableSource | None = None,
    growth: Any = None,
    fishing_threshold: float | None = None,
    subarea_48_1: Any = None,
) -> Run:
    """The history, without noise: unfished, or fished throughout under a static `option`."""
    run = RunSettings.of({"option": option, "scale": scale, "tonnes": tonnes})
    settings = ProjectionSettings.of(
        {"growth": growth, "fishing_threshold": fishing_threshold, "subarea_48_1": subarea_48_1}
    )
    scenario = load_ensembles([scenario], parameters, None, settings)[0].scenario
    structure, given, n = scenario.structure, scenario.parameters, scenario.n_ssmus
    steps, catch_t = len(given.environment), scenario.recorded_catch_t
    if run.option is None:
        refuse_idle(settings, ("subarea_48_1",), "without an option")
    else:
        if catch_t is not None:
            notify(
                f"The recorded catches of {scenario.name} are not used: the option replaces them."
            )
        option = _plain_option(run.option)
        if option != "current":
            name_idle(settings, ["subarea_48_1"], "only the option 'current' depends on subareas")
        chosen = option_at(option, Level(run.scale, run.tonnes), scenario)
        timing = given.catch_timing[np.arange(steps) % len(given.catch_timing)]
        catch_t = timing * np.asarray(_allocation_at_start(structure, given, chosen))
    if catch_t is None:
        refuse_idle(settings, ("fishing_threshold",), "on an unfished history")
    gain = None if growth is None else load_growth(settings.growth, scenario, steps)

    _, record = jax.jit(run_history, static_argnums=0)(structure, given, catch_t, gain)
    record = jax.tree.map(lambda x: np.asarray(x).reshape(steps, *x.shape[2:]), record)
    weight = record.flows.weight[:, :n]
    allocated = (
        np.zeros_like(weight) if catch_t is None else catch_t * weight / given.krill_weight[:n]
    )
    caught = record.flows.caught * weight / GRAMS_PER_TONNE
    if run.option is None and catch_t is not None:
        yearly = (x.reshape(scenario.n_years, -1, n).sum(axis=1) for x in (allocated, caught))
        warn_of_shortfall(scenario.name, scenario.first_year, scenario.areas, *yearly)
    series = (record.krill[:, :n], record.predators, allocated, caught)
    return _as_run(scenario, scenario.first_year, [values[..., None] for values in series], [])


def _plain_option(plan: PlanSettings) -> str:
    """The static option of a plan that asks for nothing more, since a history has no managers."""
    plain = PlanSettings(name=plan.name, option=plan.option or "stock")
    if more := [
        name
        for name, value in plan
        if value is not None and (name == "table" or value != getattr(plain, name))
    ]:
        raise InputError(
            f"The option for a history must be static ({', '.join(OPTIONS)}), so it cannot "
            f"obey the {listed(more)} of the plan {plan.name!r}. Use `project` for that."
        )
    return str(plan.option)


@jax.jit(static_argnums=0)
def _allocation_at_start(structure: Structure, given: Parameters, option: Option) -> Array:
    """Tonnes a year [ssmu], from the starting values and the first season's demand."""
    year, first, n = (
        seasonal_rates(structure, given, True),
        structure.first_season,
        structure.n_ssmus,
    )
    krill, levels = starting_levels(structure, given, year)
    adults = starting_state(structure, given, year).predators
    biomass_t, demand_t = (
        (numbers * given.krill_weight)[:n] / GRAMS_PER_TONNE
        for numbers in (krill, predator_demand(year[first], adults, levels[first]))
    )
    return option.limit_t(biomass_t.sum()) * option.shares(biomass_t, demand_t)


@analysis(ProjectionSettings)
def project(
    scenario: ScenarioSource | None = None,
    option: OptionGiven = None,
    scale: float | None = None,
    *,
    tonnes: float | None = None,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    seed: int = 0,
    **settings: Any,
) -> Run:
    """The projection under one option or `Plan`: medians over trials, with 90% intervals.

    With `deterministic=True` there is one trial and no noise. Other `settings` include `trials`,
    `fishing_years`, `recovery_years`, `noise` and `growth`.
    """
    run = RunSettings.of({"option": option, "scale": scale, "tonnes": tonnes})
    options, seed = ProjectionSettings.of(settings), checked_seed(seed)
    if scenario is None and posterior is None:
        raise InputError("Give a scenario or a posterior to project.")
    sources = None if scenario is None else [scenario]
    (ensemble,) = load_ensembles(sources, parameters, posterior, options)
    trials = options.trials
    if options.deterministic and posterior is None:
        refuse_idle(options, ("trials",), "on a deterministic run")
        trials = 1
    cell = (
        GridCell(run.option, Level(run.scale, run.tonnes))
        if run.option
        else GridCell(UNFISHED, Level(0))
    )
    job = make_job([ensemble], [cell], options, seed, trials)
    (case,) = job.cases
    (plan,), design = case.plans, replace(case.design, keep_steps=True)
    per_trial = design.years * len(ensemble.scenario.seasons) * len(ensemble.stocks)
    if trials * per_trial > MAX_TRAJECTORY_VALUES:
        raise InputError(
            f"A projection keeps every step, so it takes at most "
            f"{MAX_TRAJECTORY_VALUES // per_trial:,.0f} trials. `kpfm risk` takes more."
        )

    def run_block(block: tuple[np.ndarray, int]) -> list[np.ndarray]:
        numbers, wanted = block
        start = members_of(case.projection_starts[plan.partition], numbers)
        arrays = job.devices.put((start, plan, TrialDraws(job.chance, numbers), case.growth))
        kept = job.devices.compiled(project_block)(design, *arrays).steps
        return [np.asarray(values, float)[..., :wanted] for values in kept]

    blocks = in_threads(run_block, blocks_of(job, range(trials)), job.devices.threads)
    krill, predators, allocated, caught = (np.concatenate(b, -1) for b in zip(*blocks, strict=True))
    krill, allocated, caught = (plan.partition.membership @ x for x in (krill, allocated, caught))
    series = [krill, predators, allocated, caught]
    first_year = ensemble.scenario.last_year + 1
    return _as_run(ensemble.scenario, first_year, series, list(ensemble.caveats))


def _as_run(scenario: Scenario, first_year: int, series: list[np.ndarray], notes: list[str]) -> Run:
    """Tables from krill, predators, allocated and caught tonnes, each [step, place, trial]."""
    ok = np.all([np.isfinite(values).all(axis=(0, 1)) for values in series], axis=0)
    if not ok.any():
        raise NumericalError(f"{scenario.name}: the run gave numbers that are not finite.")
    if not ok.all():
        text = f"{(~ok).sum()} of {len(ok)} trials failed, and are left out of the medians."
        notes.append(Notice(text, Kind.FAILED_TRIALS, scenario.name))
    krill, predators, allocated, caught = (values[..., ok] for values in series)

    labels = step_labels(first_year, scenario.first_season, len(scenario.seasons), len(krill))
    steps = pd.DataFrame(labels, columns=["year", "season"])
    steps.insert(0, "step", steps.index + 1)
    ssmus = pd.DataFrame({"area": range(1, scenario.n_ssmus + 1)})
    stocks = [("krill", area) for area in ssmus["area"]] + [
        (s.group, s.area) for s in scenario.stocks
    ]
    trajectory = steps.merge(pd.DataFrame(stocks, columns=["group", "area"]), how="cross")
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
