"""`diagnose`: can this fit be trusted?"""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.condition.preparation import prepare_fit
from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Tables
from kpfm_jax.analyses.diagnose.identifiability import identifiability
from kpfm_jax.analyses.diagnose.jitter import jitter
from kpfm_jax.analyses.diagnose.profiles import Subject, profiles, subjects
from kpfm_jax.analyses.diagnose.retrospective import retrospective
from kpfm_jax.analyses.diagnose.self_test import self_test
from kpfm_jax.analyses.diagnose.settings import DiagnoseSettings
from kpfm_jax.analyses.diagnose.verdicts import verdicts
from kpfm_jax.analyses.operating_models import ModelSettings, ModelSources, models_to_fit
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.bundled import is_present
from kpfm_jax.files.tabular.mapping import as_list
from kpfm_jax.inference.priors import NOT_OBSERVATIONS
from kpfm_jax.inference.settings import target_sources
from kpfm_jax.inference.targets.loading import TargetsGiven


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


@analysis
def diagnose(
    scenarios: ModelSources = None,
    targets: TargetsGiven = None,
    *,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    settings: DiagnoseSettings,
) -> Diagnosis:
    """Fit each scenario as `condition` does, then examine the fit.

    `checks` chooses among jitter, identifiability, profiles, retrospective and self-test; the
    default is all.
    `model` is "kpfm" or "smom", and `model_settings` are those of a study file's [smom] table.
    """
    _refuse_updates(scenarios)
    # Every input is read before anything is fitted, so that a mistake shows at once.
    models = models_to_fit(scenarios, settings, model, model_settings)
    prepared = [prepare_fit(one, target_sources(targets), settings) for one in models]
    options = _without_likelihood(settings) if prepared[0].plain.targets.interpolated else settings
    to_profile = [subjects(job, options) for job in prepared]

    gathered: dict[str, list[pd.DataFrame]] = {}
    for job, chosen in zip(prepared, to_profile, strict=True):
        name, found = job.plain.name, job.search(options.starts, seed)
        if not found.best.converged:
            raise NumericalError(
                f"The fit of {name} did not converge, so there is nothing to diagnose. "
                "Try more starts, or fewer free parameters."
            )
        job.fitted(found)
        case = ExaminedFit(job.plain, job.objective, found, options, seed)
        tables = _run_checks(case, chosen)
        for title, table in (tables | {"diagnosis": verdicts(case, tables)}).items():
            table.insert(0, "scenario", name)
            gathered.setdefault(title, []).append(table)
    gathered["areas"] = [job.plain.model.area_table() for job in prepared]
    tables = {title: _stacked(each) for title, each in gathered.items()}
    return Diagnosis(**tables, warnings=_unconverged(tables["diagnosis"]))


def _refuse_updates(scenarios: ModelSources) -> None:
    """`present`, and what `update` writes, are of another model, which has its own checks."""
    for source in as_list(scenarios):
        is_saved = isinstance(source, str | Path) and (
            Path(source).match("posterior_*.nc") or any(Path(source).glob("posterior_*.nc"))
        )
        if is_present(source) or is_saved:
            raise InputError(
                f"{source} is a posterior, and `kpfm diagnose` examines only point fits of "
                "scenarios. To test the forecasts of an update, run `kpfm update --hindcast "
                "YEARS` with the same data. An update's posterior_checks.csv has its sampling "
                "checks, and its posterior_fit.csv has each observation beside the fit."
            )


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
