"""CCAMLR's revised approach in words, for the page and the terminal alike."""

from itertools import combinations

import numpy as np
import pandas as pd

from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.management.options import HARVEST_RATE
from kpfm_jax.management.settings import TRIGGER_TONNES, UNEQUAL
from kpfm_jax.models.places import ALL_SCENARIOS
from kpfm_jax.report.caveats import past_up_to_today, run_title
from kpfm_jax.report.changes import changes_behind
from kpfm_jax.report.ranking import NEGLIGIBLE, STANDARD_ERRORS
from kpfm_jax.report.risks import has_risks
from kpfm_jax.report.tables import TODAY, required
from kpfm_jax.report.words import counted, quoted, stock_count, tonnes

SAME_INDEX = 0.001


def harvest_rate_in_words(rates: pd.DataFrame) -> str:
    """The smaller of the two rules' rates, and how sure it is."""
    row = rates.loc[rates["gamma"].idxmin()]
    if row["gamma"] == 0:
        return f"The harvest rate is 0: the {row['rule']} rule is broken even with no fishing."
    limit = f", or {tonnes(row['catch_limit_t'])}" if "catch_limit_t" in row else ""
    return (
        f"The harvest rate is {row['gamma']:.3g}, with a Monte Carlo error of {row['se']:.1g}, set "
        f"by the {row['rule']} rule. That is a yearly catch of {row['gamma']:.1%} of the surveyed "
        f"biomass{limit}, and {row['gamma'] / HARVEST_RATE:.2f} on the paper's scale."
    )


def overlap_in_words(regional: pd.DataFrame) -> str:
    """The index of the whole region under each set of shares."""
    index = regional.dropna(subset="index").set_index("shares")["index"]
    if "baseline" not in index:
        return "No cell gets any catch."
    text = f"The regional overlap index is {index['baseline']:.3f} under the baseline shares"
    if "desirable" in index:
        text += f", and {index['desirable']:.3f} with desirability"
    return f"{text}. It is not a probability, and it is the same however much is caught."


def plans_compared(source: ResultsSources) -> pd.DataFrame:
    """Each plan that fishes, at its limit nearest the trigger level, under one scenario.

    That is today's posterior, the average of several scenarios, or the only one.
    """
    results = open_results(source)
    plans = required(results, "plans")
    names = list(plans["scenario"].unique())
    is_average = ALL_SCENARIOS in names and past_up_to_today(results, names[0]) is None
    rows = plans[plans["scenario"] == (ALL_SCENARIOS if is_average else names[0])]
    rows = rows[rows["catch_t"] > 0]
    distance = np.log(rows["limit_t"].clip(lower=1) / TRIGGER_TONNES).abs()
    return rows.loc[distance.groupby(rows["option"], sort=False).idxmin()]


def plans_title(results: Results, scenario: str) -> str:
    """What one scenario's rows of plans.csv rest on. `run` puts today's among the paper's."""
    is_todays = has_risks(results, TODAY) and past_up_to_today(results, scenario) is not None
    changes = changes_behind(results, f"{TODAY}risk" if is_todays else "plans")
    if scenario == ALL_SCENARIOS:
        return changes.in_title("The average of the scenarios")
    return changes.in_title(run_title(results, scenario))


def agreement_in_words(rows: pd.DataFrame) -> str:
    """Whether the overlap index ranks these plans as the stocks that they deplete do.

    The index ignores how much is caught, so only plans that take the same catch are compared.
    """
    rows = rows.dropna(subset="overlap_index").sort_values("stocks_depleted")
    if len(rows) < 2:
        return ""
    pairs = [
        (safer, riskier)
        for safer, riskier in combinations(rows.itertuples(), 2)
        if abs(safer.catch_t / riskier.catch_t - 1) < UNEQUAL
        and riskier.stocks_depleted - safer.stocks_depleted
        > max(
            STANDARD_ERRORS * np.hypot(safer.stocks_depleted_se, riskier.stocks_depleted_se),
            NEGLIGIBLE,
        )
    ]
    if not pairs:
        return (
            "The overlap index cannot be tested here: no two of these plans take the same catch "
            "at clearly different risks to predators."
        )
    wrong = [(a, b) for a, b in pairs if a.overlap_index > b.overlap_index - SAME_INDEX]
    among = f"the {counted(len(pairs), 'pair')} with the same catch and clearly different risks"
    if not wrong:
        return f"The overlap index ranks these plans as the risk to predators does, in {among}."
    safer, riskier = max(wrong, key=lambda x: x[1].stocks_depleted - x[0].stocks_depleted)
    return (
        "The overlap index does not rank these plans as the risk to predators does. It fails to "
        f"pick the safer plan in {len(wrong)} of {among}. "
        f"For instance, {quoted(riskier.option)} scores "
        f"{riskier.overlap_index:.2f} against {safer.overlap_index:.2f} for "
        f"{quoted(safer.option)}, yet on average it depletes more stocks: "
        f"{stock_count(riskier.stocks_depleted)} against {stock_count(safer.stocks_depleted)}."
    )
