"""The advice in words, for the page and the terminal alike."""

import pandas as pd

from kpfm_jax.analyses.advise.settings import OPTIMISED, PRACTICAL
from kpfm_jax.core.notices import listed
from kpfm_jax.models.places import ALL_SCENARIOS, BUNDLED_FITS
from kpfm_jax.report.words import percent, quoted, span, tonnes

BY_SCALE = (
    "A scale is a share of the surveyed krill, so the limit is lower where krill are fewer. Each "
    "catch is a mean, and is not safe as a fixed tonnage: --in-tonnes finds that."
)


def is_practical(advice: pd.DataFrame) -> pd.Series:
    """Which row holds the shares that were optimised within bounds. Older results have none."""
    return advice.reindex(columns=["bound_cost_t"])["bound_cost_t"].notna()


def finding(advice: pd.DataFrame) -> str:
    """The best of the strategies, the two optima, and what the bounds cost."""
    if not (advice["catch_t"] > 0).any():
        return "No strategy can catch anything within these limits."
    practical, free = is_practical(advice), advice["strategy"] == OPTIMISED
    if free.all() or not free.iloc[-1]:  # With no optimiser, a user's plan may have that name.
        free[:] = False
    best = advice[~(practical | free)].sort_values("catch_t", ascending=False).iloc[0]
    text = f"Of the strategies tried, {quoted(best['strategy'])} catches most: {_catch(best)}."
    for _, row in advice[free].iterrows():
        text += f" Shares optimised with no bounds catch {_catch(row)}."
    for _, row in advice[practical].iterrows():
        cost = row["bound_cost_t"]
        text += f" Within the bounds they catch {_catch(row)}, so the bounds cost "
        text += f"{tonnes(cost)} a year." if cost > 0 else "nothing."
    return text


def what_it_holds_under(advice: pd.DataFrame, risks: pd.DataFrame) -> str:
    """What must stand beside shares called practical, unless they hold under every hypothesis."""
    if not is_practical(advice).any():
        return ""
    judged = set(risks.dropna(subset="limit")["scenario"])
    text = f"{quoted(PRACTICAL)} means only that those shares keep the bounds on where to fish."
    if judged >= set(BUNDLED_FITS.values()):
        if advice["within_limits"][is_practical(advice)].all():
            return ""
        return f"{text} On the fresh trials they pass a limit under some hypothesis."
    under = "the scenarios' average" if judged == {ALL_SCENARIOS} else listed(sorted(judged))
    return (
        f"{text} They were judged under {under} alone, and are not shown to be safe under "
        "today's hypotheses: `kpfm advise present --hypotheses all` keeps the limits under each."
    )


def _catch(row: pd.Series) -> str:
    offshore = row.get("offshore_share")
    where = "" if pd.isna(offshore) else f", {offshore:.0%} of it offshore"
    return f"{tonnes(row['catch_t'])} a year{where}"


def worst_case(advice: pd.DataFrame, limit: float | None) -> str:
    """The highest health risk in the worst case, if it is over the `limit`."""
    if limit is None or "worst_case" not in advice:
        return ""
    over = advice[(advice["worst_case_health_risk"] > limit) & advice["within_limits"]]
    if over.empty:
        return ""
    worst = over.loc[over["worst_case_health_risk"].idxmax()]
    return (
        f"The limits do not hold in the worst case. At the catch advised for "
        f"{quoted(worst['strategy'])}, the stock most at risk has a chance of depletion of "
        f"{percent(worst['worst_case_health_risk'])} in {worst['worst_case']}, against a limit of "
        f"{100 * limit:g}%. Use --worst-case to keep the limits there too."
    )


def advice_ranges(advice: pd.DataFrame, risks: pd.DataFrame) -> dict[str, pd.Series]:
    """For each metric that has a limit, each strategy's worst risk from scenario to scenario."""
    single = risks[risks["scenario"] != "all"].dropna(subset="risk")
    if single["scenario"].nunique() < 2:
        return {}
    worst = single.groupby(["metric", "strategy", "scenario"])["risk"].max()
    return {
        metric: advice["strategy"].map(worst[metric].groupby("strategy").agg(span))
        for metric in risks.dropna(subset="limit")["metric"].unique()
        if metric in worst
    }
