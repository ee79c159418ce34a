"""What a fit says of observations: new counts, and each of its own rows given all the others."""

from collections.abc import Iterable
from functools import partial
from math import ceil
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr
from scipy.stats import norm

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.inference.observations.counts import Counts
from kpfm_jax.inference.posterior_groups import Observed, for_each_draw
from kpfm_jax.inference.state_space.fit import StateSpaceProblem
from kpfm_jax.inference.state_space.histories import DrawnHistory
from kpfm_jax.inference.state_space.stocks import placed
from kpfm_jax.models.present.process_noise import YearlyNormals
from kpfm_jax.models.present.state_space import Draw, StateSpace
from kpfm_jax.models.protocol import LEAST_LOG
from kpfm_jax.trials.tables import QUANTILES

DRAWS_FOR_AN_INTERVAL = 200  # of an observation that was fitted
BISECTIONS = 18


def mixture_quantiles(means: np.ndarray, sd: Array | float) -> dict[str, np.ndarray]:
    """The median and 90% interval of an even mixture of normals, with `means` [draw, ...]."""
    levels = np.array([*QUANTILES.values()]).reshape(-1, *[1] * (means.ndim - 1))
    shape = len(levels), *means.shape[1:]
    low = np.broadcast_to((means - 2 * sd).min(axis=0), shape)
    high = np.broadcast_to((means + 2 * sd).max(axis=0), shape)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_below = ndtr((middle[:, None] - means) / sd).mean(axis=1) < levels
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return dict(zip(QUANTILES, (low + high) / 2, strict=True))


def _with_year_effects(
    problem: StateSpaceProblem, log_abundance: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """The counted stocks' paths plus their year effects [draw, counted, year].

    `log_abundance` is [chain, draw, year, stock]. The effects of the fitted years are drawn given
    the counts, and those of any later years afresh.
    """
    space, sds = problem.density.space, problem.colony_sds
    paths = np.concatenate(log_abundance)[..., list(space.sharing.counted)].swapaxes(1, 2)
    past, later = np.split(paths, [space.n_years], axis=2)
    mean, slope = problem.colonies.given_year_effects(sds).plus_year_effects(sds.year_sd, past)
    # Years come first, so that asking for later years changes no earlier one.
    normals = np.moveaxis(generator.standard_normal((paths.shape[2], *paths.shape[:2])), 0, 2)
    before, after = np.split(sds.year_sd * normals, [space.n_years], axis=2)
    scatter = np.einsum("sij,dsj->dsi", np.linalg.cholesky(slope), before, optimize=True)
    return np.concatenate([mean + scatter, later + after], axis=2)


@jit_one_run
def _log_abundance(space: StateSpace, draw: Draw) -> Array:
    return space.run(draw).prediction().log_abundance


def _paths_with_later_years(
    problem: StateSpaceProblem, draws: Draw, years: int, seed: int
) -> np.ndarray:
    """Paths plus year effects [draw, counted, year], with fresh noise for so many more years."""
    longer = problem.density.space.carried_on(problem.scenario, years)
    generator, shape = np.random.default_rng([seed, 2]), draws.values.shape[:2]
    # A generator for each source, so that asking for later years changes no earlier one.
    sources = zip(draws.normals.yearly, longer.zeros().yearly, generator.spawn(4), strict=True)
    yearly = []
    for past, whole, own in sources:
        fresh = own.standard_normal((len(whole) - past.shape[2], *shape, whole.shape[1]))
        yearly.append(np.concatenate([past, np.moveaxis(fresh, 0, 2)], axis=2))
    draws = draws._replace(normals=draws.normals._replace(yearly=YearlyNormals(*yearly)))
    logs = for_each_draw(partial(_log_abundance, jax.device_put(longer)), draws)
    return _with_year_effects(problem, logs, generator)


def new_counts(
    problem: StateSpaceProblem, draws: Draw, wanted: pd.DataFrame, seed: int
) -> pd.DataFrame:
    """For each row, a new count's `low`, `median` and `high`, and its series' `last_count`.

    They are blank for a series that the fit has no count of. If the rows have a `value`, its
    `log_score` is the log of the predictive density of its log.
    """
    scenario, counts = problem.scenario, problem.counts
    more_years = max(wanted["year"].max() - scenario.last_year, 0) if len(wanted) else 0
    paths = _paths_with_later_years(problem, draws, int(more_years), seed)
    known = {}
    members = [(b, i) for b in problem.colonies.batches for i in range(len(b.stock))]
    # Of two tables' series with one name, that which was counted last stands.
    for batch, index in sorted(members, key=lambda pair: pair[0].year[pair[1], -1]):
        first = counts.iloc[batch.row[index, 0]]
        known[first["stock"], first["species"], first["given_series"].casefold()] = batch, index
    of_any_species = {(stock, name): found for (stock, _, name), found in known.items()}

    table = pd.DataFrame(np.nan, wanted.index, [*QUANTILES, "last_count", "log_score"])
    for row in placed(
        wanted.assign(stock=0, kind="", source="", stocks=[()] * len(wanted)), scenario
    ).itertuples():
        name = row.given_series.casefold()
        # A species on one side alone is no mismatch, but two different ones are.
        found = known.get((row.stock, row.species, name), known.get((row.stock, "", name)))
        if not (found or row.species):
            found = of_any_species.get((row.stock, name))
        if found and row.year >= scenario.first_year:
            one = found[0].with_a_new_count(found[1], row.year - scenario.first_year)
            means, sd = one.given_the_others(problem.colony_sds, paths)
            means, sd = means[:, 0, -1], sd[0, -1]
            logs = [*mixture_quantiles(means, sd).values(), one.log_value[0, -2]]
            densities = norm.logpdf(np.log(getattr(row, "value", np.nan)), means, sd)
            table.loc[row.Index] = [*np.exp(logs), logsumexp(densities, b=1 / len(means))]
    return table


class LikeTheObserved(NamedTuple):
    """What a fit says of its own rows. A series' only count is left blank, or left out."""

    intervals: pd.DataFrame  # the `median`, `low` and `high` of a new observation like each
    misfits: pd.DataFrame  # `log_error`, log(model / observed); and `residual`, that in sds
    kinds: list[Observed]


def like_the_observed(
    problem: StateSpaceProblem, histories: DrawnHistory, seed: int
) -> LikeTheObserved:
    """Each row beside these histories. A count is predicted from the rest of its series."""
    density, rows, generator = problem.density, problem.rows, np.random.default_rng([seed, 4])
    intervals = pd.DataFrame(np.nan, rows.index, list(QUANTILES))
    misfits = pd.DataFrame(np.nan, rows.index, ["log_error", "residual"])
    shape = histories.values.shape[:2]
    some = slice(None, None, ceil(shape[0] * shape[1] / DRAWS_FOR_AN_INTERVAL))

    def enter(table: pd.DataFrame, index: pd.Index, columns: Iterable[np.ndarray]) -> None:
        table.loc[index] = np.column_stack([one.ravel() for one in columns])

    with np.errstate(divide="ignore"):
        log_abundance = np.log(histories.abundance).clip(LEAST_LOG)
    paths, simulated, log_likelihoods = (
        _with_year_effects(problem, log_abundance, generator),
        [],
        [],
    )
    batches = list(problem.colonies.with_trends())
    for batch in batches:
        index = problem.counts.index[batch.row.ravel()]
        means, sd = batch.given_the_others(problem.colony_sds, paths)
        enter(intervals, index, map(np.exp, mixture_quantiles(means[some], sd).values()))
        log_errors = means.mean(axis=0) - batch.log_value
        enter(misfits, index, [log_errors, log_errors / np.hypot(sd, means.std(axis=0))])
        simulated.append(generator.normal(means, sd).reshape(*shape, -1))
        log_likelihoods.append(batch.log_likelihood(problem.colony_sds, paths).reshape(*shape, -1))

    kinds = []
    if batches:
        counts = problem.counts.iloc[np.concatenate([batch.row.ravel() for batch in batches])]
        firsts = problem.counts.iloc[np.concatenate([batch.row[:, 0] for batch in batches])]
        kinds.append(
            Observed(
                name=Counts.name,
                labels=[f"{row.series} {row.year}" for row in counts.itertuples()],
                values=counts["value"].to_numpy(float),
                simulated_logs=np.concatenate(simulated, axis=2),
                simulated=np.exp(np.concatenate(simulated, axis=2)),
                set_name="series",
                set_labels=list(firsts["series"]),
                log_likelihood=np.concatenate(log_likelihoods, axis=2),
            )
        )
    for term, comparison in zip(density.terms, histories.comparisons, strict=True):
        own, each = term.in_order(rows), jax.tree.map(np.concatenate, comparison)
        quantiles = mixture_quantiles(each.log_expected[some], each.spread[some])
        enter(intervals, own.index, map(term.unscaled, quantiles.values()))
        enter(misfits, own.index, [each.log_errors.mean(axis=0), each.residuals.mean(axis=0)])
        kinds.append(Observed.of(term, own, comparison, density.assumptions.errors, generator))
    return LikeTheObserved(intervals, misfits, kinds)
