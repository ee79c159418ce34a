"""The first thing that a reader is told: what one tonnage would do, in every scenario."""

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.report.blocks import Finding, PageTable, Paragraph
from kpfm_jax.report.caveats import flagged, is_smoms
from kpfm_jax.report.findings import heading_of
from kpfm_jax.report.ranking import Ranking, rank
from kpfm_jax.report.risks import Basis, CatchLevel, Risks
from kpfm_jax.report.tables import optional
from kpfm_jax.report.words import percent, quoted, span

WITH_MOVEMENT, WITHOUT_MOVEMENT = ("ms", "ml"), ("ns", "nl")
AS_FISHED = {
    "recent": "With the catch spread as it was in 2011-2015",
    "catch": "With the catch spread as it was in the past",
}
GLOSSES = {
    "demand": " (by predators' needs)",
    "stock": " (by krill biomass)",
    "current": " (the rule that lapsed in 2024)",
}
WIDE = 0.25  # a gap in risk beyond which an average describes neither side


def headline_option(worst: pd.Series) -> str:
    """As the fleet has fished, or else the riskiest. `worst` is each option's highest risk."""
    return next((name for name in AS_FISHED if name in worst), None) or str(worst.idxmax())


def split_by_movement(each: dict[str, float]) -> tuple[list[float], list[float]] | None:
    """The paper's scenarios' risks with and without movement, if those lie far apart."""
    moving, still = (
        [each[n] for n in names if n in each] for names in (WITH_MOVEMENT, WITHOUT_MOVEMENT)
    )
    return (moving, still) if moving and still and min(still) - max(moving) > WIDE else None


def headline(risks: Risks, level: CatchLevel, ranking: Ranking) -> Finding:
    """The risk to the stock most at risk, if the fleet fishes where it has; or at its worst."""
    table, main = ranking.table, risks.bases[0]
    option = headline_option(table["worst"])
    each = _worst_by_basis(risks, risks.members_of(main), level, option)
    worst = ranking.stocks_under(option).iloc[0]
    how = AS_FISHED.get(option, "")
    if not how:
        how = f"Under {quoted(option)}" + ", the riskiest option" * (len(table) > 1)
    text = f"{how}, the stock most at risk has a chance of depletion of "
    details = []
    if each:
        split = split_by_movement(each)
        if split and each.keys() <= {*WITH_MOVEMENT, *WITHOUT_MOVEMENT}:
            moving, still = split
            text += f"{span(moving)} if currents bring new krill, and {span(still)} if they do not"
        else:
            text += span(each.values()) + ", by scenario" * (" to " in span(each.values()))
        details.append(_by_scenario(each, worst["risk"]))
    else:
        text += percent(worst["risk"])
        details += [Paragraph(_whose(risks, main, worst), f"{main.title}.")]
    for other in risks.bases[1:]:
        if (beside := rank(risks, other, level)) and option in beside.table.index:
            own = beside.stocks_under(option).iloc[0]
            details.append(Paragraph(_whose(risks, other, own), f"{other.title}."))
    if others := [
        f"{span(ranking.by_scenario('worst', name) or [table['worst'][name]])} under {quoted(name)}"
        + GLOSSES.get(name, "")
        for name in table.index.drop(option)
    ]:
        details.append(Paragraph(f"The same chance is {listed(others)}.", "Shared in other ways."))
    details.append(Paragraph("Below 75% of what it would have been with no fishing.", "Depleted."))
    topic, context = heading_of(risks, level)
    context = f"{context}, through " if context else "Through "
    context += risks.period("fishing")
    if risks.rests_on_fits and (history := optional(risks.results, "fitted_history")) is not None:
        context += f", from the model's state in {history['year'].max()}"
    context += ", in SMOM" * is_smoms(risks.results, "risk")
    return Finding(topic, flagged(context, main.flaw), text, details)


def _worst_by_basis(
    risks: Risks, bases: list[Basis], level: CatchLevel, option: str
) -> dict[str, float]:
    ranked = {basis.name: rank(risks, basis, level) for basis in bases}
    found = {name: own.table for name, own in ranked.items() if own}
    return {name: table["worst"][option] for name, table in found.items() if option in table.index}


def _by_scenario(each: dict[str, float], average: float) -> Paragraph:
    text = f"{listed([f'{percent(risk)} in {name}' for name, risk in each.items()], 12)}. "
    text += f"Averaged over them, the highest risk is {percent(average)}"
    far = all(abs(risk - average) > WIDE for risk in each.values())
    return Paragraph(text + ", which describes none of them" * far + ".", "By scenario.")


def _whose(risks: Risks, basis: Basis, worst: pd.Series) -> str:
    if worst["risk"] == 0:
        return "No trial depleted any stock."
    text = f"{percent(worst['risk'])}, for {risks.stock_in_words(worst)}"
    if basis.is_posterior:
        text += f" (90% interval {percent(worst['low'])} to {percent(worst['high'])})"
    if basis.name == "joint" or basis.name.startswith("joint_"):
        text += ". It treats krill movement and breeding as unknown, "
        text += "and its priors can move this risk several times over"
    return f"{text}."


def table_by_scenario(risks: Risks, levels: list[CatchLevel]) -> PageTable | None:
    """The highest health risk of each option under each scenario, their average and posteriors."""
    bases = list({b.name: b for b in (*risks.scenarios, *risks.bases)}.values())
    titles = {basis.name: basis.title.removeprefix("Scenario ") for basis in bases}
    rows = []
    for level in levels:
        for option in risks.options:
            if worst := _worst_by_basis(risks, bases, level, option):
                cells = {titles[name]: risk for name, risk in worst.items()}
                rows.append({"Limit": f"At {level.words}", "Option": option} | cells)
    if len(bases) < 2 or not rows:
        return None
    caption = "The chance of depletion of the stock most at risk, which may differ between columns."
    formats = dict.fromkeys(titles.values(), ".1%")
    return PageTable(pd.DataFrame(rows), caption, formats, grouped_by="Limit")
