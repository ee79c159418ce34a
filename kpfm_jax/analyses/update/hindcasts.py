"""Skill: fit up to a cut, predict the next ten years' counts, and compare."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from kpfm_jax.analyses.update.evidence import Evidence
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import new_ledger, notify
from kpfm_jax.inference.state_space.chains import Lengths
from kpfm_jax.inference.state_space.fit import StateSpaceProblem, fit_problem
from kpfm_jax.inference.state_space.prediction import new_counts

HORIZON = 10  # years
COLUMNS = ["cut", "series", "group", "species", "area", "year", "value", "last_count"]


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
    problem: StateSpaceProblem
    later: pd.DataFrame


def cut_at(evidence: Evidence, year: int, settings: UpdateSettings) -> Cut:
    """The cut at this year. It is set up before any fit runs, so that a mistake shows at once."""
    later = held_out(evidence, year)
    try:
        with new_ledger():  # The whole fit tells of the same inputs.
            return Cut(year, evidence.until(year).problem(settings), later)
    except InputError as error:
        raise InputError(f"In the hindcast from {year}: {error}") from None


def hindcast(given: Cut, settings: UpdateSettings, seed: int, engine: Engine) -> pd.DataFrame:
    """Each held-out count beside its prediction."""
    (cut, problem, later), lengths = given, Lengths(*settings.lengths(quick=True))
    fit = fit_problem(problem, lengths, settings.target_accept, seed, engine, f"the cut at {cut}")
    draws = fit.draws(settings.kept_draws(quick=True))
    table = later.join(new_counts(fit.problem, draws, later, seed).add_prefix("new_"))
    table = table.assign(cut=cut, series=table["given_series"], last_count=table["new_last_count"])
    if missing := int(table["new_median"].isna().sum()):
        notify(
            f"The hindcast from {cut} leaves out {missing} counts that are of no modelled stock."
        )
    predicted = {f"new_{name}": name for name in ("median", "low", "high")}
    return table.dropna(subset="new_median")[[*COLUMNS, *predicted]].rename(columns=predicted)


def skill_table(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """By cut, for each species or group and then for `all`.

    MASE is the mean absolute log error, over that of repeating each series' last count.
    """
    scored = hindcasts.assign(
        error=np.log(hindcasts["median"] / hindcasts["value"]).abs(),
        naive=np.log(hindcasts["last_count"] / hindcasts["value"]).abs(),
        inside=hindcasts["value"].between(hindcasts["low"], hindcasts["high"]),
    )
    both = pd.concat(
        [scored.sort_values(["group", "species"]), scored.assign(group="all", species="")]
    )
    each = both.groupby(["cut", "group", "species"], sort=False)
    naive = each["naive"].sum()
    table = pd.DataFrame(
        {
            "counts": each.size(),
            "mase": each["error"].sum() / naive.where(naive > 1e-9),
            "coverage": each["inside"].mean(),
        }
    )
    return table.reset_index().sort_values("cut", kind="stable", ignore_index=True)
