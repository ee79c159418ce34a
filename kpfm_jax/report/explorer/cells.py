"""Each model's computed risks, as the page's script reads them."""

import math
from typing import TypeAlias

import numpy as np
import pandas as pd

from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.explorer.models import Model
from kpfm_jax.report.plain_names import option_title, sharing
from kpfm_jax.report.risks import CatchLevel
from kpfm_jax.report.words import DECIMALS, as_stored, capitalised, tonnes

Json: TypeAlias = dict[str, object]
CELL = ["option", "scale", "tonnes"]
BY_STOCK = ("health", "resilience")


def level_of(scale: float, in_tonnes: float) -> CatchLevel:
    """That of a row with these two, of which one is blank."""
    return CatchLevel("scale", scale) if math.isnan(in_tonnes) else CatchLevel("tonnes", in_tonnes)


def key_of(level: CatchLevel) -> str:
    """What the page's address calls a limit."""
    return f"{'scale-' * (level.unit == 'scale')}{level.value:.12g}"


def listed_numbers(values: np.ndarray, decimals: int) -> list[object]:
    """Nested lists, in which a whole number has no point and a missing one is None."""
    values = np.round(np.asarray(values, float), decimals)
    known = np.nan_to_num(values, posinf=0, neginf=0)
    plain = np.where(known % 1 == 0, known.astype(int).astype(object), known.astype(object))
    return np.where(np.isfinite(values), plain, np.array(None)).tolist()


def model_json(model: Model, every: int) -> Json:
    """The model and its cells: at the key levels, and at one in `every` of the others."""
    assert model.headline is not None
    basis, (option, level) = model.basis, model.headline
    units = model.risks.units
    kept = {CatchLevel(unit, x) for unit in units for x in model.risks.levels(unit)[::every]}
    kept |= {key for unit in units for key in model.risks.nearest_benchmarks(unit)}
    return {
        "id": basis.name,
        "title": model.title,
        "today": model.is_present,
        "cautions": model.cautions,
        "interval": basis.interval_words,
        "fishing": model.risks.period("fishing"),
        "recovery": model.risks.period("recovery"),
        "first": {"sharing": option, "catch": key_of(level)},
        "options": [
            {
                "id": name,
                "title": option_title(name),
                "words": sharing(name),
                "cautions": model.cautions_of(name),
            }
            for name in basis.rows["option"].unique()
        ],
        "stocks": [
            {
                "id": ".".join(filter(None, (group, str(area), species))),
                "title": capitalised(model.stock_words(group, area, species)),
                "area": int(area),
            }
            for group, area, species in model.stocks
        ],
        "cells": _cells(model, kept),
    }


def _cells(model: Model, kept: set[CatchLevel]) -> list[Json]:
    rows = model.basis.rows
    values = np.column_stack(
        [x.map(as_stored) for x in (rows["risk"], *model.basis.interval(rows))]
    )
    stock = model.stocks.get_indexer(pd.MultiIndex.from_frame(rows[STOCK_COLUMNS]))
    metric, catches = rows["metric"].to_numpy(), _catches(model)
    rates = rows["harvest_rate"].to_numpy() if "harvest_rate" in rows else np.zeros(len(rows))
    # A title is of the plan's own limit, without any stated catch elsewhere.
    tonnage, outside_t = model.risks.tonnage, {}
    if tonnage is not None and "outside_t" in tonnage:
        outside_t = tonnage.groupby("option")["outside_t"].max().fillna(0).to_dict()
    cells = []
    # Versions of pandas list the groups in different orders, so go by their first rows.
    groups = rows.groupby(CELL, dropna=False, sort=False).indices
    for (option, *amounts), own in sorted(groups.items(), key=lambda group: group[1][0]):
        if (level := level_of(*amounts)) not in kept:
            continue
        risks = {}
        for name in dict.fromkeys(metric[own]):
            chosen = own[metric[own] == name]
            table = np.full((len(model.stocks) if name in BY_STOCK else 1, 3), np.nan)
            table[stock[chosen] if name in BY_STOCK else [0] * len(chosen)] = values[chosen]
            risks[name] = listed_numbers(table, DECIMALS)
        known = catches.get((option, level), [math.nan] * 3)
        limit, taken, trials = listed_numbers(np.array(known), 0)
        cells.append(
            {
                "sharing": option,
                "catch": key_of(level),
                "unit": level.unit,
                "value": float(level.value),
                "title": _title(level, known[0] - outside_t.get(option, 0), rates[own[0]]),
                "limit": limit,
                "taken": taken,
                "trials": trials,
                "risks": risks,
            }
        )
    return cells


def _catches(model: Model) -> dict[tuple[str, CatchLevel], list[float]]:
    """Each cell's limit, mean catch and good trials."""
    if model.risks.tonnage is None:
        return {}
    found = model.risks.catches_by(model.basis, CELL).itertuples()
    return {(option, level_of(*amounts)): own for (option, *amounts), *own in found}


def _title(level: CatchLevel, limit_t: float, harvest_rate: float) -> str:
    if level.unit == "tonnes":
        return f"{level.value:,.0f} t" + (f" ({level.benchmark})" if level.benchmark else "")
    name = f"harvest rate {harvest_rate:g}" if harvest_rate > 0 else level.amount
    return name if math.isnan(limit_t) else f"about {tonnes(limit_t)} ({name})"
