"""Settings for `update`: the [update] table of a study file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import Listed, Positive, Settings, Share, refuse_idle
from kpfm_jax.files.tabular.setting import Folder, Table
from kpfm_jax.management.settings import Spread

Sd = Annotated[float, Field(gt=0, le=5)]


class PriorSettings(Settings):
    """Means and sds of logs; for phi, of its logit. With no sd, the scenario's value stands."""

    phi_sd: Spread = 1.5
    jphi_mean: Annotated[float, Field(ge=-5, le=3)] = 0.0
    jphi_mean_sd: Spread = 1.0
    jphi_sd: Spread = 0.5
    recruits_sd: Spread = 0.5
    speak_sd: Spread = 0.5
    start_sd: Spread = 1.0
    krill_region_sd: Spread = 0.3
    krill_ssmu_sd: Spread = 0.3

    @model_validator(mode="after")
    def _mean_is_used(self) -> Self:
        if not self.jphi_mean_sd + self.jphi_sd:
            refuse_idle(self, ("jphi_mean",), "when both of Jphi's sds are 0")
        return self


class ChanceSettings(Settings):
    """The sds of chance in the history. Those of growth are estimated unless they are given."""

    recruitment_sd: Spread = 0.7
    boundary_sd: Spread = 0.85
    shared_growth_sd: Spread | None = None
    shared_growth_years: Annotated[float, Field(ge=0.1, le=100)] = 10.0
    own_growth_sd: Spread | None = None


class ColonySettings(Settings):
    """How colonies wander from their stocks. The sds are estimated unless they are given."""

    walk_sd: Spread | None = None
    drift_sd: Spread | None = None
    noise_sd: Sd | None = None
    year_sd: Spread | None = None
    drift_years: Annotated[float, Field(ge=0.1, le=100)] = 7.0
    size_exponent: Annotated[float, Field(ge=-1, le=1)] = -0.2


class ErrorSettings(Settings):
    """The sds of the logs of other observations."""

    default_sd: Sd = 0.08
    density_extra_sd: Sd = 0.7
    density_catchability_sd: Spread = 0.7
    biomass_catchability_sd: Spread = 0.2
    catch_sd: Positive = 0.05
    level_sd: Positive = 0.5


class UpdateSettings(Settings):
    """The state-space fit."""

    data: Folder = None
    """A folder that `kpfm data` wrote."""
    catches: Table = None
    """A table of recorded catches. It overrides any other for the same time and place."""
    forcing: Table = None
    """A table of forcing for years after the scenario's own."""
    last_year: Annotated[int, Field(ge=0, le=9999)] | None = None
    """The history's last year. Default: that of the data."""
    mu: Share | None = None
    """Hold krill movement at this share of the full rates, from 0 to 1."""
    against_mu: Annotated[tuple[Share, ...], Listed, Field(max_length=20)] | None = None
    """Short runs with mu held at each of these, for risk against mu. Default: six, unless quick."""
    species: bool = True
    """Split penguins into species where the counts name them."""
    benchmarks: bool = True
    """Use the experts' benchmarks for stocks that have no counts."""
    later_catches: bool = True
    """Take the bundled totals in years from 2016 that have no catch."""
    hindcast: Annotated[tuple[int, ...], Listed, Field(max_length=30)] = ()
    """Also fit up to each of these years, and score the next ten years' counts."""
    predict: Table = None
    """A table of series and years, for each of which a new count is predicted."""
    quick: bool = False
    """A short run: an approximation, for a first look."""
    chains: Annotated[int, Field(ge=1, le=64)] = 4
    """Independent chains."""
    warmup: Annotated[int, Field(ge=10, le=100_000)] | None = None
    """Transitions that tune each chain. Default: 400, or 100 if quick."""
    transitions: Annotated[int, Field(ge=10, le=100_000)] | None = None
    """Transitions of each chain after those. Default: 2500, or 300 if quick."""
    draws: Annotated[int, Field(ge=10, le=2500)] | None = None
    """Draws kept from each chain. Default: 250, or fewer if there are fewer transitions."""
    target_accept: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """Raise it against divergences."""
    scheduler: str | None = None
    """Run the chains on the Dask cluster at this address."""
    priors: PriorSettings = PriorSettings()
    """The sds of the priors."""
    chance: ChanceSettings = ChanceSettings()
    """The sds of chance in the history."""
    colonies: ColonySettings = ColonySettings()
    """The sds of colony effects."""
    errors: ErrorSettings = ErrorSettings()
    """The sds of krill surveys, benchmarks, catches and stocks' sizes."""

    def lengths(self, quick: bool) -> tuple[int, int, int]:
        """The chains, warm-up and transitions. A hindcast is a quick run unless these are given."""
        warmup, transitions = (100, 300) if quick else (400, 2500)
        return self.chains, self.warmup or warmup, self.transitions or transitions

    def held_mus(self) -> list[float]:
        """The values of mu for the short runs."""
        usual = () if self.quick else (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)
        return sorted(set(usual if self.against_mu is None else self.against_mu))

    def kept_draws(self, quick: bool) -> int:
        """Draws kept from each chain."""
        return min(self.draws or 250, self.lengths(quick)[2])

    @model_validator(mode="after")
    def _can_be_done(self) -> Self:
        if self.mu is not None:
            refuse_idle(self, ("against_mu",), "when `mu` is held")
        if (self.draws or 0) > (transitions := self.lengths(self.quick)[2]):
            raise InputError(f"{self.draws} draws cannot be kept from {transitions} transitions.")
        return self
