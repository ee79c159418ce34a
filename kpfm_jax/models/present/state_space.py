"""From standard normal unknowns to parameters and chance, and on to a history."""

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Float
from scipy.special import ndtri

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.models.kpfm.history import Chance, Record, run_history
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.predictor import with_movement
from kpfm_jax.models.kpfm.step import State
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.present.chance import (
    ChanceSizes,
    Sharing,
    YearlyNormals,
    chance_from,
    shared_growth,
)
from kpfm_jax.models.present.species import gamma_of, resized

LEAST_MU = 0.003  # of the log-uniform prior
THRESHOLD_SOFTNESS = 0.1  # in log density; a hard fishing threshold would have no gradient


class PriorSizes(NamedTuple):
    """Means and sds of logs; for phi, of its logit. With no sd, the scenario's value stands."""

    phi_sd: Number = 1.5
    jphi_mean: Number = 0.0
    jphi_mean_sd: Number = 1.0
    jphi_sd: Number = 0.5
    recruits_sd: Number = 0.5
    speak_sd: Number = 0.5
    start_sd: Number = 1.0
    krill_region_sd: Number = 0.3
    krill_ssmu_sd: Number = 0.3

    @property
    def frees_jphi(self) -> Array | bool:
        """Whether Jphi is unknown."""
        return self.jphi_mean_sd + self.jphi_sd > 0


class Normals(NamedTuple):
    """The unknowns. Each is a standard normal a priori."""

    mu: Float[Array, "one_or_none"]
    phi: Float[Array, "1"]
    jphi_mean: Float[Array, "1"]
    jphi: Float[Array, "penguin"]
    recruits: Float[Array, "free"]
    speak: Float[Array, "free"]
    start: Float[Array, "counted"]
    krill_region: Float[Array, "region"]
    krill_ssmu: Float[Array, "ssmu"]
    growth_before: Float[Array, "kind"]  # shared growth in the year before the first
    yearly: YearlyNormals


class History(NamedTuple):
    """One draw, run through the years."""

    parameters: Parameters
    last_state: State
    record: Record
    shared_growth: Float[Array, "year kind"]
    chance: Chance


@dataclass(frozen=True)
class Roles:
    """Which stocks each unknown is for."""

    sharing: Sharing
    free: tuple[int, ...]  # whose recruits and Speak are estimated
    land_breeders: tuple[int, ...]  # seals and penguins, which share phi
    penguins: tuple[int, ...]
    skipped: int  # years missing from the first block of own growth, so that the last is whole


def mu_at(place: Array) -> Array:
    """Movement in [0, 1]. For a uniform `place`, its density is as 1 / (mu + LEAST_MU).

    That lies between the two priors that are reported, so one run of the sampler serves both.
    """
    return LEAST_MU * jnp.expm1(place * np.log1p(1 / LEAST_MU))


def normal_of(mu: float | np.ndarray) -> np.ndarray:
    """The value of the unknown that gives this mu."""
    return ndtri(np.log1p(mu / LEAST_MU) / np.log1p(1 / LEAST_MU))


def prior_weights(mu: np.ndarray) -> dict[str, np.ndarray]:
    """The density of each prior that is reported, over that of `mu_at`, up to a constant."""
    return {"uniform": mu + LEAST_MU, "log-uniform": (mu >= LEAST_MU) * (1 + LEAST_MU / mu)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StateSpace:
    """A scenario with chance in its history, and its uncertain parameters left open."""

    base: Parameters  # with full movement, if that is unknown
    still: Parameters | None  # the same with none
    recorded_catch_t: Float[Array, "step ssmu"] | None
    # Mean log foraging success of the base values: with no movement; as a polynomial in `place`.
    base_log_success: Float[Array, "season stock"]
    typical_log_success: Float[Array, "power season stock"]
    priors: PriorSizes
    sizes: ChanceSizes
    structure: Structure = field(metadata={"static": True})
    roles: Roles = field(metadata={"static": True})
    held_place: float = -1.0  # on the prior of mu, from 0 to 1, if that is held

    @property
    def n_years(self) -> int:
        """The length of the history."""
        return len(self.base.environment) // self.structure.n_seasons

    def zeros(self) -> Normals:
        """The centre of the prior."""
        roles, sharing = self.roles, self.roles.sharing
        counts = (self.still is not None, 1, 1, len(roles.penguins), *2 * [len(roles.free)])
        more = (len(sharing.counted), max(sharing.regions) + 1, len(sharing.regions))
        fixed = (np.zeros(int(count)) for count in (*counts, *more, len(sharing.kinds)))
        yearly = YearlyNormals(*map(np.zeros, sharing.shapes(self.n_years, roles.skipped)))
        return Normals(*fixed, yearly)  # type: ignore[call-arg, arg-type]

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return sum(leaf.size for leaf in jax.tree.leaves(self.zeros()))

    def unpacked(self, point: Array) -> Normals:
        """The unknowns by name, from one vector of them all."""
        leaves, tree = jax.tree.flatten(self.zeros())
        ends = np.cumsum([leaf.size for leaf in leaves])
        pairs = zip(leaves, ends, strict=True)
        return jax.tree.unflatten(
            tree, [point[end - x.size : end].reshape(x.shape) for x, end in pairs]
        )

    def mu_of(self, points: np.ndarray) -> np.ndarray:
        """Movement at each of some points [..., unknown], if it is unknown."""
        return np.asarray(mu_at(ndtr(points[..., 0].astype(float))))

    def with_mu_held(self, mu: float) -> Self:
        """The same with no doubt about movement. It needs no new compilation."""
        return replace(self, held_place=float(ndtr(normal_of(mu))))

    def _place(self, normals: Normals) -> Array:
        return jnp.where(self.held_place < 0, ndtr(normals.mu.sum()), self.held_place)

    def shared_values(self, normals: Normals) -> dict[str, Array]:
        """mu, if it is unknown; phi; and the mean of the penguins' log Jphi."""
        priors = self.priors
        return ({} if self.still is None else {"mu": mu_at(self._place(normals))}) | {
            "phi": jax.nn.sigmoid(priors.phi_sd * normals.phi[0]),
            "jphi_mean": priors.jphi_mean + priors.jphi_mean_sd * normals.jphi_mean[0],
        }

    def parameters(self, normals: Normals) -> Parameters:
        """KPFM's parameters for one draw."""
        base, priors, roles = self.base, self.priors, self.roles
        shared = self.shared_values(normals)

        def of_stocks(stocks: tuple[int, ...], values: Array, others: Number = 0.0) -> Array:
            whole = jnp.broadcast_to(others, base.jphi.shape)
            return whole.at[np.array(stocks, int)].set(values)

        stocks = np.arange(len(base.jphi))
        on_land = np.isin(stocks, roles.land_breeders)
        phi = jnp.where(on_land & (base.alpha > 0) & (priors.phi_sd > 0), shared["phi"], base.phi)
        drawn = jnp.exp(shared["jphi_mean"] + priors.jphi_sd * normals.jphi)
        jphi = jnp.where(priors.frees_jphi, of_stocks(roles.penguins, drawn, base.jphi), base.jphi)

        def log_effect_of_food(phi: Array, jphi: Array, log_success: Array) -> Array:
            """The log of y^(phi gamma) y'^Jphi in Eqs A.17-A.23."""
            return phi * gamma_of(base) * log_success + jphi * jnp.roll(log_success, -1, axis=0)

        # In a typical year a stock recruits as in the base scenario, but for its own multiplier.
        # So phi and Jphi set the response to food, and not the mean.
        place = self._place(normals)
        typical = reduce(lambda sum_, term: sum_ * place + term, self.typical_log_success)
        made_up = log_effect_of_food(base.phi, base.jphi, self.base_log_success)
        made_up -= log_effect_of_food(phi, jphi, typical)
        own = of_stocks(roles.free, priors.recruits_sd * normals.recruits)
        multiplier = jnp.exp(own + made_up * np.isin(stocks, roles.free))
        given = base if self.still is None else with_movement(base, self.still, shared["mu"])
        given = resized(given, jnp.exp(of_stocks(roles.free, priors.speak_sd * normals.speak)))
        start = of_stocks(roles.sharing.counted, priors.start_sd * normals.start)
        by_region = priors.krill_region_sd * normals.krill_region[np.array(roles.sharing.regions)]
        krill = by_region + priors.krill_ssmu_sd * normals.krill_ssmu
        return given._replace(
            phi=phi,
            jphi=jphi,
            alpha=given.alpha * multiplier,
            rpeak=given.rpeak * multiplier,
            start_value=given.start_value * jnp.exp(start),
            krill_alpha=given.krill_alpha * jnp.exp(krill),
        )

    def history(self, normals: Normals) -> History:
        """Run one draw."""
        given, roles, sizes = self.parameters(normals), self.roles, self.sizes
        before = sizes.shared_growth_sd * normals.growth_before
        shared = shared_growth(sizes, normals.yearly.shared_growth, before)
        chance = chance_from(roles.sharing, sizes, normals.yearly, shared, roles.skipped)
        state, record = run_history(
            self.structure, given, self.recorded_catch_t, None, chance, THRESHOLD_SOFTNESS
        )
        return History(given, state, record, shared, chance)
