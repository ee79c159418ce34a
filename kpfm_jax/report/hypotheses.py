"""The range of a risk over hypotheses, and what forecasts show, for the page and the terminal."""

from dataclasses import replace

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.management.settings import ALL_IN_48_1
from kpfm_jax.report.answer import Answer
from kpfm_jax.report.plain_names import stock_at
from kpfm_jax.report.ranking import STANDARD_ERRORS
from kpfm_jax.report.tables import optional
from kpfm_jax.report.words import percent, quoted, span

NO_LINK, BASELINES = "no-link", ("last count", "damped trend")
# Short chains move a mean log score by about this much, so a smaller difference shows nothing.
LEAST_DIFFERENCE = 0.01


def headline_answers(headline: Answer) -> list[Answer]:
    """The headline, and the same catch taken all in Subarea 48.1, if that was run."""
    answers = [headline, replace(headline, option=ALL_IN_48_1)]
    return answers[:1] if headline.option == ALL_IN_48_1 or answers[1].stocks.empty else answers


def range_of(answer: Answer) -> str:
    """Such as "0% to 9.1%": the highest risk of each hypothesis, from the lowest."""
    return span([one.most_at_risk.risk for one in answer.under_each_hypothesis])


def range_sentences(answer: Answer) -> list[str]:
    """The range over an answer's hypotheses; and then the stock and the assumption at each end."""
    each = sorted(answer.by_hypothesis, key=lambda one: one.most_at_risk.risk)
    how, changes = f"With the catch {answer.sharing}", answer.risks.changes
    if not changes.are_in_baseline:
        how += f", and with {changes.words}"
    if each[-1].most_at_risk.risk == 0:
        none = f"{how}, no trial depleted any stock, under any of {len(each)} hypotheses."
        return [f"{none}{effect_sentence(answer)}"]
    return [
        f"{how}, the stock most at risk has a chance of depletion of {range_of(answer)}, over "
        f"{len(each)} hypotheses.",
        f"The highest is {_at_one_end(each[-1])}. The lowest is {_at_one_end(each[0], each[-1])}."
        f"{effect_sentence(answer)}",
    ]


def effect_sentence(answer: Answer) -> str:
    """What a typical trial does to the stock most affected, after a space; or else nothing."""
    effects = [one.greatest_effect for one in answer.under_each_hypothesis]
    losses = [max(1 - effect.median, 0) for effect in effects if effect is not None]
    if not any(losses):
        return ""
    return f" In a typical trial, the stock most affected ends {span(losses)} lower."


def _at_one_end(answer: Answer, other_end: Answer | None = None) -> str:
    worst, basis = answer.most_at_risk, answer.basis
    condition = f"if {basis.assumes}" if basis.assumes else f"under {quoted(basis.hypothesis)}"
    if worst.risk == 0:
        return f"{condition}: no trial then depleted any stock"
    if other_end is not None and other_end.most_at_risk.stock == worst.stock:
        return f"for the same stock, {condition}"
    group, area, species = worst.stock
    stock = stock_at(group, species, answer.risks.area_name(area))
    uncounted = ", of which the fit has no counts" if worst.lacks_counts else ""
    return f"for {stock}{uncounted}, {condition}"


def forecast_sentences(answer: Answer) -> str:
    """What the hindcasts behind an answer's posterior do and do not show."""
    skill = optional(answer.risks.results, "skill_comparison")
    if skill is None:
        return (
            "No hindcast comes with this fit, so nothing here says which hypothesis predicts best. "
            "`kpfm update --hindcast` with `--compare` scores them."
        )
    pooled = skill[skill["cut"] == "all"].set_index("forecast")
    cuts = listed(skill["cut"][skill["cut"] != "all"].unique())
    text = (
        f"Fitted up to {cuts}, the model predicted the next ten years' counts with "
        f"{percent(pooled['mase'].iloc[0])} of the error of repeating the last count."
    )
    others = pooled.iloc[1:].drop([NO_LINK, *BASELINES], errors="ignore")
    if len(others):
        text += f" {_ranking(others, pooled.index[0])}"
    if NO_LINK in pooled.index[1:]:
        control = "A control in which breeding does not depend on krill"
        if _clear_differences(pooled.loc[[NO_LINK]]).iloc[0] < 0:
            text += f" {control} did clearly worse."
        else:
            text += f" {control} did no worse, so the counts do not show that krill matter."
    return (
        f"{text} Forecasts cannot show that fishing is harmless: past catches were small, and "
        "counts are noisy."
    )


def _clear_differences(rows: pd.DataFrame) -> pd.Series:
    """Each log score less the first forecast's, or 0 where that is within its error."""
    difference = rows["log_score_difference"]
    least = (STANDARD_ERRORS * rows["log_score_difference_se"]).clip(lower=LEAST_DIFFERENCE)
    return difference.where(difference.abs() > least, 0.0)


def _ranking(others: pd.DataFrame, first: str) -> str:
    differences = _clear_differences(others)
    if not differences.any():
        return "No hypothesis did clearly better than another, so the counts do not choose one."
    sides = {
        "better": differences.index[differences > 0],
        "worse": differences.index[differences < 0],
    }
    clauses = [
        f"{listed(map(quoted, names))} did {side}" for side, names in sides.items() if len(names)
    ]
    return f"Beside {quoted(first)}, {listed(clauses)}, by more than the sampling error."
