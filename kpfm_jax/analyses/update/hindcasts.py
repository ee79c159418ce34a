"""Hindcasts: fit up to a cut, and predict the next ten years' counts."""

from typing import NamedTuple

import pandas as pd

from kpfm_jax.analyses.update.baselines import baseline_forecasts
from kpfm_jax.analyses.update.evidence import Evidence
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import new_ledger, notify
from kpfm_jax.inference.state_space.chains import Lengths
from kpfm_jax.inference.state_space.fit import StateSpaceProblem, fit_problem
from kpfm_jax.inference.state_space.prediction import new_counts

HORIZON = 10  # years
COLUMNS = [
    *("cut", "series", "group", "species", "area", "year", "value", "last_count"),
    *("median", "low", "high", "log_score"),
]


def held_out(evidence: Evidence, cut: int) -> pd.DataFrame:
    """The counts of the ten years after the cut, in series that were counted by then."""
    counts = evidence.rows[evidence.rows["kind"] == "index"]
    began = counts.groupby("series")["year"].transform("min")
    later = counts[(began <= cut) & counts["year"].between(cut + 1, cut + HORIZON)]
    if later.empty:
        raise InputError(
            f"No series has counts both up to {cut} and in the {HORIZON} years after, so there is "
            "nothing to hindcast. Choose another year."
        )
    return later


class Cut(NamedTuple):
    """A fit with nothing from after some year, and the later counts that it is to predict."""

    year: int
    evidence: Evidence
    problem: StateSpaceProblem
    later: pd.DataFrame


def cut_at(evidence: Evidence, year: int) -> Cut:
    """The cut at this year. It is set up before any fit runs, so that a mistake shows at once."""
    later, earlier = held_out(evidence, year), evidence.until(year)
    try:
        with new_ledger():  # The whole fit tells of the same inputs.
            return Cut(year, earlier, earlier.problem(), later)
    except InputError as error:
        raise InputError(f"In the hindcast from {year}: {error}") from None


def hindcast(cut: Cut, seed: int, engine: Engine) -> pd.DataFrame:
    """Each held-out count beside its prediction, and beside those of the baselines."""
    settings, name = cut.evidence.settings, f"{cut.evidence.name} cut at {cut.year}"
    lengths = Lengths(*settings.lengths(quick=True))
    fit = fit_problem(cut.problem, lengths, settings.target_accept, seed, engine, name)
    draws = fit.draws(settings.kept_draws(quick=True))
    predicted = new_counts(fit.problem, draws, cut.later, seed).dropna(subset="median")
    if missing := len(cut.later) - len(predicted):
        notify(
            f"The hindcast from {cut.year} leaves out {missing} counts that are of no modelled "
            "stock."
        )
    later = cut.later.loc[predicted.index]
    table = later.drop(columns=["low", "high"]).join(predicted)
    table = table.assign(cut=cut.year, series=table["given_series"])[COLUMNS]
    table["hypothesis"] = settings.hypothesis_name
    return table.join(baseline_forecasts(fit.problem.counts, later))
