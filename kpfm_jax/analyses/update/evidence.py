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
from kpfm_jax.files.scenarios.sources import ScenarioSource, load_scenario
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import read_table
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
from kpfm_jax.models.present.state_space import JPHI_MEAN, SHARED_PHI

MAX_PREDICTIONS = 100_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """All the inputs of a fit."""

    scenario: Scenario
    still: Scenario | None  # the same without movement, if that is unknown
    rows: pd.DataFrame
    usage: pd.DataFrame
    catch_statuses: dict[int, str]  # of the years that take a bundled total
    given_catches: dict[int, str]  # for each year that has catches of its own, how they are placed
    public_sources: tuple[str, ...]  # those of the rows' sources that are not the user's own

    def until(self, cut: int) -> Self:
        """With nothing from after this year."""
        rows = self.rows[self.rows["year"] <= cut]
        still = self.still and self.still.ending_in(cut)
        return replace(self, scenario=self.scenario.ending_in(cut), still=still, rows=rows)

    def problem(self, settings: UpdateSettings) -> StateSpaceProblem:
        """The fit that these settings ask for."""
        problem = state_space_problem(self.scenario, self.still, self.rows, _assumptions(settings))
        _warn_of_species_taken_for_all(problem)
        return problem


def _assumptions(settings: UpdateSettings) -> Assumptions:
    priors, errors = settings.priors, settings.errors
    process_sds = settings.chance.model_dump(exclude_none=True)
    colony_sds = settings.colonies.model_dump(exclude_none=True)
    usual_priors, held_unknowns = {}, []
    for unknown, is_free, mean, sd in (
        (SHARED_PHI, priors.frees_phi, 0.0, priors.phi_sd),
        (JPHI_MEAN, priors.frees_jphi, priors.jphi_mean, priors.jphi_mean_sd),
    ):
        if is_free:
            usual_priors[unknown] = mean, sd
        else:
            held_unknowns.append(unknown)
    return Assumptions(
        usual_priors=usual_priors,
        stated_priors=priors.by_unknown,
        held_unknowns=held_unknowns,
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
    rows = problem.rows[(problem.rows["kind"] != "index") & (problem.rows["species"] != "")]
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
    """Read and check everything."""
    scenario, still = _scenarios(source, settings)
    with told_last():
        files = None if settings.data is None else data_files(settings.data)
    found = _observations(scenario, files, targets, settings)
    catches = []
    if files:
        with told_last():
            catches.append(catches_for(files.catches, scenario))
    if settings.catches is not None:
        catches.append(catches_for(settings.catches, scenario))
    last_year = _last_year(scenario, found.rows, catches, settings)
    given = _given_catches(scenario, catches)

    def history(one: Scenario) -> Scenario:
        if settings.forcing is not None:
            one = with_forcing(one, settings.forcing, last_year)
        one = one.until(last_year).ending_in(last_year)
        for table in catches:
            one = with_catches(one, table)
        return one

    # A year that a table only begins is not given, unless another table gives it.
    whole_years = {year for table in catches for year in table.years - table.only_begun}
    whole_years |= _given_catches(scenario, []).keys()
    scenario, still, statuses = history(scenario), still and history(still), dict[int, str]()
    if settings.later_catches and has_recent_shares(scenario):
        scenario, statuses = with_later_catches(scenario, whole_years)
    if not given:
        before = f" before {min(statuses)}" if statuses else ""
        text = f"No catches were given, so the history is unfished{before}. See --catches."
        notify(Notice(text, Kind.HISTORY, PRESENT))
    elif statuses and not files and (first := min([*given, *statuses])) > scenario.first_year:
        text = f"No earlier catches were given, so the history is unfished before {first}."
        notify(Notice(text, Kind.HISTORY, PRESENT))
    return Evidence(scenario, still, found.rows, found.usage, statuses, given, found.public_sources)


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
    public = [files.counts, files.krill] if files else []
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


def _scenarios(
    source: ScenarioSource | None, settings: UpdateSettings
) -> tuple[Scenario, Scenario | None]:
    """By default, the predators of `ns` with krill anywhere between those of `ns` and `ms`."""
    if not (source is None or is_joint(source) or is_present(source)):
        refuse_idle(settings, ("mu", "against_mu"), "on a scenario that has its own movement")
        return load_scenario(source), None
    still, moving = load_scenario("ns"), load_scenario("ms").parameters
    between = with_movement(moving, still.parameters, 1.0 if settings.mu is None else settings.mu)
    krill = {name: getattr(between, name) for name in ("movement", "krill_alpha", "boundary_krill")}
    return still.with_parameters(PRESENT, **krill), still if settings.mu is None else None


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
