"""What a fit says of counts: new ones, and each of its own given all the others."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr

from kpfm_jax.core.arithmetic import log
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.inference.sample.posterior_tables import QUANTILES
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.inference.state_space.fit import Problem
from kpfm_jax.inference.state_space.stocks import placed
from kpfm_jax.models.present.building import carried_on
from kpfm_jax.models.present.chance import YearlyNormals
from kpfm_jax.models.present.state_space import Normals, StateSpace


def mixture_quantiles(means: np.ndarray, sd: Array | float) -> dict[str, np.ndarray]:
    """The median and 90% interval of an even mixture of normals, with `means` [draw, ...]."""
    levels = np.array([*QUANTILES.values()]).reshape(-1, *[1] * (means.ndim - 1))
    low, high = means.min(axis=0) - 2 * sd + 0 * levels, means.max(axis=0) + 2 * sd + 0 * levels
    for _ in range(18):
        middle = (low + high) / 2
        is_below = ndtr((middle[:, None] - means) / sd).mean(axis=1) < levels
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return dict(zip(QUANTILES, (low + high) / 2, strict=True))


@jit_one_run
def _path(space: StateSpace, normals: Normals) -> Array:
    adults = space.history(normals).record.predators[:, 0]
    return log(adults[:, np.array(space.roles.sharing.counted, int)].T).clip(-300.0)


def paths_of(problem: Problem, points: np.ndarray, more_years: int, seed: int) -> np.ndarray:
    """Log abundances plus year effects [draw, counted, year]. Later years have fresh chance."""
    space, sizes = problem.density.space, problem.colony_sizes
    longer, generator = carried_on(space, more_years), np.random.default_rng([seed, 2])
    shapes, on_device, paths = longer.zeros().yearly, jax.device_put(longer), []
    for point in points:
        # A generator for each source, so that asking for later years changes no earlier one.
        normals, own = space.unpacked(point), generator.spawn(len(shapes))
        yearly = (
            np.vstack([past, fresh.standard_normal(whole[len(past) :].shape)])
            for past, whole, fresh in zip(normals.yearly, shapes, own, strict=True)
        )
        paths.append(_path(on_device, normals._replace(yearly=YearlyNormals(*yearly))))
    past, later = np.split(np.array(paths), [space.n_years], axis=2)
    mean, slope = problem.colonies.given_year_effects(sizes).plus_year_effects(sizes.year_sd, past)
    draws = generator.standard_normal((space.n_years + more_years, *past.shape[:2]))
    before, after = np.split(sizes.year_sd * np.moveaxis(draws, 0, 2), [space.n_years], axis=2)
    spread = np.einsum("sij,dsj->dsi", np.linalg.cholesky(slope), before, optimize=True)
    return np.concatenate([mean + spread, later + after], axis=2)


def new_counts(
    problem: Problem, points: np.ndarray, wanted: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """For each row, a new count's `low`, `median` and `high`, and its series' `last_count`.

    They are blank for a series that the fit has no count of.
    """
    scenario, counts = problem.scenario, problem.counts
    more_years = max(wanted["year"].max() - scenario.last_year, 0) if len(wanted) else 0
    paths = paths_of(problem, points, int(more_years), seed)
    known = {}
    members = [(b, i) for b in problem.colonies.batches for i in range(len(b.stock))]
    # Of two tables' series with one name, that which was counted last stands.
    for batch, index in sorted(members, key=lambda pair: pair[0].year[pair[1], -1]):
        first = counts.iloc[batch.row[index, 0]]
        known[first["stock"], first["species"], first["given_series"].casefold()] = batch, index
    of_any_species = {(stock, name): found for (stock, _, name), found in known.items()}

    table = pd.DataFrame(np.nan, wanted.index, [*QUANTILES, "last_count"])
    for row in placed(wanted.assign(stock=0, kind="", source=""), scenario).itertuples():
        name = row.given_series.casefold()
        # A species on one side alone is no mismatch, but two different ones are.
        found = known.get((row.stock, row.species, name), known.get((row.stock, "", name)))
        if not (found or row.species):
            found = of_any_species.get((row.stock, name))
        if found and row.year >= scenario.first_year:
            one = found[0].with_a_new_count(found[1], row.year - scenario.first_year)
            means, sd = one.given_the_others(problem.colony_sizes, paths)
            logs = [*mixture_quantiles(means[:, 0, -1], sd[0, -1]).values(), one.log_value[0, -2]]
            table.loc[row.Index] = np.exp(logs)
    return table


class LikeTheObserved(NamedTuple):
    """What a fit says of its own rows. A series' only count is left blank in both tables."""

    intervals: pd.DataFrame  # the `median`, `low` and `high` of a new observation like each
    misfits: pd.DataFrame  # `log_error`, log(model / observed); and `residual`, that in sds
    log_start: np.ndarray  # each stock's median


@jit_one_run
def _expected(density: Density, point: Array) -> tuple[Array, list[tuple[Array, Array, Array]]]:
    """The log starts; and for each term its expected logs, log errors and residuals."""
    prediction = density.prediction(density.space.history(density.space.unpacked(point)))
    return prediction.log_start, [
        (
            term.log_expected(prediction, point, density.errors),
            term.log_errors(prediction),
            term.residuals(prediction, point, density.errors),
        )
        for term in density.terms
    ]


def like_the_observed(problem: Problem, points: np.ndarray) -> LikeTheObserved:
    """Each row beside these draws. A count is predicted from the rest of its series."""
    density, rows = problem.density, problem.rows
    intervals = pd.DataFrame(np.nan, rows.index, list(QUANTILES))
    misfits = pd.DataFrame(np.nan, rows.index, ["log_error", "residual"])

    def enter(table: pd.DataFrame, index: pd.Index, columns: Iterable[np.ndarray]) -> None:
        table.loc[index] = np.column_stack([one.ravel() for one in columns])

    paths = paths_of(problem, points, 0, 0)
    for batch in problem.colonies.with_trends():
        index = problem.counts.index[batch.row.ravel()]
        means, sd = batch.given_the_others(problem.colony_sizes, paths)
        enter(intervals, index, mixture_quantiles(means, sd).values())
        log_errors = means.mean(axis=0) - batch.log_value
        enter(misfits, index, [log_errors, log_errors / np.hypot(sd, means.std(axis=0))])
    on_device = jax.device_put(density)
    each = [_expected(on_device, point) for point in points]
    log_start, by_term = jax.tree.map(lambda *draws: np.stack(draws), *jax.device_get(each))
    for term, (means, log_errors, residuals) in zip(density.terms, by_term, strict=True):
        index, spread = term.in_order(rows).index, term.spread(points[0], density.errors)
        enter(intervals, index, mixture_quantiles(means, np.asarray(spread)).values())
        enter(misfits, index, [log_errors.mean(axis=0), residuals.mean(axis=0)])
    return LikeTheObserved(np.exp(intervals), misfits, np.median(log_start, axis=0))
