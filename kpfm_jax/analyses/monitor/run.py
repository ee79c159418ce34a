"""What monitoring would detect of a plan's effect, and what it would teach."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.monitor import detection, information, trials
from kpfm_jax.analyses.monitor.settings import REPLICATES, MonitoringSettings
from kpfm_jax.analyses.monitor.surveys import FittedErrors, surveys_of
from kpfm_jax.analyses.monitor.trials import MonitoringJob
from kpfm_jax.analyses.operating_models import (
    ModelSource,
    hypotheses_beside,
    models_to_project,
    posterior_of,
)
from kpfm_jax.analyses.trajectories.run import OptionGiven
from kpfm_jax.analyses.trajectories.settings import RunSettings
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import InputError, NumericalError, unknown
from kpfm_jax.core.notices import Kind, Notice, notify
from kpfm_jax.core.settings import name_idle
from kpfm_jax.files.posterior import Posterior, PosteriorSource
from kpfm_jax.files.present import hypothesis_name
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.bundled import has_usual_ssmus
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import Level, own_level
from kpfm_jax.management.settings import TRIGGER_TONNES
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.places import FLEET, PRESENT, STOCK_COLUMNS
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials import tables
from kpfm_jax.trials.grid import chunks_of, engine_for, merge
from kpfm_jax.trials.jobs import GridCell, make_job, with_cells

MOST_DRAWS = 500  # of each hypothesis
FEWEST_DRAWS = 2 * information.FOLDS  # in all, for a value of information
# The shared unknowns that might be known exactly, and what the tables call them.
KNOWABLE = {
    "mu": "mu",
    "local_depletion": "c",
    "phi": "phi",
    "jphi_mean": "Jphi",
    "krill_t": "krill biomass",
}
HYPOTHESIS, MOST_AT_RISK, CHOSEN = "the hypothesis", "most at risk", "chosen"


@dataclass(frozen=True, eq=False)
class Monitoring(Result):
    """What `monitor` returns. Each table is saved as a CSV file of the same name."""

    detection: pd.DataFrame
    information: pd.DataFrame | None
    effect_variance: pd.DataFrame | None
    areas: pd.DataFrame


@dataclass(frozen=True)
class _Simulated:
    """All the trials under one hypothesis."""

    model: OperatingModel
    posterior: Posterior | None
    monitoring: MonitoringJob
    arrays: Arrays

    @property
    def hypothesis(self) -> str:
        return hypothesis_name(self.posterior) or self.model.name


@analysis
def monitor(
    scenario: ModelSource | None = None,
    option: OptionGiven = None,
    scale: float | None = None,
    *,
    tonnes: float | None = None,
    harvest_rate: float | None = None,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: MonitoringSettings,
) -> Monitoring:
    """The power of monitoring programmes to detect a plan's effect, and the value of their data.

    By default this is under "present" and its other hypotheses, for 620,000 t as the fleet now
    fishes. Finished chunks are kept in the folder `checkpoints`, and a repeated call resumes.
    """
    cell = _cell(option, scale, tonnes, harvest_rate)
    sources = [PRESENT] if scenario is None and posterior is None else scenario and [scenario]
    main = posterior_of(sources, posterior)
    posteriors = [main, *hypotheses_beside(main, settings.hypotheses)]
    (first,) = models_to_project(sources, settings, parameters, main)
    models = [first, *(models_to_project(None, settings, posterior=x)[0] for x in posteriors[1:])]
    _check(models, settings)
    draws = min(MOST_DRAWS, settings.trials // REPLICATES, *(model.size for model in models))
    errors = FittedErrors.of(first.colony_sds, [one for one in posteriors if one is not None])
    jobs = [_job(model, cell, settings, seed, draws, errors) for model in models]
    engine = engine_for(jobs[0].job, settings, checkpoints)

    each = []
    for model, its_posterior, job in zip(models, posteriors, jobs, strict=True):
        chunks = chunks_of(range(settings.trials), job.job, engine, trials.TRIALS_A_CHUNK)
        found = run_chunks(trials.simulate, job, chunks, engine, f"Monitoring under {model.name}")
        each.append(_Simulated(model, its_posterior, job, merge(found)))
    notes = [*(text for model in models for text in model.caveats), *_failures(each)]
    generator = np.random.default_rng([seed, 6])
    power = _detection_table(each, cell, settings, draws, engine, generator)
    shares, variances = _information_tables(each, settings, draws, generator)
    return Monitoring(power, shares, variances, first.area_table(), warnings=notes)


def _cell(
    option: OptionGiven, scale: float | None, tonnes: float | None, harvest_rate: float | None
) -> GridCell:
    """The plan and its limit: by default, the trigger level as the fleet now fishes."""
    given = {
        "option": option or FLEET,
        "scale": scale,
        "tonnes": tonnes,
        "harvest_rate": harvest_rate,
    }
    if (scale, tonnes, harvest_rate) == (None, None, None):
        at_the_trigger = RunSettings.of(given | {"tonnes": TRIGGER_TONNES})
        assert at_the_trigger.option is not None
        return GridCell(
            at_the_trigger.option, own_level(at_the_trigger.option) or at_the_trigger.level
        )
    run = RunSettings.of(given)
    assert run.option is not None
    return GridCell(run.option, run.level)


def _check(models: list[OperatingModel], settings: MonitoringSettings) -> None:
    layout = models[0].layout
    if not isinstance(models[0], Kpfm):
        raise InputError(f"Monitoring is simulated in KPFM alone, and not in {models[0].title}.")
    if "programmes" not in settings.model_fields_set and not has_usual_ssmus(layout):
        raise InputError(
            f"The bundled programmes are for the 15 usual SSMUs, and {layout.name} has others. "
            "State your own under [[programmes]] in a study file."
        )
    for model in models:
        if settings.stock is not None and settings.stock not in model.layout.stock_labels:
            raise unknown(f"stock of {model.name}", settings.stock, model.layout.stock_labels)


def _job(
    model: OperatingModel,
    cell: GridCell,
    settings: MonitoringSettings,
    seed: int,
    draws: int,
    errors: FittedErrors,
) -> MonitoringJob:
    surveys = surveys_of(settings.programmes, model.layout, settings.fishing_years, errors)
    no_recovery = settings.model_copy(update={"recovery_years": 0})
    job = make_job([model], [cell], no_recovery, seed, draws).keeping(steps=True)
    # Where fishing is heavy must be known even at a limit of 0.
    nominal = cell if any(cell.level) else GridCell(cell.plan, Level(tonnes=TRIGGER_TONNES))
    (planned,), (at_nominal,) = (
        job.cases[0].plans,
        with_cells(job, [model], [nominal]).cases[0].plans,
    )
    job = job.with_each_case(plans=(planned, at_nominal, trials.in_alternate_years(planned)))
    alternates = tuple(one.alternate_years for one in settings.programmes)
    return MonitoringJob(job, surveys, alternates, tuple(settings.horizons), settings.valued_years)


def _failures(each: list[_Simulated]) -> list[str]:
    failed = [np.isnan(one.arrays["each/0/valued"]).any(axis=0) for one in each]
    if any(own.all() for own in failed):
        raise NumericalError("Every trial failed: a number was not finite, or a catch negative.")
    if count := sum(own.sum() for own in failed):
        return [Notice(f"{count:,} trials failed, and are left out.", Kind.FAILED_TRIALS)]
    return []


def _detection_table(
    each: list[_Simulated],
    cell: GridCell,
    settings: MonitoringSettings,
    draws: int,
    engine: Engine,
    generator: np.random.Generator,
) -> pd.DataFrame:
    """A row for each hypothesis, programme and number of years."""
    # An analyst would call the same SSMUs heavily fished, whichever hypothesis were true.
    task = [range(trials.TRIALS_A_CHUNK)]
    (found,) = run_chunks(trials.harvest_pressure, each[0].monitoring, task, engine, "Pressure")
    sets, rows = detection.three_sets(settings.trials, draws), []
    for one in each:
        for index, programme in enumerate(settings.programmes):
            surveys = one.monitoring.surveys.by_programme[index]
            for years in settings.horizons:
                changes = one.arrays[f"each/{index}/{years}"].astype(float)
                design = changes[..., sets.design & np.isfinite(changes).all(axis=(0, 1))]
                stated = detection.stated_weights(
                    surveys, found["pressure"], design[1], programme.compares_years
                )
                best = detection.best_weights(design)
                power, at_best = (
                    detection.power_of(weights @ changes, sets, generator)
                    for weights in (stated, best if best.any() else stated)
                )
                if np.isnan(power.power):
                    notify(
                        f"Programme {programme.name!r} has no series that can show a change in "
                        f"{years} years, so its power there is blank."
                    )
                rows.append(
                    {"programme": programme.name, "years": years, **power._asdict()}
                    | {"statistic": "fallow" if programme.compares_years else "trend"}
                    | {"best_power": at_best.power, "best_power_se": at_best.power_se}
                    | {"hypothesis": one.hypothesis, "scenario": one.model.name}
                )
    labels = tables.with_total_tonnes(tables.cell_labels("", [cell]), [each[0].model], [cell])
    return pd.DataFrame(rows).merge(labels.drop(columns="scenario"), how="cross")


def _information_tables(
    each: list[_Simulated], settings: MonitoringSettings, draws: int, generator: np.random.Generator
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    """For each stock: the measurements from the most valuable, and the parts of its variance."""
    replicates = settings.trials // draws

    def by_draw(name: str, rows: list[int | slice]) -> np.ndarray:
        """Some rows of each hypothesis's array, as [draw of any hypothesis, replicate, ...]."""
        own = (
            one.arrays[name][row][..., : draws * replicates]
            for one, row in zip(each, rows, strict=True)
        )
        return np.concatenate(
            [x.T.reshape(replicates, draws, *x.shape[:-1]).swapaxes(0, 1) for x in own], dtype=float
        )

    stocks = _stocks_to_value(each, settings)
    if draws == 1 or draws * len(each) < FEWEST_DRAWS or not stocks:
        name_idle(settings, ["stock", "information_years"], "there is no value of information")
        notify(
            "There is no value of information: that needs predators, and a posterior of at least "
            f"{FEWEST_DRAWS} draws with {REPLICATES} trials for each."
        )
        return None, None
    unknowns, every_row = _unknowns(each, draws), [slice(None)] * len(each)
    shares, variances = [], []
    for label, why in stocks.items():
        positions = [one.model.layout.stock_labels.index(label) for one in each]
        effect = by_draw("each/effect", [*positions])
        ok = np.isfinite(effect).all(axis=1)
        names = each[0].model.layout.stock_names[positions[0]]
        stock = dict(zip(STOCK_COLUMNS, names, strict=True)) | {"stock": why}
        parts = information.variances_of(effect[ok])
        sds = {f"{name}_sd": np.sqrt(variance) for name, variance in parts._asdict().items()}
        variances.append(stock | {"mean_effect": effect[ok].mean(), **sds, "draws": ok.sum()})
        if not parts.ignorance:
            notify(f"The effect on {label} is the same under every draw, so nothing can be learnt.")
        rows = []
        for name, values in unknowns.items():
            share = information.share_if_known(effect[ok], values[ok], generator)
            rows.append({"measurement": name, **share._asdict(), "kind": "known exactly"})
        for index, programme in enumerate(settings.programmes):
            data = by_draw(f"each/{index}/valued", [*every_row])
            share = information.share_if_measured(effect[ok], data[ok], generator)
            about = {"kind": "programme", "years": settings.valued_years, "cost": programme.cost}
            rows.append({"measurement": programme.name, **share._asdict(), **about})
        table = pd.DataFrame(rows).astype({"years": "Int64", "cost": float}).assign(**stock)
        shares.append(table.sort_values("share_of_variance", ascending=False, kind="stable"))
    table = pd.concat(shares, ignore_index=True)
    if table["cost"].isna().all():
        return table.drop(columns="cost"), pd.DataFrame(variances)
    table["share_per_cost"] = table["share_of_variance"] / table["cost"]
    return table, pd.DataFrame(variances)


def _stocks_to_value(each: list[_Simulated], settings: MonitoringSettings) -> dict[str, str]:
    """Their labels, and why: the highest risk under any hypothesis, or else the greatest loss."""
    ranks: dict[str, tuple[float, float]] = {}
    for one in each:
        for label, effect in zip(
            one.model.layout.stock_labels, one.arrays["each/effect"], strict=True
        ):
            own = (
                np.mean(effect[np.isfinite(effect)] < settings.depleted_below),
                -np.nanmean(effect),
            )
            ranks[label] = max(ranks.get(label, own), own)
    shared = [x for x in ranks if all(x in one.model.layout.stock_labels for one in each)]
    stocks = {max(shared, key=ranks.__getitem__): MOST_AT_RISK} if shared else {}
    return stocks if settings.stock is None else {settings.stock: CHOSEN} | stocks


def _unknowns(each: list[_Simulated], draws: int) -> dict[str, np.ndarray]:
    """Each shared unknown that varies [draw of any hypothesis]. It is 0 in a fit that lacks it."""
    columns = []
    for one in each:
        assert one.posterior is not None
        unknowns, values = one.posterior.spread_out(draws)
        columns.append(pd.DataFrame(values, columns=[unknown.name for unknown in unknowns]))
    table = pd.concat(columns).reindex(columns=list(KNOWABLE)).fillna(0).rename(columns=KNOWABLE)
    table[HYPOTHESIS] = np.arange(len(each)).repeat(draws)
    return {str(name): table[name].to_numpy(float) for name in table if table[name].nunique() > 1}
