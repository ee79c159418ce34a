"""What `update` is given: a scenario with its catches, and the observations to fit it to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, notify
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.core.settings import name_idle, refuse_idle
from kpfm_jax.files.labels import area_number, group_name
from kpfm_jax.files.scenarios.as_model import is_joint
from kpfm_jax.files.scenarios.bundled import USUAL_FIRST_YEAR, has_usual_ssmus, is_present
from kpfm_jax.files.scenarios.extension import MAX_ADDED_YEARS, extend_history
from kpfm_jax.files.scenarios.recent_fishery import has_recent_shares, with_later_catches
from kpfm_jax.files.scenarios.sources import ScenarioSource, load_scenario
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.inference.observations.term import Errors
from kpfm_jax.inference.priors import NOT_OBSERVATIONS
from kpfm_jax.inference.state_space.colonies import ColonySizes
from kpfm_jax.inference.state_space.fit import Assumptions, Problem, make_problem
from kpfm_jax.inference.targets.loading import load_targets
from kpfm_jax.inference.targets.rows import species_in
from kpfm_jax.models.kpfm.predictor import with_movement
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import PRESENT
from kpfm_jax.models.present.chance import ChanceSizes
from kpfm_jax.models.present.state_space import PriorSizes

MAX_PREDICTIONS = 100_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """All the inputs of a fit."""

    scenario: Scenario
    still: Scenario | None  # the same without movement, if that is unknown
    rows: pd.DataFrame
    usage: pd.DataFrame
    catch_statuses: dict[int, str]  # of the years that take a bundled total

    def until(self, cut: int) -> Self:
        """With nothing from after this year."""
        rows = self.rows[self.rows["year"] <= cut]
        still = self.still and self.still.ending_in(cut)
        return replace(self, scenario=self.scenario.ending_in(cut), still=still, rows=rows)

    def problem(self, settings: UpdateSettings) -> Problem:
        """The fit that these settings ask for."""
        chance, colonies = (
            one.model_dump(exclude_none=True) for one in (settings.chance, settings.colonies)
        )
        errors = settings.errors.model_dump()
        catch_sd, level_sd = errors.pop("catch_sd"), errors.pop("level_sd")
        assumed = Assumptions(
            PriorSizes(**settings.priors.model_dump()),
            ChanceSizes(**chance),
            ColonySizes(**colonies),
            [*chance, *colonies],
            Errors(**errors),
            catch_sd,
            level_sd,
            settings.species,
        )
        return make_problem(self.scenario, self.still, self.rows, assumed)


def gather(
    source: ScenarioSource | None, targets: Sequence[TableSource], settings: UpdateSettings
) -> Evidence:
    """Read and check everything."""
    scenario, still = _scenarios(source, settings)
    files = _data_files(settings.data)
    if not (files or targets):
        raise InputError(
            "There is nothing to fit. Run `kpfm data` and give its folder with --data, or give "
            "your own tables with --targets."
        )
    is_usual = has_usual_ssmus(scenario) and scenario.first_year == USUAL_FIRST_YEAR
    if not is_usual:
        name_idle(settings, ["benchmarks"], "they are for the 15 usual SSMUs from 1970")
    built_in = ["synoptic"] * bool(files) + ["benchmarks"] * settings.benchmarks
    named = [one for one in targets if isinstance(one, str)]
    sources = [files[name] for name in ("counts", "krill") if files] + list(targets)
    sources += [name for name in built_in if is_usual and name not in named]
    found = load_targets(sources, scenario, settings.last_year, by_species=True)
    if found.interpolated:
        raise InputError(NOT_OBSERVATIONS)

    def extended(one: Scenario) -> Scenario:
        one = extend_history(one, 0, None, files.get("catches"))
        last_year = settings.last_year or int(found.rows["year"].max())
        return extend_history(one, last_year, settings.forcing, settings.catches)

    if (settings.last_year or 0) > scenario.last_year + MAX_ADDED_YEARS:
        raise InputError(f"`last_year` may be {scenario.last_year + MAX_ADDED_YEARS} at most.")
    scenario, still = extended(scenario), still and extended(still)
    if settings.last_year is not None and settings.last_year < scenario.last_year:
        notify(f"Any catches and forcing after {settings.last_year} are not used.")
        scenario = scenario.ending_in(settings.last_year)
        still = still and still.ending_in(settings.last_year)
    has_records, statuses = scenario.recorded_catch_t is not None, dict[int, str]()
    if settings.later_catches and has_recent_shares(scenario):
        scenario, statuses = with_later_catches(scenario)
    if not has_records:
        before = f" before {min(statuses)}" if statuses else ""
        text = f"No catches were given, so the history is unfished{before}. See --catches."
        notify(Notice(text, Kind.HISTORY, PRESENT))
    return Evidence(scenario, still, found.rows, found.usage, statuses)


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


def _data_files(folder: Path | None) -> dict[str, Path]:
    if folder is None:
        return {}
    files = {name: on_disk(folder / f"{name}.csv") for name in ("counts", "krill", "catches")}
    for file in files.values():
        if not file.is_file():
            raise InputError(
                f"{folder} has no {file.name}. Name a folder that `kpfm data` wrote, or give "
                "single tables with --targets and --catches."
            )
    return files


def read_wanted(source: TableSource, scenario: Scenario) -> pd.DataFrame:
    """The series and years to predict a count for."""
    columns = ["series", "group", "area", "year"]
    table = read_table(source, columns, ["species"], others="report", name="the table to predict")
    if not 0 < len(table) <= MAX_PREDICTIONS:
        raise InputError(f"{table.name} must have from 1 to {MAX_PREDICTIONS:,} rows.")
    rows, years = [], np.array([scenario.first_year, scenario.last_year + MAX_ADDED_YEARS])
    for row in table:
        series, group, year = row["series"].text(), group_name(row["group"]), row["year"].year()
        if not years[0] <= year <= years[1]:
            raise row["year"].error(f"{year} is outside {years[0]} to {years[1]}.")
        area = area_number(scenario, row["area"])
        rows.append((series, group, species_in(row, group, series), area, year))
    return pd.DataFrame(rows, columns=["given_series", "group", "species", "area", "year"])
