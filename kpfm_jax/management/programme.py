"""The monitoring programme: which stocks are counted or watched, and the fitted calibration."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.labels import area_number, group_name, season_number
from kpfm_jax.files.scenarios.monitoring import density_points
from kpfm_jax.management.settings import MonitorSettings, PlanSettings
from kpfm_jax.models.places import Monitor
from kpfm_jax.models.protocol import OperatingModel


class Programme(NamedTuple):
    """What managers monitor, and how well. Arrays end in an axis of length 1, for the trials."""

    counted: dict[str, Float[Array, "ssmu stock *#trial"]]  # by group, 1 at a stock's home
    counted_species: dict[str, Float[Array, "ssmu stock *#trial"]]
    count_cv: Number
    watched: Float[Array, "step ssmu stock *#trial"]  # 1 for the stock whose success is read
    multiplier: Float[Array, "ssmu *#trial"]
    reading_sd: Float[Array, "ssmu *#trial"]
    slope: Float[Array, "ssmu *#trial"]  # of success on log density over the calibration points
    slope_se: Float[Array, "ssmu *#trial"]


def programme_of(plan: PlanSettings, model: OperatingModel) -> Programme:
    """What managers monitor under this plan."""
    layout, n, stocks = model.layout, model.layout.n_ssmus, model.layout.stocks
    at_home = np.arange(1, n + 1)[:, None] == np.array([stock.area for stock in stocks])
    groups = np.array([stock.group for stock in stocks])
    counted = {group: 1.0 * at_home * (groups == group) for group in layout.groups}
    names = np.array([stock.species for stock in stocks])
    species = {str(name): 1.0 * at_home * (names == name) for name in sorted(set(names) - {""})}

    watched = np.zeros((len(layout.seasons), n, len(stocks)))
    multiplier, reading_sd, slope, slope_se = np.zeros((4, n))
    for monitor in _monitors(plan, model):
        ssmu, season = monitor.area - 1, monitor.season - 1
        if ssmu >= n or monitor.group not in counted or not counted[monitor.group][ssmu].any():
            raise InputError(f"area {monitor.area} has no {monitor.group} to monitor.")
        if watched[:, ssmu].any():
            raise InputError(f"SSMU {monitor.area} is monitored twice.")
        stock = counted[monitor.group][ssmu].argmax()  # Its species all forage alike.
        watched[layout.season_order.index(season), ssmu, stock] = 1
        density = density_points(monitor.density_distribution, monitor.points)
        # The least-squares line through the calibration points.
        success = model.success_at(density, season, int(stock))
        spread = np.log(density) - np.log(density).mean()
        slope[ssmu] = spread @ success / (spread @ spread)
        slope_se[ssmu] = monitor.sd / np.sqrt(spread @ spread)
        multiplier[ssmu], reading_sd[ssmu] = monitor.multiplier, monitor.sd
    programme = Programme(
        counted, species, plan.count_cv, watched, multiplier, reading_sd, slope, slope_se
    )
    return jax.tree.map(lambda values: np.asarray(values)[..., None], programme)


def _monitors(plan: PlanSettings, model: OperatingModel) -> tuple[Monitor, ...]:
    """The plan's own, or else the model's, or else every penguin stock."""
    is_asked_for = plan.strategy == "monitoring" or plan.monitors is not None
    if is_asked_for:
        model.refuse_unusable(["monitoring"])
    is_offered = plan.has_own_rule and "monitoring" in model.optional_settings
    if not (is_asked_for or is_offered):
        return ()
    if plan.monitors is None and model.fishery.monitors:
        return model.fishery.monitors
    layout = model.layout
    homes = dict.fromkeys(area for group, area in layout.homes if group == "penguins")
    penguins = (MonitorSettings(area=area) for area in homes)
    return tuple(
        Monitor(
            area=area_number(layout, monitor.area),
            group=group_name(monitor.group),
            season=season_number(layout, monitor.season),
            **monitor.model_dump(exclude={"area", "group", "season"}),
        )
        for monitor in (penguins if plan.monitors is None else plan.monitors)
    )
