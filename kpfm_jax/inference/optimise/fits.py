"""Point fits of any operating model, as a result."""

from dataclasses import dataclass, replace

import pandas as pd

from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.files.results.saving import Result
from kpfm_jax.inference.optimise import fit_tables
from kpfm_jax.inference.optimise.objectives import Objective
from kpfm_jax.inference.optimise.search import Search


def not_converged(name: str) -> Notice:
    """The warning for a scenario whose fit did not converge."""
    text = (
        f"The fit of {name} did not converge, so its values are not estimates. "
        "Try more starts, or fewer free parameters."
    )
    return Notice(text, Kind.NOT_CONVERGED, name)


@dataclass(frozen=True, eq=False)
class Fits(Result):
    """Point fits of any operating model. Each table is saved as a CSV file of the same name."""

    fit_summary: pd.DataFrame
    estimates: pd.DataFrame
    fit: pd.DataFrame
    fitted_history: pd.DataFrame
    misfit: pd.DataFrame
    ties: pd.DataFrame
    target_rows: pd.DataFrame
    areas: pd.DataFrame

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return bool(self.fit_summary["converged"].all())


def tabulate(objectives: list[Objective], searches: list[Search]) -> Fits:
    """The tables of several fits, one below another."""
    each = []
    for objective, found in zip(objectives, searches, strict=True):
        problem, best = objective.problem, found.best.coordinates
        fit = fit_tables.fit_table(objective, best)
        each.append(
            (
                pd.DataFrame([fit_tables.summary_row(objective, found, fit)]),
                fit_tables.estimate_table(problem, best),
                fit,
                fit_tables.history_table(problem, best),
                fit_tables.misfit_table(fit),
                fit_tables.tie_table(problem, found),
                problem.targets.usage.assign(scenario=problem.name),
                problem.model.area_table(),
            )
        )
    fits = Fits(*(pd.concat(tables, ignore_index=True) for tables in zip(*each, strict=True)))
    return replace(fits, warnings=_warnings_of(fits))


def _warnings_of(fits: Fits) -> list[str]:
    summary, poor = fits.fit_summary, fits.misfit[fits.misfit["poor"]]
    notes: list[str] = [not_converged(name) for name in summary["scenario"][~summary["converged"]]]
    for (name, source), own in poor.groupby(["scenario", "source"], sort=False):
        stocks = ", ".join(
            f"{row.group} in SSMU {row.area} ({row.typical_error:.0%})" for row in own.itertuples()
        )
        text = f"{name} fits {source} poorly. Typical error: {stocks}."
        notes.append(Notice(text, Kind.POOR_FIT, str(name)))
    return notes
