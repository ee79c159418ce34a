"""Running the trials, and reducing each programme's data in them to a few summaries."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from kpfm_jax.analyses.monitor.surveys import Survey, Surveys
from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays
from kpfm_jax.inference.observations.term import Term
from kpfm_jax.management import strategies
from kpfm_jax.management.plans import Management
from kpfm_jax.management.strategies import Observation, Strategy
from kpfm_jax.models.dynamics import ProjectionStart, Trajectory
from kpfm_jax.models.kpfm.history import prediction_from
from kpfm_jax.trials.driver import Runner, runners_of
from kpfm_jax.trials.jobs import Job
from kpfm_jax.trials.metrics import is_finite

TRIALS_A_CHUNK = 256
# The positions of a job's plans. The second is only to tell where fishing is heavy.
AS_PLANNED, AT_A_NOMINAL_LIMIT, IN_ALTERNATE_YEARS = range(3)


@dataclass(frozen=True, eq=False)
class MonitoringJob:
    """All that decides the summaries of a chunk of trials, under one model."""

    job: Job
    surveys: Surveys
    alternates: tuple[bool, ...]  # [programme]
    horizons: tuple[int, ...]
    valued_years: int


def in_alternate_years(plan: Management) -> Management:
    """The plan with twice its catch in years 1, 3 and so on, and with none in the others."""
    return replace(plan, strategy=strategies.revised(plan.strategy, Strategy(Partial(_alternate))))


def _alternate(seen: Observation, memory: None) -> tuple[Array, None]:
    assert seen.planned_t is not None
    return jnp.where(seen.year % 2 == 0, 2 * seen.planned_t, 0), memory


class _Sensitivities(NamedTuple):
    """The only parameters that the terms of a programme read."""

    phi: Float[Array, "season stock"]
    jphi: Float[Array, "stock"]


@jax.jit
def _expected(
    terms: tuple[Term, ...], paths: Trajectory, start: ProjectionStart, membership: Array
) -> Float[Array, "row trial"]:
    """Each term's prediction for its rows, from a block's every step."""
    seasons, trials = len(start.constants), paths.abundance.shape[-1]

    def of_trial(steps: Trajectory, given: _Sensitivities) -> Array:
        steps = steps._replace(
            krill_t=steps.krill_t @ membership.T, krill=steps.krill @ membership.T
        )
        yearly = jax.tree.map(lambda x: x.reshape(-1, seasons, x.shape[-1]), steps)
        prediction = prediction_from(yearly, yearly.abundance[0, 0], given)
        return jnp.concatenate([term.log_model(prediction) for term in terms])

    assert start.phi is not None
    given = _Sensitivities(start.phi[None], start.constants[0].jphi)
    given = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], trials)), given)
    return jax.vmap(of_trial, -1, -1)(paths, given)


def simulate(monitoring: MonitoringJob, trials: range) -> Arrays:
    """Each trial's `effect` [stock], and the summaries of each programme's data in it.

    Those for the tests are [fished then unfished, summary, trial]. A failed trial's are NaN.
    """
    (runner,), seed = runners_of(monitoring.job), int(monitoring.job.chance.seed)
    plans = [AS_PLANNED, *([IN_ALTERNATE_YEARS] if any(monitoring.alternates) else [])]
    blocks = [_block(runner, monitoring.surveys, plans, x) for x in runner.devices.blocks(trials)]
    effect, expected = (
        np.concatenate(x, -1)[..., : len(trials)] for x in zip(*blocks, strict=True)
    )
    found = {"each/effect": effect}
    for index, surveys in enumerate(monitoring.surveys.by_programme):
        alternates = monitoring.alternates[index]
        # Fished and unfished data have the same errors, so with no catch they are the same.
        data = [one.observed(expected[[1 + alternates, 0]], seed, trials.start) for one in surveys]
        for years in monitoring.horizons:
            found[f"each/{index}/{years}"] = changes(surveys, data, years, alternates)
        fished = [own[0] for own in data]
        found[f"each/{index}/valued"] = summaries(
            surveys, fished, monitoring.valued_years, alternates
        )
    return {name: values.astype(np.float32) for name, values in found.items()}


def _block(
    runner: Runner, surveys: Surveys, plans: list[int], numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The effects [stock, trial], and what each row expects [unfished then plan, row, trial]."""
    block, partition = runner.block(numbers), runner.plans[AS_PLANNED].partition
    unfished = runner.without_fishing(block)[partition]
    fished = [runner.project(block, runner.plans[index]) for index in plans]
    start = block.starts[partition]._replace(effects=None, exposures=(), state=None)
    ok = np.all([is_finite(one, unfished) for one in fished], axis=0)
    expected = [
        _expected(surveys.terms, one.paths, start, partition.membership)
        for one in (unfished, *fished)
    ]
    effect = ratio(fished[0].after_fishing, unfished.after_fishing, 1.0)
    return np.where(ok, effect, np.nan), np.where(ok, np.array(expected, float), np.nan)


def harvest_pressure(monitoring: MonitoringJob, trials: range) -> Arrays:
    """Each SSMU's `pressure`: the catch allocated to it over its krill, at a nominal limit."""
    (runner,) = runners_of(monitoring.job)
    plan, sums = runner.plans[AT_A_NOMINAL_LIMIT], []
    for numbers in runner.devices.blocks(trials):
        paths = runner.project(runner.block(numbers), plan).paths
        assert paths is not None
        sums.append(np.array([paths.allocated_t, paths.krill_t]).sum(axis=1))
    each = plan.partition.membership @ np.concatenate(sums, axis=-1)[..., : len(trials)]
    allocated_t, krill_t = np.nansum(each, axis=-1)
    return {"pressure": allocated_t / np.where(krill_t > 0, krill_t, np.inf)}


def changes(
    surveys: tuple[Survey, ...], data: list[np.ndarray], years: int, alternates: bool
) -> Float[np.ndarray, "*run summary trial"]:
    """Each series' least-squares trend in so many years; 0 if it has under two rows by then.

    With alternate years, each series' mean in the fallow years less that in the others follows.
    """
    trends, contrasts = [], []
    for survey, values in zip(surveys, data, strict=True):
        is_made = survey.years <= years
        trends.append(_slope_weights(survey.years, is_made) @ values)
        contrasts.append(_slope_weights(1.0 * (survey.years % 2 == 0), is_made) @ values)
    return np.stack(trends + contrasts if alternates else trends, axis=-2)


def _slope_weights(x: np.ndarray, is_made: np.ndarray) -> np.ndarray:
    """The weights on a series' rows that give its slope on x, in the rows that have been made."""
    centred = is_made * (x - x[is_made].sum() / max(is_made.sum(), 1))
    return centred / max(centred @ centred, 1e-300)


def summaries(
    surveys: tuple[Survey, ...], data: list[np.ndarray], years: int, alternates: bool
) -> Float[np.ndarray, "summary trial"]:
    """What so many years of data could tell: their `changes`, any levels, and their swings.

    A kind's swing is the log variance over years of its series' mean departure from their own
    means. It tells how strongly they follow the krill, which rise and fall together.
    """
    rows = [*changes(surveys, data, years, alternates)]
    departures: dict[str, dict[int, list[np.ndarray]]] = {}
    for survey, values in zip(surveys, data, strict=True):
        if (is_made := survey.years <= years).any():
            mean = values[is_made].mean(axis=0)
            rows += [mean] if survey.has_a_scale else []
            for year, value in zip(survey.years[is_made], values[is_made], strict=True):
                departures.setdefault(survey.kind, {}).setdefault(year, []).append(value - mean)
    for by_year in departures.values():
        swing = np.var([np.mean(each, axis=0) for each in by_year.values()], axis=0)
        rows.append(np.log(swing + 1e-12))
    return np.array(rows)
