"""What `update` is given: a scenario with its catches, and the observations to fit it to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from kpfm_jax.analyses.data.folder import DataFiles, data_files
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, listed, notify, told_last
from kpfm_jax.core.settings import name_idle, refuse_idle
from kpfm_jax.files.catches import Catches
from kpfm_jax.files.labels import area_number, group_name
from kpfm_jax.files.scenarios.as_model import is_joint
from kpfm_jax.files.scenarios.bundled import USUAL_FIRST_YEAR, has_usual_ssmus, is_present
from kpfm_jax.files.scenarios.extension import (
    MAX_ADDED_YEARS,
    catches_for,
    with_catches,
    with_forcing,
)
from kpfm_jax.files.scenarios.recent_fishery import has_recent_shares, with_later_catches
from kpfm_jax.files.scenarios.revised_foraging import with_revised_foraging
from kpfm_jax.files.scenarios.sources import ScenarioSource, load_scenario
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.inference.observations.abundances import Abundances
from kpfm_jax.inference.observations.term import all_terms
from kpfm_jax.inference.priors import NOT_OBSERVATIONS
from kpfm_jax.inference.settings import Errors
from kpfm_jax.inference.state_space.fit import Assumptions, StateSpaceProblem, state_space_problem
from kpfm_jax.inference.targets.loading import Targets, load_targets
from kpfm_jax.inference.targets.rows import species_in
from kpfm_jax.models.kpfm.predictor import with_movement
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import PRESENT
from kpfm_jax.models.present.assumptions import ColonySds, PriorSds, ProcessSds
from kpfm_jax.models.present.parameters import PAPERS_DECLINE
from kpfm_jax.models.present.state_space import (
    JPHI_MEAN,
    KRILL_DECLINE,
    LOCAL_DEPLETION,
    SHARED_PHI,
    Form,
)

MAX_PREDICTIONS = 100_000
# The mean and sd of ln c. If the fleet works a share a of an SSMU's krill, where a stock does a
# share o of its feeding, then c = o / (2 a). This median assumes a = 0.1 and o = 0.5.
DEPLETION_PRIOR = (float(np.log(2.5)), 1.0)


@dataclass(frozen=True, eq=False)
class Evidence:
    """All the inputs of a fit."""

    settings: UpdateSettings  # with those of their hypothesis on top
    is_the_usual_model: bool  # and not a scenario that the user named
    scenario: Scenario
    still: Scenario | None  # the same without movement, if that is unknown
    rows: pd.DataFrame
    usage: pd.DataFrame
    catch_statuses: dict[int, str]  # of the years that take a bundled total
    given_catches: dict[int, str]  # for each year that has catches of its own, how they are placed
    public_sources: tuple[str, ...]  # those of the rows' sources that are not the user's own

    @property
    def name(self) -> str:
        """What its posterior is called."""
        return _name_of(self.settings)

    @property
    def assumes(self) -> str:
        """What its hypothesis assumes, if it names one."""
        return "" if self.settings.hypothesis is None else self.settings.hypothesis.assumes

    def until(self, cut: int) -> Self:
        """With nothing from after this year."""
        rows = self.rows[self.rows["year"] <= cut]
        still = self.still and self.still.ending_in(cut)
        return replace(self, scenario=self.scenario.ending_in(cut), still=still, rows=rows)

    def problem(self) -> StateSpaceProblem:
        """The fit that its settings ask for."""
        assumed = _assumptions(self.settings, self.is_the_usual_model)
        problem = state_space_problem(self.scenario, self.still, self.rows, assumed)
        _warn_of_species_taken_for_all(problem)
        return problem


def _name_of(settings: UpdateSettings) -> str:
    return PRESENT if settings.hypothesis is None else settings.hypothesis.scenario


def _assumptions(settings: UpdateSettings, is_the_usual_model: bool) -> Assumptions:
    priors, errors = settings.priors, settings.errors
    process_sds = settings.chance.model_dump(exclude_none=True)
    colony_sds = settings.colonies.model_dump(exclude_none=True)
    usual_priors = {
        LOCAL_DEPLETION: DEPLETION_PRIOR,
        KRILL_DECLINE: (PAPERS_DECLINE, priors.krill_decline_sd),
    }
    held_unknowns = []
    for unknown, is_free, mean, sd in (
        (SHARED_PHI, priors.frees_phi, 0.0, priors.phi_sd),
        (JPHI_MEAN, priors.frees_jphi, priors.jphi_mean, priors.jphi_mean_sd),
    ):
        if is_free and settings.krill_link:
            usual_priors[unknown] = mean, sd
        else:
            held_unknowns.append(unknown)
    return Assumptions(
        usual_priors=usual_priors,
        stated_priors=priors.by_unknown,
        held_unknowns=held_unknowns,
        form=Form(
            has_link=settings.krill_link,
            growth_lasts=settings.lasting_growth,
            estimates_depletion=settings.local_depletion,
            estimates_decline=is_the_usual_model and priors.krill_decline_sd > 0,
            placebo_years=settings.placebo_years or 0,
        ),
        prior_sds=PriorSds(**priors.model_dump(include=set(PriorSds._fields))),
        process_sds=ProcessSds(**process_sds),
        colony_sds=ColonySds(**colony_sds),
        held_sds=[*process_sds, *colony_sds],
        errors=Errors(**errors.model_dump(include=set(Errors._fields))),
        catch_sd=errors.catch_sd,
        level_sd=errors.level_sd,
        by_species=settings.species,
        drivers=settings.drivers,
        terms=all_terms(settings.terms),
    )


def _warn_of_species_taken_for_all(problem: StateSpaceProblem) -> None:
    """Only colonies' counts split a stock, so an abundance of one species may meet a whole one."""
    rows = problem.rows[
        problem.rows["kind"].isin(Abundances.kinds) & (problem.rows["species"] != "")
    ]
    is_whole = [not problem.scenario.stocks[stock].species for stock in rows["stock"]]
    for source, own in rows.loc[is_whole].groupby("source"):
        notify(
            f"{source}: the penguins of SSMU {listed(own['area'].unique())} are not split by "
            f"species, so each abundance or ratio of {listed(own['species'].unique())} there is "
            "fitted as that of them all."
        )


def gather(
    source: ScenarioSource | None, targets: Sequence[TableSource], settings: UpdateSettings
) -> Evidence:
    """Read and check everything, under the hypothesis of the settings."""
    if is_present(source) and str(source).strip().lower() != PRESENT:
        raise InputError(f"To fit under the hypothesis {source}, give it with --hypothesis.")
    settings, name = settings.under(settings.hypothesis), _name_of(settings)
    _refuse_idle_assumptions(settings)
    if settings.hypothesis is not None:
        targets = [*targets, *settings.hypothesis.targets]
    is_the_usual_model = source is None or is_joint(source) or is_present(source)
    scenario, still = _usual_scenarios(settings) if is_the_usual_model else _own(source, settings)
    with told_last():
        files = None if settings.data is None else data_files(settings.data, settings.performance)
    found = _observations(scenario, files, targets, settings)
    with told_last():
        published = [catches_for(file, scenario) for file in files.catches] if files else []
    catches = [*published]
    if settings.catches is not None:
        catches.append(catches_for(settings.catches, scenario))
    last_year = _last_year(scenario, found.rows, catches, settings)
    given = _given_catches(scenario, catches)

    def history(one: Scenario) -> Scenario:
        if settings.forcing is not None:
            one = with_forcing(one, settings.forcing, last_year)
        one = one.until(last_year).ending_in(last_year)
        for table in published:
            with told_last():
                one = with_catches(one, table, is_published=True)
        for table in catches[len(published) :]:
            one = with_catches(one, table)
        return one

    # A year that a table only begins is not given, unless another table gives it.
    whole_years = {year for table in catches for year in table.years - table.only_begun}
    whole_years |= _given_catches(scenario, []).keys()
    scenario, still, statuses = history(scenario), still and history(still), dict[int, str]()
    if settings.later_catches and has_recent_shares(scenario):
        published_years = {year for table in published for year in table.years}
        scenario, statuses = with_later_catches(scenario, whole_years, published_years)
    if not given:
        before = f" before {min(statuses)}" if statuses else ""
        text = f"No catches were given, so the history is unfished{before}. See --catches."
        notify(Notice(text, Kind.HISTORY, name))
    elif statuses and not files and (first := min([*given, *statuses])) > scenario.first_year:
        text = f"No earlier catches were given, so the history is unfished before {first}."
        notify(Notice(text, Kind.HISTORY, name))
    return Evidence(
        settings,
        is_the_usual_model,
        scenario,
        still,
        found.rows,
        found.usage,
        statuses,
        given,
        found.public_sources,
    )


def _refuse_idle_assumptions(settings: UpdateSettings) -> None:
    if not settings.local_depletion:
        refuse_idle(settings, ("placebo_years",), "without `local_depletion`")
    if not settings.krill_link:
        of_the_link = ("phi_sd", "jphi_mean", "jphi_mean_sd", "jphi_sd")
        name_idle(settings.priors, of_the_link, "there is no `krill_link`")
    if settings.performance and settings.data is None:
        raise InputError(
            "`performance` is a table of the folder that `kpfm data` writes, so give that with "
            "--data. Give a table of your own with --targets."
        )


def _observations(
    scenario: Scenario,
    files: DataFiles | None,
    targets: Sequence[TableSource],
    settings: UpdateSettings,
) -> Targets:
    """The public counts and surveys, the user's own, and the built-in targets that go with them."""
    if not (files or targets):
        raise InputError(
            "There is nothing to fit. Run `kpfm data` and give its folder with --data, or give "
            "your own tables with --targets."
        )
    is_usual = has_usual_ssmus(scenario) and scenario.first_year == USUAL_FIRST_YEAR
    if not is_usual:
        name_idle(settings, ["benchmarks"], "they are for the 15 usual SSMUs from 1970")
    public = files.observations if files else []
    sources: list[TableSource] = [*public, *targets]
    named = [one for one in targets if isinstance(one, str)]
    for name, is_wanted in (("synoptic", files is not None), ("benchmarks", settings.benchmarks)):
        if is_wanted and is_usual and name not in named:
            sources.append(name)
    found = load_targets(
        sources,
        scenario,
        settings.last_year,
        by_species=True,
        public=public,
        own_terms=settings.terms,
    )
    if found.interpolated:
        raise InputError(NOT_OBSERVATIONS)
    return found


def _last_year(
    scenario: Scenario, rows: pd.DataFrame, catches: Sequence[Catches], settings: UpdateSettings
) -> int:
    """The end of the history: as it is set, or else with the last observation or catch."""
    of_catches = [max(table.years) for table in catches]
    if settings.last_year is None:
        return max(scenario.last_year, int(rows["year"].max()), *of_catches)
    if settings.last_year > scenario.last_year + MAX_ADDED_YEARS:
        raise InputError(f"`last_year` may be {scenario.last_year + MAX_ADDED_YEARS} at most.")
    if settings.last_year < max([scenario.last_year, *of_catches]):
        notify(f"Any catches and forcing after {settings.last_year} are not used.")
    return settings.last_year


def _given_catches(scenario: Scenario, catches: Sequence[Catches]) -> dict[int, str]:
    """The years that the scenario's own record or a table has a row for, even of 0 t."""
    given = {}
    if scenario.recorded_catch_t is not None:
        given = dict.fromkeys(range(scenario.first_year, scenario.last_year + 1), "by SSMU")
    for table in catches:
        given |= dict.fromkeys(table.years, "by SSMU")
        given |= {year: "by subarea" for year, _, ssmus in table.tonnes if len(ssmus) > 1}
    return given


def _usual_scenarios(settings: UpdateSettings) -> tuple[Scenario, Scenario | None]:
    """The predators of `ns`, with krill anywhere between those of `ns` and `ms`.

    The second scenario has no movement. There is none if mu is held.
    """
    still, moving = load_scenario("ns"), load_scenario("ms").parameters
    if settings.revised_foraging:
        still = with_revised_foraging(still)
    if not settings.winter_movement:
        is_summer = np.array(still.seasons) == "summer"
        moving = moving._replace(movement=moving.movement * is_summer[:, None, None])
    between = with_movement(moving, still.parameters, 1.0 if settings.mu is None else settings.mu)
    krill = {name: getattr(between, name) for name in ("movement", "krill_alpha", "boundary_krill")}
    scenario = still.with_parameters(_name_of(settings), **krill)
    return scenario, still if settings.mu is None else None


def _own(source: ScenarioSource | None, settings: UpdateSettings) -> tuple[Scenario, None]:
    """A scenario that the user names, which keeps its own movement, foraging and krill supply."""
    assert source is not None
    of_movement = ("mu", "against_mu", "winter_movement")
    refuse_idle(settings, of_movement, "on a scenario that has its own movement")
    refuse_idle(settings, ("revised_foraging",), "on a scenario that has its own foraging")
    refuse_idle(settings.priors, ("krill_decline_sd",), "on a scenario that has its own forcing")
    return load_scenario(source), None


def read_wanted(source: TableSource, scenario: Scenario) -> pd.DataFrame:
    """The series and years to predict a count for, and whether the model has each animal."""
    columns = ["series", "group", "area", "year"]
    table = read_table(
        source,
        columns,
        ["species"],
        others="report",
        name="the table to predict",
        areas=scenario.areas,
    )
    if not 0 < len(table) <= MAX_PREDICTIONS:
        raise InputError(f"{table.name} must have from 1 to {MAX_PREDICTIONS:,} rows.")
    rows, years = [], np.array([scenario.first_year, scenario.last_year + MAX_ADDED_YEARS])
    for row in table:
        series, group, year = row["series"].text(), group_name(row["group"]), row["year"].year()
        if not years[0] <= year <= years[1]:
            raise row["year"].error(f"{year} is outside {years[0]} to {years[1]}.")
        area = area_number(scenario, row["area"])
        species, why_not = species_in(row, group, series)
        if why_not:
            notify(f"{table.name}: there is no prediction for {series}: {why_not}.")
            species = "" if row["species"].blank else row["species"].text()
        rows.append((series, group, species, area, year, not why_not))
    names = ["given_series", "group", "species", "area", "year", "is_modelled"]
    return pd.DataFrame(rows, columns=names)
