"""Updating: the state-space fit, its checks, and the posterior that projections start from."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.update import summaries, tables
from kpfm_jax.analyses.update.evidence import gather, read_wanted
from kpfm_jax.analyses.update.hindcasts import cut_at, hindcast
from kpfm_jax.analyses.update.posterior import DrawSets, summed_up
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.analyses.update.skill import comparison_table, skill_table, stock_skill_table
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.core.progress import progress_bar, tracked
from kpfm_jax.files.posterior import SHORT_RUN, Posterior
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.inference.sample import convergence
from kpfm_jax.inference.sample.sampling import Sampling
from kpfm_jax.inference.settings import target_sources
from kpfm_jax.inference.state_space.chains import Lengths
from kpfm_jax.inference.state_space.fit import Fit, StateSpaceProblem, fit_problem, with_mu_held
from kpfm_jax.inference.state_space.prediction import new_counts
from kpfm_jax.inference.targets.loading import TargetsGiven
from kpfm_jax.models.present.state_space import Draw

# A short run with mu held has at most these lengths, and keeps so many draws from each chain.
HELD, HELD_DRAWS = Lengths(2, 100, 400), 40
OTHER_PRIOR_SHARE = 0.4  # of the main draws: so many are kept under the other prior of mu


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
        (posterior,) = self.posteriors.values()
        return posterior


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
    With no scenario, krill movement is unknown. Finished segments of each chain are kept in the
    folder `checkpoints`, and a repeated call resumes.
    """
    sources = () if targets is None else target_sources(targets)
    evidence = gather(scenario, sources, settings)
    others = [
        gather(scenario, sources, settings.model_copy(update={"hypothesis": one, "compare": ()}))
        for one in settings.compare
    ]
    name, settings, problem = evidence.name, evidence.settings, evidence.problem()
    years = sorted(set(settings.hindcast))
    cuts = [cut_at(each, year) for each in (evidence, *others) for year in years]
    given = settings.predict
    wanted = None if given is None else read_wanted(given, evidence.scenario)
    convergence.imported_arviz()  # so that it cannot fail after the work is done

    engine, lengths = Engine(checkpoints, settings.scheduler), settings.lengths(settings.quick)
    fit = fit_problem(problem, Lengths(*lengths), settings.target_accept, seed, engine, name)
    problem, draws = fit.problem, _draw_sets(fit, settings, seed, engine)
    hindcasts, skill = None, {}
    if cuts:
        hindcasts = pd.concat([hindcast(cut, seed, engine) for cut in cuts], ignore_index=True)
        skill["skill"] = skill_table(hindcasts)
        skill["skill_comparison"] = comparison_table(hindcasts, seed)
        skill["skill_by_stock"] = stock_skill_table(hindcasts)
    with progress_bar("Summing up", 1) as advance:
        found = summed_up(evidence, problem, draws, settings.keep_data, seed, skill)
        advance(1)

    posterior, histories = found.posterior, found.histories
    past, method = summaries.past_tables(posterior), posterior.method
    return Update(
        posteriors={name: posterior},
        posterior_checks=found.checks.assign(method=method),
        posterior_summary=found.summary.assign(method=method),
        posterior_fit=tables.fit_table(name, problem, histories, found.fitted).assign(
            method=method
        ),
        posterior_history=tables.history_table(name, past.present_history, histories).assign(
            method=method
        ),
        posterior_rows=tables.usage_table(evidence, problem.left_out).assign(method=method),
        areas=problem.scenario.area_table().assign(scenario=posterior.label),
        past=past,
        posterior_catches=tables.catch_table(evidence, histories),
        skill=past.skill,
        hindcasts=hindcasts,
        predictions=None if wanted is None else _predictions(problem, draws.main, wanted, seed),
        warnings=posterior.warnings,
    )


def _draw_sets(fit: Fit, settings: UpdateSettings, seed: int, engine: Engine) -> DrawSets:
    """The fit's draws, under each of its priors of mu, and those of short runs with mu held."""
    count, mu_priors = settings.kept_draws(settings.quick), fit.problem.density.mu_priors
    fewer = max(4, int(OTHER_PRIOR_SHARE * count))
    short = Lengths(*map(min, HELD, settings.lengths(settings.quick)))
    mus, held = settings.held_mus(), []
    if mu_priors and mus:
        runs = (with_mu_held(fit, mu, short, settings.target_accept, seed, engine) for mu in mus)
        held = [run.draws(HELD_DRAWS) for run in tracked(runs, "Short runs with mu held", len(mus))]
    return DrawSets(
        main=fit.draws(count),
        method=SHORT_RUN if settings.quick else "nuts",
        diverging=fit.chains["diverging"],
        statistics=fit.statistics(count),
        under_other_priors={name: fit.draws(fewer, name) for name in mu_priors[1:]},
        with_mu_held=held,
    )


def _predictions(
    problem: StateSpaceProblem, draws: Draw, wanted: pd.DataFrame, seed: int
) -> pd.DataFrame:
    is_modelled = wanted["is_modelled"]
    found = new_counts(problem, draws, wanted[is_modelled], seed)[["median", "low", "high"]]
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
