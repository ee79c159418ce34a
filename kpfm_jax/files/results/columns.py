"""Tables as plain lists, for callers in other languages."""

import math

import pandas as pd

from kpfm_jax.core.arguments import checked
from kpfm_jax.files.results.opening import ResultsSources, open_results

Column = list[str] | list[float] | list[bool]


@checked
def as_columns(results: ResultsSources) -> dict[str, dict[str, Column]]:
    """Every table of a result or a folder, as a list for each column; and then its `warnings`.

    In R, `lapply(kpfm$as_columns(result), list2DF)` gives data frames under any reticulate. A
    missing number is NaN, and missing text is empty.
    """
    opened = open_results(results)
    tables = opened.tables | {"warnings": pd.DataFrame({"text": opened.warnings}, dtype=str)}
    return {
        name: {str(title): _of_one_type(table[title]) for title in table}
        for name, table in tables.items()
    }


def _of_one_type(column: pd.Series) -> Column:
    """reticulate makes a vector only of a list whose items are all of one type."""
    if pd.api.types.is_bool_dtype(column) and not column.hasnans:
        return list(map(bool, column))
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=math.nan).tolist()
    return ["" if pd.isna(value) else str(value) for value in column]
