"""Each stock's past, counts and future, as the page's script reads them.

Abundances are whole thousandths of their common logarithm, which keeps the page small.
"""

import numpy as np
import pandas as pd

from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report.caveats import sampled_name
from kpfm_jax.report.explorer.cells import CELL, Json, key_of, level_of, listed_numbers
from kpfm_jax.report.explorer.models import Model
from kpfm_jax.report.tables import optional

BANDS = ["low", "median", "high"]
YEARS_APART = 4  # in the future
_AS_BANDS = {"abundance_low": "low", "abundance": "median", "abundance_high": "high"}


def paths_json(model: Model, counts: pd.DataFrame | None, with_futures: bool) -> Json:
    """`past` and each of the `futures` have their `years`, and `bands` [stock, year, end]."""
    past = _past(model)
    return {
        "past": None if past is None else _bands(model, past),
        "counts": None if past is None else _counts(model, past, counts),
        "futures": _futures(model) if with_futures else [],
    }


def _own(model: Model, name: str, scenario: str) -> pd.DataFrame | None:
    """The rows of a table that are of this scenario's stocks, each with its `stock`."""
    if (table := optional(model.risks.results, name)) is None:
        return None
    rows = _placed(model, table[table["scenario"] == scenario].rename(columns=_AS_BANDS))
    return rows if len(rows) else None


def _placed(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(species=rows.get("species", ""))
    stock = model.stocks.get_indexer(pd.MultiIndex.from_frame(rows[STOCK_COLUMNS]))
    return rows.assign(stock=stock)[stock >= 0]


def _past(model: Model) -> pd.DataFrame | None:
    name = model.basis.name
    if model.is_present:
        return _own(model, "present_history", name)
    if model.basis.is_posterior:
        return _own(model, "posterior_history", sampled_name(name))
    return _own(model, "fitted_history", name) if model.risks.rests_on_fits else None


def _coded(abundance: pd.DataFrame | pd.Series) -> np.ndarray:
    return 1000 * np.log10(np.maximum(abundance.to_numpy(float), 1e-3))


def _bands(model: Model, rows: pd.DataFrame) -> Json:
    years, place = np.unique(rows["year"], return_inverse=True)
    bands = np.full((len(model.stocks), len(years), len(BANDS)), np.nan)
    bands[rows["stock"], place] = _coded(rows.reindex(columns=BANDS).fillna(np.nan))
    return {"years": years.tolist(), "bands": listed_numbers(bands, 0)}


def _counts(model: Model, past: pd.DataFrame, public: pd.DataFrame | None) -> list[object]:
    """[stock, count, year then abundance]. A colony's counts are scaled to meet the past."""
    name = sampled_name(model.basis.name)
    rows = _own(model, "posterior_fit" if model.basis.is_posterior else "fit", name)
    if rows is None and model.is_present and public is not None:
        rows = _placed(model, public.rename(columns={"value": "target"})).assign(kind="index")
    if rows is None:
        return [[] for _ in model.stocks]
    rows = rows.assign(series=rows.get("series", ""))[rows["target"] > 0]
    rows = rows.merge(past[["stock", "year", "median"]])
    gap = pd.Series(_coded(rows["median"]) - _coded(rows["target"]))
    shift = gap.groupby([rows["stock"], rows["series"]]).transform("mean")
    is_colony = rows["kind"] == "index"
    # One count of a colony shows no trend, and would only sit on the line.
    shown = ~is_colony | rows.duplicated(["stock", "series"], keep=False)
    points = np.column_stack([rows["year"], _coded(rows["target"]) + shift * is_colony, is_colony])
    return [
        listed_numbers(points[shown & (rows["stock"] == i)], 0) for i in range(len(model.stocks))
    ]


def _futures(model: Model) -> list[Json]:
    rows = _own(model, "futures", model.basis.name)
    if rows is None and (steps := _own(model, "projections", model.basis.name)) is not None:
        rows = steps[steps["step"] == steps.groupby("year")["step"].transform("min")]
    if rows is None:
        return []
    first, last = rows["year"].min(), rows["year"].max()
    rows = rows[((last - rows["year"]) % YEARS_APART == 0) | (rows["year"] == first)]
    cells = model.risks.levelled(rows).groupby(CELL, dropna=False, sort=False)
    return [
        {"sharing": option, "catch": key_of(level_of(*amounts))} | _bands(model, own)
        for (option, *amounts), own in cells
    ]
