"""The first screen: three plain sentences, and the chief uncertainty."""

from typing import NamedTuple

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.explorer.models import Model
from kpfm_jax.report.headline import split_by_movement
from kpfm_jax.report.plain_names import sharing
from kpfm_jax.report.risks import CatchLevel
from kpfm_jax.report.tables import optional
from kpfm_jax.report.today import Today, worst_health
from kpfm_jax.report.words import capitalised, percent, span, tonnes

LIKELY = 0.25  # a chance of halving that is worth a mention
NOTABLE = 0.1  # and one of depletion


class Opening(NamedTuple):
    """What the reader is told first."""

    question: str
    context: str
    sentences: list[str]
    doubt_title: str
    doubt: str
    cautions: list[str]


def opening(model: Model) -> Opening:
    """The answer under this model."""
    assert model.headline is not None
    (option, level), results = model.headline, model.risks.results
    has_today = model.is_present and optional(results, "halving") is not None
    today = Today(results) if has_today else None
    context = f"{model.title}. {capitalised(model.risks.period('fishing'))}"
    if model.is_present and (history := optional(results, "present_history")) is not None:
        context += f" from {history['year'].max() + 1}"
    sentences = [
        _at_the_limit(model, option, level),
        _at_a_higher_limit(model, option, level),
        _without_fishing(today) if today else _left_uncaught(model, option, level),
    ]
    return Opening(
        f"What would {_amount(model, level)} of krill a year do to predators?",
        f"{context}. A stock is depleted if it ends below 75% of what it would have been with no "
        "fishing.",
        [sentence for sentence in sentences if sentence],
        *(_movement(today) or _between_scenarios(model, option, level)),
        [*model.cautions, *model.cautions_of(option)],
    )


def _amount(model: Model, level: CatchLevel) -> str:
    """A scale is told by the tonnages that it comes to."""
    if level.unit == "tonnes":
        return tonnes(level.value)
    limits = model.risks.limits_t([model.basis], level)
    return f"about {span(limits, tonnes)} ({level.amount})" if limits else level.amount


def _at_the_limit(model: Model, option: str, level: CatchLevel) -> str:
    worst, how = model.health(option, level).iloc[0], f"With the catch {sharing(option)}"
    if worst["risk"] == 0:
        return f"{how}, no trial depleted any stock."
    text = f"{how}, the stock most at risk has a chance of depletion of {percent(worst['risk'])}"
    if model.basis.is_posterior:
        text += f" (90% interval {percent(worst['low'])} to {percent(worst['high'])})"
    elif "lowest" in worst:
        text += f" ({span([worst['lowest'], worst['highest']])} by scenario)"
    text += f": {model.stock_words(*worst[STOCK_COLUMNS])}"
    paths = optional(model.risks.results, "present_history")
    if model.is_present and paths is not None:
        own = paths[(paths[STOCK_COLUMNS] == worst[STOCK_COLUMNS]).all(axis=1)]
        text += "" if own["has_counts"].any() else ", of which the fit has no counts"
    return f"{text}."


def _at_a_higher_limit(model: Model, option: str, level: CatchLevel) -> str:
    def above(rows: pd.DataFrame) -> str:
        count = int((rows["risk"] > NOTABLE).sum())
        return f"{count or 'none'} of the {len(rows)} stocks {'has' if count < 2 else 'have'}"

    higher = max(model.risks.key_levels)
    if higher.value <= level.value or (rows := model.health(option, higher)).empty:
        rows = model.health(option, level)
        return f"At this catch, {above(rows)} a chance of depletion above {percent(NOTABLE)}."
    name = f"CCAMLR's {higher.benchmark} of " if higher.benchmark else ""
    return (
        f"At {name}{_amount(model, higher)}, the highest chance is {percent(rows['risk'].max())}, "
        f"and {above(rows)} one above {percent(NOTABLE)}."
    )


def _without_fishing(today: Today) -> str:
    halving = today.at_the_answer(today.halving)
    if not (falling := int((halving["unfished"] >= LIKELY).sum())):
        return f"With no fishing, no stock's chance of halving reaches {percent(LIKELY)}."
    added = 100 * (halving["fished"] - halving["unfished"]).max()
    is_low = today.at_the_answer(today.risk).query("metric == 'health'")["risk"].max() <= NOTABLE
    lead = "A low risk does not mean safe stocks: even" if is_low else "Even"
    return (
        f"{lead} with no fishing, {falling} of the "
        f"{len(halving)} have a chance of at least {percent(LIKELY)} of halving, to which "
        f"{today.level.amount} adds at most {added:.1f} percentage points."
    )


def _left_uncaught(model: Model, option: str, level: CatchLevel) -> str:
    catches = model.risks.catches(model.basis, level)
    if option not in catches.index:
        return ""
    taken, limit = (tonnes(catches[name][option]) for name in ("catch_t", "limit_t"))
    return f"On average the fleet takes {taken} a year, of a limit of {limit}."


def _movement(today: Today | None) -> tuple[str, str] | None:
    if today is None or today.by_movement is None:
        return None
    worst = worst_health(today.at_the_answer(today.by_movement), ["mu_prior", "mu_median"])
    fitted, other = (
        worst[worst["mu_prior"] == name].iloc[0] for name in ("uniform", "log-uniform")
    )
    text = (
        f"The fit has currents renew krill at {percent(fitted['mu_low'])} to "
        f"{percent(fitted['mu_high'])} of their full rate, but the evidence is indirect. "
    )
    held = worst[worst["mu_prior"] == "held"].sort_values("mu_median").head(3)
    if len(held):
        each = [
            f"{percent(row.risk)} "
            + (f"at {row.mu_median:.0%} of that rate" if row.mu_median else "if krill did not move")
            for row in held.itertuples()
        ]
        text += f"At {today.level.amount}, the highest chance would be roughly {listed(each)}. "
    else:
        text += "No fit with movement held low was run: one could show a far higher risk. "
    text += f"Under a prior that favours weak movement, it is {percent(other['risk'])}."
    return "This rests on how far krill move", text


def _between_scenarios(model: Model, option: str, level: CatchLevel) -> tuple[str, str]:
    each = {
        basis.name: rows["risk"].max()
        for basis in model.risks.members_of(model.basis)
        if len(rows := Model(basis, model.risks).health(option, level))
    }
    if split := split_by_movement(each):
        moving, still = split
        return "This rests on whether krill move", (
            f"The highest chance is {span(moving)} if currents bring new krill, and {span(still)} "
            "if they do not. An average of the two describes neither."
        )
    if len(each) > 1:
        risks = listed([f"{percent(risk)} in {name}" for name, risk in each.items()], 12)
        return "This rests on the scenario", f"The highest chance is {risks}."
    if model.basis.is_posterior:
        return "This rests on the model and its priors", (
            "The interval shows what is unknown about the parameters. It assumes that the model's "
            "structure is right, and other priors can move a risk several times over."
        )
    return "This rests on one scenario", (
        "Each parameter has one value, so these risks leave out how uncertain those values are."
    )
