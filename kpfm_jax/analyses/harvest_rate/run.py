"""The harvest rate: the first part of CCAMLR's revised approach."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.harvest_rate.rules import RULES, Outcomes, crossing, excess
from kpfm_jax.analyses.harvest_rate.settings import HarvestRateSettings
from kpfm_jax.analyses.harvest_rate.trials import Trials, draw_trials
from kpfm_jax.core.arrays import Range
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import notify
from kpfm_jax.core.progress import tracked
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.management.grym.recruitment import MAX_CV, MAX_MORTALITY, fitted_pairs
from kpfm_jax.management.grym.schedule import is_fished, lengths_mm

# The grid ends at one of these, a quarter or more beyond the rate that breaks both rules.
GRID_ENDS = (0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1.0, 2.5, 5.0)
GRID_STEPS = 50
MOST_DROPPED = 0.5
_PAIR_RANGES = {
    "M": Range(f"from 0 to {MAX_MORTALITY:g}", 0, MAX_MORTALITY),
    "CV": Range(f"from 0.001 to {MAX_CV:g}", 1e-3, MAX_CV * (1 + 1e-9)),
}


@dataclass(frozen=True, eq=False)
class HarvestRate(Result):
    """What `harvest_rate` returns. Each table is saved as a CSV file of the same name."""

    harvest_rate: pd.DataFrame
    curves: pd.DataFrame
    recruitment_pairs: pd.DataFrame | None

    @property
    def gamma(self) -> float:
        """The harvest rate: the smaller of the two rules' rates."""
        return float(self.harvest_rate["gamma"].min())


@analysis
def harvest_rate(*, seed: int = 0, settings: HarvestRateSettings) -> HarvestRate:
    """The largest share of a surveyed biomass that CCAMLR's two rules allow as a yearly catch.

    This is the Grym, by default as it was set up for Subarea 48.1 in 2022.
    """
    _refuse_idle_ramps(settings)
    notes, count = [], settings.trials
    if settings.pairs is None:
        pairs, dropped = fitted_pairs(settings, count, seed)
        if dropped > MOST_DROPPED:
            notes.append(
                f"{dropped:.0%} of the fits of recruitment failed and were dropped, so the model "
                "seldom varies as much as the net surveys did. The pairs that remain are extreme."
            )
    else:
        pairs = _read_pairs(settings.pairs, count)
    trials = draw_trials(settings, pairs, count, settings.fishing_years, seed)
    limits = (settings.max_depletion_risk, settings.min_escapement)
    rates = _grid(trials, limits)
    outcomes = _outcomes(trials, tracked(map(trials.spawners, rates), "Fishing", len(rates)))
    measures, resampled = outcomes.measures(), outcomes.resampled(seed)
    over = excess(measures, limits)
    if not (over > 0).any():
        raise InputError(
            "These parameters give no harvest rate: neither rule is broken at any catch, since "
            "the fleet can take too little of the spawning stock. Check `selection_mm`, "
            "`fishing_days` and `max_fishing_mortality`."
        )

    gammas = np.array([crossing(rates, one) for one in over])
    again = pd.DataFrame([[crossing(rates, one) for one in x] for x in excess(resampled, limits)])
    table = pd.DataFrame(
        {
            "rule": RULES,
            "gamma": gammas,
            "se": again.fillna(rates[-1]).std().where(gammas > 0),
            "limit": limits,
            "binds": gammas == np.nanmin(gammas),
        }
    )
    if settings.biomass_t is not None:
        table["catch_limit_t"] = settings.biomass_t * gammas
    errors = dict(zip((f"{rule}_se" for rule in RULES), resampled.std(axis=0, ddof=1), strict=True))
    curves = pd.DataFrame({"gamma": rates, **dict(zip(RULES, measures, strict=True)), **errors})
    fitted = pd.DataFrame(pairs, columns=list(_PAIR_RANGES)) if settings.pairs is None else None
    return HarvestRate(table, curves, fitted, warnings=[*_missing_rates(table, curves), *notes])


def _refuse_idle_ramps(settings: HarvestRateSettings) -> None:
    length = lengths_mm(settings)
    for name, last_day, verb in (
        ("maturity", settings.spawning_days[1], "spawn"),
        ("selection", np.flatnonzero(is_fished(settings))[-1], "are caught"),
    ):
        half, width = getattr(settings, f"{name}_mm")[1], getattr(settings, f"{name}_width_mm")
        if (longest := length[last_day].max()) <= half - width / 2:
            raise InputError(
                f"These parameters give no harvest rate: with `{name}_mm` at {half:g}, no krill "
                f"{verb}, since the oldest reach only {longest:.3g} mm. Lengths are in mm."
            )


def _read_pairs(source: TableSource, trials: int) -> np.ndarray:
    table = read_table(source, list(_PAIR_RANGES), others="report", name="the table of pairs")
    rows = list(table)
    if not rows:
        raise InputError(f"{table.name} has no rows. Give an M and a CV for each trial.")
    for row in rows[trials:]:
        row.leave_out(f"there are only {trials:,} trials")
    if len(rows) < trials:
        notify(
            f"The {trials:,} trials take the {len(rows):,} pairs in turn. The standard errors "
            "leave out the chance in which pairs those are."
        )
    return np.array(
        [[row[name].number(ok) for name, ok in _PAIR_RANGES.items()] for row in rows[:trials]]
    )


def _outcomes(trials: Trials, spawners: list[np.ndarray]) -> Outcomes:
    outcomes = Outcomes(trials.unfished_spawners, *np.stack(spawners, axis=1))
    if not np.isfinite(outcomes.last).all():
        raise NumericalError("The Grym gave a number that is not finite. Check its parameters.")
    return outcomes


def _grid(trials: Trials, limits: tuple[float, float]) -> np.ndarray:
    """Harvest rates from 0 to beyond where both rules are broken."""

    def breaks_both(rate: float) -> bool:
        measures = _outcomes(trials, [trials.spawners(rate)]).measures()
        return bool((excess(measures, limits) > 0).all())

    end = next((end for end in GRID_ENDS if breaks_both(end / 1.25)), None)
    if end is None:
        # One rule is never broken. Fine steps serve the other, wherever it is.
        return np.append(0, np.geomspace(1e-3, GRID_ENDS[-1], 2 * GRID_STEPS))
    return np.linspace(0, end, GRID_STEPS + 1).round(6)


def _missing_rates(table: pd.DataFrame, curves: pd.DataFrame) -> list[str]:
    notes, unfished = [], curves.iloc[0]
    for row in table.itertuples():
        if row.gamma == 0:
            notes.append(
                f"No catch meets the {row.rule} rule, so the harvest rate is 0. Recruitment varies "
                f"so much that {row.rule} is {unfished[row.rule]:.3g} (standard error "
                f"{unfished[f'{row.rule}_se']:.2g}) with no fishing. The limit is {row.limit:g}."
            )
        elif np.isnan(row.gamma):
            notes.append(
                f"No rate up to {curves['gamma'].max():g} breaks the {row.rule} rule, so its "
                "gamma is blank. The cap on F or the nets' selection keeps the catch too low."
            )
    return notes
