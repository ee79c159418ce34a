"""Running plans at chosen scales, and holding their risks against the limits."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from kpfm_jax.analyses.advise.settings import AdviceSettings
from kpfm_jax.core.engine.chunks import Arrays, Engine
from kpfm_jax.management.options import Level
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.models.places import ALL_SCENARIOS
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials import tables
from kpfm_jax.trials.grid import run_grid
from kpfm_jax.trials.jobs import GridCell, Job, with_cells
from kpfm_jax.trials.measures import regions_of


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
    average: bool  # whether there are scenarios to average over

    def without_recovery(self) -> Self:
        """One at half the cost, which stops when fishing does and cannot tell resilience."""
        cases = []
        for case in self.job.cases:
            design = replace(case.design, recovery_years=0)
            growth, unfished = (
                None if table is None else table[: design.steps]
                for table in (case.growth, case.unfished_growth)
            )
            cases.append(replace(case, design=design, growth=growth, unfished_growth=unfished))
        return replace(self, job=replace(self.job, cases=tuple(cases)))

    def points(self, wanted: list[tuple[PlanSettings, float]], description: str) -> list[Point]:
        """Try each plan at its scale. Those of one plan must stand together."""
        cells, job, sums = self._run(self.job, wanted, self.trials, description)
        risk = tables.risk_table(self.models, cells, sums, self.average)
        tonnage = tables.tonnage_table(self.models, cells, job, sums, len(self.trials))
        on_average = self.average and not self.settings.each_scenario
        counts = (risk["scenario"] == ALL_SCENARIOS) == on_average
        risk["limit"] = risk["metric"].map(self.limits).astype(float).where(counts)
        found = []
        for plan, scale in wanted:
            own, tonnes = (
                table[(table["option"] == plan.name) & (table["scale"] == scale)]
                for table in (risk, tonnage)
            )
            failed, judged = int(tonnes["failed"].sum()), own[counts[own.index]]
            excess = excess_risk(judged, self.settings.margin, failed / len(self.trials))
            limit_t, catch_t = tonnes[["limit_t", "catch_t"]].mean(skipna=False)
            found.append(
                Point(plan, scale, limit_t, catch_t, failed, own, judged.assign(excess=excess))
            )
        return found

    def shares(self, wanted: list[tuple[PlanSettings, float]]) -> np.ndarray:
        """Each SSMU's share of all that a plan allocates without noise [plan, ssmu].

        It is the mean over scenarios, or over the first draws of a posterior.
        """
        n = self.models[0].layout.n_ssmus
        regions = tuple(map(tuple, list(regions_of(self.models[0].layout).values())[:n]))
        job = self.without_recovery().job
        job = replace(
            job,
            cases=tuple(replace(c, design=replace(c.design, regions=regions)) for c in job.cases),
            chance=job.chance._replace(switch=0.0),
        )
        draws = range(min(self.models[0].size, 128))
        _, _, sums = self._run(job, wanted, draws, "Shares")
        allocated = np.array([sums[f"{case}/measures"][:, 0] for case in range(len(job.cases))])
        return _rescaled(_rescaled(allocated).sum(axis=0))

    def _run(
        self, job: Job, wanted: list[tuple[PlanSettings, float]], trials: range, description: str
    ) -> tuple[list[GridCell], Job, Arrays]:
        cells = [GridCell(plan, Level(scale=scale)) for plan, scale in wanted]
        job = with_cells(job, self.models, cells)
        return cells, job, run_grid(job, trials, self.settings, self.engine, description)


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
    total = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(total > 0, total, 1)
