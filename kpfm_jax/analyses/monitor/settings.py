"""Settings for `monitor`: the [monitor] table of a study file, and its [[programmes]]."""

from functools import cache
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.settings import Listed, Lower, Positive, Settings, Word, refuse_idle
from kpfm_jax.files.hypotheses_setting import Hypotheses
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.files.tabular.text import read_toml
from kpfm_jax.management.settings import Animal, Region, Years
from kpfm_jax.trials.settings import TrialSettings

# What a programme calls each kind of series, and what a table of observations does.
KINDS = {
    "counts": "index",
    "breeding-success": "breeding-success",
    "juvenile-survival": "juvenile-survival",
    "krill-survey": "density",
    "net-hauls": "net-index",
}
OF_KRILL = ("krill-survey", "net-hauls")
USUAL_PROGRAMMES = (
    *("colony-counts", "counts-and-breeding"),
    *("yearly-krill-survey", "five-yearly-krill-survey", "alternate-years"),
)
REPLICATES = 8  # the fewest trials under each draw


def _kind(given: object) -> str:
    name = "-".join(str(given).lower().replace("_", " ").split())
    if name not in KINDS:
        raise unknown("kind of series", given, KINDS)
    return name


class Series(Region):
    """One series for each stock of a species in these SSMUs; or for the krill of each."""

    kind: Annotated[str, BeforeValidator(_kind)] = "counts"
    species: Animal = "penguins"  # or a whole group
    colonies: Annotated[int, Field(ge=1, le=1000)] = 1  # of each stock, which are averaged
    every: Years = 1  # in the first year, and in each multiple of this
    years: Annotated[tuple[Annotated[int, Field(ge=1)], ...], Listed] | None = None
    sd: Annotated[float, Field(le=5)] | None = None  # of a log value, in place of the fit's errors

    @model_validator(mode="after")
    def _can_be_measured(self) -> Self:
        refuse_idle(self, ("seasons",), "on a series, which is measured in summer")
        if self.years is not None:
            refuse_idle(self, ("every",), "beside `years`")
            if not self.years:
                raise InputError("`years` is empty, so nothing would be measured. List some.")
        if self.sd is not None and self.sd <= 0:
            raise InputError(
                f"`sd` is {self.sd:g}, but no survey is without error. Give one above 0, or leave "
                "it out for the errors of the fit."
            )
        if self.kind in OF_KRILL:
            refuse_idle(self, ("species", "colonies"), "on a series of krill")
        return self


class Programme(Settings):
    """A monitoring programme: one [[programmes]] table of a study file."""

    given_as: ClassVar[str] = "str | Mapping[str, object]"

    name: Annotated[str, Field(min_length=1, max_length=100)]
    """What results call it."""
    includes: Annotated[tuple[Word, ...], Listed, Field(max_length=10)] = ()
    """Bundled programmes whose series it has too."""
    series: Annotated[tuple[Series, ...], Listed, Field(max_length=100)] = ()
    """What it measures, where, when and how well."""
    alternate_years: bool = False
    """Fish only in every other year, and then at twice the rate."""
    statistic: Annotated[Literal["trend", "fallow"], Lower] | None = None
    """How it tests for an effect: by default `fallow` with alternate years, and else `trend`."""
    cost: Positive | None = None
    """In any unit, if all programmes share it."""

    @property
    def all_series(self) -> list[Series]:
        """Those of the programmes that it includes, and then its own."""
        included = (one for name in self.includes for one in bundled_programme(name).all_series)
        return [*included, *self.series]

    @property
    def compares_years(self) -> bool:
        """Whether its statistic is the contrast between fished and fallow years."""
        return self.statistic == "fallow" or (self.statistic is None and self.alternate_years)

    @model_validator(mode="after")
    def _measures_something(self) -> Self:
        if not self.all_series:
            raise InputError(f"The programme {self.name!r} has no `series`, so measures nothing.")
        if self.statistic == "fallow" and not self.alternate_years:
            raise InputError("The statistic `fallow` needs `alternate_years = true`.")
        return self


@cache
def bundled_programme(name: str) -> Programme:
    """The one that comes with the package under this name."""
    if name not in USUAL_PROGRAMMES:
        raise unknown("bundled programme", name, USUAL_PROGRAMMES)
    (stated,) = read_toml(data_folder().parent / "studies" / "programmes" / f"{name}.toml")[
        "programmes"
    ]
    return Programme.of(stated)


def _programme(given: object) -> object:
    return bundled_programme(given.strip().lower()) if isinstance(given, str) else given


def _with_distinct_names(programmes: tuple[Programme, ...]) -> tuple[Programme, ...]:
    if len({one.name for one in programmes}) < len(programmes):
        raise InputError("two programmes have the same name. Give each its own.")
    return programmes


Programmes = Annotated[
    tuple[Annotated[Programme, BeforeValidator(_programme)], ...],
    Listed,
    Field(min_length=1, max_length=20),
    AfterValidator(_with_distinct_names),
]


class MonitoringSettings(TrialSettings):
    """The power of some programmes, and the value of their data."""

    programmes: Programmes = Field(default=USUAL_PROGRAMMES, validate_default=True)  # type: ignore[assignment]
    """Bundled programmes, or a study's own."""
    trials: Annotated[int, Field(ge=8 * REPLICATES, le=100_000)] = 4000
    """Trials under each hypothesis."""
    years: Annotated[
        tuple[Annotated[int, Field(ge=2, le=500)], ...], Listed, Field(min_length=1, max_length=20)
    ] = (5, 10, 20)
    """After how many years of monitoring to test for an effect."""
    information_years: Annotated[int, Field(ge=2, le=500)] = 10
    """The years of each programme's data whose value is worked out."""
    stock: Word | None = None
    """A stock such as penguins.5.gentoo, to value them for beside the one most at risk."""
    hypotheses: Hypotheses | None = None
    """Other fits to work under: names, posterior files or none. Under present: all."""

    @property
    def projected_years(self) -> int:
        """Nothing is measured once fishing ends."""
        return self.fishing_years

    @property
    def horizons(self) -> list[int]:
        """The `years` that fishing lasts for; or if there is none, all of its years."""
        return sorted({x for x in self.years if x <= self.fishing_years}) or [self.fishing_years]

    @property
    def valued_years(self) -> int:
        """The `information_years`, unless fishing ends sooner."""
        return min(self.information_years, self.fishing_years)

    @model_validator(mode="after")
    def _is_within_the_fishing(self) -> Self:
        refuse_idle(self, ("recovery_years",), "on monitoring, which ends with the fishing")
        refuse_idle(self, ("chunk_size",), "on monitoring, whose chunks are fixed")
        if self.fishing_years < 2:
            raise InputError("`fishing_years` must be at least 2, for a series to show a change.")
        for name, years in (
            ("years", max(self.years)),
            ("information_years", self.information_years),
        ):
            if name in self.model_fields_set and years > self.fishing_years:
                raise InputError(
                    f"`{name}` reaches {years}, but fishing ends after {self.fishing_years} years. "
                    "Raise `fishing_years`."
                )
        return self
