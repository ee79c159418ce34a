"""Plans side by side: what each catches, its overlap index and its risks."""

import pandas as pd

from kpfm_jax.management.options import Level
from kpfm_jax.models.places import ALL_SCENARIOS, STOCK_COLUMNS
from kpfm_jax.trials.settings import METRICS


def plan_table(risk: pd.DataFrame, tonnage: pd.DataFrame, measures: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario, plan and limit in which some trial succeeded."""
    cell = ["option", *risk.columns.intersection(Level._fields, sort=False)]
    keys = ["scenario", *cell]
    whole = measures[measures["level"] == "whole"]
    catches = tonnage[[*keys, "limit_t", "catch_t"]].merge(whole[[*keys, "overlap_index"]])
    if catches["scenario"].nunique() > 1:
        means = catches.groupby(cell, dropna=False, sort=False).mean(numeric_only=True)
        catches = pd.concat([catches, means.reset_index().assign(scenario=ALL_SCENARIOS)])

    rows = []
    for labels, own in risk.dropna(subset="risk").groupby(keys, dropna=False, sort=False):
        worst, health = own.groupby("metric")["risk"].max(), own[own["metric"] == "health"]
        row = dict(zip(keys, labels, strict=True))
        row |= {f"{metric}_risk": worst.get(metric, float("nan")) for metric in METRICS}
        # Stocks rise and fall together, so the sum of their errors bounds the error of their sum.
        row |= {"stocks_depleted": health["risk"].sum(), "stocks_depleted_se": health["se"].sum()}
        if health["risk"].any():
            row |= health.loc[health["risk"].idxmax()].filter(STOCK_COLUMNS).to_dict()
        rows.append(row)
    table = catches.merge(pd.DataFrame(rows))
    stock = table.reindex(columns=risk.columns.intersection(STOCK_COLUMNS, sort=False))
    kinds = {name: "Int64" if name == "area" else "str" for name in stock}
    stock = stock.astype(kinds).fillna({"group": "", "species": ""})
    return table.drop(columns=stock.columns, errors="ignore").join(stock)
