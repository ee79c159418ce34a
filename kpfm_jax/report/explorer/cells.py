"""Each model's computed risks, as the page's script reads them."""

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.answer import Answer
from kpfm_jax.report.catch_levels import CatchLevel, levels_in, nearest_to_benchmarks
from kpfm_jax.report.plain_names import option_title, sharing, stock_at
from kpfm_jax.report.risks import Basis, Risks
from kpfm_jax.report.words import DECIMALS, as_stored, capitalised, tonnes

Json: TypeAlias = dict[str, object]
CELL = ["option", "scale", "tonnes"]
BY_STOCK = ("health", "resilience")


def level_of(scale: float, in_tonnes: float) -> CatchLevel:
    """That of a row with these two, of which one is blank."""
    return CatchLevel("scale", scale) if math.isnan(in_tonnes) else CatchLevel("tonnes", in_tonnes)


def key_of(level: CatchLevel) -> str:
    """What the page's address calls a limit."""
    return f"scale-{level.value:.12g}" if level.unit == "scale" else f"{level.value:.12g}"


def listed_numbers(values: np.ndarray, decimals: int) -> list[object]:
    """Nested lists, in which a whole number has no point and a missing one is None."""
    values = np.round(np.asarray(values, float), decimals)
    known = np.nan_to_num(values, posinf=0, neginf=0)
    plain = np.where(known % 1 == 0, known.astype(int).astype(object), known.astype(object))
    return np.where(np.isfinite(values), plain, np.array(None)).tolist()


def model_json(headline: Answer, every: int) -> Json:
    """The headline's model and its cells: at the key levels, and one in `every` of the others."""
    risks, basis = headline.risks, headline.basis
    kept = {headline.level}
    for unit in risks.units:
        kept.update(levels_in(risks.table, unit)[::every], nearest_to_benchmarks(risks.table, unit))
    return {
        "id": basis.name,
        "title": basis.plain_title,
        "today": basis.starts_today,
        "cautions": [*headline.model_cautions, *_of_one_hypothesis(headline)],
        "interval": basis.interval_kind,
        "fishing": risks.period("fishing"),
        "recovery": risks.period("recovery"),
        "changes": risks.changes.words,
        "depleted": risks.depleted_below,
        "unfished": risks.changes.unfished,
        "first": {"sharing": headline.option, "catch": key_of(headline.level)},
        "options": [
            {
                "id": name,
                "title": option_title(name),
                "words": sharing(name),
                "cautions": replace(headline, option=name).plan_cautions,
            }
            for name in basis.rows["option"].unique()
        ],
        "stocks": [
            {
                "id": ".".join(filter(None, (group, str(area), species))),
                "title": capitalised(stock_at(group, species, risks.area_name(area))),
                "area": int(area),
            }
            for group, area, species in basis.stocks
        ],
        "cells": _cells(risks, basis, kept),
    }


def _of_one_hypothesis(headline: Answer) -> list[str]:
    if not headline.by_hypothesis:
        return []
    return [
        f"These risks are under the {headline.hypothesis} hypothesis alone. "
        "Those under the others may be several times as high, and are in risk_by_hypothesis.csv."
    ]


def _cells(risks: Risks, basis: Basis, kept: set[CatchLevel]) -> list[Json]:
    rows = basis.rows
    values = np.column_stack([x.map(as_stored) for x in (rows["risk"], *basis.interval(rows))])
    stock = basis.stocks.get_indexer(pd.MultiIndex.from_frame(rows[STOCK_COLUMNS]))
    metric, catches = rows["metric"].to_numpy(), _catches(risks, basis)
    rates = rows["harvest_rate"].to_numpy() if "harvest_rate" in rows else np.zeros(len(rows))
    cells = []
    # Versions of pandas list the groups in different orders, so go by their first rows.
    groups = rows.groupby(CELL, dropna=False, sort=False).indices
    for (option, *amounts), own in sorted(groups.items(), key=lambda group: group[1][0]):
        if (level := level_of(*amounts)) not in kept:
            continue
        by_metric = {}
        for name in dict.fromkeys(metric[own]):
            chosen = own[metric[own] == name]
            table = np.full((len(basis.stocks) if name in BY_STOCK else 1, 3), np.nan)
            table[stock[chosen] if name in BY_STOCK else [0] * len(chosen)] = values[chosen]
            by_metric[name] = listed_numbers(table, DECIMALS)
        known = catches.get((option, level), [math.nan] * 3)
        limit, taken, trials = listed_numbers(np.array(known), 0)
        cells.append(
            {
                "sharing": option,
                "catch": key_of(level),
                "unit": level.unit,
                "value": float(level.value),
                "title": _title(level, known[0], rates[own[0]]),
                "limit": limit,
                "taken": taken,
                "trials": trials,
                "risks": by_metric,
            }
        )
    return cells


def _catches(risks: Risks, basis: Basis) -> dict[tuple[str, CatchLevel], list[float]]:
    """Each cell's limit, mean catch and good trials."""
    if risks.tonnage is None:
        return {}
    found = risks.catches_by(basis, CELL).itertuples()
    return {(option, level_of(*amounts)): own for (option, *amounts), *own in found}


def _title(level: CatchLevel, limit_t: float, harvest_rate: float) -> str:
    if level.unit == "tonnes":
        return f"{level.value:,.0f} t" + (f" ({level.benchmark})" if level.benchmark else "")
    name = f"harvest rate {harvest_rate:g}" if harvest_rate > 0 else level.amount
    return name if math.isnan(limit_t) else f"about {tonnes(limit_t)} ({name})"
