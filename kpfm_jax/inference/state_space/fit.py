"""From a scenario and its observations to draws of the state-space model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Integer

from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed
from kpfm_jax.files.driver_settings import DriverSettings
from kpfm_jax.files.drivers import with_drivers_to_fit
from kpfm_jax.inference.observations.counts import Counts
from kpfm_jax.inference.observations.term import Term
from kpfm_jax.inference.priors import PriorsAndErrors, compiled_form, priors_of
from kpfm_jax.inference.problem import unknowns_of
from kpfm_jax.inference.settings import Errors, Prior
from kpfm_jax.inference.state_space import stocks
from kpfm_jax.inference.state_space.chains import Lengths, run_chains, thinned
from kpfm_jax.inference.state_space.colonies import Colonies
from kpfm_jax.inference.state_space.density import (
    LOG_UNIFORM,
    NOT_HELD,
    STATED,
    UNIFORM,
    Density,
    prior_weights,
)
from kpfm_jax.inference.state_space.mode import (
    FIRST_STEPS,
    descended,
    linearised,
    mode_and_sds,
    with_sds,
)
from kpfm_jax.models.kpfm.history import History
from kpfm_jax.models.kpfm.predictor import MU
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.present.assumptions import ColonySds, PriorSds, ProcessSds
from kpfm_jax.models.present.species import split_by_species, with_sizes
from kpfm_jax.models.present.state_space import Draw, Form, plain_run, state_space
from kpfm_jax.models.unknowns import Unknown

MAX_UNKNOWNS = 5000  # The sampler holds several matrices of this size squared.


class Assumptions(NamedTuple):
    """All that a fit takes as given."""

    usual_priors: Mapping[Unknown, tuple[float, float]]  # the mean and sd of a shared unknown
    stated_priors: Mapping[str, Prior]  # a user's changes, by the unknown's name
    held_unknowns: Collection[Unknown]  # the shared ones for which the scenario's values stand
    form: Form
    prior_sds: PriorSds
    process_sds: ProcessSds
    colony_sds: ColonySds
    held_sds: Collection[str]  # those of the last two that are not to be estimated
    errors: Errors
    catch_sd: float
    level_sd: float
    by_species: bool
    drivers: Sequence[DriverSettings]
    terms: Sequence[type[Term]]


@dataclass(frozen=True, eq=False)
class StateSpaceProblem:
    """The model, with penguins split into species, and the observations placed in it."""

    scenario: Scenario
    still: Scenario | None  # the same without movement, if that is unknown
    rows: pd.DataFrame  # those that are used
    left_out: pd.DataFrame  # the others, each with its `reason`
    colonies: Colonies  # whose rows are those of `counts`
    colony_sds: ColonySds
    density: Density
    held_sds: tuple[str, ...]

    @property
    def counts(self) -> pd.DataFrame:
        """The counts at colonies."""
        return self.rows[self.rows["kind"].isin(Counts.kinds)]


def state_space_problem(
    scenario: Scenario, still: Scenario | None, rows: pd.DataFrame, assumed: Assumptions
) -> StateSpaceProblem:
    """The problem of fitting these rows of targets, all of which lie in the scenario's years."""
    shares = stocks.species_shares(scenario, rows) if assumed.by_species else {}
    scenario = with_drivers_to_fit(split_by_species(scenario, shares), assumed.drivers)
    if still is not None:
        still = split_by_species(still, shares)
    placed = stocks.placed(rows, scenario, assumed.by_species)
    rows, left_out = placed[placed["reason"] == ""], placed[placed["reason"] != ""]
    if rows.empty:
        raise InputError(f"No row can be fitted: {listed(placed['reason'].unique())}.")
    rows = rows.reset_index(drop=True)
    counts = rows[rows["kind"].isin(Counts.kinds)]
    counted = tuple(sorted(set(counts["stock"])))
    sizes, colonies = _sizes_and_colonies(still or scenario, rows, counted, assumed.level_sd)
    scenario, still = with_sizes(scenario, sizes), still and with_sizes(still, sizes)
    space = state_space(
        scenario,
        None if still is None else still.parameters,
        counted,
        assumed.prior_sds,
        assumed.process_sds,
        assumed.held_unknowns,
        assumed.form,
    )

    rows_of = {term: term.in_order(rows) for term in assumed.terms if term is not Counts}
    unknowns, priors = _with_priors([*space.shared, *unknowns_of(rows_of)], assumed)
    mu_priors: tuple[str, ...] = ()
    if still is not None:
        mu_priors = (STATED,) if MU.name in assumed.stated_priors else (UNIFORM, LOG_UNIFORM)
    density = Density(
        space=space,
        counts=colonies.with_outliers_widened(assumed.colony_sds).quadratic(assumed.colony_sds),
        terms=tuple(
            term.of(own, scenario.first_year, unknowns) for term, own in rows_of.items() if len(own)
        ),
        catch_sd=assumed.catch_sd,
        assumptions=priors,
        unknowns=unknowns,
        mu_priors=mu_priors,
    )
    if density.size > MAX_UNKNOWNS:
        raise InputError(
            f"{scenario.n_years} years and {len(counted)} stocks with counts make {density.size:,} "
            f"unknowns, and the limit is {MAX_UNKNOWNS:,}. Check the years, or fit fewer stocks."
        )
    held_sds = tuple(sorted(assumed.held_sds))
    return StateSpaceProblem(
        scenario, still, rows, left_out, colonies, assumed.colony_sds, density, held_sds
    )


def _sizes_and_colonies(
    scenario: Scenario, rows: pd.DataFrame, counted: tuple[int, ...], level_sd: float
) -> tuple[np.ndarray, Colonies]:
    """The factor by which each stock is to be resized, and the series of counts."""
    counts, years = rows[rows["kind"].isin(Counts.kinds)], scenario.years
    steady = stocks.most_of_their_stocks(scenario, counts)
    _, published = plain_run(History(scenario.structure), scenario.parameters)
    sizes, levels = stocks.sizes_and_levels(rows, counted, years, steady, published, level_sd)
    return sizes, replace(Colonies.of(counts, counted, years, steady), levels=levels)


def _with_priors(
    unknowns: Sequence[Unknown], assumed: Assumptions
) -> tuple[tuple[Unknown, ...], PriorsAndErrors]:
    """The unknowns, with any bounds that their priors give them; and those priors."""
    usual = [replace(one, prior=assumed.usual_priors.get(one, one.prior)) for one in unknowns]
    bounded, priors = priors_of(usual, assumed.stated_priors)
    for unknown, prior in zip(bounded, priors, strict=True):
        if prior.kind == "flat":
            raise InputError(
                f"`update` needs a proper prior on {unknown.name}, and not a flat one."
            )
    return tuple(bounded), compiled_form(bounded, priors, np.zeros(len(bounded)), assumed.errors)


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem with its estimated sds, and its chains."""

    problem: StateSpaceProblem
    mode: np.ndarray
    chains: Arrays  # [chain, transition, ...]

    def kept(self, draws: int, mu_prior: str = UNIFORM) -> Integer[np.ndarray, "chain draw"]:
        """Which transitions make so many draws a chain, under this prior of mu if it has two."""
        density, points = self.problem.density, self.chains["points"]
        if UNIFORM not in density.mu_priors or density.held_mu != NOT_HELD:
            return thinned(np.ones(points.shape[:2]), draws)
        return thinned(prior_weights(density.mu_at(points))[mu_prior], draws)

    def draws(self, count: int, mu_prior: str = UNIFORM) -> Draw:
        """So many draws from each chain."""
        points = self._at(self.kept(count, mu_prior))["points"]
        return self.problem.density.draws_at(points)

    def statistics(self, count: int) -> Arrays:
        """The sampler's statistics at the main `draws`."""
        return {name: x for name, x in self._at(self.kept(count)).items() if name != "points"}

    def _at(self, kept: np.ndarray) -> Arrays:
        chain = np.arange(len(kept))[:, None]
        return {name: values[chain, kept] for name, values in self.chains.items()}


def _estimate_sds(job: tuple[Density, Colonies, ColonySds, tuple[str, ...]], _: None) -> Arrays:
    mode, colony_sds, density = mode_and_sds(*job)
    found = {"mode": mode, "precision": linearised(density, mode).precision, "colonies": colony_sds}
    found |= density.space.process_sds._asdict()
    return {name: np.asarray(values) for name, values in found.items()}


def with_estimated_sds(
    problem: StateSpaceProblem, engine: Engine, name: str
) -> tuple[StateSpaceProblem, np.ndarray, np.ndarray]:
    """The problem with its sds estimated; the mode; and the precision there."""
    job = problem.density, problem.colonies, problem.colony_sds, problem.held_sds
    (found,) = run_chunks(_estimate_sds, job, [None], engine, f"Finding the mode of {name}")
    process_sds = ProcessSds(*(found[field] for field in ProcessSds._fields))
    colony_sds = ColonySds(*found["colonies"].tolist())
    problem = replace(
        problem,
        colonies=problem.colonies.with_outliers_widened(colony_sds),
        colony_sds=colony_sds,
        density=with_sds(problem.density, problem.colonies, colony_sds, process_sds),
    )
    return problem, found["mode"], found["precision"]


def fit_problem(
    problem: StateSpaceProblem,
    lengths: Lengths,
    target_accept: float,
    seed: int,
    engine: Engine,
    name: str,
) -> Fit:
    """Estimate the sds, and then sample."""
    problem, mode, precision = with_estimated_sds(problem, engine, name)
    start = problem.density, mode, precision
    chains = run_chains(*start, lengths, target_accept, seed, engine, f"Sampling {name}")
    return Fit(problem, mode, chains)


def _descend(density: Density, point: np.ndarray) -> Arrays:
    mode, near = descended(density, point, FIRST_STEPS)
    return {"mode": mode, "precision": near.precision}


def with_mu_held(
    fit: Fit, mu: float, lengths: Lengths, target_accept: float, seed: int, engine: Engine
) -> Fit:
    """The fit again, with the same sds, if movement were known to be `mu`."""
    density, name = fit.problem.density.with_mu_held(mu), f"with mu held at {mu:g}"
    (found,) = run_chunks(_descend, density, [fit.mode], engine, f"Finding the mode {name}")
    start = density, found["mode"], found["precision"]
    chains = run_chains(*start, lengths, target_accept, seed, engine, f"Sampling {name}")
    return Fit(replace(fit.problem, density=density), found["mode"], chains)
