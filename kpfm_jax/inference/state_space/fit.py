"""From a scenario and its observations to draws of the state-space model."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed
from kpfm_jax.inference.observations.counts import Counts
from kpfm_jax.inference.observations.term import Errors, all_terms
from kpfm_jax.inference.state_space import stocks
from kpfm_jax.inference.state_space.chains import Lengths, run_chains, thinned
from kpfm_jax.inference.state_space.colonies import Colonies, ColonySizes
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.inference.state_space.mode import FIRST_STEPS, descended, linearised, tuned
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.present.building import base_run, state_space
from kpfm_jax.models.present.chance import ChanceSizes
from kpfm_jax.models.present.species import split_by_species
from kpfm_jax.models.present.state_space import PriorSizes, prior_weights

MAX_UNKNOWNS = 5000  # The sampler holds several matrices of this size squared.


class Assumptions(NamedTuple):
    """All that a fit takes as given."""

    priors: PriorSizes
    chance: ChanceSizes
    colonies: ColonySizes
    held: Collection[str]  # the sds that are not to be estimated
    errors: Errors
    catch_sd: float
    level_sd: float
    by_species: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """The model, with penguins split into species, and the observations placed in it."""

    scenario: Scenario
    still: Scenario | None  # the same without movement, if that is unknown
    rows: pd.DataFrame  # those that are used
    left_out: pd.DataFrame  # the others, each with its `reason`
    colonies: Colonies  # whose rows are those of `counts`
    colony_sizes: ColonySizes
    density: Density
    held: tuple[str, ...]

    @property
    def counts(self) -> pd.DataFrame:
        """The counts at colonies."""
        return self.rows[self.rows["kind"] == "index"]

    def with_sizes(self, colonies: ColonySizes, chance: ChanceSizes) -> Self:
        """The same with these sds, by which its outliers are judged."""
        space = replace(self.density.space, sizes=chance)
        widened = self.colonies.with_outliers_widened(colonies)
        density = replace(self.density, counts=widened.quadratic(colonies), space=space)
        return replace(self, colonies=widened, colony_sizes=colonies, density=density)


def make_problem(
    scenario: Scenario, still: Scenario | None, rows: pd.DataFrame, assumed: Assumptions
) -> Problem:
    """The problem of fitting these rows of targets, all of which lie in the scenario's years."""
    shares = stocks.species_shares(scenario, rows) if assumed.by_species else {}
    scenario = split_by_species(scenario, shares)
    still = still and split_by_species(still, shares)
    placed = stocks.placed(rows, scenario, assumed.by_species)
    rows = placed[placed["reason"] == ""].reset_index(drop=True)
    if rows.empty:
        raise InputError(f"No row can be fitted: {listed(placed['reason'].unique())}.")
    counts = rows[rows["kind"] == "index"]
    counted = tuple(sorted(set(counts["stock"])))
    years = range(scenario.first_year, scenario.last_year + 1)
    steady = stocks.most_of_their_stocks(scenario, counts)
    published = base_run(scenario.structure, (still or scenario).parameters)[1]
    levels = stocks.levels_of(counts, counted, years, steady, published, assumed.level_sd)
    colonies = replace(Colonies.of(counts, counted, years, steady), levels=levels)
    space = state_space(
        scenario, still.parameters if still else None, counted, assumed.priors, assumed.chance
    )
    if space.size > MAX_UNKNOWNS:
        raise InputError(
            f"{len(years)} years and {len(counted)} stocks with counts make {space.size:,} "
            f"unknowns, and the limit is {MAX_UNKNOWNS:,}. Check the years, or fit fewer stocks."
        )
    terms = tuple(
        term.of(own, scenario.first_year, ())
        for term in all_terms()
        if term is not Counts and len(own := term.in_order(rows))
    )
    quadratic = colonies.with_outliers_widened(assumed.colonies).quadratic(assumed.colonies)
    density = Density(space, quadratic, terms, assumed.catch_sd, assumed.errors)
    left_out, held = placed[placed["reason"] != ""], tuple(sorted(assumed.held))
    return Problem(scenario, still, rows, left_out, colonies, assumed.colonies, density, held)


@dataclass(frozen=True, eq=False)
class Fit:
    """A problem with its estimated sds, and its chains."""

    problem: Problem
    mode: np.ndarray
    chains: Arrays  # [chain, transition, ...]

    def kept(self, draws: int, prior: str = "uniform") -> Float[np.ndarray, "chain draw"]:
        """Which transitions make so many draws a chain, under this prior of mu."""
        space, points = self.problem.density.space, self.chains["points"]
        if space.still is None or space.held_place >= 0:
            return thinned(np.ones(points.shape[:2]), draws)
        return thinned(prior_weights(space.mu_of(points))[prior], draws)

    def at(self, kept: np.ndarray) -> Arrays:
        """The points and statistics of those transitions."""
        chain = np.arange(len(kept))[:, None]
        found = {name: values[chain, kept] for name, values in self.chains.items()}
        return found | {"points": found["points"].astype(float)}


def _tune(job: tuple[Density, Colonies, ColonySizes, tuple[str, ...]], _: None) -> Arrays:
    mode, sizes, density = tuned(*job)
    chance = density.space.sizes
    found = {"mode": mode, "precision": linearised(density, mode).precision, "colonies": sizes}
    return {name: np.asarray(values) for name, values in (found | chance._asdict()).items()}


def fit_problem(
    problem: Problem, lengths: Lengths, target_accept: float, seed: int, engine: Engine, name: str
) -> Fit:
    """Estimate the sds, and then sample."""
    job = problem.density, problem.colonies, problem.colony_sizes, problem.held
    (found,) = run_chunks(_tune, job, [None], engine, f"Finding the mode of {name}")
    chance = ChanceSizes(*(found[field] for field in ChanceSizes._fields))
    problem = problem.with_sizes(ColonySizes(*found["colonies"].tolist()), chance)
    start = problem.density, found["mode"], found["precision"]
    return Fit(
        problem,
        found["mode"],
        run_chains(*start, lengths, target_accept, seed, engine, f"Sampling {name}"),
    )


def _descend(density: Density, point: np.ndarray) -> Arrays:
    mode, near = descended(density, point, FIRST_STEPS)
    return {"mode": mode, "precision": near.precision}


def with_mu_held(
    fit: Fit, mu: float, lengths: Lengths, target_accept: float, seed: int, engine: Engine
) -> Fit:
    """The fit again, with the same sds, if movement were known to be `mu`."""
    density, name = fit.problem.density, f"with mu held at {mu:g}"
    density = replace(density, space=density.space.with_mu_held(mu))
    (found,) = run_chunks(_descend, density, [fit.mode], engine, f"Finding the mode {name}")
    start = density, found["mode"], found["precision"]
    chains = run_chains(*start, lengths, target_accept, seed, engine, f"Sampling {name}")
    return Fit(replace(fit.problem, density=density), found["mode"], chains)
