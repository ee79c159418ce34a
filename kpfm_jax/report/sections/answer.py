"""The answer in plain words: the least risky option, the stocks most at risk, and how sure."""

import pandas as pd

from kpfm_jax.report.blocks import (
    Block,
    Bullets,
    Finding,
    Findings,
    Heading,
    Note,
    Paragraph,
    Picture,
    Section,
    Table,
)
from kpfm_jax.report.figures.risk import KRILL_RULE
from kpfm_jax.report.figures.stocks import plot_stocks_at_risk
from kpfm_jax.report.ranking import Ranking, clearly_better, rank
from kpfm_jax.report.risks import BENCHMARKS, Basis, CatchLevel, Risks, has_risks
from kpfm_jax.report.words import capitalised, counted, listed, percent, quoted, tonnes
from kpfm_jax.storage.results import Results

FEW_TRIALS = 400  # with fewer, a risk near 50% is not known to within 5 points
UNEQUAL = 0.05  # catches that differ by less are treated as the same


def section(results: Results) -> Section | None:
    """The opening section."""
    if not has_risks(results):
        return None
    risks = Risks(results)
    main = risks.bases[0]
    ranked = {level: found for level in risks.key_levels if (found := rank(risks, main, level))}
    if not ranked:
        return None
    blocks: list[Block] = [
        Paragraph(
            f"Options are ranked by how many predator stocks they are expected to deplete, under "
            f"{main.words}. A stock is depleted if, after {risks.period('fishing')}, it is below "
            "75% of what it would have been with no fishing."
        ),
        *risks.notes(risks.bases),
        Findings([finding(risks, level, ranking) for level, ranking in ranked.items()]),
        Heading("How sure is this?"),
        Bullets(_doubts(risks, ranked)),
        Heading("The options side by side"),
    ]
    for level in ranked:
        blocks += [*_unequal_limits(ranked[level], level), _option_table(risks, level)]
    bars = "90% intervals" if main.is_posterior else "two standard errors either side"
    caption = f"The stocks most at risk, each named by the SSMU where it breeds. Bars are {bars}."
    blocks.append(Picture("stocks_at_risk", plot_stocks_at_risk(results), caption))
    return Section("answer", "The answer", blocks)


def finding(risks: Risks, level: CatchLevel, ranking: Ranking) -> Finding:
    """The box for one catch level."""
    table, best = ranking.table, ranking.best
    first, last = table.index[0], table.index[-1]
    expected = f"On average it depletes {_stocks(table['depleted'].iloc[0])} of the "
    expected += counted(int(table["stocks"].iloc[0]), "predator stock")
    if len(table) == 1:
        headline, why = f"Only {quoted(first)} was run", f"{expected}."
    elif not table["depleted"].any():
        headline, why = "No option depleted any stock", "That held in every trial."
    else:
        headline = f"{quoted(first)} is least risky"
        if len(best) > 1:
            headline = f"Too close to call between {listed(map(quoted, best), 4)}"
            expected = f"{quoted(first)} leads, but within sampling error. {expected}"
        others = [f"{_stocks(table['depleted'][o])} under {quoted(o)}" for o in table.index[1:]]
        why = f"{expected}, against {listed(others)}."
    details = [Paragraph(why)]
    exposed = [
        _most_at_risk(risks, ranking, option)
        for option in dict.fromkeys([first, last])
        if table["depleted"][option] > 0
    ]
    if exposed:
        details.append(Paragraph(" ".join(exposed), "Most at risk."))
    if table["productivity"].notna().any():
        details.append(Paragraph(_krill(ranking), "Krill."))
    if table["services"].notna().any():
        details.append(Paragraph(_fishery(ranking), "Fishery."))
    for other in risks.bases[1:]:
        if beside := rank(risks, other, level):
            details.append(Paragraph(_agreement(risks, ranking, beside, other), f"{other.title}."))
    context = capitalised(level.amount) if level.benchmark else ""
    if level.unit == "scale" and (limits := table["limit_t"].dropna()).size:
        context += f"{': ' if context else ''}{tonnes(limits.median())} a year in the model"
    topic = f"At the {level.benchmark}" if level.benchmark else f"At {level.amount}"
    return Finding(topic, context, headline, details)


def _stocks(expected: float) -> str:
    if expected == 0:
        return "none"
    return "under 0.01" if expected < 0.005 else f"{expected:.{2 if expected < 1 else 1}f}"


def _most_at_risk(risks: Risks, ranking: Ranking, option: str) -> str:
    stocks = ranking.stocks_under(option)
    named = [
        f"{row.group} at {risks.area_name(row.area)} ({percent(row.risk)})"
        for row in stocks[stocks["risk"] > 0].head(3).itertuples()
    ]
    above = int(ranking.table["above_half"][option])
    count = f"; {counted(above, 'stock')} above 50% in all" if above > len(named) else ""
    return f"Under {quoted(option)}: {listed(named)}{count}."


def _span(values: pd.Series) -> str:
    low, high = percent(values.min()), percent(values.max())
    return low if low == high else f"{low} to {high}"


def _krill(ranking: Ranking) -> str:
    risk = ranking.table["productivity"].dropna()
    over = list(risk.index[risk > KRILL_RULE])
    verdict = "within the 10% that CCAMLR accepts"
    if over:
        under = "" if len(over) == len(risk) else f" under {listed(map(quoted, over))}"
        verdict = f"above the 10% that CCAMLR accepts{under}"
    if ((risk - KRILL_RULE).abs() < 2 * ranking.table["productivity_error"][risk.index]).any():
        verdict += ", though within sampling error of that line"
    text = f"The risk of depletion is {_span(risk)}, {verdict}."
    if better := clearly_better(ranking, ranking.table.index[0], "productivity"):
        text += f" It is lowest under {quoted(better)}."
    return text


def _fishery(ranking: Ranking) -> str:
    table, first = ranking.table, ranking.table.index[0]
    text = f"Under {quoted(first)}, {percent(table['services'][first])} of the limit is not taken"
    if better := clearly_better(ranking, first, "services"):
        text += f", against {percent(table['services'][better])} under {quoted(better)}"
    catch = table["catch_t"]
    if catch[first] < (1 - UNEQUAL) * catch.max():
        text += (
            f". Its lower risk comes with a lower catch: {tonnes(catch[first])} a year, against "
            f"{tonnes(catch.max())} under {quoted(catch.idxmax())}"
        )
    return f"{text}."


def _agreement(risks: Risks, main: Ranking, other: Ranking, basis: Basis) -> str:
    first = other.table.index[0]
    if not other.table["depleted"].any():
        return "No option depleted any stock."
    if len(other.table) == 1:
        verdict = f"Under {quoted(first)}"
    elif len(other.best) > 1:
        verdict = f"Too close to call between {listed(map(quoted, other.best), 4)}. "
        verdict += f"Under {quoted(first)}"
    else:
        stance = "Agrees: " if main.best == [first] else "" if first in main.best else "Disagrees: "
        verdict = f"{stance}{quoted(first)} is least risky. Under it"
    worst = other.stocks_under(first).iloc[0]
    if worst["risk"] == 0:
        return f"{verdict}, no stock was depleted."
    spread = ""
    if basis.is_posterior:
        spread = f" (90% interval {percent(worst['low'])} to {percent(worst['high'])})"
    return (
        f"{verdict}, the highest risk is {percent(worst['risk'])}{spread}, to {worst['group']} at "
        f"{risks.area_name(worst['area'])}."
    )


def _doubts(risks: Risks, ranked: dict[CatchLevel, Ranking]) -> list[str]:
    run = {level.benchmark for level in ranked}
    doubts = [
        f"The {name} was not among the catch limits run, so the nearest one stands in for it."
        for name in BENCHMARKS["scale"]
        if name not in run
    ]
    trials = pd.concat([ranking.table["trials"] for ranking in ranked.values()]).min()
    error = max(ranking.stocks["se"].max() for ranking in ranked.values())
    if trials == 1:
        doubts.append("These results come from one trial. They are outcomes, not risks.")
    else:
        count = "The trials" if pd.isna(trials) else f"The {counted(int(trials), 'trial')}"
        advice = " That is a rough look: run 1,001 trials or more." if trials < FEW_TRIALS else ""
        doubts.append(
            f"{count} fix each stock's risk to within {200 * error:.1f} percentage points (two "
            f"standard errors).{advice}"
        )
    for level, ranking in ranked.items():
        if len(risks.scenarios) > 1 and len(ranking.table) > 1 and ranking.table["depleted"].any():
            doubts.append(_across_scenarios(risks, level, ranking))
    if not risks.rests_on_fits and risks.points:
        doubts.append("The risks use each scenario's own parameters, not newly fitted ones.")
    if not risks.posteriors:
        doubts.append(
            "Each scenario has one value for each parameter, so these risks leave out how "
            "uncertain those values are. `kpfm run` adds that."
        )
    doubts.append("Every risk here assumes that the model's structure is right.")
    return doubts


def _across_scenarios(risks: Risks, level: CatchLevel, ranking: Ranking) -> str:
    first = ranking.table.index[0]
    each = {basis.name: rank(risks, basis, level) for basis in risks.scenarios}
    found = {name: own for name, own in each.items() if own and first in own.table.index}
    wins = [name for name, own in found.items() if own.best == [first]]
    losses = {name: own.table.index[0] for name, own in found.items() if first not in own.best}
    ties = [name for name in found if name not in (*wins, *losses)]
    parts = [f"is clearly least risky under {listed(wins)}"] if wins else []
    parts += [f"is level with the best under {listed(ties)}"] if ties else []
    parts += [f"is beaten by {quoted(by)} under {name}" for name, by in losses.items()]
    depleted = pd.Series([own.table["depleted"][first] for own in found.values()], dtype=float)
    low, high = _stocks(depleted.min()), _stocks(depleted.max())
    spread = "" if low == high else f" It depletes from {low} to {high} stocks, by scenario."
    return f"At {level.words}, {quoted(first)} {listed(parts)}.{spread}"


def _unequal_limits(ranking: Ranking, level: CatchLevel) -> list[Note]:
    limit = ranking.table["limit_t"]
    if not limit.min() < (1 - UNEQUAL) * limit.max():
        return []
    return [
        Note(
            f"At {level.amount} the options do not share one limit: {quoted(limit.idxmin())} "
            f"allows {tonnes(limit.min())} a year and {quoted(limit.idxmax())} "
            f"{tonnes(limit.max())}."
        )
    ]


def _option_table(risks: Risks, level: CatchLevel) -> Table:
    rows = []
    for basis in risks.bases:
        if (ranking := rank(risks, basis, level)) is None:
            continue
        for option, row in ranking.table.iterrows():
            worst = ranking.stocks_under(str(option)).iloc[0]
            stock = risks.stock_name(worst["group"], worst["area"]) if worst["risk"] else None
            rows.append(
                {
                    "Under": basis.title,
                    "Option": option,
                    "Stocks depleted, on average": row["depleted"],
                    "Stocks above 50% risk": int(row["above_half"]),
                    "Most at risk": stock,
                    "Its risk": worst["risk"],
                    "Krill risk": row["productivity"],
                    "Limit not taken": row["services"],
                    "Mean catch (t a year)": row["catch_t"],
                }
            )
    formats = dict.fromkeys(("Its risk", "Krill risk", "Limit not taken"), ".1%")
    formats |= {"Stocks depleted, on average": ".2f", "Mean catch (t a year)": ",.0f"}
    caption = f"The options at {level.words}, from the least risky."
    return Table(pd.DataFrame(rows), caption, formats, grouped_by="Under")
