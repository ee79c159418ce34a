"""What each check found, in a sentence, and whether it is a cause for concern."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Tables
from kpfm_jax.analyses.diagnose.self_test import NOTABLE_BIAS
from kpfm_jax.inference.optimise import fit_tables

RHO_RANGE = (-0.15, 0.20)  # a common rule of thumb for long-lived species
FEW_AGREEING = 0.25
CLEAR_GAIN = 1.92  # in log-likelihood: half the 95% point of chi-squared with 1 degree of freedom
_MOST_LISTED = 4


class Verdict(NamedTuple):
    """One row of the table `diagnosis`."""

    check: str
    concern: bool
    finding: str
    fits: int = 0
    converged: int = 0


def verdicts(case: ExaminedFit, tables: Tables) -> pd.DataFrame:
    """A row on the fit itself, and one for each check that was run."""
    rows = [_fit(case)]
    if "jitter" in tables:
        rows.append(_jitter(tables["jitter"], tables["jitter_modes"]))
    if "identifiability" in tables:
        rows.append(_identifiability(case, tables["identifiability"], tables["loose_directions"]))
    if "profiles" in tables:
        rows.append(_profiles(case, tables["profiles"]))
    if "retrospective" in case.options.checks:
        rows += _retrospective(case, tables)
    if "self_test" in tables:
        rows.append(_self_test(tables["self_test"], tables["self_test_bias"]))
    return pd.DataFrame(rows).assign(objective=case.objective.name)


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f"; and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return "; ".join(names[:_MOST_LISTED]) + more


def _tally(table: pd.DataFrame, *refit: str) -> tuple[int, int]:
    """How many refits a table holds, and how many converged."""
    converged = table.drop_duplicates(list(refit))["converged"]
    return len(converged), int(converged.sum())


def _fit(case: ExaminedFit) -> Verdict:
    measure = "Eq. B.2 with its penalty" if case.objective.name == "b2" else "Minus log posterior"
    finding = f"{measure} is {case.found.best.value:.3f}."
    misfit = fit_tables.misfit_table(fit_tables.fit_table(case.objective, case.best))
    poor = misfit[misfit["poor"]].sort_values("typical_error", ascending=False)
    if len(poor):
        stocks = (
            f"{case.stock_in_words(row.group, row.area)} ({row.source}, {row.typical_error:.0%})"
            for row in poor.itertuples()
        )
        finding += f" Fitted poorly, by typical error: {_listed(stocks)}."
    return Verdict("fit", len(poor) > 0, finding, 1, 1)


def _jitter(starts: pd.DataFrame, modes: pd.DataFrame) -> Verdict:
    good = modes[modes["as_good"]]
    agreeing = int(good["starts"].sum())
    finding = (
        f"Modes found: {len(modes)}. {agreeing} of {len(starts)} starts reached the best value."
    )
    if not agreeing:
        finding += " The best fit joins the best modes of single stocks from several starts."
    rivals = dict.fromkeys(stock for row in good["differs_in"] for stock in row.split("; ") if row)
    if rivals:
        finding += f" Other histories fit as well for {_listed(rivals)}."
    concern = bool(rivals) or agreeing < FEW_AGREEING * len(starts)
    return Verdict("jitter", concern, finding, *_tally(starts, "start"))


def _identifiability(
    case: ExaminedFit, parameters: pd.DataFrame, directions: pd.DataFrame
) -> Verdict:
    constrained = (parameters["verdict"] == "constrained").sum()
    loose = (directions["verdict"] == "unconstrained").sum()
    finding = (
        f"The data fix {constrained} of {len(parameters)} parameters to within a factor of 2. "
        f"Directions that they leave unconstrained: {loose}; weak: {len(directions) - loose}."
    )
    if any(np.isfinite(unknown.high) for unknown in case.problem.unknowns):
        finding += " For a parameter with a range, that factor is on the odds of its place there."
    return Verdict("identifiability", bool(loose), finding)


def _profiles(case: ExaminedFit, table: pd.DataFrame) -> Verdict:
    free = [unknown.name for unknown in case.problem.unknowns]
    sound = table[table["converged"]]
    by_name = sound.groupby("name", sort=False)["total_change"]
    tie = case.objective.same_within
    lower = [name for name, change in by_name.min().items() if change < -tie]
    notes = {
        "A better fit lies along {}, so try more starts.": [n for n in lower if n in free],
        "Another value would fit better for the fixed {}.": [n for n in lower if n not in free],
        "The profile is flat on at least one side for {}.": [
            name
            for name, own in sound.groupby("name", sort=False)
            if name not in lower and (own["total_change"].iloc[[0, -1]] < tie).any()
        ],
    }
    if case.objective.name == "posterior":
        by_table = sound.dropna(subset="group").groupby(["name", "source", "step"])["change"].sum()
        gains = by_table[by_table < -CLEAR_GAIN].reset_index().drop_duplicates(["name", "source"])
        notes["Data that would clearly prefer another value: {}."] = [
            f"{row.source} for {row.name}" for row in gains.itertuples()
        ]
    said = [note.format(_listed(names)) for note, names in notes.items() if names]
    fits, converged = _tally(table, "name", "step")
    clear = "Every profile rises on both sides of its estimate." if converged else "None converged."
    concern = bool(said) or not converged
    return Verdict("profiles", concern, " ".join(said) or clear, fits, converged)


def _retrospective(case: ExaminedFit, tables: Tables) -> Iterator[Verdict]:
    if "retrospective" not in tables:
        yield Verdict(
            "retrospective", True, "All observations are of one year: none can be peeled."
        )
        return
    peels, rho = tables["retrospective"].query("peel > 0"), tables["mohn_rho"].dropna()
    outside = rho[~rho["rho"].between(*RHO_RANGE)].sort_values("rho", key=abs, ascending=False)
    years = sorted(peels["last_year"].unique(), reverse=True)
    finding = f"Peels end in {', '.join(map(str, years))}. "
    limits = f"{RHO_RANGE[0]:g} to {RHO_RANGE[1]:g}"
    if not len(rho):
        finding += "None gives a Mohn's rho."
    elif len(outside):
        stocks = (
            f"{case.stock_in_words(r.group, r.area)} ({r.rho:+.2f})" for r in outside.itertuples()
        )
        finding += f"Mohn's rho is outside {limits} for {_listed(stocks)}."
    else:
        finding += f"Mohn's rho is within {limits} for all {len(rho)} stocks that they observe."
    too_few = not case.has_enough(case.problem.rows["year"].to_numpy() <= years[-1])
    if too_few:
        finding += (
            " Peels with fewer observations than parameters reflect the starting rule as much as "
            "the data: this check needs yearly counts."
        )
    concern = len(outside) > 0 or not len(rho) or too_few
    yield Verdict("retrospective", concern, finding, *_tally(peels, "peel"))

    skill = tables["hindcast_skill"].query("horizon == 'all'").dropna()
    scores = (f"{row.group} in {row.source} {row.mase:.2f}" for row in skill.itertuples())
    finding = f"Forecast error over that of 'no change' (MASE): {_listed(scores)}."
    if not len(skill):
        finding = "No held-out observation has an earlier one to be compared with."
    yield Verdict("hindcast", not len(skill) or bool((skill["mase"] >= 1).any()), finding)


def _self_test(estimates: pd.DataFrame, bias: pd.DataFrame) -> Verdict:
    fits, converged = _tally(estimates, "replicate")
    biased = bias[bias["biased"]].sort_values("bias", key=abs, ascending=False)
    if converged < 2:
        finding = "Too few replicates converged to measure bias."
    elif len(biased):
        sizes = (
            f"{row.name} ({row.bias:{'+.0%' if row.scale == 'log' else '+.2g'}})"
            for row in biased.itertuples()
        )
        finding = f"Biased over {converged} replicates: {_listed(sizes)}."
    else:
        finding = f"No clear bias above {NOTABLE_BIAS:.0%} in {converged} replicates."
    return Verdict("self-test", converged < 2 or len(biased) > 0, finding, fits, converged)
