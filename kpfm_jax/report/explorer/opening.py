"""The first screen: the answer in a few plain sentences, and what it rests on."""

import math
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.answer import Answer, RiskByMovement
from kpfm_jax.report.hypotheses import (
    effect_sentence,
    forecast_sentences,
    headline_answers,
    range_of,
    range_sentences,
)
from kpfm_jax.report.plain_names import movement_condition, stock_at
from kpfm_jax.report.words import capitalised, percent, span, tonnes

LIKELY = 0.25  # a chance of halving that is worth a mention
NOTABLE = 0.1  # and one of depletion
MOST_HELD_VALUES = 1  # of krill movement, from the lowest


class Doubt(NamedTuple):
    """What the answer rests on most."""

    title: str
    text: str


class Opening(NamedTuple):
    """What the reader is told first."""

    question: str
    context: str
    sentences: list[str]
    doubts: list[Doubt]
    cautions: list[str]


def opening(answer: Answer) -> Opening:
    """The answer in the first screen's words."""
    sentences, doubts = (
        [_at_the_limit(answer) + effect_sentence(answer), _at_a_higher_limit(answer)],
        [_doubt(answer)],
    )
    if answer.by_hypothesis:
        own, *others = map(range_sentences, headline_answers(answer))
        sentences[:1] = [*own, *map(" ".join, others)]
        doubts.insert(0, Doubt("What forecasts of counts show", forecast_sentences(answer)))
    if answer.halving is not None:
        sentences.append(_without_fishing(answer, answer.halving))
    elif not math.isnan(answer.catch_t):
        taken, limit = tonnes(answer.catch_t), tonnes(answer.limit_t)
        sentences.append(f"On average the fleet takes {taken} a year, of a limit of {limit}.")
    return Opening(_question(answer), _context(answer), sentences, doubts, answer.cautions)


def _question(answer: Answer) -> str:
    changes, catch = answer.risks.changes, f"{_amount(answer)} of krill a year"
    if changes.names and changes.are_in_baseline:
        return f"Given {changes.words}, what would {catch} do to predators?"
    return f"What would {changes.cause(catch)} do to predators?"


def _context(answer: Answer) -> str:
    basis, risks = answer.basis, answer.risks
    period = capitalised(risks.period("fishing"))
    if basis.past_up_to_today is not None:
        period += f" from {basis.past_up_to_today['year'].max() + 1}"
    return (
        f"{basis.plain_title}. {period}. A stock is depleted if it ends below "
        f"{risks.depleted_below} of what it would have been {risks.changes.unfished}."
    )


def _amount(answer: Answer) -> str:
    """The whole catch. A scale is told by the tonnages that it comes to."""
    level = answer.level
    if level.unit == "tonnes":
        return tonnes(level.value)
    limits_t = [one.limit_t for one in answer.alternatives or [answer]]
    if any(map(math.isnan, limits_t)):
        return level.amount
    return f"about {span(limits_t, tonnes)} ({level.amount})"


def _at_the_limit(answer: Answer) -> str:
    worst, changes = answer.most_at_risk, answer.risks.changes
    how = f"With the catch {answer.sharing}"
    if not changes.are_in_baseline:
        how += f", and with {changes.words}"
    if worst.risk == 0:
        return f"{how}, no trial depleted any stock."
    group, area, species = worst.stock
    text = (
        f"{how}, the stock most at risk has a chance of depletion of {percent(worst.risk)}"
        f"{worst.interval_in_brackets}: {stock_at(group, species, answer.risks.area_name(area))}"
    )
    return f"{text}, of which the fit has no counts." if worst.lacks_counts else f"{text}."


def _at_a_higher_limit(answer: Answer) -> str:
    higher = replace(answer, level=max(answer.risks.key_levels))
    if higher.level.value <= answer.level.value or higher.stocks.empty:
        how = f" {answer.sharing}" if answer.by_hypothesis else ""
        return (
            f"At this catch{how}, {_notable_stocks(answer)} a chance of depletion above "
            f"{percent(NOTABLE)}."
        )
    name = f"CCAMLR's {higher.level.benchmark} of " if higher.level.benchmark else ""
    if higher.by_hypothesis:
        return (
            f"At {name}{_amount(higher)}, {higher.sharing}, the highest chance is "
            f"{range_of(higher)}."
        )
    return (
        f"At {name}{_amount(higher)}, the highest chance is {percent(higher.most_at_risk.risk)}, "
        f"and {_notable_stocks(higher)} one above {percent(NOTABLE)}."
    )


def _notable_stocks(answer: Answer) -> str:
    """Such as "3 of the 51 stocks have"."""
    stocks = pd.concat(one.stocks for one in answer.under_each_hypothesis)
    count = len(stocks[stocks["risk"] > NOTABLE].drop_duplicates(STOCK_COLUMNS))
    return f"{count or 'none'} of the {len(answer.stocks)} stocks {'has' if count < 2 else 'have'}"


def _without_fishing(answer: Answer, halving: pd.DataFrame) -> str:
    changes = answer.risks.changes
    falling = int((halving["unfished"] >= LIKELY).sum())
    if not falling:
        unfished = capitalised(changes.unfished)
        return f"{unfished}, no stock's chance of halving reaches {percent(LIKELY)}."
    added = 100 * (halving["fished"] - halving["unfished"]).max()
    is_low = max(answer.highest_by_area.values()) <= NOTABLE
    lead = "A low risk does not mean safe stocks: even" if is_low else "Even"
    return (
        f"{lead} {changes.unfished}, {falling} of the {len(halving)} stocks have a chance of "
        f"at least {percent(LIKELY)} of halving, to which "
        f"{changes.cause(_catch_in_words(answer))} adds at most {added:.1f} percentage points"
        f"{_under_its_hypothesis(answer)}."
    )


def _catch_in_words(answer: Answer) -> str:
    """With its plan, where the opening speaks of two."""
    amount = answer.level.amount
    return f"{amount} {answer.sharing}" if answer.by_hypothesis else amount


def _under_its_hypothesis(answer: Answer) -> str:
    """What follows a number that is of one hypothesis, where others are given too."""
    return f" under the {answer.hypothesis} hypothesis" if answer.hypothesis else ""


def _doubt(answer: Answer) -> Doubt:
    if answer.by_movement is not None:
        return Doubt("This rests on how far krill move", _movement(answer, answer.by_movement))
    if split := answer.movement_split:
        return Doubt(
            "This rests on whether krill move",
            f"The highest chance is {split.words}. An average of the two describes neither.",
        )
    if len(highest := answer.highest_by_alternative) > 1:
        risks = listed([f"{percent(risk)} in {name}" for name, risk in highest.items()], 12)
        return Doubt("This rests on the scenario", f"The highest chance is {risks}.")
    if answer.basis.is_posterior:
        return Doubt(
            "This rests on the model and its priors",
            "The interval shows what is unknown about the parameters. It assumes that the model's "
            "structure is right, and other priors can move a risk several times over.",
        )
    return Doubt(
        "This rests on one scenario",
        "Each parameter has one value, so these risks leave out how uncertain those values are.",
    )


def _movement(answer: Answer, by_movement: RiskByMovement) -> str:
    low, high = by_movement.mu_interval
    text = (
        f"The fit{_under_its_hypothesis(answer)} has currents renew krill at {percent(low)} to "
        f"{percent(high)} of their full rate, but the evidence is indirect."
    )
    held = by_movement.held.head(MOST_HELD_VALUES)
    if len(held):
        risks = [f"{percent(x.risk)} {movement_condition(x.mu_median)}" for x in held.itertuples()]
        text += f" At {_catch_in_words(answer)}, the highest chance would be roughly "
        text += f"{listed(risks)}."
    else:
        text += " No fit with movement held low was run: one could show a far higher risk."
    if (other := by_movement.risk_under_weak_prior) is not None:
        text += f" Under a prior that favours weak movement, it is {percent(other)}."
    return text
