"""A plan's settings, turned into the arrays and functions that a projection runs."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from kpfm_jax.core.arguments import checked
from kpfm_jax.core.arithmetic import shares_of
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import with_keywords
from kpfm_jax.files.allocations import load_allocation
from kpfm_jax.files.units import Units
from kpfm_jax.management import strategies
from kpfm_jax.management.closures import closed_sea, closure_masks
from kpfm_jax.management.coverage import (
    catch_outside_t,
    covered_by,
    name_catch_sent_offshore,
    name_whole_catch,
)
from kpfm_jax.management.modifiers import Caps, Closures
from kpfm_jax.management.options import Level, Option, option_at, seasonal_weights, weights_at
from kpfm_jax.management.overlap import DESIRABILITY, OverlapRule, juveniles_in, past_catch_shares
from kpfm_jax.management.programme import Programme, programme_of
from kpfm_jax.management.regions import cap_masks, subareas_of
from kpfm_jax.management.settings import LIMITS_2022, OPTIONS, OVERLAP, PlanSettings
from kpfm_jax.management.strategies import Observation, Strategy
from kpfm_jax.management.thresholds import ThresholdRule, threshold_rule
from kpfm_jax.models.dynamics import Feeding
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import Layout
from kpfm_jax.models.protocol import OperatingModel


@checked
def Plan(name: str, strategy: object = None, **settings: object) -> PlanSettings:
    """A management plan, to pass to `assess_risk`, `project` or `advise` among their options.

    `strategy` is a built-in name, a rule of your own, or a `Strategy`. `settings` are those of a
    study file's [[plans]] table, such as `option`, `caps` and `closures`.
    """
    return PlanSettings.of({"name": name, "strategy": strategy, **settings})


with_keywords(Plan, PlanSettings)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Management:
    """One plan at one catch level, for one model."""

    option: Option
    strategy: Strategy
    programme: Programme
    closures: Closures | None
    caps: Caps | None
    implementation: tuple[Number, Number] | None  # bias and CV of the catch attempted
    partition: Partition = field(metadata={"static": True})
    # Each step's share of a part's yearly catch; 0 where that is left to the model.
    timing: Float[Array, "step part #trial"]
    outside_t: Float[Array, "step part 1"]  # caught where the limit does not apply
    overlap: OverlapRule | None
    # Whether krill and predators are observed without error in year 0.
    knows_start: bool = field(default=False, metadata={"static": True})
    thresholds: tuple[ThresholdRule, ...] = ()

    def with_overlap_of(self, cells: Feeding | None) -> Self:
        """With the weights and seasons that its option `overlap` gives these cells [step, ssmu]."""
        assert self.overlap is not None and cells is not None
        return self.with_weights(self.overlap.shares(cells))

    def with_weights(self, weights: Array) -> Self:
        """With these in place of its option's: [ssmu, trial], or [step, ssmu, trial]."""
        if weights.ndim == 2:
            return replace(self, option=self.option._replace(fixed_weights=weights))
        timing = shares_of(weights)[:, self.partition.parents]
        return replace(self.with_weights(weights.sum(axis=0)), timing=timing)


def prepare_plan(
    plan: PlanSettings, model: OperatingModel, levels: list[Level]
) -> list[Management]:
    """The plan at each level. For a table of tonnes, a scale multiplies the table."""
    try:
        model.refuse_unusable("share" for closure in plan.closures if closure.is_partial)
        regions = (*plan.closures, *plan.caps, *plan.thresholds)
        model.refuse_unusable("seasons" for one in regions if one.seasons)
        table = _table(plan, model)
        strategy = _strategy(plan, model.layout, table)
        sea = closed_sea(plan, model.layout)
        partition, closures = sea.partition, closure_masks(plan.closures, model, sea)
        thresholds = tuple(threshold_rule(one, model, partition) for one in plan.thresholds)
        caps = cap_masks(plan.caps, model, partition, closures)
        programme = programme_of(plan, model)
        seasonal = seasonal_weights(plan, model.layout)
        covers = covered_by(plan, model.layout)
        outside_t = catch_outside_t(plan, model)[:, partition.parents]
        outside_t = outside_t * partition.portions("catch_share")
        overlap = _overlap_rule(plan, model, covers)
        if table is not None and table[..., ~covers].any():
            raise InputError("its table has catch outside `within`. Give that as `outside_t`.")
    except InputError as error:
        raise InputError(f"Plan {plan.name!r}: {error}") from None
    error_free = (plan.implementation_bias, plan.implementation_cv) == (1, 0)
    implementation = None if error_free else (plan.implementation_bias, plan.implementation_cv)
    name_whole_catch(plan, outside_t.sum(), levels)
    name_catch_sent_offshore(plan, seasonal if table is None else table, model.layout)
    timing = seasonal / np.where(seasonal.any(axis=0), seasonal.sum(axis=0), 1)
    covered = 1.0 * covers[:, None]
    return [
        Management(
            option._replace(fixed_weights=option.fixed_weights[:, None], covers=covered),
            strategy,
            programme,
            closures,
            caps,
            implementation,
            partition,
            timing=timing[:, partition.parents, None],
            outside_t=outside_t[..., None],
            overlap=overlap,
            thresholds=thresholds,
        )
        for option in (_option(plan, model, table, seasonal, level) for level in levels)
    ]


def _table(plan: PlanSettings, model: OperatingModel) -> np.ndarray | None:
    """The plan's shares or tonnes, [year, ssmu] or [year, season, ssmu], if it has any."""
    if plan.table is None:
        return _subareas_in_turn(model) if plan.strategy == "pulse" else None
    column = "tonnes" if plan.strategy == "tonnes" else "share"
    layout, by_year = model.layout, plan.strategy == "pulse"
    units = None if plan.units is None else Units.of(plan.units, plan.split, layout)
    return load_allocation(plan.table, layout, column, by_year, plan.name, units)


def _is_one_row(table: np.ndarray) -> bool:
    """Whether the shares are the same in every year and name no season, as an option's are."""
    return table.shape[:-1] == (1,)


def _follows_surveys(plan: PlanSettings) -> bool:
    return plan.strategy == "reassessment" or not isinstance(plan.strategy, str)


def _option(
    plan: PlanSettings,
    model: OperatingModel,
    table: np.ndarray | None,
    seasonal: np.ndarray,
    level: Level,
) -> Option:
    if plan.is_in_tonnes and level.scale is not None and level.harvest_rate is None:
        level = Level(tonnes=level.scale * (seasonal if table is None else table).sum())
    if table is not None:
        return weights_at(table[0] if _is_one_row(table) else np.ones(table.shape[-1]), level)
    if seasonal.any() or plan.option == OVERLAP:  # whose weights come from each trial's state
        option = weights_at(seasonal.sum(axis=0), level)
        return option._replace(is_estimated=float(plan.option != LIMITS_2022))
    name = plan.option or OPTIONS[model.fishery.base_option - 1]
    option = option_at(name, level, model, _follows_surveys(plan))
    weights = option.fixed_weights
    if weights.any() and not weights[covered_by(plan, model.layout)].any():
        raise InputError(f"Plan {plan.name!r}: {name!r} gives no share to any SSMU of `within`.")
    return option


def _overlap_rule(
    plan: PlanSettings, model: OperatingModel, covers: np.ndarray
) -> OverlapRule | None:
    if plan.option != OVERLAP:
        return None
    model.refuse_unusable([OVERLAP])
    juvenile = juveniles_in(model, plan.juvenile)
    preference = np.ones_like(juvenile) * covers
    if plan.desirability:
        if (past := past_catch_shares(model, covers)) is None:
            raise InputError(f"`desirability` needs some past catch; {model.name} has none there.")
        preference *= np.asarray(DESIRABILITY(past))
    return OverlapRule(juvenile[..., None], preference[..., None], float(_follows_surveys(plan)))


def _strategy(plan: PlanSettings, layout: Layout, table: np.ndarray | None) -> Strategy:
    strategy = _named_strategy(plan, layout, table)
    if plan.rule is None:
        return strategy
    return strategies.revised(strategy, _own_strategy(plan.rule, 1, layout))


def _named_strategy(plan: PlanSettings, layout: Layout, table: np.ndarray | None) -> Strategy:
    if table is not None:
        if plan.strategy == "tonnes":
            return strategies.fixed_tonnes(table[0] / table.sum())
        return strategies.reassessment(None) if _is_one_row(table) else strategies.rotation(table)
    match plan.strategy:
        case "static":
            return strategies.reassessment(every=None)
        case "reassessment":
            return strategies.reassessment(plan.every, plan.bias)
        case "monitoring":
            return strategies.monitoring()
        case "penguin-trend":
            if not any(stock.group == "penguins" for stock in layout.stocks):
                raise InputError(f"{layout.name} has no penguins to follow.")
            return strategies.penguin_trend(plan.every)
    every = plan.every if "every" in plan.model_fields_set else 1
    return _own_strategy(plan.strategy, every, layout)


def _own_strategy(own: Strategy | strategies.Rule, every: int, layout: Layout) -> Strategy:
    """A user's Strategy; or their bare rule, which is consulted `every` so many years."""
    if not isinstance(own, Strategy):
        own = Strategy(own, every=every)
    if own.every is not None and not (isinstance(own.every, int) and own.every >= 1):
        raise InputError(f"`every` must be a whole number of years or None, not {own.every!r}.")
    own = replace(own, rule=Partial(own.rule))
    _check_rule(own, layout)
    return own


def _subareas_in_turn(model: OperatingModel) -> np.ndarray:
    """One subarea a year (one SSMU, if none is named), shared by sea area [year, ssmu]."""
    turns = list(subareas_of(model.layout).values())
    turns = turns if len(turns) > 1 else list(np.eye(model.layout.n_ssmus))
    sea = np.array(turns) * model.fishery.room
    return sea / sea.sum(axis=1, keepdims=True)


def example_observation(layout: Layout) -> Observation:
    """An observation of the right shapes, for tracing a rule."""
    each, one = np.ones(layout.n_ssmus), np.ones(())
    return Observation(
        np.zeros((), np.int32),
        one,
        each,
        one,
        each,
        each,
        dict.fromkeys(layout.groups, each),
        each,
        each,
        each,
        planned_t=each,
        species={stock.species: each for stock in layout.stocks if stock.species},
    )


def _check_rule(strategy: Strategy, layout: Layout) -> None:
    """Trace the rule twice, the second time with the memory that it left the first."""
    n, seasons = layout.n_ssmus, len(layout.seasons)
    memory, forms = strategy.memory, []
    for _ in range(2):
        try:
            result = jax.eval_shape(strategy.rule, example_observation(layout), memory)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                "the rule must use jax.numpy, and jnp.where in place of `if`, on what it observes."
            ) from error
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"calling rule(seen, memory) gave {type(error).__name__}: {error}. "
                f"`seen` holds {', '.join(Observation._fields)}."
            ) from error
        pair = isinstance(result, tuple) and len(result) == 2
        if not pair or getattr(result[0], "shape", None) not in ((n,), (seasons, n)):
            raise InputError(
                f"the rule must return (tonnes, memory), with tonnes of shape ({n},) or "
                f"({seasons}, {n})."
            )
        memory = result[1]
        forms.append(jax.tree.map(lambda x: (x.shape, x.dtype.kind), result))
    if forms[0] != forms[1]:
        raise InputError("the rule's memory must keep the same shape and type from year to year.")
