"""Which option is least risky at a catch level, and whether the trials can tell.

Options are ranked by the number of predator stocks expected to be depleted, which is the sum of
their health risks.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kpfm_jax.report.words import span

KRILL_RULE = 0.1  # the risk of depletion that CCAMLR's decision rule accepts
STANDARD_ERRORS = 2  # a smaller difference is put down to chance
# Between point estimates and a posterior, a smaller difference in risk changes no decision.
MATERIAL_DIFFERENCE = 0.05
NEGLIGIBLE = 0.01  # stocks: one more depleted in a hundred trials, however surely it is measured


@dataclass(frozen=True, eq=False)
class Ranking:
    """The options at one level. `table` has a row for each, from the least risky."""

    table: pd.DataFrame
    stocks: pd.DataFrame  # the health rows, from the highest risk
    members: tuple["Ranking", ...] = ()  # of an average, those of its scenarios

    def by_scenario(self, column: str, option: str) -> list[float]:
        """Of an average, one option's value in each of its scenarios."""
        values = (member.table[column].get(option) for member in self.members)
        return [value for value in values if pd.notna(value)]

    @property
    def within_error(self) -> pd.Series:
        """For each option, whether sampling error could explain its gap to the least risky."""
        depleted, error = self.table["depleted"], self.table["error"]
        return depleted - depleted.iloc[0] <= STANDARD_ERRORS * np.hypot(error, error.iloc[0])

    @property
    def best(self) -> list[str]:
        """The least risky option, and those that are too close to it to call."""
        gap = self.table["depleted"] - self.table["depleted"].iloc[0]
        return list(self.table.index[self.within_error | (gap < NEGLIGIBLE)])

    def stocks_under(self, option: str) -> pd.DataFrame:
        """One option's health rows, from the highest risk."""
        return self.stocks[self.stocks["option"] == option]


def ranking_of(
    rows: pd.DataFrame, catches: pd.DataFrame, members: tuple[Ranking, ...]
) -> Ranking | None:
    """The ranking of one level's risks, or None if they include no predator's.

    `catches` has each option's limit, catch and trials. `members` are an average's scenarios.
    """
    health = rows[rows["metric"] == "health"]
    if health.empty:
        return None
    by_option = health.groupby("option", sort=False)
    table = pd.DataFrame(
        {
            "depleted": by_option["risk"].sum(),
            # Stocks rise and fall together. The sum of their errors is the most that the
            # error of their sum can be, however they are correlated.
            "error": by_option["se"].sum(),
            "stocks": by_option.size(),
            "worst": by_option["risk"].max(),
            "above_half": (health["risk"] > 0.5).groupby(health["option"]).sum(),
        },
        index=health["option"].unique(),
    ).join(catches)
    # A risk of 0 has a standard error of 0, yet the next trial might have gone wrong.
    table["error"] = np.fmax(table["error"], 1 / table["trials"])
    for metric in ("productivity", "services"):
        own = rows[rows["metric"] == metric].drop_duplicates("option").set_index("option")
        table[metric], table[f"{metric}_error"] = own["risk"], own["se"]
        if metric == "productivity":
            table["productivity_unfished"] = own.get("unfished_risk", np.nan)
    return Ranking(table.sort_values("depleted", kind="stable"), stocks_by_risk(rows), members)


def stocks_by_risk(rows: pd.DataFrame) -> pd.DataFrame:
    """The health rows among some risks, from the highest."""
    return rows[rows["metric"] == "health"].sort_values("risk", ascending=False, kind="stable")


def clearly_better(ranking: Ranking, option: str, metric: str) -> str | None:
    """The best option on `productivity` or `services`, if it beats `option` beyond doubt."""
    values, errors = ranking.table[metric].dropna(), ranking.table[f"{metric}_error"]
    if option not in values:
        return None
    other = values.idxmin()
    margin = STANDARD_ERRORS * np.hypot(errors[option], errors[other])
    return str(other) if values[option] - values[other] > max(margin, 0.01) else None


def compared(point: pd.DataFrame, posterior: pd.DataFrame) -> pd.DataFrame:
    """Each risk under point estimates and under a posterior, given the rows of each.

    They `disagree` if the difference is both material and beyond sampling error.
    """
    keys = ["option", "scale", "tonnes", "metric", "group", "area"]
    both = point.filter([*keys, "risk", "se", "lowest", "highest"]).merge(
        posterior[[*keys, "risk", "se", "low", "high"]], on=keys, suffixes=("", "_posterior")
    )
    difference = both["risk_posterior"] - both["risk"]
    margin = STANDARD_ERRORS * np.hypot(both["se"], both["se_posterior"])
    return both.assign(
        difference=difference, disagree=difference.abs() > np.fmax(margin, MATERIAL_DIFFERENCE)
    )


def with_model_ranges(shown: pd.DataFrame, ranking: pd.DataFrame) -> pd.DataFrame:
    """Rows of the two models' average ranking, with the range of each model's risk."""
    single = ranking[ranking["scenario"] != "all"].dropna(subset=["kpfm", "smom"])
    if single["scenario"].nunique() < 2:
        return shown
    keys = ["tonnes", "metric", "option"]
    return shown.join(single.groupby(keys)[["kpfm", "smom"]].agg(span), on=keys, rsuffix="_range")
