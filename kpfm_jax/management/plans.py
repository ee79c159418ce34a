"""A plan's settings, turned into the arrays and functions that a projection runs."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from kpfm_jax.errors import InputError
from kpfm_jax.inputs.allocations import load_allocation
from kpfm_jax.inputs.labels import area_number, season_number
from kpfm_jax.inputs.monitoring import density_points
from kpfm_jax.inputs.scenario import Monitor, Scenario
from kpfm_jax.inputs.settings_risk import OPTIONS, MonitorSettings, PlanSettings
from kpfm_jax.management import strategies
from kpfm_jax.management.modifiers import Caps, Closures
from kpfm_jax.management.options import Level, Option, option_at
from kpfm_jax.management.regions import cap_masks, closure_masks, partition_for, subareas_of
from kpfm_jax.management.splitting import Partition
from kpfm_jax.management.strategies import Observation, Strategy
from kpfm_jax.model.parameters import GROUPS, Array


def Plan(name: str, strategy: Any = None, **settings: Any) -> PlanSettings:
    """A management plan, to pass to `assess_risk`, `project` or `advise` among their options.

    `strategy` is a built-in name, a rule of your own, or a `Strategy`. `settings` are those of a
    study file's [[plans]] table, such as `option`, `caps` and `closures`.
    """
    return PlanSettings.of({"name": name, "strategy": strategy, **settings})


class Programme(NamedTuple):
    """What managers monitor, and how well. Arrays end in an axis of length 1, for the trials."""

    counted: dict[str, Array]  # by group [ssmu, stock], 1 at a stock's home
    count_cv: Array
    watched: Array  # [step of the year, ssmu, stock], 1 for the stock whose success is read
    multiplier: Array  # [ssmu]
    reading_sd: Array  # [ssmu]
    slope: Array  # [ssmu], of success on log density over the calibration points
    slope_se: Array  # [ssmu]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Management:
    """One plan at one catch level, for one scenario."""

    option: Option
    strategy: Strategy
    programme: Programme
    closures: Closures | None
    caps: Caps | None
    implementation: tuple[Array, Array] | None  # bias and CV of the catch attempted
    partition: Partition = field(metadata={"static": True})


def option_of(plan: PlanSettings, scenario: Scenario) -> str:
    """The static option that the plan starts from; by default the scenario's base option."""
    return plan.option or OPTIONS[scenario.base_fishing_option - 1]


def prepare_plan(plan: PlanSettings, scenario: Scenario, levels: list[Level]) -> list[Management]:
    """The plan at each level. For a table of tonnes, a scale multiplies the table."""
    try:
        strategy, table_total_t = _strategy(plan, scenario)
        partition = partition_for(plan.closures, scenario)
        closures = closure_masks(plan.closures, scenario, partition)
        caps = cap_masks(plan.caps, scenario, partition, closures)
        programme = _programme(plan, scenario)
    except InputError as error:
        raise InputError(f"Plan {plan.name!r}: {error}") from None
    error_free = (plan.implementation_bias, plan.implementation_cv) == (1, 0)
    implementation = None if error_free else (plan.implementation_bias, plan.implementation_cv)
    prepared = []
    for level in levels:
        if table_total_t is not None and level.scale is not None:
            level = Level(tonnes=level.scale * table_total_t)
        option = option_at(option_of(plan, scenario), level, scenario)
        option = option._replace(past_catch=option.past_catch[:, None])
        prepared.append(
            Management(option, strategy, programme, closures, caps, implementation, partition)
        )
    return prepared


def _strategy(plan: PlanSettings, scenario: Scenario) -> tuple[Strategy, float | None]:
    """The plan's strategy, and the yearly total of its table if that is in tonnes."""
    match plan.strategy:
        case "static":
            return strategies.reassessment(every=None), None
        case "reassessment":
            return strategies.reassessment(plan.every, plan.bias), None
        case "monitoring":
            return strategies.monitoring(), None
        case "penguin-trend":
            if not any(stock.group == "penguins" for stock in scenario.stocks):
                raise InputError(f"{scenario.name} has no penguins to follow.")
            return strategies.penguin_trend(plan.every), None
        case "pulse" if plan.table is None:
            return strategies.rotation(_subareas_in_turn(scenario)), None
        case "pulse" | "shares":
            table = load_allocation(plan.table, scenario, "share", plan.strategy == "pulse")
            return strategies.rotation(table), None
        case "tonnes":
            table = load_allocation(plan.table, scenario, "tonnes", by_year=False)
            return strategies.rotation(table / table.sum()), float(table.sum())
    own = plan.strategy if isinstance(plan.strategy, Strategy) else Strategy(plan.strategy)
    if own.every is not None and not (isinstance(own.every, int) and own.every >= 1):
        raise InputError(f"`every` must be a whole number of years or None, not {own.every!r}.")
    own = replace(own, rule=Partial(own.rule))
    _check_rule(own, scenario)
    return own, None


def _subareas_in_turn(scenario: Scenario) -> np.ndarray:
    """One subarea a year (one SSMU, if none is named), shared by sea area [year, ssmu]."""
    turns = list(subareas_of(scenario).values())
    turns = turns if len(turns) > 1 else list(np.eye(scenario.n_ssmus))
    sea = np.array(turns) * scenario.parameters.area_m2[: scenario.n_ssmus]
    return sea / sea.sum(axis=1, keepdims=True)


def example_observation(n_ssmus: int) -> Observation:
    """An observation of the right shapes, for tracing a rule."""
    each, one = np.ones(n_ssmus), np.float64(1)
    return Observation(
        np.int32(0), one, each, one, each, each, dict.fromkeys(GROUPS, each), each, each, each
    )


def _check_rule(strategy: Strategy, scenario: Scenario) -> None:
    n, seasons = scenario.n_ssmus, len(scenario.seasons)
    try:
        result = jax.eval_shape(strategy.rule, example_observation(n), strategy.memory)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            "the rule must use jax.numpy, and jnp.where in place of `if`, on what it observes."
        ) from error
    pair = isinstance(result, tuple) and len(result) == 2
    if not pair or getattr(result[0], "shape", None) not in ((n,), (seasons, n)):
        raise InputError(
            f"the rule must return (tonnes, memory), with tonnes of shape ({n},) or ({seasons}, {n})."
        )


def _programme(plan: PlanSettings, scenario: Scenario) -> Programme:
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
            **vars(monitor)
            | {
                "area": area_number(scenario, monitor.area),
                "season": season_number(scenario, monitor.season),
            }
        )
        for monitor in (penguins if plan.monitors is None else plan.monitors)
    )
