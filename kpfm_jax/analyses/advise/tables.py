"""The searches and their check on fresh trials, as labelled tables and warnings."""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.advise.appraisal import LEAST_MOVEMENT, Appraiser, Point
from kpfm_jax.analyses.advise.bounds import is_offshore
from kpfm_jax.analyses.advise.search import ScaleSearch, stops_at_trigger
from kpfm_jax.analyses.advise.settings import OPTIMISED
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.management.settings import TRIGGER_SCALE
from kpfm_jax.models.places import ALL_SCENARIOS, stock_words
from kpfm_jax.trials.settings import METRICS


def advice_table(
    appraiser: Appraiser,
    found: list[ScaleSearch],
    fresh: list[Point],
    shares: np.ndarray,
    given: int,
) -> pd.DataFrame:
    """A row for each strategy. Its catch and its worst risks are those of the `fresh` trials.

    The first so many were `given`, and the others optimised. `shares` [strategy, season, ssmu] are
    those allocated.
    """
    rows, is_oceanic = [], is_offshore(appraiser.models[0].layout)
    for search, point, own in zip(found, fresh, shares, strict=True):
        each = point.risks[point.risks["scenario"] != ALL_SCENARIOS]
        rows.append(
            {
                "strategy": point.plan.name,
                "scale": scale_shown(appraiser, point),
                "catch_t": point.catch_t,
                "binding": binding(appraiser, search),
                "limit_t": point.limit_t,
                **_highest(point.judged[point.judged["scenario"] != LEAST_MOVEMENT], ""),
                "within_limits": point.is_within_limits,
                "offshore_share": own[:, is_oceanic].sum() if is_oceanic.any() else np.nan,
                **_worst_case(appraiser, each),
            }
        )
    table = pd.DataFrame(rows)
    catch_t = table["catch_t"]
    best = catch_t.iloc[:given].max()
    table.insert(5, "catch_over_best", catch_t / best if best > 0 else np.nan)
    return table.assign(bound_cost_t=(catch_t.iloc[-1] - catch_t).iloc[given:-1])


def _highest(risks: pd.DataFrame, prefix: str) -> dict[str, float]:
    highest = risks.groupby("metric")["risk"].max()
    return {f"{prefix}{metric}_risk": highest.get(metric, np.nan) for metric in METRICS}


def _worst_case(appraiser: Appraiser, each: pd.DataFrame) -> dict[str, object]:
    """The highest risks in any one scenario, or in a posterior's tenth. Health names the case."""
    if len(appraiser.models) > len(appraiser.scenarios):
        each = each[each["scenario"] == LEAST_MOVEMENT]
    elif len(appraiser.models) == 1 and appraiser.models[0].size > 1:
        return {"worst_case": "", **_highest(each.iloc[:0], "worst_case_")}
    named = each[
        each["metric"] == ("health" if "health" in each["metric"].array else "productivity")
    ]
    name = named["scenario"][named["risk"].fillna(1).idxmax()]
    return {"worst_case": name, **_highest(each, "worst_case_")}


def scale_shown(appraiser: Appraiser, point: Point) -> float:
    """A limit in tonnes has no scale."""
    return np.nan if appraiser.settings.in_tonnes else point.scale


def binding(appraiser: Appraiser, search: ScaleSearch) -> str:
    """What stops the plan from catching more."""
    unsafe = search.first_unsafe
    if search.safe and search.best is not search.safe[-1]:
        return "none: a larger limit catches less"
    if unsafe is None:
        at_trigger = stops_at_trigger(search.plan) and search.ceiling == TRIGGER_SCALE
        return f"none: stops at {'the trigger level' if at_trigger else 'max_scale'}"
    if unsafe.failed and unsafe.judged["risk"].isna().all():
        return "failed trials"
    return _in_words(appraiser, unsafe.tightest)


def _in_words(appraiser: Appraiser, row: pd.Series) -> str:
    """Such as `health of penguins 3 (APDPW)`."""
    words = f"{row['metric']} of {stock_words(row['group'], row.get('species'))}"
    if not pd.isna(row["area"]):
        name = appraiser.models[0].layout.areas[int(row["area"]) - 1].name
        words += f" {row['area']}" + ("" if name == str(row["area"]) else f" ({name})")
    return f"{words} in {row['scenario']}" if appraiser.judges_each else words


def share_table(names: list[str], shares: np.ndarray) -> pd.DataFrame:
    """Shares [strategy, ssmu] or [strategy, season, ssmu] as rows."""
    axes = ["strategy", "season", "area"] if shares.ndim == 3 else ["strategy", "area"]
    numbers = [range(1, size + 1) for size in shares.shape[1:]]
    places = pd.MultiIndex.from_product([names, *numbers], names=axes)
    return pd.DataFrame({"share": shares.ravel()}, places).reset_index()


def curve_table(appraiser: Appraiser, searches: list[ScaleSearch]) -> pd.DataFrame:
    """Every scale that was tried, with the worst risk of each metric that has a limit."""
    rows = []
    for point in (point for search in searches for point in search.points):
        for _, risks in point.judged.dropna(subset=["limit", "risk"]).groupby("metric"):
            worst = risks.loc[risks["risk"].idxmax()].drop(["option", "scale", "excess"])
            labels = {
                "strategy": point.plan.name,
                "scale": scale_shown(appraiser, point),
                "catch_t": point.catch_t,
            }
            rows.append(labels | worst.to_dict())
    table = pd.DataFrame(rows)
    return table.astype({"area": "Int64"}) if rows else table


def risk_tables(fresh: list[Point]) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Every risk of every strategy at its scale; and apart, those in a posterior's tenth."""
    risks = pd.concat([point.risks for point in fresh]).rename(columns={"option": "strategy"})
    in_tenth = (risks["scenario"] == LEAST_MOVEMENT).to_numpy()
    whole, tenth = (risks[rows].reset_index(drop=True) for rows in (~in_tenth, in_tenth))
    return whole, tenth if len(tenth) else None


def warnings_for(
    appraiser: Appraiser, searches: list[ScaleSearch], fresh: list[Point]
) -> list[str]:
    """What a reader of the advice should be told."""
    notes: list[str] = []
    trials = len(appraiser.trials)
    for metric, limit in appraiser.limits.items():
        # With fewer, even a count of none is not the margin's standard errors below the limit.
        if metric != "services" and limit * trials < appraiser.settings.margin**2 * (1 - limit):
            notes.append(
                f"{trials:,} trials are too few to show that a {metric} risk is at most "
                f"{limit:g}. The search settled for finding no bad trial."
            )
    unfished = [search.points[0] for search in searches if search.points[0].catch_t == 0]
    if unfished and not unfished[0].is_safe:
        row = unfished[0].tightest
        notes.append(
            f"No catch is within the limits. Even without fishing, the risk to the "
            f"{_in_words(appraiser, row)} is {row['risk']:.3g} (standard error {row['se']:.2g}), "
            f"against a limit of {row['limit']:g}."
        )
    for search, point in zip(searches, fresh, strict=True):
        name = point.plan.name
        if search.points[0].catch_t > 0 and not (point.plan.within or point.plan.is_by_unit):
            notes.append(
                f"The rule {name!r} fishes even at scale 0, so the scale does not set its catch. "
                "Base it on `seen.limit_t` or `seen.first_allocation_t`."
            )
        if failed := point.failed + sum(tried.failed for tried in search.points):
            text = (
                f"{failed:,} trials of {name!r} failed: the model gave a number that is not "
                "finite, or a rule asked for a negative catch. The search counted them as bad, "
                "but the reported risks leave them out."
            )
            notes.append(Notice(text, Kind.FAILED_TRIALS))
        if search.safe and not point.is_within_limits:
            notes.append(
                f"On fresh trials, {name!r} is over the limit on the "
                f"{_in_words(appraiser, point.tightest)}. Use more trials or a wider margin."
            )
    best = max(fresh, key=lambda point: point.catch_t)
    if fresh[-1].plan.name == OPTIMISED and fresh[-1].catch_t < best.catch_t:
        notes.append(
            f"The optimised shares catch less than {best.plan.name!r}. They are one fixed set for "
            "every scenario, draw and year, whereas a strategy may adapt. More steps may help."
        )
    return notes
