"""What the risks at one catch level come to, in a few plain sentences."""

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.report.blocks import Finding, Paragraph
from kpfm_jax.report.caveats import flagged
from kpfm_jax.report.ranking import (
    KRILL_RULE,
    NEGLIGIBLE,
    STANDARD_ERRORS,
    Ranking,
    clearly_better,
    rank,
)
from kpfm_jax.report.risks import UNEQUAL, Basis, CatchLevel, Risks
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


def finding(risks: Risks, level: CatchLevel, ranking: Ranking) -> Finding:
    """The box for one catch level."""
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
        if beside := rank(risks, other, level):
            text = _agreement(risks, ranking, beside, other) + _krill_beside(ranking, beside)
            details.append(Paragraph(text, f"{other.title}."))
    topic, context = heading_of(risks, level)
    return Finding(topic, flagged(context, risks.bases[0].flaw).strip(), _verdict(ranking), details)


def heading_of(risks: Risks, level: CatchLevel) -> tuple[str, str]:
    """What a box is about, and what that level is in tonnes."""
    if level.benchmark:
        return f"At the {level.benchmark}", level.amount
    parts = [f"the paper's stand-in for the {level.stands_for}"] if level.stands_for else []
    if level.unit == "scale" and (limits := risks.limits_t(risks.bases[:1], level)):
        parts += [f"{span(limits, tonnes)} a year{', by scenario' * (len(limits) > 1)}"]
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
        f"{risks.stock_in_words(row)} ({_stock_risk(row.to_dict())})"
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


def _agreement(risks: Risks, main: Ranking, other: Ranking, basis: Basis) -> str:
    first = other.table.index[0]
    verdict = _verdict(other)
    if len(other.table) > 1 and not set(main.best) & set(other.best):
        verdict = f"Disagrees. {verdict}"
    elif len(other.table) > 1 and set(main.best) == set(other.best):
        verdict = f"Agrees. {verdict}"
    worst = other.stocks_under(first).iloc[0]
    if worst["risk"] == 0:
        return f"{verdict}."
    spread = ""
    if basis.is_posterior:
        spread = f" (90% interval {percent(worst['low'])} to {percent(worst['high'])})"
    return (
        f"{verdict}. Under {quoted(first)}, the highest risk is {percent(worst['risk'])}{spread}, "
        f"to {risks.stock_in_words(worst)}."
    )


def _krill_beside(main: Ranking, other: Ranking) -> str:
    """A sentence if the two put the least risky option on opposite sides of the krill rule."""
    option = main.table.index[0]
    ours, theirs = (each.table["productivity"].get(option) for each in (main, other))
    if pd.isna(ours) or pd.isna(theirs) or (ours > KRILL_RULE) == (theirs > KRILL_RULE):
        return ""
    side = "above" if theirs > KRILL_RULE else "within"
    return f" It puts the krill risk of {quoted(option)} at {theirs:.1%}, {side} CCAMLR's limit."
