"""From the draws of a state-space fit to its posterior: the groups of the file, and its checks."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax.analyses.update import summaries, tables
from kpfm_jax.analyses.update.evidence import Evidence
from kpfm_jax.analyses.update.poor_fits import poor_fits
from kpfm_jax.core.arrays import Array
from kpfm_jax.files import present as stored
from kpfm_jax.files.posterior import FORMAT_VERSION, SHORT_RUN, Posterior, labelled
from kpfm_jax.inference import posterior_groups
from kpfm_jax.inference.sample import convergence
from kpfm_jax.inference.sample.posterior_tables import summary_table
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.inference.state_space.fit import StateSpaceProblem
from kpfm_jax.inference.state_space.histories import (
    DrawnHistory,
    causes_of_change,
    histories_of,
    reported_unknowns,
)
from kpfm_jax.inference.state_space.prediction import LikeTheObserved, like_the_observed
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.stored import scenarios_as_text
from kpfm_jax.models.present.state_space import Draw

IF_CHAINS_STILL_DISAGREE = (
    "look in posterior_fit.csv for a series that the fit cannot follow, and run `kpfm update` "
    "without it, or with movement held by --mu"
)
BARS = convergence.Bars(1.05, 200, 0.01, "--transitions", IF_CHAINS_STILL_DISAGREE)
PRIOR_DRAWS = 400


@dataclass(frozen=True)
class DrawSets:
    """The draws of one fit. The arrays of each set start [chain, draw]."""

    main: Draw
    method: str  # as in `Posterior.method`
    diverging: np.ndarray  # in every transition, kept or not
    statistics: Mapping[str, Array] = field(default_factory=dict)  # of the main draws
    under_other_priors: Mapping[str, Draw] = field(default_factory=dict)  # of mu, by their names
    with_mu_held: Sequence[Draw] = ()


class SummedUp(NamedTuple):
    """A posterior, with what its tables are made from."""

    posterior: Posterior
    histories: DrawnHistory
    fitted: LikeTheObserved
    summary: pd.DataFrame
    checks: pd.DataFrame


def summed_up(
    evidence: Evidence,
    problem: StateSpaceProblem,
    draws: DrawSets,
    keep_data: bool,
    seed: int,
    skill: Mapping[str, pd.DataFrame] | None = None,
) -> SummedUp:
    """Run and check every draw. Without `keep_data`, the posterior holds no observed value.

    It carries any tables of `skill`, so that they go wherever its risks do.
    """
    density, unknowns = problem.density, reported_unknowns(problem.scenario, problem.density)
    name, histories = evidence.name, histories_of(density, draws.main)
    values, prior = np.asarray(histories.values), _before_the_data(density, seed)
    summary = summary_table(name, unknowns, values, prior).join(convergence.mixing(values))
    checks, notes = _checked(name, density, summary, values, draws)
    fitted = like_the_observed(problem, histories, seed)

    groups = {
        "posterior": stored.packed(labelled(tuple(unknowns), values)),
        stored.MAIN_STATES: stored.states_group(histories.last_state),
        summaries.GROUP: summaries.summaries_group(histories, causes_of_change(density.space)),
    }
    if draws.statistics:
        groups["sample_stats"] = posterior_groups.sample_stats(draws.statistics)
    if keep_data:
        groups |= _groups_with_data(problem, draws.main, histories, fitted)
    main_prior = density.mu_priors[0] if density.mu_priors else ""
    shared = [tables.shared_table(summary, density, main_prior)]
    for mu_prior, others in draws.under_other_priors.items():
        under = histories_of(density, others)
        groups[stored.STATE_GROUPS[mu_prior]] = stored.states_group(under.last_state)
        its_summary = summary_table(name, unknowns, np.asarray(under.values), prior[:0])
        shared.append(tables.shared_table(its_summary, density, mu_prior))
    if draws.with_mu_held:
        each = [histories_of(density, held).last_state for held in draws.with_mu_held]
        states = {array: np.concatenate([one[array] for one in each]) for array in each[0]}
        groups[stored.STATE_GROUPS["held"]] = stored.states_group(states)

    poor = poor_fits(name, problem.rows, fitted.misfits, evidence.public_sources)
    corners = [one for one in (problem.scenario, problem.still) if one is not None]
    facts = {
        "kpfm_format_version": FORMAT_VERSION,
        "scenarios": scenarios_as_text([_as_stored(one, keep_data) for one in corners]),
        "poor_fits": json.dumps(poor),
        "state_space": stored.state_space_facts(
            density.space,
            list(histories.last_state),
            mu_priors=[main_prior, *draws.under_other_priors] if main_prior else [],
            catch_statuses=evidence.catch_statuses,
            sds=tables.sd_rows(problem),
            shared=pd.concat(shared).to_dict("list"),
            checks={label: np.asarray(value).tolist() for label, value in checks.items()},
            assumes=evidence.assumes,
            skill={title: table.to_dict("list") for title, table in (skill or {}).items()},
        ),
    }
    posterior = posterior_groups.assembled(groups, name, draws.method, notes, facts)
    return SummedUp(posterior, histories, fitted, summary, pd.DataFrame([checks]))


def _checked(
    name: str, density: Density, summary: pd.DataFrame, values: np.ndarray, draws: DrawSets
) -> tuple[dict[str, object], list[str]]:
    """The checks of the shared unknowns, and of the last year's krill and stocks; any warnings."""
    is_checked = summary["name"].isin(tables.shared_names(density))
    is_checked |= summary["name"].str.startswith("abundance.")
    # What a prior of no width holds fixed has no R-hat.
    is_checked &= np.ptp(values, axis=(0, 1)) > 0
    checks, notes = convergence.verdict(name, summary[is_checked], draws.diverging, BARS)
    if draws.method == SHORT_RUN:
        checks["passed"] = False
        notes = [
            f"The fit of {name} is a quick approximation, from chains too short to rely on. Run "
            "`kpfm update` without --quick before you quote it."
        ]
    return {"scenario": name, "chains": len(values), "draws": values.shape[1]} | checks, notes


def _groups_with_data(
    problem: StateSpaceProblem, draws: Draw, histories: DrawnHistory, fitted: LikeTheObserved
) -> dict[str, xr.Dataset]:
    """The groups that hold observed values, and those that are of use only beside them."""
    scenario = problem.scenario
    groups = {
        "yearly_states": stored.yearly_states(scenario, histories.abundance, histories.krill_t),
        stored.PROCESS_NOISE: stored.process_noise_group(draws.normals),
    }
    if scenario.recorded_catch_t is not None:
        groups[stored.CONSTANT_DATA] = stored.catches_group(scenario.recorded_catch_t)
    if fitted.kinds:
        groups["observed_data"] = posterior_groups.observed_data(fitted.kinds)
        groups["posterior_predictive"] = stored.packed(posterior_groups.predictive(fitted.kinds))
        groups["log_likelihood"] = posterior_groups.log_likelihood_by_series(fitted.kinds)
    return groups


def _as_stored(scenario: Scenario, keep_data: bool) -> Scenario:
    """A projection needs only the last states, and not the catches or the covariates' past."""
    scenario = scenario.unfished()
    if keep_data:
        return scenario
    return replace(scenario, drivers=tuple(replace(one, values={}) for one in scenario.drivers))


def _before_the_data(density: Density, seed: int) -> np.ndarray:
    """Draws [draw, reported] from the priors."""
    points = np.random.default_rng([seed, 3]).standard_normal((1, PRIOR_DRAWS, density.size))
    values = np.asarray(histories_of(density, density.prior_draws_at(points)).values[0])
    return values[np.isfinite(values).all(axis=1)]
