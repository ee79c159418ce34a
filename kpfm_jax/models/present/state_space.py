"""The state-space model: KPFM with uncertain parameters, and with process noise in its history.

It has two sorts of unknown. The shared ones, such as mu, are few, and each has a prior of its own.
The others are standard normals: the deviations of each stock, each SSMU and each year.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import log
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.models.forcing import Forcing
from kpfm_jax.models.kpfm.history import History, HistoryRun, history_of
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.predictor import EFFECT, MU, effects_in, element_of, with_movement
from kpfm_jax.models.kpfm.scenario import Scenario, forcing_carried_on
from kpfm_jax.models.present import parameters as equations
from kpfm_jax.models.present.assumptions import PriorSds, ProcessSds
from kpfm_jax.models.present.parameters import EstimatedStocks
from kpfm_jax.models.present.process_noise import Sharing, YearlyNormals, past_noise, years_skipped
from kpfm_jax.models.present.species import resized
from kpfm_jax.models.unknowns import Unknown

SHARED_PHI = Unknown("phi", low=0.0, high=1.0)
JPHI_MEAN = Unknown("jphi_mean", low=-np.inf)  # of the penguins' log Jphi
LOCAL_DEPLETION = Unknown("local_depletion")  # c, the same in every SSMU
KRILL_DECLINE = Unknown("krill_decline", low=-np.inf)  # in the log of the supply, in the 1980s
THRESHOLD_SOFTNESS = 0.1  # in log density; a hard fishing threshold would have no gradient
SMALL_MU = 0.003  # see `mu_at`

_POSITIONS = np.linspace(0, 1, 13)  # on the scale of `mu_at`, where typical success is found
_DEGREE = 5  # of the polynomial through them
_LEAST_LOG_SUCCESS = -5.0  # for a stock that does not feed in a season


def mu_at(position: Number) -> Array:
    """Krill movement mu at a position from 0 to 1, on a scale that is logarithmic above 0.003.

    The ecosystem changes fastest at small mu, and about evenly along this scale.
    """
    return SMALL_MU * jnp.expm1(position * np.log1p(1 / SMALL_MU))


def position_of(mu: Number) -> Array:
    """The inverse of `mu_at`."""
    return jnp.log1p(mu / SMALL_MU) / np.log1p(1 / SMALL_MU)


class Form(NamedTuple):
    """Which processes the model has, beside those that every form has."""

    has_link: bool = True  # whether seals' and penguins' recruits depend on foraging success
    growth_lasts: bool = False  # see `Structure`
    estimates_depletion: bool = False
    estimates_decline: bool = False
    placebo_years: int = 0  # see `History`


PLAIN_FORM = Form()


class Normals(NamedTuple):
    """The unknowns that are standard normals a priori."""

    jphi: Float[Array, "penguin"]
    recruits: Float[Array, "free"]
    speak: Float[Array, "free"]
    start: Float[Array, "counted"]
    krill_region: Float[Array, "region"]
    krill_ssmu: Float[Array, "ssmu"]
    growth_before: Float[Array, "kind"]  # shared growth in the year before the first
    yearly: YearlyNormals


class Draw(NamedTuple):
    """A value for every unknown."""

    values: Float[Array, "shared"]  # of `StateSpace.shared`, and then of any terms' unknowns
    normals: Normals


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StateSpace:
    """A scenario with process noise in its history, and its uncertain parameters left open."""

    base: Parameters  # with full movement, if that is unknown
    still: Parameters | None  # the same with no movement
    history: History
    # Mean log foraging success under the base parameters: with no movement, if that is unknown;
    # and at any movement, as a polynomial in `position_of(mu)`, the highest power first.
    base_log_success: Float[Array, "season stock"]
    typical_log_success: Float[Array, "power season stock"]
    prior_sds: PriorSds
    process_sds: ProcessSds
    shared: tuple[Unknown, ...] = field(metadata={"static": True})
    # The shared unknowns that are held: each stock keeps the scenario's value.
    held: tuple[Unknown, ...] = field(metadata={"static": True})
    # For each driver, the position of its effect in `shared`, or -1 if that is given.
    effect_positions: tuple[int, ...] = field(metadata={"static": True})
    has_link: bool = field(metadata={"static": True})  # see `Form`
    stocks: EstimatedStocks = field(metadata={"static": True})
    sharing: Sharing = field(metadata={"static": True})
    skipped: int = field(metadata={"static": True})  # see `years_skipped`

    @property
    def n_years(self) -> int:
        """The length of the history."""
        return len(self.base.environment) // self.sharing.n_seasons

    def zeros(self) -> Normals:
        """The standard normals at the centre of their prior."""
        stocks, sharing = self.stocks, self.sharing
        return Normals(
            jphi=np.zeros(len(stocks.penguins)),
            recruits=np.zeros(len(stocks.free)),
            speak=np.zeros(len(stocks.free)),
            start=np.zeros(len(stocks.counted)),
            krill_region=np.zeros(sharing.n_regions),
            krill_ssmu=np.zeros(len(sharing.regions)),
            growth_before=np.zeros(len(sharing.kinds)),
            yearly=YearlyNormals(*map(np.zeros, sharing.shapes(self.n_years, self.skipped))),
        )

    def value_of(self, unknown: Unknown, draw: Draw) -> Array:
        """One shared unknown's value."""
        return draw.values[self.shared.index(unknown)]

    def estimated(self, draw: Draw) -> dict[str, Array]:
        """The parameters of KPFM that this draw sets, by name, beside movement and the supply.

        A posterior stores whatever is here, and its projections use it.
        """
        base, stocks, sds, normals = self.base, self.stocks, self.prior_sds, draw.normals
        count, moved = len(base.jphi), self._with_movement(draw)

        phi, jphi = base.phi, base.jphi
        if SHARED_PHI not in self.held:
            phi = equations.breeding_sensitivity(base, stocks, self.value_of(SHARED_PHI, draw))
        if JPHI_MEAN not in self.held:
            mean = self.value_of(JPHI_MEAN, draw)
            jphi = equations.juvenile_sensitivity(base, stocks, mean, sds.jphi_sd, normals.jphi)
        if not self.has_link:
            phi, jphi = equations.without_link(phi, stocks), equations.without_link(jphi, stocks)

        recruits = equations.recruits_multiplier(
            stocks,
            sds.recruits_sd,
            normals.recruits,
            equations.log_effect_of_food(base, base.phi, base.jphi, self.base_log_success),
            equations.log_effect_of_food(base, phi, jphi, self._typical_log_success(draw)),
        )
        size = equations.lognormal_multiplier(stocks.free, count, sds.speak_sd, normals.speak)
        start = equations.lognormal_multiplier(stocks.counted, count, sds.start_sd, normals.start)
        krill = equations.krill_multiplier(
            self.sharing.regions, sds, normals.krill_region, normals.krill_ssmu
        )
        sized = resized(base, size)
        found = {
            "alpha": sized.alpha * recruits,
            "rpeak": sized.rpeak * recruits,
            "speak": sized.speak,
            "phi": phi,
            "jphi": jphi,
            "start_value": base.start_value * start,
            "krill_alpha": moved.krill_alpha * krill,
        }
        if LOCAL_DEPLETION in self.shared:
            depletion = self.value_of(LOCAL_DEPLETION, draw)
            found["local_depletion"] = jnp.full_like(base.local_depletion, depletion)
        if self.effect_positions:
            positions = np.array(self.effect_positions)
            found[EFFECT] = jnp.where(positions >= 0, draw.values[positions], base.effect)
        return found

    def parameters(self, draw: Draw) -> Parameters:
        """All of KPFM's parameters for one draw."""
        given = self._with_movement(draw)._replace(**self.estimated(draw))
        if KRILL_DECLINE in self.shared:
            given = equations.with_krill_decline(given, self.value_of(KRILL_DECLINE, draw))
        return given

    def process_noise(self, normals: Normals) -> tuple[Forcing, Array]:
        """One draw's process noise, and the shared growth [kind] of its last year."""
        return past_noise(
            self.sharing, self.process_sds, normals.growth_before, normals.yearly, self.skipped
        )

    def run(self, draw: Draw) -> HistoryRun:
        """Run one draw through the years."""
        forcing, _ = self.process_noise(draw.normals)
        return self.history.run(self.parameters(draw), forcing)

    def carried_on(self, scenario: Scenario, years: int) -> Self:
        """With so many more years after this scenario's, each with the catches of its last."""
        seasons = self.sharing.n_seasons

        def longer(given: Parameters) -> Parameters:
            return given._replace(**forcing_carried_on(given, years * seasons))

        catch_t = self.history.catch_t
        if catch_t is not None:
            catch_t = np.vstack([catch_t, np.tile(catch_t[-seasons:], (years, 1))])
        exposures = history_of(scenario.until(scenario.last_year + years)).exposures
        return replace(
            self,
            base=longer(self.base),
            still=None if self.still is None else longer(self.still),
            history=replace(self.history, catch_t=catch_t, exposures=exposures),
        )

    def _with_movement(self, draw: Draw) -> Parameters:
        if self.still is None:
            return self.base
        return with_movement(self.base, self.still, self.value_of(MU, draw))

    def _typical_log_success(self, draw: Draw) -> Array:
        """Mean log foraging success [season, stock] at this draw's movement, by Horner's rule."""
        total, *lower_powers = self.typical_log_success
        for coefficient in lower_powers:
            total = total * position_of(self.value_of(MU, draw)) + coefficient
        return total


def state_space(
    scenario: Scenario,
    still: Parameters | None,
    counted: Collection[int],
    prior_sds: PriorSds,
    process_sds: ProcessSds,
    held: Collection[Unknown] = (),
    form: Form = PLAIN_FORM,
) -> StateSpace:
    """The model in which these stocks have counts. Given `still`, movement is unknown."""
    base, sharing = scenario.parameters, Sharing.of(scenario, counted)
    undriven = History(scenario.structure)
    if still is None:
        shared = [SHARED_PHI, JPHI_MEAN]
        base_log_success = np.asarray(plain_run(undriven, base)[0])
        typical = base_log_success[None]
    else:
        shared = [MU, SHARED_PHI, JPHI_MEAN]
        runs = [with_movement(base, still, mu_at(position)) for position in _POSITIONS]
        each = np.array([plain_run(undriven, given)[0] for given in runs])
        base_log_success = each[0]
        typical = np.polyfit(_POSITIONS, each.reshape(len(each), -1), _DEGREE)
        typical = typical.reshape(-1, *base_log_success.shape)

    structure = replace(scenario.structure, growth_lasts=form.growth_lasts)
    if form.estimates_decline:
        shared.append(KRILL_DECLINE)
    if form.estimates_depletion:
        shared.append(LOCAL_DEPLETION)
        structure = replace(structure, local_depletion=True)
    history = history_of(scenario, structure)

    effect_positions = [-1] * len(scenario.drivers)
    for effect in effects_in(scenario):
        if effect.prior is not None:
            effect_positions[element_of(scenario, effect)] = len(shared)
            shared.append(effect)

    by_kind = np.full(len(sharing.kinds), process_sds.shared_growth_sd)
    return StateSpace(
        base=base,
        still=still,
        history=replace(history, softness=THRESHOLD_SOFTNESS, placebo_years=form.placebo_years),
        base_log_success=base_log_success,
        typical_log_success=typical,
        prior_sds=prior_sds,
        process_sds=ProcessSds(*map(np.asarray, process_sds._replace(shared_growth_sd=by_kind))),
        shared=tuple(shared),
        held=tuple(held),
        effect_positions=tuple(effect_positions),
        has_link=form.has_link,
        stocks=equations.estimated_stocks(scenario, sharing.counted),
        sharing=sharing,
        skipped=years_skipped(scenario.n_years),
    )


@jit_one_run
def plain_run(history: History, given: Parameters) -> tuple[Array, Array]:
    """With no noise: mean log foraging success [season, stock], and adults [year, stock]."""
    yearly = history.run(given).yearly
    by_step = log(yearly.success).clip(_LEAST_LOG_SUCCESS).mean(axis=0)
    return by_step[np.argsort(history.structure.season_order)], yearly.abundance[:, 0]
