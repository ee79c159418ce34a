"""What a catch limit would do from today's state, and how that rests on krill movement."""

import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.files.results.opening import Results
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.blocks import (
    Block,
    Finding,
    FindingBoxes,
    PageTable,
    Paragraph,
    Picture,
    Section,
)
from kpfm_jax.report.caveats import Caveats, flagged, outside_notes
from kpfm_jax.report.figures.present import plot_risk_by_movement
from kpfm_jax.report.headline import AS_FISHED
from kpfm_jax.report.risks import rows_at
from kpfm_jax.report.tables import optional, recorded_setting, required
from kpfm_jax.report.today import Today, worst_health
from kpfm_jax.report.words import capitalised, counted, percent, quoted

MOST_STOCKS = 12
LIKELY = 0.25  # a chance of halving that is worth a mention


def section(results: Results) -> Section | None:
    """The opening section, where there is a state-space fit's risk."""
    if optional(results, "halving") is None:
        return None
    today = Today(results)
    worst = worst_health(today.at_the_answer(today.risk), ["option"])
    if worst.empty:
        return None
    years = recorded_setting(results, "halving", "fishing_years")
    span = "the years of fishing" if years is None else counted(years, "year")
    blocks: list[Block] = [*Caveats(results).posterior_notes(today.label)]
    blocks += [FindingBoxes([_headline(today, worst.iloc[0], span)]), _option_table(today)]
    tonnage = results.table("present_tonnage")
    blocks += outside_notes(results.table("tonnage") if tonnage is None else tonnage)
    if today.by_movement is not None and "held" in today.by_movement["mu_prior"].array:
        caption = (
            "The risk if krill movement were known. Each point is a short fit with mu held at that "
            "value, so read it as rough. The shading shows which values the data favour."
        )
        blocks.append(Picture("risk_by_movement", plot_risk_by_movement(results), caption))
    blocks.append(_halving_table(today, span))
    return Section("today", "The answer for today", blocks)


def _headline(today: Today, worst: pd.Series, span: str) -> Finding:
    how = AS_FISHED.get(today.option, f"Under {quoted(today.option)}")
    text = f"{how}, the stock most at risk has a chance of depletion of {percent(worst['risk'])}"
    details, paths = [], required(today.results, "present_history")
    if worst["risk"] > 0:
        own = paths[(paths[STOCK_COLUMNS] == worst[STOCK_COLUMNS]).all(axis=1)]
        uncounted = "" if own["has_counts"].any() else " The fit has no counts of this stock."
        whose = f"{today.stock_name(*worst[STOCK_COLUMNS])}.{uncounted}"
        details.append(Paragraph(whose, "Most at risk."))
    if today.by_movement is not None:
        details += _movement(today.at_the_answer(today.by_movement))
    halving = today.at_the_answer(today.halving)
    if falling := int((halving["unfished"] >= LIKELY).sum()):
        sentence = (
            f"Even with no fishing, {falling} of the {len(halving)} stocks have a chance of at "
            f"least {percent(LIKELY)} of halving in {span}. This catch adds at most "
            f"{100 * (halving['fished'] - halving['unfished']).max():.1f} percentage points to any "
            "stock's chance."
        )
        details.append(Paragraph(sentence, "A low risk does not mean safe stocks."))
    details.append(Paragraph("Below 75% of what it would have been with no fishing.", "Depleted."))
    level, first = today.level, paths["year"].max() + 1
    context = f"{capitalised(level.amount)} for {span}, from {first}"
    topic = f"At the {level.benchmark}" if level.benchmark else f"At {level.amount}"
    return Finding(topic, flagged(context, today.flaw), text, details)


def _movement(rows: pd.DataFrame) -> list[Paragraph]:
    worst = worst_health(rows, ["mu_prior", "mu_median"])
    fitted, other = (
        worst[worst["mu_prior"] == name].iloc[0] for name in ("uniform", "log-uniform")
    )
    text = (
        f"The fit puts it at {fitted['mu_low']:.2g} to {fitted['mu_high']:.2g} of the "
        "currents' full rate (90% interval), from indirect evidence. Under a prior that favours "
        f"weak movement, the chance is {percent(other['risk'])}."
    )
    held = worst[worst["mu_prior"] == "held"].sort_values("mu_median").head(3)
    if len(held):
        each = [f"{percent(row.risk)} at a rate of {row.mu_median:g}" for row in held.itertuples()]
        text += f" If movement were known, the chance would be about {listed(each)}."
    return [Paragraph(text, "This rests on krill movement.")]


def _option_table(today: Today) -> PageTable:
    rows = []
    for level in sorted(today.levels):
        risks = rows_at(today.risk, level)
        for _, worst in worst_health(risks, ["option"]).iterrows():
            own = risks[risks["option"] == worst["option"]].groupby("metric")["risk"].max()
            row = {
                "Limit": f"At {level.words}",
                "Option": worst["option"],
                "Most at risk": today.stock_name(*worst[STOCK_COLUMNS]) if worst["risk"] else None,
                "Its risk": worst["risk"],
            }
            if today.by_movement is not None:
                other = rows_at(today.by_movement, level).query("mu_prior == 'log-uniform'")
                other = worst_health(other, ["option"]).set_index("option")["risk"]
                row["Highest risk, other prior"] = other.get(worst["option"])
            rows.append(
                row
                | {"Krill risk": own.get("productivity"), "Limit not taken": own.get("services")}
            )
    frame = pd.DataFrame(rows)
    caption = flagged("The chance of depletion under each way of sharing the catch", today.flaw)
    caption += (
        ". Krill risk is the chance of a year below 20% of the last fitted year's biomass, which "
        "poor recruitment alone can bring."
    )
    return PageTable(frame, caption, dict.fromkeys(frame.columns[3:], ".1%"), grouped_by="Limit")


def _halving_table(today: Today, span: str) -> PageTable:
    rows = today.at_the_answer(today.halving).nlargest(MOST_STOCKS, "fished")
    frame = pd.DataFrame(
        {
            "Stock": [today.stock_name(*stock) for stock in rows[STOCK_COLUMNS].to_numpy()],
            "With no fishing": rows["unfished"].to_numpy(),
            "With fishing": rows["fished"].to_numpy(),
        }
    )
    caption = (
        f"The stocks most likely to be below half of their last abundance after {span}, at "
        f"{today.level.words} under {quoted(today.option)}"
    )
    caption = f"{flagged(caption, today.flaw)}. halving.csv has them all."
    return PageTable(frame, caption, dict.fromkeys(frame.columns[1:], ".1%"))
