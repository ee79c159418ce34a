"""Why a scenario's results may not be trusted, to be said wherever they appear."""

from collections.abc import Iterable

import pandas as pd

from kpfm_jax.core.notices import Kind, as_notice, listed
from kpfm_jax.files.posterior import SHORT_RUN
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.blocks import Note
from kpfm_jax.report.plain_names import POSTERIORS, posterior_words, sampled_name, stock_names
from kpfm_jax.report.tables import optional, recorded_setting
from kpfm_jax.report.words import capitalised, quoted, short, span, tonnes

LAPLACE, POOR_SAMPLE, UNCONVERGED = "Laplace approximation", "unreliable sample", "not converged"
QUICK = "quick approximation"
FEW_TRIALS = 400  # with fewer, a risk near 50% is not known to within 5 points


class Caveats:
    """The flaws of each fit and posterior in some results."""

    def __init__(self, results: Results) -> None:
        self._warnings = list(map(as_notice, results.warnings))
        self._checks = optional(results, "posterior_checks")
        self._fits = optional(results, "fit_summary")
        self._misfit = optional(results, "misfit")
        self._stock_name = stock_names(optional(results, "areas"))

    def of_fit(self, name: str) -> str:
        """The flaw of a point fit in a word or two, or nothing."""
        if self._fits is None:
            return ""
        failed = self._fits["scenario"][~self._fits["converged"]]
        return UNCONVERGED if name in set(failed) else ""

    def of_posterior(self, label: str) -> str:
        """The flaw of a posterior, given its name or its label in risk.csv; or nothing."""
        name = sampled_name(label)
        if label.endswith("_laplace"):
            return LAPLACE
        if label.endswith("_quick"):
            return QUICK
        if self._checks is not None:
            own = self._checks[self._checks["scenario"] == name]
            if label.endswith("_posterior"):
                own = own[own["method"] != "laplace"]
            if len(own) and (own["method"] == "laplace").all():
                return LAPLACE
            if (own["method"] == SHORT_RUN).any():
                return QUICK
            if not own["passed"][own["method"] != "laplace"].all():
                return POOR_SAMPLE
        # A folder of risks alone knows its posterior's checks only by their warnings.
        told = {(warning.kind, warning.scenario) for warning in self._warnings}
        return POOR_SAMPLE if (Kind.UNRELIABLE_SAMPLE, name) in told else ""

    def fit_notes(self, names: Iterable[str]) -> list[Note]:
        """Warnings for results that rest on these point fits."""
        names = list(names)
        notes = []
        if failed := [name for name in names if self.of_fit(name)]:
            notes.append(
                f"The fit of {listed(failed)} did not converge. Its values are not estimates, and "
                "results that rest on them should not be quoted."
            )
        if self._misfit is not None:
            poor = self._misfit[self._misfit["poor"] & self._misfit["scenario"].isin(names)]
            if len(poor):
                worst = poor.sort_values("typical_error").iloc[-1]
                stocks = len(poor.drop_duplicates(["group", "area"]))
                notes.append(
                    f"The model fits the data poorly for {stocks} of its stocks under "
                    f"{listed(poor['scenario'].unique())}, so results for those stocks are "
                    f"doubtful. The worst is {self._stock_name(worst['group'], worst['area'])} "
                    f"under {worst['scenario']}, typically out by a factor of "
                    f"{1 + worst['typical_error']:.1f}."
                )
        return [Note(text) for text in notes]

    def posterior_notes(self, label: str) -> list[Note]:
        """Warnings for results that rest on this posterior."""
        reasons = {
            LAPLACE: "is a Laplace approximation, for a quick look only. It misses skew and "
            "limits: sample with NUTS before you quote it.",
            QUICK: "is a quick approximation, from chains too short to rely on. Run `kpfm update` "
            "without --quick before you quote it.",
            POOR_SAMPLE: "failed its sampling checks, so its results are unreliable. The "
            "warnings say what to try.",
        }
        flaw = self.of_posterior(label)
        return [Note(f"{capitalised(posterior_words(label))} {reasons[flaw]}")] if flaw else []


def model_notes(results: Results, table: str) -> list[Note]:
    """A note for a table that is SMOM's, which a reader would otherwise take for KPFM's."""
    text = (
        "These results are from SMOM, the second operating model, and not from KPFM. A scenario "
        "gives it only its starting state: no currents bring it krill from outside the SSMUs."
    )
    return [Note(text)] if is_smoms(results, table) else []


def outside_notes(outside_t: dict[str, float]) -> list[Note]:
    """A note on plans whose limits are for some subareas, given what each catches in the others."""
    if not outside_t:
        return []
    text = (
        f"The limit of {listed(map(quoted, outside_t))} is for part of the area. The tonnages here "
        f"are for the whole area: they include {span(outside_t.values(), tonnes)} a year that the "
        "fleet takes elsewhere."
    )
    return [Note(text)]


def edited_table_notes(results: Results) -> list[Note]:
    """A note for each saved table that is no longer as its analysis wrote it."""
    warnings = map(as_notice, results.warnings)
    return [Note(warning) for warning in warnings if warning.kind == Kind.CHANGED_RESULTS]


def is_smoms(results: Results, table: str) -> bool:
    """Whether the analysis that wrote this table ran SMOM."""
    return str(recorded_setting(results, table, "model")).strip().lower() == "smom"


def flagged(title: str, flaw: str) -> str:
    """A title with its flaw, so that the warning stays with a figure that leaves the page."""
    return f"{title} ({flaw})" if flaw else title


def posterior_among_hypotheses(results: Results, label: str) -> str:
    """What a sentence calls a posterior. If it is one hypothesis of several, that is said."""
    about = optional(results, "hypotheses")
    if about is None or label not in about["scenario"].array:
        return posterior_words(label)
    name = about["hypothesis"][about["scenario"] == label].iloc[0]
    return f"the present-day fit under {quoted(short(name, 18))} alone"


def posterior_title(results: Results, name: str) -> str:
    """The title of a figure of this posterior."""
    words = capitalised(posterior_among_hypotheses(results, name).removeprefix("the "))
    return flagged(words, Caveats(results).of_posterior(name))


def past_up_to_today(results: Results, label: str) -> pd.DataFrame | None:
    """Each stock's fitted path, if this name in a `scenario` column is a state-space fit's."""
    if (paths := optional(results, "present_history")) is None:
        return None
    fits = [name for name in paths["scenario"].unique() if label in (name, sampled_name(name))]
    return paths[paths["scenario"].isin(fits)] if fits else None


def is_posterior(results: Results, label: str) -> bool:
    """Whether a name in a table's `scenario` column is that of a posterior."""
    return (
        label.endswith(("_posterior", "_laplace"))
        or sampled_name(label) in POSTERIORS
        or past_up_to_today(results, label) is not None
    )


def run_title(results: Results, label: str) -> str:
    """The title of a figure of projections under this scenario or posterior."""
    if is_posterior(results, label):
        return posterior_title(results, label)
    return flagged(f"Scenario {short(label)}", Caveats(results).of_fit(label))
