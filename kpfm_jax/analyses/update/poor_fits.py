"""Naming the series that a state-space fit cannot follow, whatever the cause.

The bars lie beyond the worst of the public data, in which a series of counts is up to about 2.6
sds from the fit and a single count is off by a factor of nearly 50.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.stats import chi2

from kpfm_jax.core.notices import listed
from kpfm_jax.models.places import stock_words

LEAST_CHANCE = 1e-5  # of misfits so large, for surveys and other series with normal errors
MOST_SDS_OF_COUNTS = 3  # as a root mean square over a series
# Counts' errors are widened to suit them, so wild ones show only in the factor by which they miss.
MOST_FACTOR_OF_ONE_COUNT = 100
MOST_TYPICAL_FACTOR = 5
FEWEST_FOR_A_TYPICAL_FACTOR = 4


def poor_fits(
    name: str, rows: pd.DataFrame, misfits: pd.DataFrame, public_sources: Collection[str]
) -> list[str]:
    """A warning for each table with series that are fitted very badly, the user's own first.

    `misfits` has each row's `log_error` and its `residual` in sds; both are blank for a lone count.
    """
    table = rows.join(misfits).dropna(subset="residual")
    names: dict[str, list[str]] = {}
    for _, series in table.groupby(["source", "kind", "series", "stock"], sort=False):
        if _is_poor(series):
            names.setdefault(series["source"].iloc[0], []).append(_in_words(series))
    return [
        f"{name} fits {source} very badly: {listed(names[source], 20)}. Check the units, errors "
        "and areas there, since a fit that bends toward wrong values is wrong elsewhere too. See "
        "posterior_fit.csv."
        for source in sorted(names, key=lambda source: source in public_sources)
    ]


def _is_poor(series: pd.DataFrame) -> bool:
    squares = series["residual"] ** 2
    if series["kind"].iloc[0] != "index":
        return bool(chi2.sf(squares.sum(), len(series)) < LEAST_CHANCE)
    logs = series["log_error"].abs()
    is_long = len(series) >= FEWEST_FOR_A_TYPICAL_FACTOR
    return bool(
        np.sqrt(squares.mean()) > MOST_SDS_OF_COUNTS
        or logs.max() > np.log(MOST_FACTOR_OF_ONE_COUNT)
        or (is_long and logs.median() > np.log(MOST_TYPICAL_FACTOR))
    )


def _in_words(series: pd.DataFrame) -> str:
    worst = series.loc[series["log_error"].abs().idxmax()]
    stock = f"{stock_words(worst['group'], worst['species'])} in SSMU {worst['area']}"
    side = "below" if worst["log_error"] > 0 else "above"
    factor = np.exp(abs(worst["log_error"]))
    times = f"{factor:,.0f}" if 10 <= factor < 1e9 else f"{factor:.3g}"
    return f"{worst['given_series'] or stock} ({times} times {side} the fit in {worst['year']})"
