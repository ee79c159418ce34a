"""One case of an assessment: some models under one future, with all that its trials give."""

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax.analyses.risk.present import key_places
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.core.engine.chunks import Arrays, Engine
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.files.future_settings import NO_FUTURE
from kpfm_jax.files.posterior import Posterior
from kpfm_jax.files.present import hypothesis_name
from kpfm_jax.files.results.trials import draws_behind
from kpfm_jax.management.options import Level
from kpfm_jax.models.places import ALL_SCENARIOS
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials import effects, tables
from kpfm_jax.trials.cuts import threshold_table
from kpfm_jax.trials.grid import FOR_EFFECTS, KEPT, engine_for, run_grid
from kpfm_jax.trials.jobs import UNFISHED, GridCell, Job, Keeping, make_job
from kpfm_jax.trials.spread import risks_by_draw

MOST_PLANS_IN_PAIRS = 12  # of more, each is compared with the first alone


class Case(NamedTuple):
    """Scenarios, or one posterior; and the settings, which hold the future."""

    models: list[OperatingModel]
    posterior: Posterior | None
    settings: RiskSettings

    @property
    def hypothesis(self) -> str:
        """Its name, for a fit to today's data."""
        return hypothesis_name(self.posterior)

    @property
    def future(self) -> str:
        """Its name."""
        return NO_FUTURE if self.settings.future is None else self.settings.future.name

    def job(self, cells: list[GridCell], seed: int, measures: bool) -> Job:
        """Every case gets the same design, so that as many as can share one compilation."""
        members = max(self.settings.trials, self.settings.spread_draws)
        job = make_job(self.models, cells, self.settings, seed, members, measures)
        return job.keeping(adults=self.settings.futures)


@dataclass(frozen=True)
class CaseTables:
    """What one case gave. Tables are named as their files are."""

    case: Case
    job: Job  # with the draws that its intervals need
    risk: pd.DataFrame
    tonnage: pd.DataFrame
    measures: pd.DataFrame | None
    effects: pd.DataFrame
    subarea_effects: pd.DataFrame
    differences: pd.DataFrame | None
    thresholds: pd.DataFrame | None
    halving: pd.DataFrame | None
    trials: xr.Dataset | None
    warnings: list[str]
    risk_by_depletion: pd.DataFrame | None = None


def run_case(
    case: Case, job: Job, cells: list[GridCell], checkpoints: Path | str | None, is_main: bool
) -> CaseTables:
    """Run the case's job. A posterior's intervals are left blank, for `with_intervals`."""
    models, settings, average = case.models, case.settings, case.posterior is None
    engine, trials = engine_for(job, settings, checkpoints), settings.trials
    keeping = Keeping(FOR_EFFECTS, effects.MOST_TRIALS)
    if settings.keep_trials:
        keeping = Keeping(tuple(KEPT), trials)
    description = "Projecting" if is_main else f"Projecting {models[0].name}"
    whole = replace(job, keeps=keeping, judges_unfished=True)
    sums, of_unfished = _apart(run_grid(whole, range(trials), settings, engine, description))

    risk = tables.risk_table(models, cells, sums, average)
    tonnage = tables.tonnage_table(models, cells, job, sums, trials)
    notes = [*models[0].caveats, *_failures(tonnage)]
    if case.posterior is not None:
        risk[list(tables.SPREAD_COLUMNS)] = np.nan
    unfished = tables.risk_table(models, [UNFISHED], of_unfished, average)
    keys = list(unfished.columns.intersection(["scenario", "metric", "group", "area", "species"]))
    risk["unfished_risk"] = risk[keys].merge(unfished, "left", keys)["risk"].to_numpy()

    each = effects.effects_of(models, sums, average)
    return CaseTables(
        case,
        job.of_first_members(settings.spread_draws),
        risk,
        tonnage,
        tables.measure_table(models, cells, job, sums) if job.cases[0].design.regions else None,
        *effects.effect_tables(each, models, cells),
        _differences(each, cells, tonnage, settings.depleted_below),
        threshold_table(models, job, cells, trials, engine),
        _halving(case, job, cells, each[0]),
        _trials(case, cells, sums) if settings.keep_trials else None,
        notes,
    )


def _apart(sums: Arrays) -> tuple[Arrays, Arrays]:
    """Those of a job's own cells, and those of the unfished cell that follows them."""
    own = {name: x if "/unfished_" in name else x[:-1] for name, x in sums.items()}
    return own, {name: x[-1:] for name, x in sums.items()}


def with_intervals(
    found: CaseTables, cells: list[GridCell], engine: Engine, is_main: bool
) -> CaseTables:
    """With the risks' intervals over any posterior: beside the main case, only in the key cells."""
    (model, *_), posterior, settings = found.case
    if posterior is None:
        return found
    wanted = [*range(len(cells))] if is_main else key_places(cells)
    draws = range(min(settings.spread_draws, model.size))
    by_draw = risks_by_draw(found.job, cells, draws, range(settings.spread_trials), engine, wanted)
    risk = found.risk.drop(columns=list(tables.SPREAD_COLUMNS))
    own = tables.cell_labels(model.name, cells).iloc[wanted].merge(risk)
    risk = risk.merge(tables.with_spread(own, by_draw.reshape(len(draws), -1)), how="left")
    return replace(found, risk=risk[found.risk.columns])


def _halving(
    case: Case, job: Job, cells: list[GridCell], found: effects.Effects
) -> pd.DataFrame | None:
    """Only a state-space fit knows each stock's abundance today."""
    if case.posterior is None or not case.posterior.has_states:
        return None
    adults = next(iter(job.cases[0].projection_starts.values())).state.predators
    return effects.halving_table(found, np.asarray(adults), case.models[0], cells)


def _failures(tonnage: pd.DataFrame) -> list[str]:
    failed = tonnage[tonnage["failed"] > 0]
    if failed.empty:
        return []
    first = failed.iloc[0]
    where = f"{first['scenario']} under {first['option']!r}"
    cause = "gave a number that is not finite, or a rule asked for a negative catch"
    if (tonnage["failed"] == tonnage["trials"]).all():
        raise NumericalError(f"Every trial failed, starting with {where}: the model {cause}.")
    text = (
        f"{failed['failed'].sum():,} trials failed, starting with {where}: the model {cause}. "
        "They are counted in tonnage.csv and left out of the risks, which may be too low."
    )
    return [Notice(text, Kind.FAILED_TRIALS)]


def pairs_of(cells: list[GridCell]) -> list[tuple[int, int]]:
    """The positions of the key cells that are compared, the later plan first.

    They are those of two plans at one limit; or at any, if either plan runs at only one.
    """
    places, names = key_places(cells), [cell.plan.name for cell in cells]
    levels_of = pd.Series([names[place] for place in places]).value_counts()
    pairs = []
    for other, first in combinations(places, 2):
        is_alone = 1 in (levels_of[names[first]], levels_of[names[other]])
        is_wanted = len(levels_of) <= MOST_PLANS_IN_PAIRS or names[other] == names[0]
        is_comparable = is_alone or cells[first].level == cells[other].level
        if is_wanted and is_comparable and names[first] != names[other]:
            pairs.append((first, other))
    return pairs


def _differences(
    each: list[effects.Effects], cells: list[GridCell], tonnage: pd.DataFrame, depleted_below: float
) -> pd.DataFrame | None:
    """Each scenario's own. Their trials share their noise, so pooling would hide its error."""
    pairs, found = pairs_of(cells), []
    for one in each:
        if pairs and one.name != ALL_SCENARIOS and len(one.stocks):
            catch_t = tonnage["catch_t"][tonnage["scenario"] == one.name].to_numpy()
            found.append(effects.difference_table(one, cells, pairs, catch_t, depleted_below))
    return pd.concat(found, ignore_index=True) if found else None


def _trials(case: Case, cells: list[GridCell], sums: Arrays) -> xr.Dataset:
    """Every trial's outcome, with a `case` for each model."""
    labels = tables.cell_labels("", cells).reindex(columns=["option", *Level._fields])
    each = []
    for index, model in enumerate(case.models):
        variables = {}
        for name, kept in KEPT.items():
            values, dimensions = sums[f"each/{index}/{name}"], ("cell", *kept.axes)
            if name.startswith("unfished_"):
                values, dimensions = values[0], kept.axes
            variables[name] = xr.Variable(dimensions, values, {"long_name": kept.meaning})
        variables |= draws_behind(case.posterior, case.settings.trials)
        one = xr.Dataset(variables, {"stock": np.array(model.layout.stock_labels, str)})
        one = one.expand_dims("case")
        each.append(
            one.assign_coords(scenario=("case", [model.name]), future=("case", [case.future]))
        )
    by_cell = {name: ("cell", np.array(labels[name].tolist())) for name in labels}
    return stacked_trials(each).assign_coords(by_cell | {"trial": np.arange(case.settings.trials)})


def stacked_trials(each: list[xr.Dataset]) -> xr.Dataset:
    """Several cases' trials as one. A stock that a case lacks is NaN there."""
    stocks = list(dict.fromkeys(label for one in each for label in one["stock"].to_numpy()))
    alike = [one.reindex(stock=stocks) for one in each]
    return xr.concat(
        alike, "case", data_vars="all", coords="minimal", compat="override", join="exact"
    )
