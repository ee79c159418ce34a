"""What a catch limit would do from today's state, and how that rests on krill movement."""

import pandas as pd

from kpfm_jax.files.results.opening import Results
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.blocks import (
    Block,
    PageTable,
    Picture,
    Section,
)
from kpfm_jax.report.caveats import Caveats, flagged, outside_notes
from kpfm_jax.report.figures.present import plot_risk_by_movement
from kpfm_jax.report.plain_names import option_title, sharing
from kpfm_jax.report.risks import rows_at
from kpfm_jax.report.tables import optional, recorded_setting
from kpfm_jax.report.today import Today, worst_health
from kpfm_jax.report.words import counted

MOST_STOCKS = 12


def section(results: Results) -> Section | None:
    """The tables behind the opening, where there is a state-space fit's risk."""
    if optional(results, "halving") is None:
        return None
    today = Today(results)
    worst = worst_health(today.at_the_answer(today.risk), ["option"])
    if worst.empty:
        return None
    years = recorded_setting(results, "halving", "fishing_years")
    span = "the years of fishing" if years is None else counted(years, "year")
    blocks: list[Block] = [*Caveats(results).posterior_notes(today.label)]
    blocks += [_option_table(today)]
    tonnage = results.table("present_tonnage")
    blocks += outside_notes(results.table("tonnage") if tonnage is None else tonnage)
    if today.by_movement is not None and "held" in today.by_movement["mu_prior"].array:
        caption = (
            "The risk if krill movement were known. Each point is a short fit with mu held at that "
            "value, so read it as rough. The shading shows which values the data favour."
        )
        blocks.append(Picture("risk_by_movement", plot_risk_by_movement(results), caption))
    blocks.append(_halving_table(today, span))
    return Section("today", "Today: krill movement, and the chance of halving", blocks)


def _option_table(today: Today) -> PageTable:
    rows = []
    for level in sorted(today.levels):
        risks = rows_at(today.risk, level)
        for _, worst in worst_health(risks, ["option"]).iterrows():
            own = risks[risks["option"] == worst["option"]].groupby("metric")["risk"].max()
            row = {
                "Limit": f"At {level.words}",
                "Option": option_title(worst["option"]),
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
        f"{today.level.words} {sharing(today.option)}"
    )
    caption = f"{flagged(caption, today.flaw)}. halving.csv has them all."
    return PageTable(frame, caption, dict.fromkeys(frame.columns[1:], ".1%"))
