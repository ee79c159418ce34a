"""Where two models' risks, and their rankings of the options, agree and where they do not."""

import itertools

import numpy as np
import pandas as pd

from kpfm_jax.models.places import ALL_SCENARIOS

MODELS = ("kpfm", "smom")
STANDARD_ERRORS = 2  # a difference counts only beyond this many
# Nor does one below this, which is rounding in a share of the catch that was all taken.
SMALLEST_GAP = 1e-9
_VALUES = ["kpfm", "kpfm_se", "smom", "smom_se"]
_CASE = ["scenario", "tonnes", "metric"]


def risk_table(risks: pd.DataFrame, material_gap: float) -> pd.DataFrame:
    """Both models' risks side by side, with their average over scenarios if there are several.

    The errors of risks that share their trials are averaged too. That is the error of the average
    if they are perfectly correlated, and more than it otherwise.
    """
    keys = ["option", "tonnes", "metric", "group", "area"]
    count = risks["scenario"].nunique()
    if count > 1:
        grouped = risks.groupby(keys, sort=False, dropna=False)[_VALUES]
        average = grouped.mean(skipna=False)[grouped.size() == count].reset_index()
        risks = pd.concat([risks, average.assign(scenario=ALL_SCENARIOS)], ignore_index=True)
    table = risks[["scenario", *keys, *_VALUES]].assign(gap=risks["smom"] - risks["kpfm"])
    chance = STANDARD_ERRORS * np.hypot(table["kpfm_se"], table["smom_se"])
    return table.assign(disagree=table["gap"].abs() > chance.clip(max(material_gap, SMALLEST_GAP)))


def ranking_table(risk: pd.DataFrame) -> pd.DataFrame:
    """Each option's mean risk over the shared stocks, and its rank under each model.

    The rank is 1 plus the number of options that are clearly safer, so options may share one.
    """
    grouped = risk.groupby([*_CASE, "option"], sort=False)
    table = grouped[_VALUES].mean(skipna=False).reset_index()
    for model in MODELS:
        for _, case in table.groupby(_CASE, sort=False):
            table.loc[case.index, f"{model}_rank"] = 1 + (_order(case, model) > 0).sum(axis=1)
        ranks = table[f"{model}_rank"].where(table[model].notna())
        table[f"{model}_rank"] = ranks.astype("Int64")
    return table


def pair_table(ranking: pd.DataFrame) -> pd.DataFrame:
    """For each pair of options, the one that each model finds clearly safer, and the verdict."""
    rows = []
    for case, own in ranking.groupby(_CASE, sort=False):
        names, orders = list(own["option"]), [_order(own, model) for model in MODELS]
        for first, second in itertools.combinations(range(len(names)), 2):
            signs = [int(order[first, second]) for order in orders]
            safer = [{-1: names[first], 0: None, 1: names[second]}[sign] for sign in signs]
            rows.append((*case, names[first], names[second], *safer, _verdict(*signs)))
    return pd.DataFrame(
        rows, columns=[*_CASE, "first", "second", "kpfm_safer", "smom_safer", "verdict"]
    )


def _order(case: pd.DataFrame, model: str) -> np.ndarray:
    """[i, j] is 1 if option i is clearly riskier than j, -1 if clearly safer, and otherwise 0."""
    risk, error = case[model].to_numpy(float), case[f"{model}_se"].to_numpy(float)
    gap = risk[:, None] - risk
    clear = abs(gap) > np.maximum(STANDARD_ERRORS * np.hypot(error[:, None], error), SMALLEST_GAP)
    return np.where(clear, np.sign(gap), 0)


def _verdict(kpfm: int, smom: int) -> str:
    if kpfm and smom:
        return "agree" if kpfm == smom else "reversed"
    return "only KPFM separates" if kpfm else "only SMOM separates" if smom else "neither separates"
