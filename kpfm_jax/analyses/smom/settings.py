"""Settings for the second operating model: the [smom] table of a study file.

A value that is left out comes from the preset; `smom/presets.py` holds those.
"""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, WrapValidator, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.limits import MAX_AGE, MAX_AREAS, MAX_CALENDAR_YEAR
from kpfm_jax.core.settings import Listed, Lower, Settings, Share, Word, Words, refuse_idle
from kpfm_jax.files.tabular.setting import Table
from kpfm_jax.inference.settings import FitSettings, SampleSettings
from kpfm_jax.management.settings import TRIGGER_TONNES, Places, Spread

STATIC_OPTIONS = ("catch", "demand", "stock", "stock-minus-demand")
UNFISHED = "none"
VARIANTS = ("feedback", "proportion")
PAPER_TONNES = 3_168_000.0  # the 4 Mt limit, less Subarea 48.4's part
# Tables already use these, as groups or as columns beside the predators'.
_TAKEN_NAMES = {"", "krill", "fishery", "area", "name", "gamma", "f1", "f2", "f3", "f4"}


def _or_word(word: str) -> WrapValidator:
    def validate(given: object, as_numbers: Callable[[object], object]) -> object:
        if isinstance(given, str) and given.strip().lower() != word:
            raise InputError(f"should be {word!r}, a number or a list of numbers, not {given!r}.")
        return word if isinstance(given, str) else as_numbers(given)

    return WrapValidator(validate)


def _distinct(values: tuple[object, ...]) -> tuple[object, ...]:
    for value in values:
        if values.count(value) > 1:
            raise InputError(f"{value!r} is listed twice. Keep one.")
    return values


# One value for all SSMUs or one for each; and one value for each level of the reference set.
_BY_AREA = Field(min_length=1, max_length=MAX_AREAS)
_LEVELS = Field(min_length=1, max_length=10)
_Distinct = AfterValidator(_distinct)
Trends = Annotated[tuple[Annotated[float, Field(ge=-0.9, le=1)], ...], Listed, _BY_AREA]
GrowthRates = Annotated[tuple[Annotated[float, Field(ge=1e-3, le=3)], ...], Listed, _BY_AREA]
Amounts = Annotated[tuple[Annotated[float, Field(ge=0, le=1e9)], ...], Listed, _BY_AREA]
Proportions = Annotated[tuple[Share, ...], Listed, _BY_AREA]
Survivals = Annotated[tuple[Annotated[float, Field(ge=1e-3, lt=1)], ...], Listed, _LEVELS]
Alphas = Annotated[tuple[Annotated[float, Field(ge=1.001, le=1000)], ...], Listed, _LEVELS]
Options = Annotated[Words, Field(min_length=1, max_length=50), _Distinct]
Tonnage = Annotated[float, Field(gt=0, le=1e10)]
Years = Annotated[int, Field(ge=2, le=200)]


class PredatorSettings(Settings):
    """One predator's life history."""

    survival: Survivals | None = None
    juvenile_survival: Survivals | None = None
    max_offspring: Annotated[float, Field(ge=1e-3, le=1e6)] | None = None
    female_share: Annotated[float, Field(ge=1e-3, le=1)] | None = None
    breeding_age: Annotated[int, Field(ge=1, le=MAX_AGE)] | None = None
    males_multiplier: Annotated[float, Field(gt=0, le=1000)] | None = None
    trend: Trends | None = None
    max_intake_kg: Amounts | None = None
    land_based: bool | None = None


class FeedbackSettings(Settings):
    """The feedback rule."""

    closed_below: Annotated[float, Field(ge=0, le=100)] = 0.5
    full_above: Annotated[float, Field(gt=0, le=100)] = 0.9
    monitoring_sd: Spread = 0.1
    receivers: Places | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.closed_below >= self.full_above:
            raise InputError("`closed_below` must be less than `full_above`.")
        return self


class SmomModelSettings(Settings):
    """The model and its inputs, which every task shares."""

    inputs: Table = None
    """A table of inputs by SSMU, in place of a scenario."""
    parameters: Table = None
    """A parameters.csv from `condition`, for the scenario."""
    first_year: Annotated[int, Field(ge=0, le=MAX_CALENDAR_YEAR)] | None = None
    """The year in which SMOM starts."""
    catches: Table = None
    """A table of recorded catches, for a fit."""
    preset: Annotated[Literal["table5_right", "table5_left", "text"], Lower] = "table5_right"
    """table5_right, table5_left or text."""
    member: Annotated[int, Field(ge=1)] | None = None
    """One member of the reference set, from 1."""
    groups: Annotated[Words, Field(min_length=1, max_length=20), _Distinct] | None = None
    """The predators to model."""
    predators: Annotated[dict[Word, PredatorSettings], Field(max_length=20)] = Field(default={})
    """Changes to each predator's life history."""
    growth_rate: GrowthRates | None = None
    """Krill's growth rate, r, per year."""
    krill_trend: Trends | None = None
    """Krill's past trend, per year."""
    past_fishing: Annotated[Proportions, _or_word("historical")] | None = None
    """The share of krill caught each year before the start, or historical."""
    gamma: Annotated[Amounts, _or_word("tabulated")] | None = None
    """The factor for predators that are left out, or tabulated."""
    alpha: Alphas = (1.1, 1.4)
    """The levels of the shape of the breeding response."""
    response_exponent: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """1 for a type II feeding response."""
    movement: Share = 0.0
    """The share of krill that move each year."""

    @model_validator(mode="after")
    def _all_take_effect_on_the_model(self) -> Self:
        for group in set(self.predators) - set(self.groups or self.predators):
            raise InputError(f"`predators.{group}` has no effect unless `groups` lists it.")
        for group in {*self.predators, *(self.groups or ())} & _TAKEN_NAMES:
            raise InputError(f"A predator cannot be called {group!r}. Give it another name.")
        return self


class SmomTrialSettings(SmomModelSettings):
    """What every projection of SMOM needs."""

    fitted: Table = None
    """Project from a fit's estimates.csv, or from a posterior."""
    breeding_sd: Spread = 0.2
    """The sd of the log of breeding success."""


class SmomProjectionSettings(SmomTrialSettings):
    """The paper's own projections."""

    allocations: Annotated[dict[Word, Table], Field(max_length=20)] = Field(default={})
    """Tables of shares by SSMU, by the name of their option."""
    years: Years = 20
    """Years of fishing."""

    @model_validator(mode="after")
    def _names_are_free(self) -> Self:
        for name in self.allocations:
            if name in (*STATIC_OPTIONS, UNFISHED) or "+" in name or not name:
                raise InputError(f"An allocation cannot be called {name!r}. Give it another name.")
        return self

    def _check_options(self, options: tuple[str, ...]) -> None:
        known = (*STATIC_OPTIONS, *self.allocations)
        for option in options:
            base, plus, variant = option.partition("+")
            if option != UNFISHED and base not in known:
                raise unknown("option", option, (*known, UNFISHED))
            if plus and variant not in VARIANTS:
                raise unknown("option", option, [f"{base}+{variant}" for variant in VARIANTS])
        for name in set(self.allocations) - {option.partition("+")[0] for option in options}:
            raise InputError(f"The allocation {name!r} has no effect unless `options` lists it.")


class SmomRunSettings(SmomProjectionSettings):
    """The reference set."""

    options: Options | None = None
    """Static options or none. Add +feedback or +proportion to one."""
    tonnes: Tonnage | None = None
    """The yearly catch, in place of the inputs' own."""
    replicates: Annotated[int, Field(ge=1, le=1000)] = 10
    """Runs of each member."""
    deterministic: bool = False
    """Run without noise."""
    feedback: FeedbackSettings = FeedbackSettings()
    """The settings of the feedback rule."""
    movement_levels: Annotated[tuple[Share, ...], Listed, Field(max_length=6), _Distinct] = (
        0.0,
        0.1,
        0.3,
    )
    """Levels of movement at which to run the first option again."""

    @property
    def chosen_options(self) -> tuple[str, ...]:
        """Those asked for; or else no fishing, and each allocation without and with feedback."""
        bases = (*STATIC_OPTIONS, *self.allocations)
        return self.options or (UNFISHED, *bases, *(f"{base}+feedback" for base in bases))

    @model_validator(mode="after")
    def _all_take_effect_on_the_run(self) -> Self:
        self._check_options(self.chosen_options)
        if self.deterministic:
            refuse_idle(self, ("replicates", "breeding_sd"), "on a deterministic run")
            refuse_idle(self.feedback, ("monitoring_sd",), "on a deterministic run")
        if not any(option.endswith("+feedback") for option in self.chosen_options):
            refuse_idle(self, ("feedback",), "without an option such as demand+feedback")
        if self.chosen_options == (UNFISHED,):
            refuse_idle(self, ("tonnes",), "without fishing")
        return self


class ComparisonSettings(Settings):
    """What the two models are compared on."""

    options: Options | None = None
    """Static options or allocations."""
    tonnes: Annotated[
        tuple[Tonnage, ...], Listed, Field(min_length=1, max_length=20), _Distinct
    ] = (TRIGGER_TONNES, PAPER_TONNES)
    """Yearly catches."""
    trials: Annotated[int, Field(ge=10, le=100_000)] = 1008
    """Trials of each model in a comparison."""
    recovery_years: Annotated[int, Field(ge=0, le=200)] = 20
    """Years without fishing before resilience is judged."""
    material_gap: Share = 0.1
    """Risks that differ by less are not said to disagree."""


class SmomCompareSettings(SmomProjectionSettings, ComparisonSettings):
    """The comparison with KPFM."""

    @property
    def chosen_options(self) -> tuple[str, ...]:
        """Those asked for, or else every allocation."""
        return self.options or (*STATIC_OPTIONS, *self.allocations)

    @model_validator(mode="after")
    def _both_models_can_run_it(self) -> Self:
        self._check_options(self.chosen_options)
        for option in self.chosen_options:
            if option == UNFISHED or "+" in option:
                raise InputError(
                    f"The models are compared on fixed catches, so {option!r} cannot be used. "
                    f"Choose from: {', '.join((*STATIC_OPTIONS, *self.allocations))}."
                )
        return self


class SmomFitSettings(SmomModelSettings, FitSettings):
    """A point fit of SMOM."""

    starts: Annotated[int, Field(ge=1, le=1000)] = 4
    """Places to start the fit from."""


class SmomSampleSettings(SmomModelSettings, SampleSettings):
    """SMOM's posterior."""


TASKS: dict[str, type[SmomModelSettings]] = {
    "run": SmomRunSettings,
    "compare": SmomCompareSettings,
    "fit": SmomFitSettings,
    "sample": SmomSampleSettings,
}


class SmomSettings(SmomRunSettings):
    """The whole [smom] table: the model, the reference set, and a table for each other task."""

    comparison: ComparisonSettings = ComparisonSettings()
    fit: FitSettings = FitSettings()
    posterior: SampleSettings = SampleSettings()

    def for_task(self, task: str, **overrides: object) -> dict[str, Any]:
        """The keywords for `project`, `diagnose` or one of `TASKS`, and `overrides`."""
        shared, own = {
            "run": (SmomRunSettings, Settings()),
            "compare": (SmomProjectionSettings, self.comparison),
            "project": (SmomTrialSettings, Settings()),
            "diagnose": (SmomModelSettings, Settings()),
            "fit": (SmomModelSettings, self.fit),
            "sample": (SmomModelSettings, self.posterior),
        }[task]
        given = {name: v for name, v in self.stated().items() if name in shared.model_fields}
        if (
            issubclass(shared, SmomTrialSettings)
            and (overrides.get("fitted") or self.fitted) is None
        ):
            given.pop("catches", None)
        return given | own.stated(**overrides)
