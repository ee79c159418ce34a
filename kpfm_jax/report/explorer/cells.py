"""Each model's computed risks, as the page's script reads them."""

import math
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from kpfm_jax.files.future_settings import NO_FUTURE
from kpfm_jax.models.places import STOCK_COLUMNS, StockName, stock_words
from kpfm_jax.report.answer import Answer
from kpfm_jax.report.catch_levels import CatchLevel, levels_in, nearest_to_benchmarks
from kpfm_jax.report.changes import future_words
from kpfm_jax.report.plain_names import movement_condition, place, stock_at
from kpfm_jax.report.risks import Basis, Risks
from kpfm_jax.report.words import DECIMALS, as_stored, capitalised, tonnes

Json: TypeAlias = dict[str, object]
Cell: TypeAlias = tuple[str, CatchLevel]
LOSS_UNITS = 100_000  # a loss is kept as a whole number of these in 1, to keep the page small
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
    """The headline's model and its cells: at the key levels, and one in `every` of the others.

    Its `cases` hold the numbers, under each hypothesis and future, in the order of the `cells`.
    """
    risks, basis = headline.risks, headline.basis
    kept = {headline.level}
    for unit in risks.units:
        kept.update(levels_in(risks.table, unit)[::every], nearest_to_benchmarks(risks.table, unit))
    cells = {cell: own for cell, own in _positions(basis.rows).items() if cell[1] in kept}
    plans = [replace(headline, option=name) for name in basis.rows["option"].unique()]
    hypotheses, futures = headline.under_each_hypothesis, risks.futures_of(basis) or [""]
    return {
        "id": basis.name,
        "title": basis.plain_title,
        "today": basis.starts_today,
        "interval": basis.interval_kind,
        "isPosterior": basis.is_posterior,
        "fishing": risks.period("fishing"),
        "fishingYears": risks.fishing_years,
        "recovery": risks.period("recovery"),
        "depleted": risks.depleted_below,
        "first": {"sharing": headline.option, "catch": key_of(headline.level)},
        "options": [
            {"id": x.option, "title": x.plan_title, "words": x.sharing, "cautions": x.plan_cautions}
            for x in plans
        ],
        "hypotheses": [{"id": x.basis.hypothesis, "assumes": x.basis.assumes} for x in hypotheses],
        "futures": [_future(headline, name, name == futures[0]) for name in futures],
        "stocks": [_stock(headline, stock) for stock in basis.stocks],
        "cells": _cells(risks, basis, cells),
        "cases": [
            {"hypothesis": one.basis.hypothesis, "future": name}
            | _numbers(_in_future(one, name, name == futures[0]), basis.stocks, list(cells))
            for name in futures
            for one in hypotheses
        ],
        "leastMovement": _with_least_movement(headline, list(cells)),
    }


def _in_future(answer: Answer, name: str, is_main: bool) -> Answer:
    return answer if is_main else replace(answer, basis=answer.risks.in_future(answer.basis, name))


def _future(headline: Answer, name: str, is_main: bool) -> Json:
    answer = _in_future(headline, name, is_main)
    return {
        "id": name,
        "title": "As now" if name in ("", NO_FUTURE) else capitalised(future_words(name)),
        "changes": answer.basis.changes.words,
        "unfished": answer.basis.changes.unfished,
        "cautions": answer.model_cautions,
    }


def _stock(headline: Answer, stock: StockName) -> Json:
    (group, area, species), evidence = stock, headline.evidence_on(stock)
    return {
        "id": ".".join(filter(None, (group, str(area), species))),
        "title": capitalised(stock_at(group, species, headline.risks.area_name(area))),
        "animals": capitalised(stock_words(group, species)),
        "area": int(area),
        "place": place(headline.risks.area_name(area)),
        "flaw": evidence.flaw,
        "evidence": evidence.words,
    }


def _positions(rows: pd.DataFrame) -> dict[Cell, np.ndarray]:
    """Where each cell's rows are. They are sorted: versions of pandas differ in that."""
    groups = rows.groupby(CELL, dropna=False, sort=False).indices
    in_order = sorted(groups.items(), key=lambda group: group[1][0])
    return {(option, level_of(*amounts)): own for (option, *amounts), own in in_order}


def _by_cell(
    rows: pd.DataFrame | None,
    values: pd.DataFrame | None,
    stocks: pd.MultiIndex | None,
    cells: list[Cell],
    decimals: int = DECIMALS,
) -> list[object]:
    """Some rows' values as [cell, stock, column]. With no `stocks`, one row stands for them all."""
    if rows is None or values is None or rows.empty:
        return [None] * len(cells)
    positions, numbers = _positions(rows), values.to_numpy(float)
    stock = np.zeros(len(rows), int)
    if stocks is not None:
        stock = stocks.get_indexer(pd.MultiIndex.from_frame(rows[STOCK_COLUMNS]))
    table = np.full((len(cells), 1 if stocks is None else len(stocks), numbers.shape[1]), np.nan)
    for index, cell in enumerate(cells):
        if (own := positions.get(cell)) is not None:
            own = own[stock[own] >= 0]
            table[index, stock[own]] = numbers[own]
    listed = listed_numbers(table, decimals)
    return [one if cell in positions else None for cell, one in zip(cells, listed, strict=True)]


def _risks(basis: Basis, stocks: pd.MultiIndex, cells: list[Cell], with_intervals: bool) -> Json:
    """By metric: each risk, then its interval; and for the whole area, the risk unfished."""
    by_metric: Json = {}
    for metric, rows in basis.rows.groupby("metric", sort=False):
        columns = [rows["risk"], *(basis.interval(rows) if with_intervals else ())]
        if metric not in BY_STOCK and "unfished_risk" in rows:
            columns.append(rows["unfished_risk"])
        values = pd.concat([column.map(as_stored) for column in columns], axis=1)
        by_metric[metric] = _by_cell(rows, values, stocks if metric in BY_STOCK else None, cells)
    return by_metric


def _numbers(answer: Answer, stocks: pd.MultiIndex, cells: list[Cell]) -> Json:
    """One case's risks, and each stock's median loss with its interval and chances of halving."""
    basis, effects = answer.basis, answer.risks.effects_of(answer.basis)
    losses = None if effects is None else LOSS_UNITS * (1 - effects[["median", "high", "low"]])
    halving = answer.risks.halving_of(basis)
    chances = None if halving is None else halving[["fished", "unfished"]].map(as_stored)
    taken = answer.risks.outcomes_of(basis)
    return {
        "risks": _risks(basis, stocks, cells, with_intervals=True),
        "losses": _by_cell(effects, losses, stocks, cells, decimals=0),
        "halving": _by_cell(halving, chances, stocks, cells),
        "taken": _by_cell(taken, None if taken is None else taken[["catch_t"]], None, cells, 0),
    }


def _with_least_movement(headline: Answer, cells: list[Cell]) -> Json | None:
    if (held := headline.with_least_movement) is None:
        return None
    return {
        "condition": movement_condition(held.basis.rows["mu_median"].iloc[0]),
        "risks": _risks(held.basis, headline.basis.stocks, cells, with_intervals=False),
    }


def _cells(risks: Risks, basis: Basis, cells: dict[Cell, np.ndarray]) -> list[Json]:
    rows, catches, found = basis.rows, _catches(risks, basis), []
    rates = rows["harvest_rate"].to_numpy() if "harvest_rate" in rows else np.zeros(len(rows))
    for (option, level), own in cells.items():
        known = catches.get((option, level), [math.nan] * 3)
        limit, taken, trials = listed_numbers(np.array(known), 0)
        found.append(
            {
                "sharing": option,
                "catch": key_of(level),
                "unit": level.unit,
                "value": float(level.value),
                "title": _title(level, known[0], rates[own[0]]),
                "limit": limit,
                "taken": taken,
                "trials": trials,
            }
        )
    return found


def _catches(risks: Risks, basis: Basis) -> dict[Cell, list[float]]:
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
