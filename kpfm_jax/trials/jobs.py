"""A grid of projections, prepared once and then run on any trials, anywhere."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.devices import Devices
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.files.growth import load_growth
from kpfm_jax.management.options import Level
from kpfm_jax.management.plans import Management, example_observation, prepare_plan
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.models.kpfm.splitting import Partition
from kpfm_jax.trials.ensembles import Ensemble
from kpfm_jax.trials.idle_settings import name_idle_settings
from kpfm_jax.trials.measures import regions_of
from kpfm_jax.trials.noise import NoiseLevels, noise_levels
from kpfm_jax.trials.projection import Design
from kpfm_jax.trials.settings import ProjectionSettings
from kpfm_jax.trials.start import ProjectionStart

UNFISHED = PlanSettings(name="unfished", option="stock")


class GridCell(NamedTuple):
    """One plan at one catch level."""

    plan: PlanSettings
    level: Level


@dataclass(frozen=True)
class EnsembleJob:
    """One ensemble's share of a job."""

    design: Design
    projection_starts: dict[Partition, ProjectionStart]
    unfished: dict[Partition, Management]
    plans: tuple[Management, ...]  # one for each cell
    growth: Array | None
    unfished_growth: Array | None
    shared_events: np.ndarray  # its rows of `bad_events` that every case has


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that decides the outcome of a trial, given its number."""

    cases: tuple[EnsembleJob, ...]
    chance: NoiseLevels
    devices: Devices
    rules: tuple[Any, ...]  # what users' own rules compute, since a function's name does not say


def shared_stocks(ensembles: list[Ensemble]) -> tuple[tuple[str, int], ...]:
    """The stocks that every ensemble has: those that an average can be given for."""
    return tuple(s for s in ensembles[0].stocks if all(s in e.stocks for e in ensembles))


def make_job(
    ensembles: list[Ensemble],
    cells: list[GridCell],
    settings: ProjectionSettings,
    seed: int,
    members: int,
    measures: bool = False,
) -> Job:
    """Check the plans against each scenario, and run the histories of its first `members`."""
    devices = Devices(getattr(settings, "device", "auto"), settings.precision)
    if getattr(settings, "scheduler", None) is None:
        devices.block  # noqa: B018  (refuses a missing GPU before any work is done)
    checked = [_case(e, ensembles, cells, settings, measures) for e in ensembles]

    name_idle_settings(settings, [e.scenario for e in ensembles], cells, seed, measures)

    def with_starts(pair: tuple[Ensemble, EnsembleJob]) -> EnsembleJob:
        ensemble, case = pair
        ensemble.check_catch_is_taken()
        return replace(
            case,
            projection_starts={p: ensemble.projection_starts(p, members) for p in case.unfished},
        )

    cases = tuple(in_threads(with_starts, zip(ensembles, checked, strict=True)))
    own = {
        cell.plan.name: plan
        for cell, plan in zip(cells, cases[0].plans, strict=True)
        if not isinstance(cell.plan.strategy, str)
    }
    chance = noise_levels(seed, settings.noise, settings.deterministic)
    return Job(cases, chance, devices, tuple(map(_what_it_computes, own.values())))


def with_cells(job: Job, ensembles: list[Ensemble], cells: list[GridCell]) -> Job:
    """The job for other cells, whose plans split no SSMU in a way that the job's did not."""
    cases = zip(job.cases, ensembles, strict=True)
    return replace(job, cases=tuple(replace(c, plans=_plans(e, cells)) for c, e in cases))


def _plans(ensemble: Ensemble, cells: list[GridCell]) -> tuple[Management, ...]:
    """Cells of one plan stand together, and its tables are read once for them all."""
    plans = {cell.plan.name: cell.plan for cell in cells}
    if any(plans[cell.plan.name] is not cell.plan for cell in cells):
        raise InputError("Two options or plans have the same name. Give each its own.")
    return tuple(
        prepared
        for name, plan in plans.items()
        for prepared in prepare_plan(
            plan, ensemble.scenario, [cell.level for cell in cells if cell.plan.name == name]
        )
    )


def _case(
    ensemble: Ensemble,
    ensembles: list[Ensemble],
    cells: list[GridCell],
    settings: ProjectionSettings,
    measures: bool,
) -> EnsembleJob:
    scenario, plans = ensemble.scenario, _plans(ensemble, cells)
    regions = tuple(map(tuple, np.array(list(regions_of(scenario).values())).tolist()))
    design = Design(
        ensemble.structure, settings.fishing_years, settings.recovery_years, regions * measures
    )
    (idle,) = prepare_plan(UNFISHED, scenario, [Level(scale=0.0)])
    growth = None
    if settings.growth is not None:
        steps = design.years * len(scenario.seasons)
        growth = load_growth(settings.growth, scenario, steps)[..., None]
    shared = np.array([ensemble.stocks.index(stock) for stock in shared_stocks(ensembles)], int)
    return EnsembleJob(
        design,
        projection_starts={},
        unfished={plan.partition: replace(idle, partition=plan.partition) for plan in plans},
        plans=plans,
        growth=growth,
        unfished_growth=None if getattr(settings, "baseline", "") == "without-growth" else growth,
        shared_events=np.concatenate([[0], 1 + shared, 1 + len(ensemble.stocks) + shared]),
    )


def _what_it_computes(plan: Management) -> str:
    """The rule's program as text, with every constant that it uses, however deeply nested."""
    seen = example_observation(plan.partition.n_ssmus)
    rule = jax.jit(lambda *arguments: plan.strategy.rule(*arguments))
    return rule.lower(seen, plan.strategy.memory).as_text()
