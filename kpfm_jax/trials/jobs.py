"""A grid of projections, prepared once and then run on any trials, anywhere."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from kpfm_jax.core.engine.devices import Devices
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.noise import NoiseLevels
from kpfm_jax.core.notices import notify
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.management.options import Level, allows
from kpfm_jax.management.plans import Management, example_observation, prepare_plan
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.models.dynamics import ProjectionStart, for_all_trials
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import Layout, StockName
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.idle_settings import name_idle_settings
from kpfm_jax.trials.measures import regions_of
from kpfm_jax.trials.projection import Design
from kpfm_jax.trials.settings import NoiseSettings, ProjectionSettings, TrialSettings

NO_FISHING = PlanSettings(name="unfished", option="stock")
MEMBERS_AT_ONCE = 128


class GridCell(NamedTuple):
    """One plan at one catch level."""

    plan: PlanSettings
    level: Level


UNFISHED = GridCell(NO_FISHING, Level(scale=0.0))


def cells_of(
    plan: PlanSettings, levels: list[Level], asked: list[Level], is_named: bool
) -> list[GridCell]:
    """The plan at the levels that it is defined for, with a warning if it leaves some `asked` out.

    A plan that the user named, and that is defined for none, gets one, and will say why it fails.
    """
    allowed = [level for level in dict.fromkeys(levels) if allows(plan.option or "", level)]
    allowed = allowed or levels[:is_named]
    if is_named and {*asked} - {*allowed}:
        notify(f"{plan.name!r} is defined only up to the trigger level, so is not run above it.")
    return [GridCell(plan, level) for level in allowed]


@dataclass(frozen=True)
class ModelJob:
    """One model's share of a job."""

    design: Design
    projection_starts: dict[Partition, ProjectionStart]
    unfished: dict[Partition, Management]
    plans: tuple[Management, ...]  # one for each cell
    left_out_of_baseline: tuple[int, ...]  # the drivers that do not act on the unfished runs
    is_cheap: bool
    shared_events: np.ndarray  # its rows of `bad_events` that every case has


class Keeping(NamedTuple):
    """What a grid keeps of single trials: some of `grid.KEPT`, for the first so many."""

    names: tuple[str, ...] = ()
    trials: int = 0


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that decides the outcome of a trial, given its number."""

    cases: tuple[ModelJob, ...]
    chance: NoiseLevels
    devices: Devices
    rules: tuple[str, ...]  # what users' own rules compute, since a function's name does not say
    keeps: Keeping = field(default_factory=Keeping)
    # Whether a last cell follows the others, with no fishing but with every driver.
    judges_unfished: bool = False

    def with_each_case(self, **changes: Any) -> Self:
        """The job with these fields of its cases replaced."""
        return replace(self, cases=tuple(replace(case, **changes) for case in self.cases))

    def keeping(self, steps: bool = False, adults: bool = False) -> Self:
        """The job with this much kept of each trial's path."""
        designs = (replace(c.design, keep_steps=steps, keep_adults=adults) for c in self.cases)
        each = zip(self.cases, designs, strict=True)
        return replace(self, cases=tuple(replace(case, design=design) for case, design in each))

    def of_first_members(self, count: int) -> Self:
        """The job without the starts of any later members, which are most of its memory."""

        def first(values: np.ndarray) -> np.ndarray:
            # One alone would be taken for an array that all members share, and compiled anew.
            return values[..., : max(count, 2)].copy()

        def cut(case: ModelJob) -> ModelJob:
            starts = {x: jax.tree.map(first, start) for x, start in case.projection_starts.items()}
            return replace(case, projection_starts=starts)

        return replace(self, cases=tuple(map(cut, self.cases)))

    def shaped_like(self, other: "Job") -> Self:
        """The same job, made to share the other's compiled projections if its model can.

        An array that all its members share is repeated wherever the other's members differ.
        """

        def shaped(case: ModelJob, like: ModelJob) -> ModelJob:
            if case.design != like.design:
                return case
            starts = {
                split: _as_wide_as(start, like.projection_starts.get(split, start))
                for split, start in case.projection_starts.items()
            }
            return replace(case, projection_starts=starts)

        return replace(self, cases=tuple(map(shaped, self.cases, other.cases)))


def _as_wide_as(start: ProjectionStart, like: ProjectionStart) -> ProjectionStart:
    # Drivers act before the projection does, so they have no part in how it is compiled.
    like = like._replace(effects=start.effects, exposures=start.exposures)
    if len({jax.tree.structure(start), jax.tree.structure(like)}) > 1:
        return start

    def as_wide(values: np.ndarray, pattern: np.ndarray) -> np.ndarray:
        return values.repeat(2, axis=-1) if values.shape[-1] == 1 < pattern.shape[-1] else values

    return jax.tree.map(as_wide, start, like)


def shared_stocks(models: list[OperatingModel]) -> tuple[StockName, ...]:
    """The stocks that every model has: those that an average can be given for."""
    each = [model.layout.stock_names for model in models]
    return tuple(stock for stock in each[0] if all(stock in names for names in each))


def make_job(
    models: list[OperatingModel],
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
    checked = [_case(e, models, cells, settings, measures) for e in models]

    name_idle_settings(settings, [model.layout for model in models], cells, seed, measures)

    def with_starts(pair: tuple[OperatingModel, ModelJob]) -> ModelJob:
        model, case = pair
        model.check_catch_is_taken()
        years = case.design.years
        starts = {split: projection_starts(model, split, members, years) for split in case.unfished}
        return replace(case, projection_starts=starts)

    cases = tuple(in_threads(with_starts, zip(models, checked, strict=True)))
    own = {
        cell.plan.name: plan
        for cell, plan in zip(cells, cases[0].plans, strict=True)
        if cell.plan.has_own_rule
    }
    rules = tuple(_what_it_computes(plan, models[0].layout) for plan in own.values())
    return Job(cases, noise_levels(seed, settings.noise, settings.deterministic), devices, rules)


def noise_levels(seed: int, sizes: NoiseSettings, deterministic: bool = False) -> NoiseLevels:
    """The chance that these settings describe."""
    return NoiseLevels(np.array(seed, np.uint32), **vars(sizes), switch=float(not deterministic))


def projection_starts(
    model: OperatingModel, partition: Partition, count: int, years: int
) -> ProjectionStart:
    """The first `count` members' starts on a last axis, with their drivers for so many `years`.

    An array that they all share keeps a last axis of length 1.
    """
    members = range(min(count, model.size))
    batches = (members[first:][:MEMBERS_AT_ONCE] for first in members[::MEMBERS_AT_ONCE])

    def last(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values[:1] if _are_alike(values) else values, 0, -1).copy()

    def joined(*parts: np.ndarray) -> np.ndarray:
        if all(part.shape[-1] == 1 for part in parts) and _are_alike(np.array(parts)):
            return parts[0]
        whole = [x.repeat(MEMBERS_AT_ONCE if x.shape[-1] == 1 else 1, axis=-1) for x in parts]
        return np.concatenate(whole, axis=-1)[..., : len(members)]

    each = [jax.tree.map(last, model.projection_starts(batch, partition)) for batch in batches]
    return jax.tree.map(joined, *each)._replace(exposures=for_all_trials(model.exposures(years)))


def _are_alike(values: np.ndarray) -> bool:
    """Whether all along the first axis are the same, but for rounding."""
    if values.dtype.kind != "f":
        return bool((values == values[0]).all())
    return np.allclose(values, values[0], rtol=1e-14, atol=0)


def with_cells(job: Job, models: list[OperatingModel], cells: list[GridCell]) -> Job:
    """The job for other cells, whose plans split no SSMU in a way that the job's did not."""
    cases = zip(job.cases, models, strict=True)
    return replace(job, cases=tuple(replace(c, plans=_plans(e, cells)) for c, e in cases))


def _plans(model: OperatingModel, cells: list[GridCell]) -> tuple[Management, ...]:
    """Cells of one plan stand together, and its tables are read once for them all."""
    plans = {cell.plan.name: cell.plan for cell in cells}
    if any(plans[cell.plan.name] is not cell.plan for cell in cells):
        raise InputError("Two options or plans have the same name. Give each its own.")
    return tuple(
        prepared
        for name, plan in plans.items()
        for prepared in prepare_plan(
            plan, model, [cell.level for cell in cells if cell.plan.name == name]
        )
    )


def _case(
    model: OperatingModel,
    models: list[OperatingModel],
    cells: list[GridCell],
    settings: ProjectionSettings,
    measures: bool,
) -> ModelJob:
    layout, plans = model.layout, _plans(model, cells)
    regions = tuple(map(tuple, np.array(list(regions_of(layout).values())).tolist()))
    years = settings.fishing_years, settings.recovery_years
    design = Design(model.dynamics, layout.season_order, *years, regions * measures)
    if isinstance(settings, TrialSettings):
        design = replace(design, depleted_below=settings.depleted_below)
    (idle,) = prepare_plan(NO_FISHING, model, [Level(scale=0.0)])
    shared = np.array([layout.stock_names.index(stock) for stock in shared_stocks(models)], int)
    return ModelJob(
        design,
        projection_starts={},
        unfished={
            plan.partition: replace(
                idle,
                partition=plan.partition,
                timing=plan.timing,
                outside_t=np.zeros_like(plan.outside_t),
            )
            for plan in plans
        },
        plans=plans,
        left_out_of_baseline=_left_out_of_baseline(model, settings),
        is_cheap=model.is_cheap,
        shared_events=np.concatenate([[0], 1 + shared, 1 + len(layout.stocks) + shared]),
    )


def _left_out_of_baseline(model: OperatingModel, settings: ProjectionSettings) -> tuple[int, ...]:
    """The positions among the model's drivers of those that the unfished runs go without."""
    names = settings.left_out_of_baseline()
    return tuple(index for index, driver in enumerate(model.drivers) if driver.name in names)


def _what_it_computes(plan: Management, layout: Layout) -> str:
    """The rule's program as text, with every constant that it uses, however deeply nested."""
    seen = example_observation(layout)
    rule = jax.jit(lambda *arguments: plan.strategy.rule(*arguments))
    return rule.lower(seen, plan.strategy.memory).as_text()
