"""The boxes of the page: what one catch would do, and which option is least risky at it."""

from dataclasses import replace

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.management.settings import UNEQUAL
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.answer import AS_FISHED, WIDE, Answer
from kpfm_jax.report.blocks import Finding, Paragraph
from kpfm_jax.report.catch_levels import CatchLevel
from kpfm_jax.report.caveats import flagged, is_smoms
from kpfm_jax.report.plain_names import sampled_name
from kpfm_jax.report.ranking import (
    KRILL_RULE,
    NEGLIGIBLE,
    STANDARD_ERRORS,
    Ranking,
    clearly_better,
)
from kpfm_jax.report.risks import Risks
from kpfm_jax.report.tables import optional
from kpfm_jax.report.words import (
    capitalised,
    counted,
    percent,
    quoted,
    span,
    stock_count,
    tonnes,
    with_range,
)


def headline_finding(answer: Answer) -> Finding:
    """The box for the headline: the stock most at risk, beside other models and other options."""
    risks = answer.risks
    if answer.alternatives:
        details = [Paragraph(_by_scenario(answer), "By scenario.")]
    else:
        details = [Paragraph(_whose(answer), f"{answer.basis.title}.")]
    for beside in answer.under(risks.bases[1:]):
        details.append(Paragraph(_whose(beside), f"{beside.basis.title}."))
    ranking = risks.ranking(answer.basis, answer.level)
    assert ranking is not None
    others = [replace(answer, option=name) for name in ranking.table.index.drop(answer.option)]
    if others:
        text = f"The same chance is {listed(map(_under_its_option, others))}."
        details.append(Paragraph(text, "Shared in other ways."))
    definition = (
        f"Below {risks.depleted_below} of what it would have been {risks.changes.unfished}."
    )
    details.append(Paragraph(definition, "Depleted."))

    if answer.option in AS_FISHED:
        how = f"With the catch {answer.sharing}"
    elif others:
        how = f"Under {quoted(answer.option)}, the riskiest option"
    else:
        how = f"Under {quoted(answer.option)}"
    text = f"{how}, the stock most at risk has a chance of depletion of {_highest_risk(answer)}"
    topic, _ = heading_of(risks, answer.level)
    return Finding(topic, _headline_context(answer), text, details)


def _highest_risk(answer: Answer) -> str:
    """An average is told by the range of its scenarios, since it may describe none of them."""
    highest = list(answer.highest_by_alternative.values())
    if not highest:
        return percent(answer.most_at_risk.risk)
    split = answer.movement_split
    if split and len(split.moving) + len(split.still) == len(highest):
        return split.words
    if percent(min(highest)) == percent(max(highest)):
        return span(highest)
    return f"{span(highest)}, by scenario"


def _headline_context(answer: Answer) -> str:
    risks = answer.risks
    _, amount = heading_of(risks, answer.level)
    context = f"{amount}, through" if amount else "Through"
    context += f" {risks.period('fishing')}"
    if risks.rests_on_fits and (history := optional(risks.results, "fitted_history")) is not None:
        context += f", from the model's state in {history['year'].max()}"
    if is_smoms(risks.results, "risk"):
        context += ", in SMOM"
    return flagged(risks.changes.in_title(context), answer.basis.flaw)


def _by_scenario(answer: Answer) -> str:
    highest, average = answer.highest_by_alternative, answer.most_at_risk.risk
    each = listed([f"{percent(risk)} in {name}" for name, risk in highest.items()], 12)
    text = f"{each}. Averaged over them, the highest risk is {percent(average)}"
    if all(abs(risk - average) > WIDE for risk in highest.values()):
        text += ", which describes none of them"
    return f"{text}."


def _whose(answer: Answer) -> str:
    worst = answer.most_at_risk
    if worst.risk == 0:
        return "No trial depleted any stock."
    stock = answer.risks.stock_in_words(*worst.stock)
    text = f"{percent(worst.risk)}, for {stock}{worst.interval_in_brackets}."
    if sampled_name(answer.basis.name) == "joint":
        text += (
            " It treats krill movement and breeding as unknown, and its priors can move this risk "
            "several times over."
        )
    return text


def _under_its_option(answer: Answer) -> str:
    """Such as "0% to 4.0% under “stock” (shared by krill biomass)"."""
    highest = [one.most_at_risk.risk for one in answer.alternatives or [answer]]
    text = f"{span(highest)} under {quoted(answer.option)}"
    return f"{text} ({answer.sharing})" if answer.option in answer.risks.meanings else text


def ranking_finding(risks: Risks, level: CatchLevel, ranking: Ranking) -> Finding:
    """The box that says which option is least risky at one catch level."""
    table = ranking.table
    first, last = table.index[0], table.index[-1]
    details = [Paragraph(_reason(ranking))]
    exposed = [
        _most_at_risk(risks, ranking, option)
        for option in dict.fromkeys([first, last])
        if table["depleted"][option] >= NEGLIGIBLE
    ]
    if exposed:
        details.append(Paragraph(" ".join(exposed), "Most at risk."))
    if table["productivity"].notna().any():
        details.append(Paragraph(_krill(ranking), "Krill."))
    if table["services"].notna().any():
        details.append(Paragraph(_fishery(ranking), "Fishery."))
    for other in risks.bases[1:]:
        if not risks.is_one_tonnage([risks.bases[0], other], level):
            continue
        if beside := risks.ranking(other, level):
            text = _agreement(ranking, beside, Answer(risks, other, beside.table.index[0], level))
            text += _krill_beside(ranking, beside)
            details.append(Paragraph(text, f"{other.title}."))
    topic, context = heading_of(risks, level)
    return Finding(topic, flagged(context, risks.bases[0].flaw).strip(), _verdict(ranking), details)


def heading_of(risks: Risks, level: CatchLevel) -> tuple[str, str]:
    """What a box is about, and what that level is in tonnes."""
    if level.benchmark:
        return f"At the {level.benchmark}", level.amount
    parts = [f"the paper's stand-in for the {level.stands_for}"] if level.stands_for else []
    if level.unit == "scale" and (limits := risks.limits_t(risks.bases[:1], level)):
        by_scenario = ", by scenario" if len(limits) > 1 else ""
        parts.append(f"{span(limits, tonnes)} a year{by_scenario}")
    return f"At {level.amount}", capitalised(": ".join(parts))


def _verdict(ranking: Ranking) -> str:
    depleted, best = ranking.table["depleted"], ranking.best
    names = listed(map(quoted, best), 4)
    if len(depleted) == 1:
        return f"Only {names} was run here"
    if not depleted.any():
        return "No option depleted any stock"
    if len(best) == 1:
        return f"{names} is least risky"
    if depleted[best].nunique() == 1:
        return f"{names} share the lowest risk"
    if len(best) == len(depleted) > 2:
        names = f"the {len(best)} options"
    return f"Too close to call between {names}"


def _reason(ranking: Ranking) -> str:
    depleted = ranking.table["depleted"]
    level = depleted == depleted.iloc[0]
    leaders = listed(map(quoted, depleted.index[level]), 4)
    stocks = counted(int(ranking.table["stocks"].iloc[0]), "predator stock")
    first = depleted.index[0]
    text = f"Under {leaders}, an average trial depletes {stock_count(depleted.iloc[0])} of the "
    if depleted.iloc[0] == 0:
        text = f"Under {leaders}, no trial depleted any of the "
    others = [
        f"{with_range(depleted[name], ranking.by_scenario('depleted', name), stock_count)} under "
        + quoted(name)
        for name in depleted.index[~level]
    ]
    each = ranking.by_scenario("depleted", first)
    spread = f" ({span(each, stock_count)} by scenario)" if each and max(each) >= NEGLIGIBLE else ""
    text += f"{stocks}{spread}." + (f" The average is {listed(others)}." if others else "")
    if ranking.within_error.sum() > level.sum():
        text += " The lead is within sampling error."
    elif len(ranking.best) > level.sum():
        text += " The lead is too small to matter."
    return text


def _most_at_risk(risks: Risks, ranking: Ranking, option: str) -> str:
    stocks = ranking.stocks_under(option)
    named = [
        f"{risks.stock_in_words(*row[STOCK_COLUMNS])} ({_stock_risk(row.to_dict())})"
        for _, row in stocks[stocks["risk"] > 0].head(3).iterrows()
    ]
    above = int(ranking.table["above_half"][option])
    count = f"; {counted(above, 'stock')} above 50% in all" if above > len(named) else ""
    return f"Under {quoted(option)}: {listed(named)}{count}."


def _stock_risk(row: dict[str, float]) -> str:
    if "lowest" not in row or percent(row["lowest"]) == percent(row["highest"]):
        return percent(row["risk"])
    return f"{percent(row['risk'])} on average, {span([row['lowest'], row['highest']])} by scenario"


def _krill(ranking: Ranking) -> str:
    risk = ranking.table["productivity"].dropna()
    over = list(risk.index[risk > KRILL_RULE])
    verdict = "within CCAMLR's limit of 10%"
    if over:
        under = "" if len(over) == len(risk) else f" under {listed(map(quoted, over))}"
        verdict = f"above CCAMLR's limit of 10%{under}"
    text = f"The risk of depletion is {span(risk)}, {verdict}."
    if each := [x for option in risk.index for x in ranking.by_scenario("productivity", option)]:
        text = f"On average the risk of depletion is {span(risk)}, {verdict}; in single "
        text += f"scenarios it is {span(each)}."
    if len(unfished := ranking.table["productivity_unfished"].dropna()):
        text += f" With no fishing it is {span(unfished)}{' on average' if each else ''}."
    margin = STANDARD_ERRORS * ranking.table["productivity_error"][risk.index]
    if near := list(risk.index[(risk - KRILL_RULE).abs() < margin]):
        text += f" Under {listed(map(quoted, near))} it could lie on either side of that line."
    if better := clearly_better(ranking, ranking.table.index[0], "productivity"):
        text += f" It is lowest under {quoted(better)}."
    return text


def _fishery(ranking: Ranking) -> str:
    table, first = ranking.table, ranking.table.index[0]

    def uncaught(option: str) -> str:
        return with_range(table["services"][option], ranking.by_scenario("services", option))

    text = f"Under {quoted(first)}, {uncaught(first)} of the limit is not taken"
    if better := clearly_better(ranking, first, "services"):
        text += f", against {uncaught(better)} under {quoted(better)}"
    catch = table["catch_t"]
    if catch[first] < (1 - UNEQUAL) * catch.max():
        text += (
            f". It has a lower catch: {tonnes(catch[first])} a year, against "
            f"{tonnes(catch.max())} under {quoted(catch.idxmax())}"
        )
    return f"{text}."


def _agreement(main: Ranking, other: Ranking, least_risky: Answer) -> str:
    """Whether another model ranks the options alike, and the risk of the one that it puts first."""
    verdict = _verdict(other)
    if len(other.table) > 1 and not set(main.best) & set(other.best):
        verdict = f"Disagrees. {verdict}"
    elif len(other.table) > 1 and set(main.best) == set(other.best):
        verdict = f"Agrees. {verdict}"
    worst = least_risky.most_at_risk
    if worst.risk == 0:
        return f"{verdict}."
    return (
        f"{verdict}. Under {quoted(least_risky.option)}, the highest risk is {percent(worst.risk)}"
        f"{worst.interval_in_brackets}, to {least_risky.risks.stock_in_words(*worst.stock)}."
    )


def _krill_beside(main: Ranking, other: Ranking) -> str:
    """A sentence if the two put the least risky option on opposite sides of the krill rule."""
    option = main.table.index[0]
    ours, theirs = (each.table["productivity"].get(option) for each in (main, other))
    if pd.isna(ours) or pd.isna(theirs) or (ours > KRILL_RULE) == (theirs > KRILL_RULE):
        return ""
    side = "above" if theirs > KRILL_RULE else "within"
    return f" It puts the krill risk of {quoted(option)} at {theirs:.1%}, {side} CCAMLR's limit."
