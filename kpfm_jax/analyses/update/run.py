"""Updating: the state-space fit, its checks, and the posterior that projections start from."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax import __version__
from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.update import summaries, tables
from kpfm_jax.analyses.update.evidence import Evidence, gather, read_wanted
from kpfm_jax.analyses.update.hindcasts import held_out, hindcast, skill_table
from kpfm_jax.analyses.update.poor_fits import poor_fits
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.core.progress import progress_bar, tracked
from kpfm_jax.core.runtime import side_by_side
from kpfm_jax.files.posterior import FORMAT_VERSION, SHORT_RUN, Posterior, labelled, numbered
from kpfm_jax.files.present import STATE_GROUPS, packed, state_space_facts, states_group
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.inference.sample import convergence
from kpfm_jax.inference.sample.posterior_tables import summary_table
from kpfm_jax.inference.sample.sampling import Sampling
from kpfm_jax.inference.settings import target_sources
from kpfm_jax.inference.state_space.chains import Lengths
from kpfm_jax.inference.state_space.fit import Fit, Problem, fit_problem, with_mu_held
from kpfm_jax.inference.state_space.implied import Implied, implied_by, reported_unknowns
from kpfm_jax.inference.state_space.prediction import like_the_observed, new_counts
from kpfm_jax.inference.targets.loading import TargetsGiven
from kpfm_jax.models.kpfm.stored import scenarios_as_text
from kpfm_jax.models.places import PRESENT
from kpfm_jax.models.present.state_space import normal_of

IF_CHAINS_STILL_DISAGREE = (
    "look in posterior_fit.csv for a series that the fit cannot follow, and run `kpfm update` "
    "without it, or with movement held by --mu"
)
BARS = convergence.Bars(1.05, 200, 0.01, "--transitions", IF_CHAINS_STILL_DISAGREE)
CHECKED = ("mu", "phi", "jphi_mean", "krill_t", "abundance")
PRIOR_DRAWS = 400
DRAWS_FOR_THE_FIT = 200
# A short run with mu held has at most these lengths, and keeps so many draws from each chain.
HELD, HELD_DRAWS = Lengths(2, 100, 400), 40
LOG_UNIFORM_SHARE = 0.4  # of the draws that are kept under the uniform prior
QUICK_WARNING = (
    f"The fit of {PRESENT} is a quick approximation, from chains too short to rely on. Run "
    "`kpfm update` without --quick before you quote it."
)


@dataclass(frozen=True, eq=False)
class Update(Sampling):
    """What `update` returns. Each table is saved as a CSV file of the same name."""

    past: summaries.PastTables
    posterior_catches: pd.DataFrame
    skill: pd.DataFrame | None
    hindcasts: pd.DataFrame | None
    predictions: pd.DataFrame | None

    @property
    def posterior(self) -> Posterior:
        """The posterior, to give to `assess_risk`, `project` or `advise`."""
        return self.posteriors[PRESENT]


@analysis
def update(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: UpdateSettings,
) -> Update:
    """Fit the state-space model to counts, krill surveys and catches, up to their last year.

    Give the folder that `download_data` made as `data`, your own tables as `targets`, or both.
    With no scenario, krill movement is unknown. Finished stretches of each chain are kept in the
    folder `checkpoints`, and a repeated call resumes.
    """
    evidence = gather(scenario, () if targets is None else target_sources(targets), settings)
    cuts = sorted(set(settings.hindcast))
    for cut in cuts:
        held_out(evidence, cut)
    given = settings.predict
    wanted = None if given is None else read_wanted(given, evidence.scenario)
    convergence.imported_arviz()  # so that it cannot fail after the work is done

    engine, lengths = Engine(checkpoints, settings.scheduler), settings.lengths(settings.quick)
    problem = evidence.problem(settings)
    fit = fit_problem(problem, Lengths(*lengths), settings.target_accept, seed, engine, PRESENT)
    problem, draws = fit.problem, settings.kept_draws(settings.quick)
    kept = fit.at(fit.kept(draws))
    points = np.concatenate(kept["points"])
    short = Lengths(*map(min, HELD, lengths))
    mus = settings.held_mus() if problem.still else []
    each_held = (with_mu_held(fit, mu, short, settings.target_accept, seed, engine) for mu in mus)
    held = tracked(each_held, "Short runs with mu held", len(mus)) if mus else []
    with progress_bar("Summing up", 1) as advance:
        drawn, observed = side_by_side(
            lambda: _posterior(evidence, fit, held, draws, settings.quick, seed),
            lambda: like_the_observed(problem, points[:: ceil(len(points) / DRAWS_FOR_THE_FIT)]),
        )
        advance(1)
    posterior, implied, summary, checks = drawn
    badly_fitted = poor_fits(problem.rows, observed.misfits, evidence.public_sources)
    posterior.data["posterior"].attrs["poor_fits"] = json.dumps(badly_fitted)
    each = [hindcast(evidence, cut, settings, seed, engine) for cut in cuts]
    hindcasts = pd.concat(each, ignore_index=True) if each else None

    past, method = summaries.past_tables(posterior), posterior.method
    history = tables.history_table(past.present_history, implied)
    fitted = tables.fit_table(problem, observed)
    usage = tables.usage_table(evidence, problem.left_out)
    checks, summary, fitted, history, usage = (
        one.assign(method=method) for one in (checks, summary, fitted, history, usage)
    )
    return Update(
        {PRESENT: posterior},
        checks,
        summary,
        fitted,
        history,
        usage,
        problem.scenario.area_table().assign(scenario=posterior.label),
        past,
        tables.catch_table(evidence, implied),
        None if hindcasts is None else skill_table(hindcasts),
        hindcasts,
        None if wanted is None else _predictions(problem, points, wanted, seed),
        warnings=posterior.warnings,
    )


def _posterior(
    evidence: Evidence, fit: Fit, held: list[Fit], draws: int, quick: bool, seed: int
) -> tuple[Posterior, Implied, pd.DataFrame, pd.DataFrame]:
    """The posterior, what its draws imply, their summary and their checks."""
    problem, space = fit.problem, fit.problem.density.space
    kept, unknowns = fit.at(fit.kept(draws)), reported_unknowns(problem.scenario, space)
    implied = implied_by(problem.density, kept.pop("points"))
    values, prior = np.asarray(implied.values), _prior(problem, seed)
    summary = summary_table(PRESENT, unknowns, values, prior).join(convergence.mixing(values))
    # What a prior of no width holds fixed has no R-hat.
    is_checked = [one.parameter in CHECKED for one in unknowns] & (np.ptp(values, (0, 1)) > 0)
    checks, notes = convergence.verdict(PRESENT, summary[is_checked], fit.chains["diverging"], BARS)
    if quick:
        checks["passed"], notes = False, [QUICK_WARNING]
    checks = {"scenario": PRESENT, "chains": len(values), "draws": draws} | checks

    statistics = {name: (("chain", "draw"), one) for name, one in kept.items()}
    groups = {
        "posterior": packed(labelled(tuple(unknowns), values)),
        "sample_stats": numbered(xr.Dataset(statistics)),
        STATE_GROUPS["uniform"]: states_group(implied.last_state),
        summaries.GROUP: summaries.summaries_group(implied),
    }
    shared = [tables.shared_table(summary, "uniform" if problem.still else "")]
    if problem.still:
        other = fit.at(fit.kept(max(4, int(LOG_UNIFORM_SHARE * draws)), "log-uniform"))
        under = implied_by(problem.density, other["points"])
        groups[STATE_GROUPS["log-uniform"]] = states_group(under.last_state)
        its_summary = summary_table(PRESENT, unknowns, np.asarray(under.values), prior[:0])
        shared.append(tables.shared_table(its_summary, "log-uniform"))
    if held:
        each = [
            implied_by(one.problem.density, one.at(one.kept(HELD_DRAWS))["points"]) for one in held
        ]
        states = {
            name: np.concatenate([one.last_state[name] for one in each])
            for name in implied.last_state
        }
        groups[STATE_GROUPS["held"]] = states_group(states)
    facts = state_space_facts(
        space.roles.sharing.counted,
        space.sizes,
        catch_statuses=evidence.catch_statuses,
        sds=tables.sd_rows(problem),
        shared=pd.concat(shared).to_dict("list"),
        checks={name: np.asarray(value).tolist() for name, value in checks.items()},
    )
    # The recorded catches stay out of the file, which needs only the last states.
    scenarios = [one.unfished() for one in (problem.scenario, problem.still) if one]
    groups["posterior"].attrs = {
        "kpfm_format_version": FORMAT_VERSION,
        "kpfm_version": __version__,
        "scenario": PRESENT,
        "scenarios": scenarios_as_text(scenarios),
        "state_space": facts,
        "method": SHORT_RUN if quick else "nuts",
        "warnings": json.dumps(notes),
    }
    return Posterior(xr.DataTree.from_dict(groups)), implied, summary, pd.DataFrame([checks])


def _prior(problem: Problem, seed: int) -> np.ndarray:
    """Draws [draw, reported] before the data, under the uniform prior of mu."""
    space, generator = problem.density.space, np.random.default_rng([seed, 3])
    points = generator.standard_normal((1, PRIOR_DRAWS, space.size))
    if problem.still:
        points[..., 0] = normal_of((np.arange(PRIOR_DRAWS) + 0.5) / PRIOR_DRAWS)
    values = np.asarray(implied_by(problem.density, points).values[0])
    return values[np.isfinite(values).all(axis=1)]


def _predictions(
    problem: Problem, points: np.ndarray, wanted: pd.DataFrame, seed: int
) -> pd.DataFrame:
    is_modelled = wanted["is_modelled"]
    found = new_counts(problem, points, wanted[is_modelled], seed)[["median", "low", "high"]]
    table = (
        wanted.drop(columns="is_modelled").rename(columns={"given_series": "series"}).join(found)
    )
    blank: Sequence[str] = list(table["series"][is_modelled & table["median"].isna()].unique())
    if blank:
        notify(
            f"There is no prediction for {listed(blank)}: the fit has no count of such a series in "
            "a modelled stock, and so nothing to set its level by."
        )
    return table
