"""The risks of a state-space fit, at the limit that its answer is given for."""

import math

import pandas as pd

from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.report.caveats import Caveats
from kpfm_jax.report.headline import headline_option
from kpfm_jax.report.risks import BENCHMARKS, CatchLevel, rows_at
from kpfm_jax.report.style import stock_names
from kpfm_jax.report.tables import optional, required


def worst_health(risks: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """The row of the stock most at risk, in each of these groups of rows."""
    health = risks[risks["metric"] == "health"].dropna(subset="risk")
    return health.loc[health.groupby(by, sort=False, dropna=False)["risk"].idxmax()]


class Today:
    """The tables of `risk present`, or those of the first part of `run`."""

    def __init__(self, source: ResultsSources) -> None:
        self.results = results = open_results(source)

        def whole(table: pd.DataFrame) -> pd.DataFrame:
            blanks = {"tonnes": math.nan, "species": ""}
            return table.assign(**{name: table.get(name, blank) for name, blank in blanks.items()})

        self.halving = whole(required(results, "halving"))
        risk = optional(results, "present_risk")
        self.risk = whole(required(results, "risk") if risk is None else risk)
        by_movement = optional(results, "risk_by_movement")
        self.by_movement = None if by_movement is None else whole(by_movement)
        self.label = str(self.halving["scenario"].iloc[0])
        self.flaw = Caveats(results).of_posterior(self.label)
        self.stock_name = stock_names(optional(results, "areas"))

        unit = "tonnes" if self.halving["tonnes"].notna().any() else "scale"
        trigger = BENCHMARKS[unit]["trigger level"]
        values = sorted(self.halving[unit].dropna().unique(), key=lambda x: abs(x - trigger))
        self.levels = [CatchLevel(unit, value) for value in values]
        self.level = self.levels[0]
        worst = worst_health(rows_at(self.risk, self.level), ["option"]).set_index("option")["risk"]
        self.option = headline_option(worst) if len(worst) else str(self.halving["option"].iloc[0])

    def at_the_answer(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table's rows at the headline's limit and option."""
        rows = rows_at(table, self.level)
        return rows[rows["option"] == self.option]
