"""Settings for `update`: the [update] and [[hypotheses]] tables of a study file."""

import re
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.notices import notify
from kpfm_jax.core.settings import Listed, Positive, Settings, Share, Word, refuse_idle
from kpfm_jax.files.driver_settings import Drivers
from kpfm_jax.files.scenarios.bundled import NAMED_SCENARIOS, bundled_hypotheses
from kpfm_jax.files.tabular.setting import Folder, Table
from kpfm_jax.files.tabular.text import read_toml
from kpfm_jax.inference.settings import Errors, OwnTerms, Prior, TargetSources
from kpfm_jax.management.settings import Spread
from kpfm_jax.models.places import PRESENT, REFERENCE
from kpfm_jax.models.present.assumptions import ColonySds, PriorSds, ProcessSds

Sd = Annotated[float, Field(gt=0, le=5)]
Memory = Annotated[float, Field(ge=0.1, le=100)]  # years


# What only `update`'s own sampler reads.
SAMPLER_SETTINGS = (
    *("against_mu", "hindcast", "predict", "quick", "chains", "warmup", "transitions", "draws"),
    *("target_accept", "scheduler", "compare"),
)


class PriorSettings(Settings):
    """Means and sds of logs; for phi, of its logit. With no sd, the scenario's value stands.

    A table under the name of any shared unknown, such as `mu`, is that unknown's prior.
    """

    phi_sd: Spread = 1.5
    jphi_mean: Annotated[float, Field(ge=-5, le=3)] = -0.5
    jphi_mean_sd: Spread = 1.5
    jphi_sd: Spread = PriorSds._field_defaults["jphi_sd"]
    recruits_sd: Spread = PriorSds._field_defaults["recruits_sd"]
    speak_sd: Spread = PriorSds._field_defaults["speak_sd"]
    start_sd: Spread = PriorSds._field_defaults["start_sd"]
    krill_region_sd: Spread = PriorSds._field_defaults["krill_region_sd"]
    krill_ssmu_sd: Spread = PriorSds._field_defaults["krill_ssmu_sd"]
    krill_decline_sd: Spread = 0.35  # about the paper's ln 2
    by_unknown: dict[Word, Prior] = Field(default={})

    @property
    def frees_phi(self) -> bool:
        """Whether phi is estimated."""
        return self.phi_sd > 0

    @property
    def frees_jphi(self) -> bool:
        """Whether the penguins' Jphi are estimated."""
        return self.jphi_mean_sd + self.jphi_sd > 0

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        if not self.frees_jphi:
            refuse_idle(self, ("jphi_mean",), "when both of Jphi's sds are 0")
        if "phi" in self.by_unknown:
            refuse_idle(self, ("phi_sd",), "beside a prior of `phi`")
        if "krill_decline" in self.by_unknown:
            refuse_idle(self, ("krill_decline_sd",), "beside a prior of `krill_decline`")
        if "jphi_mean" in self.by_unknown:
            refuse_idle(self, ("jphi_mean_sd",), "beside a prior of `jphi_mean`")
        return self


def _with_tables_gathered(given: object) -> object:
    """Let `mu = { ... }` stand beside `phi_sd = 1.5`, whatever unknowns a fit turns out to have."""
    if not isinstance(given, Mapping):
        return given
    is_a_prior = {
        name: isinstance(x, Mapping) and name != "by_unknown" for name, x in given.items()
    }
    gathered = {name: value for name, value in given.items() if not is_a_prior[name]}
    if any(is_a_prior.values()):
        gathered["by_unknown"] = {name: x for name, x in given.items() if is_a_prior[name]}
    return gathered


class ChanceSettings(Settings):
    """The sds of the process noise. Those of growth are estimated unless they are given."""

    recruitment_sd: Spread = ProcessSds._field_defaults["recruitment_sd"]
    boundary_sd: Spread = ProcessSds._field_defaults["boundary_sd"]
    shared_growth_sd: Spread | None = None
    shared_growth_years: Memory = ProcessSds._field_defaults["shared_growth_years"]
    own_growth_sd: Spread | None = None


class ColonySettings(Settings):
    """How colonies wander from their stocks. The sds are estimated unless they are given."""

    walk_sd: Spread | None = None
    drift_sd: Spread | None = None
    noise_sd: Sd | None = None
    year_sd: Spread | None = None
    drift_years: Memory = ColonySds().drift_years
    size_exponent: Annotated[float, Field(ge=-1, le=1)] = ColonySds().size_exponent


class ErrorSettings(Settings):
    """The sds of the logs of other observations."""

    default_sd: Sd = Errors().default_sd
    density_extra_sd: Sd = Errors().density_extra_sd
    density_catchability_sd: Spread = Errors().density_catchability_sd
    biomass_catchability_sd: Spread = Errors().biomass_catchability_sd
    net_extra_sd: Sd = Errors().net_extra_sd
    recruit_share_sd: Sd = Errors().recruit_share_sd
    catch_sd: Positive = 0.05
    level_sd: Positive = 0.5


class AssumptionSettings(Settings):
    """What the state-space model assumes. The defaults are the reference hypothesis."""

    catches: Table = None
    """A table of recorded catches. It overrides any other for the same time and place."""
    forcing: Table = None
    """A table of forcing for years after the scenario's own."""
    mu: Share | None = None
    """Hold krill movement at this share of the full rates, from 0 to 1."""
    winter_movement: bool = True
    """Let krill move in winter, as well as in summer."""
    revised_foraging: bool = True
    """Use the authors' figures of 2017 for where predators feed in winter."""
    krill_link: bool = True
    """Let the recruits of seals and penguins depend on their foraging success."""
    lasting_growth: bool = True
    """Let unexplained growth move a stock's Speak and Rpeak too, so that it is not undone."""
    local_depletion: bool = False
    """Let a catch thin the krill that seals and penguins meet in the same season."""
    placebo_years: Annotated[int, Field(ge=-50, le=50)] | None = None
    """A control: in local depletion alone, shift the catches later by so many years."""
    performance: bool = False
    """Fit the data folder's breeding success and juvenile survival too."""
    species: bool = True
    """Split penguins into species where the counts name them."""
    benchmarks: bool = True
    """Use the experts' benchmarks for stocks that have no counts."""
    later_catches: bool = True
    """Take the bundled totals in years from 2016 that have no catch."""
    drivers: Drivers = ()
    """Covariates or stated changes, each of which multiplies one process."""
    priors: Annotated[PriorSettings, BeforeValidator(_with_tables_gathered)] = PriorSettings()
    """The sds of the priors, and the prior of any shared unknown, such as mu."""
    chance: ChanceSettings = ChanceSettings()
    """The sds of chance in the history."""
    colonies: ColonySettings = ColonySettings()
    """The sds of colony effects."""
    errors: ErrorSettings = ErrorSettings()
    """The sds of krill surveys, benchmarks, catches and stocks' sizes."""


def _hypothesis_name(given: str) -> str:
    name = given.strip().lower()
    if not re.fullmatch("[a-z0-9][a-z0-9_-]{0,39}", name) or name in (*NAMED_SCENARIOS, "all"):
        raise InputError(
            f"{given!r} cannot name a hypothesis. Use up to 40 letters, digits and hyphens, and "
            "not the name of a scenario."
        )
    return name


class Hypothesis(AssumptionSettings):
    """A named change to the model or its data: one [[hypotheses]] table of a study file."""

    given_as: ClassVar[str] = "str | Mapping[str, object]"

    name: Annotated[str, AfterValidator(_hypothesis_name)]
    """What results call it."""
    assumes: Annotated[str, Field(max_length=200)] = ""
    """What it assumes, as a clause that can follow "if"."""
    targets: TargetSources = ()
    """Further tables of observations."""

    @property
    def scenario(self) -> str:
        """What its posterior is called."""
        return PRESENT if self.name == REFERENCE else self.name


def _looked_up(given: object) -> object:
    """A bundled hypothesis may be given by its name."""
    if not isinstance(given, str):
        return given
    name, files = given.strip().lower(), bundled_hypotheses()
    name = REFERENCE if name == PRESENT else name
    if name not in files:
        raise unknown("hypothesis", given, files)
    return read_toml(files[name])["hypotheses"][0]


NamedHypothesis = Annotated[Hypothesis, BeforeValidator(_looked_up)]


class UpdateSettings(AssumptionSettings):
    """The state-space fit."""

    data: Folder = None
    """A folder that `kpfm data` wrote."""
    hypothesis: NamedHypothesis | None = None
    """Fit under a study's own hypothesis, or performance, local-depletion, retention or no-link."""
    last_year: Annotated[int, Field(ge=0, le=9999)] | None = None
    """The history's last year. Default: that of the data."""
    against_mu: Annotated[tuple[Share, ...], Listed, Field(max_length=20)] | None = None
    """Short runs with mu held at each of these, for risk against mu. Default: six, unless quick."""
    hindcast: Annotated[tuple[int, ...], Listed, Field(max_length=30)] = ()
    """Also fit up to each of these years, and score the next ten years' counts."""
    compare: Annotated[tuple[NamedHypothesis, ...], Listed, Field(max_length=20)] = ()
    """Other hypotheses to hindcast and score, beside the one that is fitted."""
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
    terms: OwnTerms = ()
    """Kinds of data of your own, as subclasses of kpfm.Term."""
    keep_data: bool = True
    """Keep the observations in the posterior, with what ArviZ needs to compare it with them."""

    @property
    def hypothesis_name(self) -> str:
        """What tables call the hypothesis that is fitted."""
        return REFERENCE if self.hypothesis is None else self.hypothesis.name

    def under(self, hypothesis: Hypothesis | None) -> Self:
        """These settings, with what the hypothesis states in place of their own."""
        if hypothesis is None:
            return self
        changes = {
            k: v for k, v in hypothesis.stated().items() if k in AssumptionSettings.model_fields
        }
        if "drivers" in changes:
            drivers = {one.name: one for one in (*self.drivers, *hypothesis.drivers)}
            changes["drivers"] = tuple(drivers.values())
        merged = _overlaid(self.stated(), changes, hypothesis.name)
        try:
            return self.of(merged | {"hypothesis": hypothesis})
        except InputError as error:
            raise InputError(f"Under the hypothesis {hypothesis.name}: {error}") from None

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
        if not self.hindcast:
            refuse_idle(self, ("compare",), "without `hindcast`")
        names = [self.hypothesis_name, *(one.name for one in self.compare)]
        if len(set(names)) < len(names):
            raise InputError("`compare` names a hypothesis twice, or the one that is fitted.")
        if (self.draws or 0) > (transitions := self.lengths(self.quick)[2]):
            raise InputError(f"{self.draws} draws cannot be kept from {transitions} transitions.")
        return self


def _overlaid(own: Mapping[str, object], changes: Mapping[str, object], by: str) -> dict:
    """Some settings with others on top, table by table. A notice names any that is displaced."""
    merged = dict(own)
    for name, change in changes.items():
        before = own.get(name)
        if isinstance(before, Settings) and isinstance(change, Settings):
            change = _overlaid(before.stated(), change.stated(), by)
        elif isinstance(before, dict) and isinstance(change, dict):
            change = _overlaid(before, change, by)
        elif name in own and name != "drivers" and repr(before) != repr(change):
            notify(f"The hypothesis {by} has its own `{name}`, so the other is not used for it.")
        merged[name] = change
    return merged
