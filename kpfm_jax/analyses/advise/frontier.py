"""The frontier: each strategy's largest catch at several limits on health risk."""

from dataclasses import replace

import pandas as pd

from kpfm_jax.analyses.advise.appraisal import Appraiser, Point
from kpfm_jax.analyses.advise.search import ScaleSearch, finish
from kpfm_jax.analyses.advise.tables import binding, scale_shown
from kpfm_jax.core.progress import tracked

TOLERANCE = 0.02  # of the scale, which is finer than the trials can tell


def frontier_table(
    appraiser: Appraiser, fresh_trials: range, searches: list[ScaleSearch], fresh: list[Point]
) -> pd.DataFrame:
    """Any other limits stay in force, and optimised shares stay as they were.

    `fresh` is the check of the `searches`. Each other scale that is found gets the same check.
    """
    own_limit = appraiser.limits.get("health")
    limits = sorted({*appraiser.settings.frontier, *([] if own_limit is None else [own_limit])})
    checked, latest = {(point.plan.name, point.scale): point for point in fresh}, searches

    def rows_at(limit: float) -> list[dict[str, object]]:
        nonlocal latest
        judge, found = replace(appraiser, limits=appraiser.limits | {"health": limit}), searches
        if limit != own_limit:
            # Every scale that has been tried still tells its risks.
            known = [
                replace(one, points=[*map(judge.judged, one.points)], tolerance=TOLERANCE)
                for one in latest
            ]
            found = latest = finish(judge, known)
        checker = replace(judge, trials=fresh_trials)
        new = [(x.plan, x.best.scale) for x in found if (x.plan.name, x.best.scale) not in checked]
        for point in checker.points(new, "Fresh trials") if new else ():
            checked[point.plan.name, point.scale] = point
        points = [checker.judged(checked[one.plan.name, one.best.scale]) for one in found]
        return [
            {
                "strategy": point.plan.name,
                "max_health_risk": limit,
                "catch_t": point.catch_t,
                "scale": scale_shown(judge, point),
                "limit_t": point.limit_t,
                "health_risk": point.judged.query("metric == 'health'")["risk"].max(),
                "within_limits": point.is_within_limits,
                "binding": binding(judge, search),
            }
            for search, point in zip(found, points, strict=True)
        ]

    by_limit = tracked(map(rows_at, limits), "The frontier", len(limits))
    return pd.DataFrame(row for rows in zip(*by_limit, strict=True) for row in rows)
