"""The answer in plain words: the least risky option, the stocks most at risk, and how sure."""

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import Results
from kpfm_jax.management.settings import UNEQUAL
from kpfm_jax.report.answer import headline_of
from kpfm_jax.report.blocks import (
    Block,
    Bullets,
    FindingBoxes,
    Heading,
    Note,
    Paragraph,
    Picture,
    Section,
)
from kpfm_jax.report.catch_levels import BENCHMARKS, CatchLevel
from kpfm_jax.report.caveats import FEW_TRIALS
from kpfm_jax.report.figures.stocks import plot_risk_by_scenario, plot_stocks_at_risk
from kpfm_jax.report.findings import headline_finding, ranking_finding
from kpfm_jax.report.ranking import NEGLIGIBLE, Ranking
from kpfm_jax.report.risks import Risks, has_risks
from kpfm_jax.report.tables import TODAY
from kpfm_jax.report.words import counted, quoted, stock_count, tonnes

NO_TONNES = (
    "These limits are scales, the convention of Watters et al. (2013): each is a different tonnage "
    "in each scenario. For what 620,000 t a year would do, run again with `--tonnes 620000`."
)
THE_PAPERS = (
    "This section and those below it repeat the assessment of Watters et al. (2013). It starts "
    "from the end of the paper's history, not from today, and by default rests on expert opinion."
)
_SPREAD = (
    "The chance of depletion of the stock most at risk, under each way of sharing the catch. Grey "
    "bars span the scenarios. A posterior's bar is its 90% interval."
)


def section(results: Results) -> Section | None:
    """The section of the risks in risk.csv."""
    if not has_risks(results):
        return None
    risks = Risks(results)
    main = risks.bases[0]
    ranked, headline = _rankings(risks, risks.key_levels), headline_of(risks, main)
    if not ranked or headline is None:
        return None
    boxes, notes = _ranking_boxes(risks, ranked), risks.notes(risks.bases)
    if headline.level.unit == "tonnes":
        lead: list[Block] = []
        if has_risks(results, TODAY):  # Otherwise the first screen has it.
            lead.append(FindingBoxes([headline_finding(headline)]))
        if len({*risks.scenarios, *risks.bases}) > 1:
            lead.append(Picture("risk_by_scenario", plot_risk_by_scenario(results), _SPREAD))
        lead += [Heading("Which way of sharing the catch is least risky?"), boxes]
    else:
        lead = [Note(NO_TONNES), boxes]
    # A flaw in the headline itself is told before the headline.
    blocks: list[Block] = [*notes, *lead] if main.flaw else [*lead, *notes]
    blocks += [
        Paragraph(
            f"A stock is depleted if, after {risks.period('fishing')}, it is below "
            f"{risks.depleted_below} of what it would have been {risks.changes.unfished}. The "
            "least risky option is the one that "
            f"depletes fewest stocks in an average trial, under {main.words}.",
            "What this means.",
        ),
        *_meanings(risks),
        Heading("How sure is this?"),
        Bullets(_doubts(risks, ranked)),
    ]
    blocks += [note for level, one in ranked.items() for note in _unequal_limits(one, level)]
    caption = "The stocks most at risk, each named by the SSMU where it breeds. Bars are "
    caption += f"{main.interval_kind}."
    blocks.append(Picture("stocks_at_risk", plot_stocks_at_risk(results), caption))
    if has_risks(results, TODAY):
        return Section("answer", "The paper's assessment", [Paragraph(THE_PAPERS), *blocks])
    return Section("answer", "The options compared", blocks)


def _rankings(risks: Risks, levels: list[CatchLevel]) -> dict[CatchLevel, Ranking]:
    """Those of the main basis, at each of these levels that has any."""
    return {level: found for level in levels if (found := risks.ranking(risks.bases[0], level))}


def _ranking_boxes(risks: Risks, ranked: dict[CatchLevel, Ranking]) -> FindingBoxes:
    return FindingBoxes([ranking_finding(risks, *pair) for pair in ranked.items()])


def _meanings(risks: Risks) -> list[Paragraph]:
    text = "; ".join(f"{quoted(name)} is {how}" for name, how in risks.meanings.items())
    if not text:
        return []
    return [Paragraph(f"As the files and figures name them, {text}.", "The options.")]


def _doubts(risks: Risks, ranked: dict[CatchLevel, Ranking]) -> list[str]:
    run = {level.benchmark for level in ranked}
    doubts = [
        f"The {name} was not among the catch limits run, so this page gives no answer for "
        f"{tonnes(limit)} a year."
        for name, limit in BENCHMARKS["tonnes"].items()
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
    return doubts


def _across_scenarios(risks: Risks, level: CatchLevel, ranking: Ranking) -> str:
    first = ranking.table.index[0]
    each = {basis.name: risks.ranking(basis, level) for basis in risks.scenarios}
    found = {name: own for name, own in each.items() if own and first in own.table.index}
    wins = [name for name, own in found.items() if own.best == [first]]
    losses = {name: own.table.index[0] for name, own in found.items() if first not in own.best}
    ties = [name for name in found if name not in (*wins, *losses)]
    parts = [f"is clearly least risky under {listed(wins)}"] if wins else []
    parts += [f"is level with the best under {listed(ties)}"] if ties else []
    parts += [f"is beaten by {quoted(by)} under {name}" for name, by in losses.items()]
    depleted = pd.Series([own.table["depleted"][first] for own in found.values()], dtype=float)
    low, high = stock_count(depleted.min()), stock_count(depleted.max())
    same = low == high or depleted.max() < NEGLIGIBLE
    spread = "" if same else f" It depletes from {low} to {high} stocks, by scenario."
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
