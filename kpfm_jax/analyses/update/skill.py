"""Scoring hindcasts, and comparing hypotheses with each other and with the baselines.

MASE is the mean absolute log error, over that of repeating each series' last count. Coverage is the
share of counts inside their 90% intervals. The log score is the mean log predictive density of the
log counts, and higher is better.
"""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.update.baselines import BASELINES
from kpfm_jax.models.places import STOCK_COLUMNS

RESAMPLES = 2000
SERIES = ["series", "group", "species", "area"]
_SUMMED = ["counts", "error", "naive_error", "inside", "log_score"]


def _scored(hindcasts: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """Each count's part in the scores of the model, or of the baseline with this `prefix`."""
    value = hindcasts["value"].astype(float)
    return hindcasts[["hypothesis", "cut", *SERIES, "year"]].assign(
        counts=1,
        error=np.log(hindcasts[f"{prefix}median"] / value).abs(),
        naive_error=np.log(hindcasts["last_count"] / value).abs(),
        inside=value.between(hindcasts[f"{prefix}low"], hindcasts[f"{prefix}high"]),
        log_score=hindcasts[f"{prefix}log_score"],
    )


def _scores(sums: pd.DataFrame) -> pd.DataFrame:
    """The three scores, from each row's sums over some counts."""
    return pd.DataFrame(
        {
            "mase": sums["error"] / sums["naive_error"].where(sums["naive_error"] > 1e-9),
            "coverage": sums["inside"] / sums["counts"],
            "log_score": sums["log_score"] / sums["counts"],
        }
    )


def skill_table(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """By hypothesis and cut, for each species or group and then for `all`."""
    keys = ["hypothesis", "cut", "group", "species"]

    def sums(prefix: str) -> pd.DataFrame:
        scored = _scored(hindcasts, prefix).sort_values(["group", "species"], kind="stable")
        both = pd.concat([scored, scored.assign(group="all", species="")])
        return both.groupby(keys, sort=False)[_SUMMED].sum()

    of_the_model = sums("")
    table = of_the_model[["counts"]].join(_scores(of_the_model))
    for name in BASELINES:
        table = table.join(_scores(sums(f"{name}_")).add_prefix(f"{name}_"))
    table = table.reset_index()
    order = table["hypothesis"].map(list(hindcasts["hypothesis"].unique()).index)
    table = table.iloc[np.lexsort([table["cut"], order])].reset_index(drop=True)
    hypothesis = table.pop("hypothesis")
    table.insert(table.columns.get_loc("log_score"), "hypothesis", hypothesis)
    return table


def stock_skill_table(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """By hypothesis and stock, over all the cuts together."""
    sums = _scored(hindcasts).groupby(["hypothesis", *STOCK_COLUMNS], sort=False)[_SUMMED].sum()
    return sums[["counts"]].join(_scores(sums)).reset_index()


def comparison_table(hindcasts: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Every hypothesis and baseline beside the first hypothesis, for each cut and for `all`.

    They are scored on the counts that they all predict. The counts of one series are not
    independent, within a cut or between cuts, so standard errors come from resampling series.
    """
    by_hypothesis = dict(list(hindcasts.groupby("hypothesis", sort=False)))
    forecasts = {name: _scored(own) for name, own in by_hypothesis.items()}
    first = next(iter(by_hypothesis.values()))
    forecasts |= {name.replace("_", " "): _scored(first, f"{name}_") for name in BASELINES}
    scored = pd.concat(forecasts, names=["forecast"]).reset_index("forecast")
    shared_by = scored.groupby(["cut", *SERIES, "year"])["forecast"].transform("nunique")
    scored = scored[shared_by == len(forecasts)]

    generator, rows = np.random.default_rng([seed, 5]), []
    for cut, own in [*scored.groupby("cut"), ("all", scored)]:
        sums = own.groupby(["forecast", *SERIES])[_SUMMED].sum()
        count = len(sums) // len(forecasts)
        # The first row of weights is the data as they are.
        drawn = generator.multinomial(count, np.full(count, 1 / count), RESAMPLES)
        weights = np.vstack([np.ones(count), drawn])
        scores = {
            name: _scores(pd.DataFrame(weights @ sums.loc[name].to_numpy(float), columns=_SUMMED))
            for name in forecasts
        }
        for name, its in scores.items():
            row = {"forecast": name, "cut": str(cut), "counts": sums.loc[name]["counts"].sum()}
            difference = its - next(iter(scores.values()))
            for score in its:
                row |= {
                    score: its[score][0],
                    f"{score}_se": its[score][1:].std(),
                    f"{score}_difference": difference[score][0],
                    f"{score}_difference_se": difference[score][1:].std(),
                }
            rows.append(row)
    return pd.DataFrame(rows)
