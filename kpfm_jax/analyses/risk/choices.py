"""Every plan under every hypothesis and future; and the one table that sums those up."""

from collections.abc import Callable, Iterable

import pandas as pd

from kpfm_jax.analyses.risk.cases import CaseTables
from kpfm_jax.management.options import Level
from kpfm_jax.models.places import ALL_SCENARIOS, STOCK_COLUMNS
from kpfm_jax.trials.effects import BANDS

UNDER_ALL, UNDER_NONE, UNDER_SOME = "safe under all", "safe under none", "safe under some"
CASE = ["hypothesis", "future"]


def of_every_case(cases: list[CaseTables], name: str) -> pd.DataFrame | None:
    """One table of each case, together. With several, each row says which it is of."""
    own = [(one.case, getattr(one, name)) for one in cases if getattr(one, name) is not None]
    if len(cases) == 1 or not own:
        return own[0][1] if own else None
    return pd.concat(
        [
            table.assign(hypothesis=case.hypothesis or table["scenario"], future=case.future)
            for case, table in own
            if len(table)
        ]
        or [own[0][1]],
        ignore_index=True,
    )


def outcome_table(cases: list[CaseTables]) -> pd.DataFrame:
    """Each risk of each case, with any stock's effect and the plan's catch beside it.

    Scenarios stand as hypotheses, and their average is left out.
    """
    tables = []
    for one in cases:
        effects = one.effects.rename(columns={name: f"effect_{name}" for name in BANDS})
        catches = one.tonnage[["scenario", *_cell_columns(one.tonnage), "catch_t"]]
        table = one.risk[one.risk["scenario"] != ALL_SCENARIOS]
        table = table.merge(effects, how="left").merge(catches, how="left")
        if one.halving is not None:
            halving = one.halving.rename(
                columns={x: f"halving_{x}" for x in ("fished", "unfished")}
            )
            table = table.merge(halving.assign(metric="health"), how="left")
        hypothesis = one.case.hypothesis or table["scenario"]
        tables.append(table.assign(hypothesis=hypothesis, future=one.case.future))
    return pd.concat(tables, ignore_index=True)


def _cell_columns(table: pd.DataFrame) -> list[str]:
    return ["option", *table.columns.intersection([*Level._fields, "total_tonnes"], sort=False)]


def choice_table(outcomes: pd.DataFrame, safe_below: float) -> pd.DataFrame:
    """A row for each plan and limit: where it is safe, what that turns on, and its worst case.

    A plan is safe in a case if no stock's health risk there is over `safe_below`.
    """
    cell, rows = _cell_columns(outcomes), []
    outcomes = outcomes.reindex(columns=outcomes.columns.union(["low", "high", *STOCK_COLUMNS]))
    for labels, own in outcomes.groupby(cell, dropna=False, sort=False):
        health = own[own["metric"] == "health"].dropna(subset="risk")
        if health.empty:
            continue
        worst = most_at_risk(health)
        krill = own[own["metric"] == "productivity"].dropna(subset="risk")
        krill = krill.loc[krill["risk"].idxmax()]
        row = dict(zip(cell, labels, strict=True))
        row |= {"least_catch_t": own["catch_t"].min(), "most_catch_t": own["catch_t"].max()}
        # A case in which every trial failed is not known to be safe.
        row |= _verdict(worst, len(own.groupby(CASE)), safe_below)
        for end, position in (
            ("lowest", worst["risk"].idxmin()),
            ("highest", worst["risk"].idxmax()),
        ):
            row |= _about(end, worst.loc[position], {x: x for x in ("risk", "se", "low", "high")})
        hardest_hit = health.loc[health["effect_median"].idxmin()]
        row |= _about("effect", hardest_hit, {x: f"effect_{x}" for x in BANDS})
        rows.append(
            row | {"krill_risk": krill["risk"], "unfished_krill_risk": krill["unfished_risk"]}
        )
    return pd.DataFrame(rows)


def most_at_risk(outcomes: pd.DataFrame) -> pd.DataFrame:
    """Of one plan's outcomes at one limit, the row of the stock most at risk in each case."""
    health = outcomes[outcomes["metric"] == "health"].dropna(subset="risk")
    return health.loc[health.groupby(CASE, sort=False)["risk"].idxmax()]


def _about(prefix: str, row: pd.Series, numbers: dict[str, str]) -> dict[str, object]:
    """Some numbers of one row of the outcomes, and then its stock and its case."""
    columns = numbers | {name: name for name in (*STOCK_COLUMNS, *CASE)}
    row = row.fillna({"species": ""})
    return {f"{prefix}_{name}": row[column] for name, column in columns.items()}


def _verdict(worst: pd.DataFrame, cases: int, safe_below: float) -> dict[str, object]:
    """From the row of the stock most at risk in each case."""
    is_safe = worst["risk"] <= safe_below
    verdict = _named(is_safe.sum(), cases)
    # It is close if moving every risk by two of its standard errors, either way, would change it.
    moved = (worst["risk"] + sign * 2 * worst["se"] <= safe_below for sign in (-1, 1))
    is_close = any(_named(one.sum(), cases) != verdict for one in moved)
    varies_with = [
        name
        for name, other in zip(CASE, CASE[::-1], strict=True)
        if (is_safe.groupby(worst[other]).nunique() > 1).any()
    ]
    return {
        "verdict": verdict,
        "is_close": is_close,
        "safe_below": safe_below,
        "safe_cases": int(is_safe.sum()),
        "cases": cases,
        "turns_on": " and ".join(varies_with),
        "safe_under": "; ".join(named_cases(worst, is_safe)),
        "unsafe_under": "; ".join(named_cases(worst, ~is_safe)),
    }


def _named(safe_cases: int, cases: int) -> str:
    return {0: UNDER_NONE, cases: UNDER_ALL}.get(safe_cases, UNDER_SOME)


def named_cases(
    worst: pd.DataFrame, chosen: pd.Series, in_words: Callable[[Iterable[str]], str] = ", ".join
) -> list[str]:
    """Such as "retention (none, warming)". A hypothesis with no futures after it holds in all."""
    names = []
    for hypothesis, futures in worst[chosen].groupby("hypothesis", sort=False)["future"]:
        is_always = len(futures) == worst["future"].nunique()
        names.append(str(hypothesis) if is_always else f"{hypothesis} ({in_words(futures)})")
    return names
