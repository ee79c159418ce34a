"""The risks as the terminal shows them: tonnes first, and every scenario beside any average."""

from typing import TYPE_CHECKING

import typer

from kpfm_jax.cli.terminal import show_table
from kpfm_jax.report.words import span

if TYPE_CHECKING:
    import pandas as pd

MOST_LEVELS = 4
MOST_COLUMNS = 6


def show_risks(risks: "pd.DataFrame", tonnage: "pd.DataFrame") -> None:
    """Print the highest health risk of each option, at CCAMLR's limits or at all if few."""
    import pandas as pd

    from kpfm_jax.management.settings import CCAMLR_TONNES, TRIGGER_SCALE

    risks = risks.dropna(subset="risk")
    titles = {
        "tonnes": "Chance of depletion of the stock most at risk, at each limit in tonnes a year",
        "harvest_rate": "Chance of depletion of the stock most at risk, at each harvest rate",
        "scale": "The same by the paper's scales, each a different tonnage in each scenario",
    }
    if "harvest_rate" in risks:
        risks = risks.assign(scale=risks["scale"].where(risks["harvest_rate"].isna()))
    units = [unit for unit in titles if unit in risks and risks[unit].notna().any()]
    if units == ["scale"]:
        titles["scale"] = (
            "Chance of depletion of the stock most at risk, by the paper's scales.\n"
            "Each is a different tonnage in each scenario: --tonnes 620000 gives the trigger level."
        )
    for unit in units:
        levels = sorted(risks[unit].dropna().unique())
        if len(levels) > MOST_LEVELS:
            usual = CCAMLR_TONNES if unit == "tonnes" else (TRIGGER_SCALE, 1)
            levels = [x for x in levels if x in usual] or [levels[0], levels[-1]]
        rows = []
        for level in levels:
            limits = tonnage[tonnage[unit] == level]
            for option, own in risks[risks[unit] == level].groupby("option", sort=False):
                row = {unit: level, "option": option} | _cells(own)
                if unit != "tonnes":
                    millions = limits["limit_t"][limits["option"] == option] / 1e6
                    row["million t"] = span(millions, "{:.2f}".format)
                rows.append(row)
        show_table(titles[unit], pd.DataFrame(rows))
    if "current" in set(risks["option"]):
        typer.echo("`current` caps Subarea 48.1 by the rule that lapsed in 2024.")


def _cells(risks: "pd.DataFrame") -> dict[str, str]:
    """One option at one level: each scenario's highest risk, whose it is, and the krill's."""
    from kpfm_jax.models.places import stock_words

    single = risks[risks["scenario"] != "all"]
    is_posterior = single["low"].notna() if "low" in single else single["risk"].isna()
    points = set(single["scenario"][~is_posterior])
    health = (risks if len(points) > 1 else single).query("metric == 'health'")
    worst = health.groupby("scenario", sort=False)["risk"].max()
    cells = {"average" if name == "all" else name: _brief(x) for name, x in worst.items()}
    if len(cells) > MOST_COLUMNS:
        each = {"scenarios": span(worst[worst.index.isin(points)], _brief)} if points else {}
        cells = each | {name: text for name, text in cells.items() if name not in points}
    if len(health) and (stock := health.loc[health["risk"].idxmax()])["risk"] > 0:
        cells["stock"] = f"{stock_words(stock['group'], stock.get('species'))} {stock['area']}"
    cells.setdefault("stock", "")
    return cells | {"krill risk": span(single["risk"][single["metric"] == "productivity"], _brief)}


def _brief(share: float) -> str:
    """A whole percentage, which reads 0% or 100% only if it is exactly that."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def show_movement(by_movement: "pd.DataFrame | None") -> None:
    """Print how the risk at the first limit depends on krill movement, under a state-space fit."""
    if by_movement is None:
        return
    unit = "tonnes" if "tonnes" in by_movement else "scale"
    level = by_movement[unit].min()
    rows = by_movement[(by_movement[unit] == level) & (by_movement["metric"] == "health")]
    held = "held at " + rows["mu_median"].map("{:g}".format)
    fitted = rows["mu_low"].map("{:.2f} to ".format) + rows["mu_high"].map("{:.2f}, ".format)
    rows = rows.assign(
        mu=held.where(rows["mu_prior"] == "held", fitted + rows["mu_prior"] + " prior")
    )
    worst = rows.pivot_table("risk", "mu", "option", aggfunc="max", sort=False).map(_brief)
    amount = f"{level:,.0f} t" if unit == "tonnes" else f"scale {level:g}"
    title = f"The same at {amount}, by krill movement (mu): as fitted, and if it were known"
    if len(worst):
        show_table(title, worst.rename_axis(columns=None).reset_index())


def show_plans(plans: "pd.DataFrame | None") -> None:
    """Print each plan's catch, overlap index and risks, and whether the index ranks them alike."""
    if plans is None:
        return
    from kpfm_jax.report.revised_approach import agreement_in_words, plans_compared

    if len(rows := plans_compared(plans)) < 2:
        return
    shown = rows[["option", "catch_t", "overlap_index", "stocks_depleted"]].round(2)
    for title, metric in (("worst stock's risk", "health"), ("krill risk", "productivity")):
        shown[title] = rows[f"{metric}_risk"].map(_brief, na_action="ignore")
    name = rows["scenario"].iloc[0]
    show_table(f"The plans side by side, under {'the average' if name == 'all' else name}", shown)
    typer.echo(agreement_in_words(rows))
