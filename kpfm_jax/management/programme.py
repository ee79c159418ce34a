"""The monitoring programme: which stocks are counted or watched, and the fitted calibration."""

from typing import NamedTuple

import jax
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.labels import area_number, group_name, season_number
from kpfm_jax.files.scenarios.monitoring import density_points
from kpfm_jax.management.settings import MonitorSettings, PlanSettings
from kpfm_jax.models.kpfm.parameters import GROUPS
from kpfm_jax.models.kpfm.scenario import Monitor, Scenario


class Programme(NamedTuple):
    """What managers monitor, and how well. Arrays end in an axis of length 1, for the trials."""

    counted: dict[str, Array]  # by group [ssmu, stock], 1 at a stock's home
    count_cv: Array
    watched: Array  # [step of the year, ssmu, stock], 1 for the stock whose success is read
    multiplier: Array  # [ssmu]
    reading_sd: Array  # [ssmu]
    slope: Array  # [ssmu], of success on log density over the calibration points
    slope_se: Array  # [ssmu]


def programme_of(plan: PlanSettings, scenario: Scenario) -> Programme:
    """What managers monitor under this plan."""
    n, stocks, given = scenario.n_ssmus, scenario.stocks, scenario.parameters
    at_home = np.arange(1, n + 1)[:, None] == np.array([stock.area for stock in stocks])
    groups = np.array([stock.group for stock in stocks])
    counted = {group: 1.0 * at_home * (groups == group) for group in GROUPS}
    watched = np.zeros((len(scenario.seasons), n, len(stocks)))
    multiplier, reading_sd, slope, slope_se = np.zeros((4, n))
    for monitor in _monitors(plan, scenario):
        ssmu, season = monitor.area - 1, monitor.season - 1
        if ssmu >= n or monitor.group not in GROUPS or not counted[monitor.group][ssmu].any():
            raise InputError(f"area {monitor.area} has no {monitor.group} to monitor.")
        if watched[:, ssmu].any():
            raise InputError(f"SSMU {monitor.area} is monitored twice.")
        stock = counted[monitor.group][ssmu].argmax()
        watched[scenario.structure.season_order.index(season), ssmu, stock] = 1
        density = density_points(monitor.density_distribution, monitor.points)
        # Eq. A.5 at each calibration density, and the least-squares line through the points.
        scarcity = given.half_saturation[season, stock] / density
        success = 1 / (1 + scarcity ** (given.response_shape[season, stock] + 1))
        spread = np.log(density) - np.log(density).mean()
        slope[ssmu] = spread @ success / (spread @ spread)
        slope_se[ssmu] = monitor.sd / np.sqrt(spread @ spread)
        multiplier[ssmu], reading_sd[ssmu] = monitor.multiplier, monitor.sd
    programme = Programme(counted, plan.count_cv, watched, multiplier, reading_sd, slope, slope_se)
    return jax.tree.map(lambda values: np.asarray(values)[..., None], programme)


def _monitors(plan: PlanSettings, scenario: Scenario) -> tuple[Monitor, ...]:
    """The plan's own, or else the scenario's, or else every penguin stock."""
    if isinstance(plan.strategy, str) and plan.strategy != "monitoring":
        return ()
    if plan.monitors is None and scenario.monitors:
        return scenario.monitors
    penguins = (MonitorSettings(area=s.area) for s in scenario.stocks if s.group == "penguins")
    return tuple(
        Monitor(
            area=area_number(scenario, monitor.area),
            group=group_name(monitor.group),
            season=season_number(scenario, monitor.season),
            **monitor.model_dump(exclude={"area", "group", "season"}),
        )
        for monitor in (penguins if plan.monitors is None else plan.monitors)
    )
