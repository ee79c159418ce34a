"""Plans side by side: what each closes and catches, its overlap index and its risks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kpfm_jax.core.notices import listed
from kpfm_jax.files.geojson import rings_in_degrees
from kpfm_jax.files.results.saving import Result
from kpfm_jax.management.closures import LEAST_PART, closed_sea, named_areas_of
from kpfm_jax.management.options import Level
from kpfm_jax.management.regions import steps_in
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.models.places import ALL_SCENARIOS, STOCK_COLUMNS, Layout
from kpfm_jax.trials.jobs import GridCell
from kpfm_jax.trials.settings import METRICS


@dataclass(frozen=True, eq=False)
class ClosedTables(Result):
    """What the plans' closures close. Each table is saved as a CSV file of the same name."""

    closures: pd.DataFrame
    closed_feeding: pd.DataFrame | None
    closure_outlines: pd.DataFrame | None  # of those that were measured on a map


def closed_tables(cells: list[GridCell], layout: Layout) -> ClosedTables | None:
    """Those of the cells' plans; None if none closes anything."""
    plans = {cell.plan.name: cell.plan for cell in cells if cell.plan.closures}.values()
    if not plans:
        return None
    closures, feeding, outlines = zip(*(_closed_by(plan, layout) for plan in plans), strict=True)
    further = ([table for table in each if len(table)] for each in (feeding, outlines))
    return ClosedTables(
        pd.concat(closures, ignore_index=True),
        *(pd.concat(each, ignore_index=True) if each else None for each in further),
    )


def _closed_by(plan: PlanSettings, layout: Layout) -> tuple[pd.DataFrame, ...]:
    """What each closure closes of each SSMU, and of any stock's feeding; and its outline."""
    partition, is_closed, shapes = closed_sea(plan, layout)
    ever_closed = (partition.membership * is_closed.any(axis=0)) @ partition.portions()
    by_ssmu, by_stock = [], []
    for index, (closure, parts) in enumerate(zip(plan.closures, is_closed, strict=True)):
        steps = np.flatnonzero(steps_in(closure, layout) & bool(closure.seasons))
        seasons = listed(layout.seasons[layout.season_order[step]] for step in steps)
        how = seasons, closure.displaced, " ".join(named_areas_of(closure, layout))
        closed = partition.membership * parts
        sea, catch = closed @ partition.portions(), closed @ partition.portions("catch_share")
        feeding = (
            closed @ partition.portions("foraging_shares") if partition.splits else sea[:, None]
        )
        for ssmu in np.flatnonzero(sea):
            labels = plan.name, index + 1, ssmu + 1
            by_ssmu.append((*labels, sea[ssmu], catch[ssmu], ever_closed[ssmu], *how))
            for stock in np.flatnonzero(abs(feeding[ssmu] - sea[ssmu]) > LEAST_PART):
                by_stock.append((*labels, *layout.stock_names[stock], feeding[ssmu, stock]))
    points = [
        (plan.name, index + 1, number, *point)
        for index, shape in shapes.items()
        for number, ring in enumerate(rings_in_degrees(shape), start=1)
        for point in ring.round(4)
    ]
    shares = ["sea_share", "catch_share", "ever_closed_share"]
    return tuple(
        pd.DataFrame(rows, columns=["option", "closure", *columns])
        for rows, columns in (
            (by_ssmu, ["area", *shares, "seasons", "displaced", "named_areas"]),
            (by_stock, ["closed_area", *STOCK_COLUMNS, "feeding_share"]),
            (points, ["ring", "longitude", "latitude"]),
        )
    )


def plan_table(risk: pd.DataFrame, tonnage: pd.DataFrame, measures: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario, plan and limit in which some trial succeeded."""
    cell = ["option", *risk.columns.intersection(Level._fields, sort=False)]
    keys = ["scenario", *cell]
    whole = measures[measures["level"] == "whole"]
    catches = tonnage[[*keys, "limit_t", "catch_t"]].merge(whole[[*keys, "overlap_index"]])
    if catches["scenario"].nunique() > 1:
        means = catches.groupby(cell, dropna=False, sort=False).mean(numeric_only=True)
        catches = pd.concat([catches, means.reset_index().assign(scenario=ALL_SCENARIOS)])

    rows = []
    for labels, own in risk.dropna(subset="risk").groupby(keys, dropna=False, sort=False):
        worst, health = own.groupby("metric")["risk"].max(), own[own["metric"] == "health"]
        row = dict(zip(keys, labels, strict=True))
        row |= {f"{metric}_risk": worst.get(metric, float("nan")) for metric in METRICS}
        # Stocks rise and fall together, so the sum of their errors bounds the error of their sum.
        row |= {"stocks_depleted": health["risk"].sum(), "stocks_depleted_se": health["se"].sum()}
        if health["risk"].any():
            row |= health.loc[health["risk"].idxmax()].filter(STOCK_COLUMNS).to_dict()
        rows.append(row)
    table = catches.merge(pd.DataFrame(rows))
    stock = table.reindex(columns=risk.columns.intersection(STOCK_COLUMNS, sort=False))
    kinds = {name: "Int64" if name == "area" else "str" for name in stock}
    stock = stock.astype(kinds).fillna({"group": "", "species": ""})
    return table.drop(columns=stock.columns, errors="ignore").join(stock)
