"""Averages over scenarios, each beside its range. The page and the terminal share these."""

import pandas as pd

from kpfm_jax.report.words import span


def advice_ranges(advice: pd.DataFrame, risks: pd.DataFrame) -> dict[str, pd.Series]:
    """For each metric that has a limit, each strategy's worst risk from scenario to scenario."""
    single = risks[risks["scenario"] != "all"].dropna(subset="risk")
    if single["scenario"].nunique() < 2:
        return {}
    worst = single.groupby(["metric", "strategy", "scenario"])["risk"].max()
    return {
        metric: advice["strategy"].map(worst[metric].groupby("strategy").agg(span))
        for metric in risks.dropna(subset="limit")["metric"].unique()
        if metric in worst
    }


def with_model_ranges(shown: pd.DataFrame, ranking: pd.DataFrame) -> pd.DataFrame:
    """Rows of the two models' average ranking, with the range of each model's risk."""
    single = ranking[ranking["scenario"] != "all"].dropna(subset=["kpfm", "smom"])
    if single["scenario"].nunique() < 2:
        return shown
    keys = ["tonnes", "metric", "option"]
    return shown.join(single.groupby(keys)[["kpfm", "smom"]].agg(span), on=keys, rsuffix="_range")
