"""`diagnose`: can this fit be trusted?"""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.condition.preparation import prepare_fit
from kpfm_jax.analyses.condition.problem import kpfm_problem
from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Tables
from kpfm_jax.analyses.diagnose.identifiability import identifiability
from kpfm_jax.analyses.diagnose.jitter import jitter
from kpfm_jax.analyses.diagnose.profiles import Subject, profiles, subjects
from kpfm_jax.analyses.diagnose.retrospective import retrospective
from kpfm_jax.analyses.diagnose.self_test import self_test
from kpfm_jax.analyses.diagnose.settings import DiagnoseSettings
from kpfm_jax.analyses.diagnose.verdicts import verdicts
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.core.settings import checked_seed
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.sources import ScenarioSources, load_scenarios
from kpfm_jax.files.targets.loading import TargetsGiven
from kpfm_jax.inference.priors import NOT_OBSERVATIONS
from kpfm_jax.inference.settings import target_sources


@dataclass(frozen=True, eq=False)
class Diagnosis(Result):
    """What `diagnose` returns. A table is None if its check was not run."""

    diagnosis: pd.DataFrame  # each check's finding, in a sentence
    areas: pd.DataFrame
    jitter: pd.DataFrame | None = None
    jitter_modes: pd.DataFrame | None = None
    jitter_estimates: pd.DataFrame | None = None
    identifiability: pd.DataFrame | None = None
    loose_directions: pd.DataFrame | None = None
    profiles: pd.DataFrame | None = None
    retrospective: pd.DataFrame | None = None
    mohn_rho: pd.DataFrame | None = None
    hindcast: pd.DataFrame | None = None
    hindcast_skill: pd.DataFrame | None = None
    self_test: pd.DataFrame | None = None
    self_test_bias: pd.DataFrame | None = None


@analysis(DiagnoseSettings)
def diagnose(
    scenarios: ScenarioSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    **settings: Any,
) -> Diagnosis:
    """Fit each scenario as `condition` does, then examine the fit.

    `checks` chooses among jitter, identifiability, profiles, retrospective and self-test; the
    default is all. The other `settings` are those of `condition`, and `profiles`,
    `profile_points`, `profile_factor`, `peels`, `replicates` and `refit_starts`.
    """
    sources, seed = target_sources(targets), checked_seed(seed)
    options = DiagnoseSettings.of(settings)
    # Every input is read before anything is fitted, so that a mistake shows at once.
    prepared = [prepare_fit(scenario, sources, options) for scenario in load_scenarios(scenarios)]
    if prepared[0].objective.problem.interpolated:
        options = _without_likelihood(options)
    to_profile = [subjects(job.scenario, sources, job.objective, options) for job in prepared]

    gathered: dict[str, list[pd.DataFrame]] = {}
    for job, chosen in zip(prepared, to_profile, strict=True):
        name, found = job.scenario.name, job.search(options.starts, seed)
        if not found.best.converged:
            raise NumericalError(
                f"The fit of {name} did not converge, so there is nothing to diagnose. "
                "Try more starts, or fewer free parameters."
            )
        job.fitted(found)  # which warns of any recorded catch that it does not take
        plain = kpfm_problem(job.scenario, sources, options)[0]
        case = ExaminedFit(job.scenario, plain, job.objective, found, options, seed)
        tables = _run_checks(case, chosen)
        for title, table in (tables | {"diagnosis": verdicts(case, tables)}).items():
            table.insert(0, "scenario", name)
            gathered.setdefault(title, []).append(table)
    gathered["areas"] = [job.scenario.area_table() for job in prepared]
    tables = {title: _stacked(each) for title, each in gathered.items()}
    return Diagnosis(**tables, warnings=_unconverged(tables["diagnosis"]))


def _without_likelihood(options: DiagnoseSettings) -> DiagnoseSettings:
    """The settings without the checks that treat each target as an observation with an error."""
    barred = [
        check for check in options.checks if check in ("identifiability", "profiles", "self-test")
    ]
    if barred and "checks" in options.model_fields_set:
        raise InputError(f"{NOT_OBSERVATIONS} Or leave {listed(barred)} out of `checks`.")
    if barred:
        notify(f"The checks {listed(barred)} are not run: the annual targets are not observations.")
    checks = tuple(check for check in options.checks if check not in barred)
    return DiagnoseSettings.of(options.stated(checks=checks))


def _unconverged(diagnosis: pd.DataFrame) -> list[str]:
    failed = diagnosis[diagnosis["converged"] < diagnosis["fits"]]
    return [
        Notice(
            f"{row.scenario}, {row.check}: {row.fits - row.converged} of {row.fits} fits did not "
            "converge. They are marked in the tables and left out of the summaries.",
            Kind.NOT_CONVERGED,
            row.scenario,
        )
        for row in failed.itertuples()
    ]


def _run_checks(case: ExaminedFit, chosen: list[Subject]) -> Tables:
    tables: Tables = {}
    for name, check in (
        ("jitter", jitter),
        ("identifiability", identifiability),
        ("profiles", lambda case: profiles(case, chosen)),
        ("retrospective", retrospective),
        ("self-test", self_test),
    ):
        if name in case.options.checks:
            tables |= check(case)
    return tables


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    # An empty table's columns have no type, and would turn the others' numbers into objects.
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
