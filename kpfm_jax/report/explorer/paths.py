"""Each stock's past, counts and future, as the page's script reads them.

Abundances are whole thousandths of their common logarithm, which keeps the page small.
"""

import numpy as np
import pandas as pd

from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.answer import Answer
from kpfm_jax.report.explorer.cells import CELL, Json, key_of, level_of, listed_numbers
from kpfm_jax.report.plain_names import sampled_name
from kpfm_jax.report.tables import optional, tracks_a_stock

BANDS = ["low", "median", "high"]
YEARS_APART = 4  # in the future
_AS_BANDS = {"abundance_low": "low", "abundance": "median", "abundance_high": "high"}


def paths_json(answer: Answer, counts: pd.DataFrame | None, with_futures: bool) -> Json:
    """`past` and each of the future `paths` have their `years`, and `bands` [stock, year, end]."""
    past = _past(answer)
    return {
        "past": None if past is None else _bands(answer, past),
        "counts": None if past is None else _counts(answer, past, counts),
        "paths": _futures(answer) if with_futures else [],
    }


def _rows_of(answer: Answer, name: str, scenario: str) -> pd.DataFrame | None:
    """The rows of a table that are of this scenario's stocks, each with its `stock`."""
    if (table := optional(answer.risks.results, name)) is None:
        return None
    rows = _placed(answer, table[table["scenario"] == scenario].rename(columns=_AS_BANDS))
    return rows if len(rows) else None


def _placed(answer: Answer, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(species=rows.get("species", ""))
    stock = answer.basis.stocks.get_indexer(pd.MultiIndex.from_frame(rows[STOCK_COLUMNS]))
    return rows.assign(stock=stock)[stock >= 0]


def _past(answer: Answer) -> pd.DataFrame | None:
    name = answer.basis.name
    if answer.basis.past_up_to_today is not None:
        return _placed(answer, answer.basis.past_up_to_today)
    if answer.basis.is_posterior:
        return _rows_of(answer, "posterior_history", sampled_name(name))
    return _rows_of(answer, "fitted_history", name) if answer.risks.rests_on_fits else None


def _coded(abundance: pd.DataFrame | pd.Series) -> np.ndarray:
    return 1000 * np.log10(np.maximum(abundance.to_numpy(float), 1e-3))


def _bands(answer: Answer, rows: pd.DataFrame) -> Json:
    years, place = np.unique(rows["year"], return_inverse=True)
    bands = np.full((len(answer.basis.stocks), len(years), len(BANDS)), np.nan)
    bands[rows["stock"], place] = _coded(rows.reindex(columns=BANDS).fillna(np.nan))
    return {"years": years.tolist(), "bands": listed_numbers(bands, 0)}


def _counts(answer: Answer, past: pd.DataFrame, public: pd.DataFrame | None) -> list[object]:
    """[stock, count, year then abundance]. A colony's counts are scaled to meet the past."""
    name = sampled_name(answer.basis.name)
    rows = _rows_of(answer, "posterior_fit" if answer.basis.is_posterior else "fit", name)
    if rows is None and answer.basis.starts_today and public is not None:
        rows = _placed(answer, public.rename(columns={"value": "target"})).assign(kind="index")
    if rows is None:
        return [[] for _ in answer.basis.stocks]
    rows = rows.assign(series=rows.get("series", ""))[(rows["target"] > 0) & tracks_a_stock(rows)]
    rows = rows.merge(past[["stock", "year", "median"]])
    gap = pd.Series(_coded(rows["median"]) - _coded(rows["target"]))
    shift = gap.groupby([rows["stock"], rows["series"]]).transform("mean")
    is_colony = rows["kind"] == "index"
    # One count of a colony shows no trend, and would only sit on the line.
    shown = ~is_colony | rows.duplicated(["stock", "series"], keep=False)
    points = np.column_stack([rows["year"], _coded(rows["target"]) + shift * is_colony, is_colony])
    return [
        listed_numbers(points[shown & (rows["stock"] == i)], 0)
        for i in range(len(answer.basis.stocks))
    ]


def _futures(answer: Answer) -> list[Json]:
    rows = _rows_of(answer, f"{answer.risks.prefix}futures", answer.basis.name)
    if rows is None and (steps := _rows_of(answer, "projections", answer.basis.name)) is not None:
        rows = steps[steps["step"] == steps.groupby("year")["step"].transform("min")]
    if rows is None:
        return []
    first, last = rows["year"].min(), rows["year"].max()
    rows = rows[((last - rows["year"]) % YEARS_APART == 0) | (rows["year"] == first)]
    cells = answer.risks.levelled(rows).groupby(CELL, dropna=False, sort=False)
    return [
        {"sharing": option, "catch": key_of(level_of(*amounts))} | _bands(answer, own)
        for (option, *amounts), own in cells
    ]
