"""Running plans at chosen scales, and holding their risks against the limits."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from kpfm_jax.analyses.advise.settings import AdviceSettings
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.management.options import Level
from kpfm_jax.management.plans import Management
from kpfm_jax.management.settings import TRIGGER_SCALE, TRIGGER_TONNES, PlanSettings
from kpfm_jax.models.places import ALL_SCENARIOS
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials import tables
from kpfm_jax.trials.driver import Runner
from kpfm_jax.trials.grid import run_grid
from kpfm_jax.trials.jobs import GridCell, Job, ModelJob, with_cells

LEAST_MOVEMENT = "the tenth of draws with least movement"
TONNES_IN_A_SCALE = TRIGGER_TONNES / TRIGGER_SCALE


class Point(NamedTuple):
    """One plan at one scale. Tonnes are yearly, and averaged over the scenarios."""

    plan: PlanSettings
    scale: float
    limit_t: float
    catch_t: float
    failed: int  # trials
    risks: pd.DataFrame  # as in risk.csv, with the `limit` on each row that has one
    judged: pd.DataFrame  # the rows that limits may apply to, with their `excess` over them

    @property
    def is_safe(self) -> bool:
        """Whether every risk is below its limit by the margin."""
        return not (self.judged["excess"] > 0).any()

    @property
    def is_within_limits(self) -> bool:
        """Whether every risk is at most its limit, with no margin."""
        limited = self.judged.dropna(subset="limit")
        return bool((limited["risk"] <= limited["limit"]).all())

    @property
    def tightest(self) -> pd.Series:
        """The risk that is furthest over its limit, or else nearest to it."""
        return self.judged.loc[self.judged["excess"].idxmax()]


@dataclass(frozen=True)
class Appraiser:
    """The scenarios, limits and trials that plans are tried against."""

    job: Job
    models: list[OperatingModel]
    settings: AdviceSettings
    limits: dict[str, float]  # by metric
    engine: Engine
    trials: range

    @property
    def scenarios(self) -> list[OperatingModel]:
        """The models, without a posterior's tenth that follows it."""
        return [model for model in self.models if model.name != LEAST_MOVEMENT]

    @property
    def judges_each(self) -> bool:
        """Whether the limits hold in every model, and not for an average or a whole posterior."""
        return self.settings.each_scenario or self.settings.worst_case or self.has_hypotheses

    @property
    def has_hypotheses(self) -> bool:
        """Whether its models are hypotheses, which are never averaged."""
        return bool(self.settings.hypotheses) and len(self.scenarios) > 1

    def level(self, scale: float) -> Level:
        """The limit that a scale of the search stands for."""
        return Level(tonnes=scale * TONNES_IN_A_SCALE) if self.settings.in_tonnes else Level(scale)

    def without_the_tenth(self) -> Self:
        """One that runs only the `scenarios`."""
        job = replace(self.job, cases=self.job.cases[: len(self.scenarios)])
        return replace(self, job=job, models=self.scenarios)

    def without_recovery(self) -> Self:
        """One at half the cost, which stops when fishing does and cannot tell resilience."""
        cases = [replace(c, design=replace(c.design, recovery_years=0)) for c in self.job.cases]
        return replace(self, job=replace(self.job, cases=tuple(cases)))

    def points(self, wanted: list[tuple[PlanSettings, float]], description: str) -> list[Point]:
        """Try each plan at its scale. Those of one plan must stand together."""
        cells = [GridCell(plan, self.level(scale)) for plan, scale in wanted]
        job = with_cells(self.job, self.models, cells)
        sums = run_grid(job, self.trials, self.settings, self.engine, description)
        average = len(self.scenarios) > 1 and not self.has_hypotheses
        risk = tables.risk_table(self.models, cells, sums, average)
        tonnage = tables.tonnage_table(self.models, cells, job, sums, len(self.trials))
        found = []
        for (plan, scale), cell in zip(wanted, cells, strict=True):
            ((unit, amount),) = cell.level.as_given.items()
            own, tonnes = (
                table[(table["option"] == plan.name) & (table[unit] == amount)]
                for table in (risk, tonnage)
            )
            whole = tonnes[tonnes["scenario"] != LEAST_MOVEMENT]
            failed = int((tonnes if self.judges_each else whole)["failed"].sum())
            limit_t, catch_t = whole[["limit_t", "catch_t"]].mean(skipna=False)
            found.append(self.judged(Point(plan, scale, limit_t, catch_t, failed, own, own)))
        return found

    def judged(self, point: Point) -> Point:
        """The point, held against these limits."""
        risks, main = point.risks, self.models[0].name
        counts = risks["scenario"] == (ALL_SCENARIOS if len(self.scenarios) > 1 else main)
        if self.judges_each:
            counts = risks["scenario"] != ALL_SCENARIOS
        risks = risks.assign(limit=risks["metric"].map(self.limits).astype(float).where(counts))
        excess = excess_risk(risks[counts], self.settings.margin, point.failed / len(self.trials))
        return point._replace(risks=risks, judged=risks[counts].assign(excess=excess))

    def shares(self, wanted: list[tuple[PlanSettings, float]]) -> np.ndarray:
        """Each cell's share of all that a plan allocates without noise [plan, season, ssmu].

        It is the mean over scenarios, or over the first draws of a posterior.
        """
        job = self.without_the_tenth().without_recovery().job
        job = replace(
            with_cells(job, self.scenarios, [GridCell(p, self.level(x)) for p, x in wanted]),
            chance=job.chance._replace(switch=0.0),
        )
        job, draws = job.keeping(steps=True), range(min(self.models[0].size, 128))
        (found,) = run_chunks(_allocated, job, [draws], self.engine, "Shares")
        by_step = _rescaled(_rescaled(found["allocated"]).sum(axis=0))
        return by_step[:, np.argsort(self.models[0].layout.season_order)]


def _allocated(job: Job, trials: range) -> Arrays:
    """Tonnes [case, plan, step of the year, ssmu], over all years and these trials."""

    def of_plan(case: ModelJob, plan: Management) -> np.ndarray:
        tonnes = Runner(job, replace(case, plans=(plan,))).paths(trials).allocated_t[0]
        tonnes = plan.partition.membership @ np.nan_to_num(tonnes)
        return tonnes.reshape(case.design.years, -1, *tonnes.shape[1:]).sum(axis=(0, -1))

    return {"allocated": np.array([[of_plan(c, plan) for plan in c.plans] for c in job.cases])}


def excess_risk(risks: pd.DataFrame, margin: float, share_failed: float) -> pd.Series:
    """How far each risk, with `margin` standard errors added, lies over its limit.

    A share's standard error is taken as it would be at the limit, as in a score test: a count
    that is low by luck would otherwise get a small margin too. A failed trial counts as a bad
    one, and a risk that is unknown as 1.
    """
    risk, limit = risks["risk"], risks["limit"]
    is_share = (risks["metric"] != "services") & (risk > 0) & (risk < 1)
    widening = np.sqrt(limit * (1 - limit) / (risk * (1 - risk)).where(is_share))
    highest = risk + margin * risks["se"] * widening.fillna(1) + share_failed
    return highest.fillna(1).clip(upper=1) - limit


def _rescaled(weights: np.ndarray) -> np.ndarray:
    total = weights.sum(axis=(-2, -1), keepdims=True)
    return weights / np.where(total > 0, total, 1)
