"""The risk table, sorted by what each risk rests on and by catch level."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import pandas as pd

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.files.scenarios.bundled import NAMED_SCENARIOS
from kpfm_jax.management.settings import UNEQUAL
from kpfm_jax.models.places import ALL_SCENARIOS, STOCK_COLUMNS, stock_words
from kpfm_jax.report.blocks import Note
from kpfm_jax.report.catch_levels import (
    BENCHMARKS,
    CatchLevel,
    by_whole_catch,
    catch_outside_by_plan,
    key_levels_in,
    levels_in,
    nearest_to_benchmarks,
    rows_at,
)
from kpfm_jax.report.caveats import (
    UNCONVERGED,
    Caveats,
    edited_table_notes,
    flagged,
    model_notes,
    outside_notes,
    past_up_to_today,
    posterior_among_hypotheses,
)
from kpfm_jax.report.changes import Changes, changes_behind
from kpfm_jax.report.plain_names import (
    area_names,
    model_title,
    option_meanings,
    sampled_name,
    stock_names,
)
from kpfm_jax.report.ranking import Ranking, ranking_of
from kpfm_jax.report.tables import (
    TODAY,
    depleted_below,
    optional,
    record_behind,
    recorded_setting,
    required,
)
from kpfm_jax.report.words import capitalised, counted, short
from kpfm_jax.trials.effects import BANDS


class IntervalKind(StrEnum):
    """What the interval around a risk shows, as a caption says it."""

    POSTERIOR = "the posterior's 90% interval"
    SCENARIOS = "the range over scenarios"
    SAMPLING = "two standard errors either side"


@dataclass(frozen=True, eq=False)
class Basis:
    """What a set of risks rests on: one scenario, the average of several, or a posterior."""

    name: str  # as in risk.csv
    words: str  # in a sentence
    rows: pd.DataFrame
    members: tuple[str, ...]  # the scenarios that were run
    changes: Changes
    flaw: str = ""
    is_posterior: bool = False
    past_up_to_today: pd.DataFrame | None = None  # each stock's path, under a state-space fit
    hypothesis: str = ""  # only of those that `Risks.hypotheses_of` gives
    assumes: str = ""
    future: str = ""  # only of those that `Risks.in_future` gives

    @property
    def starts_today(self) -> bool:
        """Whether it is projected from a state that was fitted to today's data."""
        return self.past_up_to_today is not None

    @property
    def title(self) -> str:
        """Its name in a figure or a table, with any changes and any flaw."""
        name = capitalised(self.words.removeprefix("the "))
        return flagged(self.changes.in_title(name), self.flaw)

    @property
    def plain_title(self) -> str:
        """Its name for a reader who knows none of our code words, with any flaw."""
        return flagged(model_title(self.name, self.is_posterior, self.members), self.flaw)

    @cached_property
    def stocks(self) -> pd.MultiIndex:
        """The group, SSMU and species of each predator stock."""
        health = self.rows[self.rows["metric"] == "health"]
        return pd.MultiIndex.from_frame(health[STOCK_COLUMNS].drop_duplicates())

    def at(self, level: CatchLevel) -> pd.DataFrame:
        """Its risks at one level."""
        return rows_at(self.rows, level)

    @property
    def interval_kind(self) -> IntervalKind:
        """What `interval` shows."""
        if self.is_posterior:
            return IntervalKind.POSTERIOR
        return IntervalKind.SCENARIOS if "lowest" in self.rows else IntervalKind.SAMPLING

    def interval(self, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """The low and high ends around some of its risks."""
        if self.interval_kind is IntervalKind.POSTERIOR:
            return rows["low"], rows["high"]
        if self.interval_kind is IntervalKind.SCENARIOS:
            return rows["lowest"], rows["highest"]
        return (rows["risk"] - 2 * rows["se"]).clip(0), (rows["risk"] + 2 * rows["se"]).clip(0, 1)


def has_risks(results: Results, prefix: str = "") -> bool:
    """Whether the results hold any risk, in the table whose name has this prefix."""
    table = optional(results, f"{prefix}risk")
    return table is not None and bool(table["risk"].notna().any())


def rest_on_fits(results: Results, table: str) -> bool:
    """Whether a table's risks are of fitted parameters, and not of each scenario's own.

    Fits that merely share a folder with the risks do not count.
    """
    record = record_behind(results, table)
    settings = record["settings"]
    if not settings:  # With no record of how they were made, no flaw of a fit is ruled out.
        return True
    if "parameters" in settings or "fit_summary" in record["tables"]:
        return True
    if (fits := optional(results, "fit_summary")) is None:
        return False
    # That leaves the scenarios that a fit gives back, whether saved or in memory. They have the
    # names of those that it was given, but not their hashes.
    before_fitting = set(record_behind(results, "fit_summary").get("inputs", {}).values())
    return required(results, table)["scenario"].isin(fits["scenario"]).any() and any(
        source.lower() not in NAMED_SCENARIOS and record["inputs"].get(source) not in before_fitting
        for source in settings.get("scenarios", [])
    )


class Risks:
    """The risks in some results, each at its plan's whole catch.

    Those of cells in which every trial failed are left out. `prefix` starts the names of the
    tables to read: `run` keeps today's risks apart from the paper's in that way.
    """

    def __init__(self, source: ResultsSources, prefix: str = "") -> None:
        self.results = results = open_results(source)
        self.prefix, self._table_name = prefix, f"{prefix}risk"
        self.caveats = Caveats(results)
        self.changes = changes_behind(results, self._table_name)
        self.areas = optional(results, "areas")
        self.area_name, self.stock_name = area_names(self.areas), stock_names(self.areas)
        self._saved_tonnage = optional(results, f"{prefix}tonnage")
        self.outside_t = catch_outside_by_plan(self._saved_tonnage)
        self.tonnage = None if self._saved_tonnage is None else self.levelled(self._saved_tonnage)
        self.table = self.levelled(required(results, self._table_name)).dropna(subset="risk")
        if self.table.empty:
            raise InputError("risk.csv holds no risks. Run `kpfm risk` again.")
        self.rests_on_fits = rest_on_fits(results, self._table_name)
        self.options = list(self.table["option"].unique())
        meanings = option_meanings(results, self._table_name)
        self.meanings = {name: meanings[name] for name in self.options if name in meanings}
        self._rankings: dict[tuple[Basis, CatchLevel], Ranking | None] = {}
        self._beside: dict[tuple[str, str], pd.DataFrame | None] = {}

        self.scenarios: list[Basis] = []
        self.posteriors: list[Basis] = []
        singles = self.table[self.table["scenario"] != ALL_SCENARIOS]
        for name, rows in singles.groupby("scenario", sort=False):
            has_intervals = "low" in rows and rows["low"].notna().any()
            if has_intervals or past_up_to_today(results, str(name)) is not None:
                self.posteriors.append(self._posterior(str(name), rows))
            else:
                self.scenarios.append(self._scenario(str(name), rows))
        self.average = self._average()
        self.points = self.scenarios if self.average is None else [self.average]
        # The first of these gives the headline, and the others stand beside it.
        self.bases = [*self.points, *self.posteriors]

    def _scenario(self, name: str, rows: pd.DataFrame) -> Basis:
        flaw = self.caveats.of_fit(name) if self.rests_on_fits else ""
        return Basis(name, f"scenario {short(name)}", rows, (name,), self.changes, flaw)

    def _posterior(self, label: str, rows: pd.DataFrame) -> Basis:
        return Basis(
            label,
            posterior_among_hypotheses(self.results, label),
            rows,
            (label,),
            self.changes,
            self.caveats.of_posterior(label),
            is_posterior=True,
            past_up_to_today=past_up_to_today(self.results, label),
        )

    def _average(self) -> Basis | None:
        """None for one scenario, or for several that have no stock in common."""
        rows = self.table[self.table["scenario"] == ALL_SCENARIOS]
        is_all_there_is = len(rows) == len(self.table)
        is_worth_showing = len(self.scenarios) != 1 and "health" in rows["metric"].array
        if not (is_all_there_is or is_worth_showing):
            return None
        members = tuple(basis.name for basis in self.scenarios)
        flaw = UNCONVERGED if any(basis.flaw for basis in self.scenarios) else ""
        words = f"the average of {len(members) or 'the'} scenarios"
        return Basis(ALL_SCENARIOS, words, self._ranged(rows), members, self.changes, flaw)

    def _ranged(self, average: pd.DataFrame) -> pd.DataFrame:
        """The average's rows, each with the `lowest` and `highest` of its scenarios' risks."""
        if not self.scenarios:
            return average
        keys = ["option", "scale", "tonnes", "metric", "group", "area"]
        each = pd.concat([basis.rows for basis in self.scenarios]).groupby(keys, dropna=False)
        ends = each["risk"].agg(lowest="min", highest="max").reset_index()
        return average.merge(ends, on=keys, how="left")

    def members_of(self, basis: Basis) -> list[Basis]:
        """The scenarios that an average is of; none for any other basis."""
        return self.scenarios if basis.name == ALL_SCENARIOS else []

    def hypotheses_of(self, basis: Basis) -> list[Basis]:
        """A basis for each hypothesis that was run beside this one, itself first; or none."""
        return self._hypotheses if basis.name in [one.name for one in self._hypotheses[:1]] else []

    def futures_of(self, basis: Basis) -> list[str]:
        """The futures that a basis was run under, the main one first; none if it has only that."""
        outcomes = self.rows_beside("outcomes", basis)
        futures = [] if outcomes is None else list(outcomes["future"].unique())
        return futures if futures[1:] else []

    def in_future(self, basis: Basis, future: str) -> Basis:
        """A basis under another of its futures."""
        rows = self.outcomes_of(replace(basis, future=future))
        assert rows is not None
        changes = changes_behind(self.results, self._table_name, future)
        return replace(basis, rows=rows.dropna(subset="risk"), changes=changes, future=future)

    def outcomes_of(self, basis: Basis) -> pd.DataFrame | None:
        """A basis's rows of outcomes.csv in its own future, if there are any."""
        if (rows := self.rows_beside("outcomes", basis)) is None:
            return None
        return rows[rows["future"] == (basis.future or rows["future"].iloc[0])]

    @cached_property
    def _hypotheses(self) -> list[Basis]:
        about, risks = (optional(self.results, x) for x in ("hypotheses", "risk_by_hypothesis"))
        if about is None or risks is None:
            return []
        bases, past = [], past_up_to_today(self.results, about["scenario"].iloc[0])
        for row in about.itertuples():
            own = self.levelled(risks[risks["hypothesis"] == row.hypothesis]).dropna(subset="risk")
            basis = self._posterior(row.scenario, own)
            bases.append(
                replace(
                    basis, past_up_to_today=past, hypothesis=row.hypothesis, assumes=row.assumes
                )
            )
        return bases

    def levelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of the same analysis, by whole catch, with a `species` even if it is blank."""
        settings = record_behind(self.results, self._table_name)["settings"]
        table = by_whole_catch(table, self._saved_tonnage, settings)
        return table.assign(species=table.get("species", ""))

    def rows_beside(self, name: str, basis: Basis) -> pd.DataFrame | None:
        """A basis's rows of another table, such as `halving`, by whole catch; or None."""
        if (name, basis.name) not in self._beside:
            table, rows = optional(self.results, name), None
            if table is not None and (is_its_own := table["scenario"] == basis.name).any():
                rows = self.levelled(table[is_its_own])
            self._beside[name, basis.name] = rows
        return self._beside[name, basis.name]

    def ranking(self, basis: Basis, level: CatchLevel) -> Ranking | None:
        """The options at a level, or None if no predator's risk is known. Do not change it."""
        if (basis, level) not in self._rankings:
            members = (self.ranking(member, level) for member in self.members_of(basis))
            self._rankings[basis, level] = ranking_of(
                basis.at(level), self.catches(basis, level), tuple(filter(None, members))
            )
        return self._rankings[basis, level]

    def chosen(self, scenario: str | None) -> list[Basis]:
        """The basis with this name in risk.csv, or by default the main ones."""
        if scenario is None:
            return self.bases
        known = {basis.name: basis for basis in (*self.scenarios, *self.bases)}
        if len(self.points) == 1:
            known[ALL_SCENARIOS] = self.points[0]
        if scenario not in known:
            raise unknown("scenario", scenario, known)
        return [known[scenario]]

    def counterpart(self, posterior: Basis) -> Basis:
        """The point estimates that a posterior replaces: its own scenario's, or else the main."""
        own = [basis for basis in self.scenarios if basis.name == sampled_name(posterior.name)]
        return (own or self.points)[0]

    @cached_property
    def ssmus(self) -> dict[int, str]:
        """The name of every SSMU that the results know of, by its number."""
        tables = [self.table] if self.areas is None else [self.table, self.areas]
        numbers = {int(area) for table in tables for area in table["area"].dropna().unique()}
        return {area: self.area_name(area) for area in sorted(numbers)}

    def stock_in_words(self, group: str, area: int, species: str) -> str:
        """Such as "gentoo penguins at APW"."""
        return f"{stock_words(group, species)} at {self.area_name(area)}"

    def levels(self, unit: str) -> list[float]:
        """The limits that were run in this unit, from the lowest."""
        return [level.value for level in levels_in(self.table, unit)]

    @property
    def units(self) -> list[str]:
        """The units that limits were given in, starting with the one that has most risks."""
        used = [unit for unit in BENCHMARKS if self.levels(unit)]
        return sorted(used, key=lambda unit: -self.table[unit].count())

    @cached_property
    def key_levels(self) -> list[CatchLevel]:
        """The levels that the options are compared at: CCAMLR's limits, or the nearest run."""
        return key_levels_in(self.table)

    def with_levels_of_partial_plans(self, levels: list[CatchLevel]) -> list[CatchLevel]:
        """These levels, and a tonnage for each plan whose catch outside puts it at none of them."""
        levels = list(levels)
        for plan in self.outside_t:
            rows = self.table[self.table["option"] == plan]
            if all(rows_at(rows, level).empty for level in levels):
                levels += nearest_to_benchmarks(rows, "tonnes")[:1]
        return levels

    def limits_t(self, bases: list[Basis], level: CatchLevel) -> list[float]:
        """What a level comes to in tonnes a year, in each scenario or posterior behind these."""
        each = [member for basis in bases for member in self.members_of(basis) or [basis]]
        limits = (self.catches(basis, level)["limit_t"].median() for basis in each)
        return [limit for limit in limits if not math.isnan(limit)]

    def is_one_tonnage(self, bases: list[Basis], level: CatchLevel) -> bool:
        """Whether these can be compared at a level: a scale is a share of each one's own krill."""
        limits = self.limits_t(bases, level)
        return level.unit == "tonnes" or not limits or min(limits) >= (1 - UNEQUAL) * max(limits)

    def level(self, scale: float | None, tonnes: float | None) -> CatchLevel:
        """The level that a caller asks for, or by default the highest key level."""
        if scale is not None and tonnes is not None:
            raise InputError("Give a scale or tonnes, not both.")
        unit, wanted = ("tonnes", tonnes) if scale is None else ("scale", scale)
        if wanted is None:
            return max(self.key_levels)
        for value in self.levels(unit):
            if math.isclose(value, wanted):
                return CatchLevel(unit, value)
        if unit == "tonnes":  # The caller may know a plan by its own limit.
            whole_t = self.table["tonnes"][self.table["own_tonnes"] == wanted]
            if len(whole_t):
                return CatchLevel(unit, whole_t.iloc[0])
        run = ", ".join(f"{value:g}" for value in self.levels(unit)) or "none"
        raise InputError(f"There are no risks at {CatchLevel(unit, wanted).amount}. Run: {run}.")

    def catches(self, basis: Basis, level: CatchLevel) -> pd.DataFrame:
        """Each option's limit and catch in tonnes a year, and the fewest trials behind a risk."""
        if self.tonnage is None:
            return pd.DataFrame(columns=["limit_t", "catch_t", "trials"], dtype=float)
        return self.catches_by(basis, ["option"], level)

    def catches_by(
        self, basis: Basis, keys: list[str], level: CatchLevel | None = None
    ) -> pd.DataFrame:
        """The same for groups of cells, at one level or at all. There must be a `tonnage`."""
        assert self.tonnage is not None
        rows = self.tonnage if level is None else rows_at(self.tonnage, level)
        rows = rows[rows["scenario"].isin(basis.members)]
        groups = rows.assign(trials=rows["trials"] - rows["failed"]).groupby(keys, dropna=False)
        return groups.agg({"limit_t": "mean", "catch_t": "mean", "trials": "min"})

    def effects_of(self, basis: Basis) -> pd.DataFrame | None:
        """A basis's effects by whole catch, if these results have them."""
        return self._by_stock(basis, f"{self.prefix}effects", "effect", BANDS)

    def halving_of(self, basis: Basis) -> pd.DataFrame | None:
        """A basis's chances of halving by whole catch, if these results have them."""
        return self._by_stock(basis, "halving", "halving", ("fished", "unfished"))

    def _by_stock(
        self, basis: Basis, name: str, stem: str, columns: tuple[str, ...]
    ) -> pd.DataFrame | None:
        """The main case has a table of its own. Any other has such columns in outcomes.csv."""
        if not basis.future and (rows := self.rows_beside(name, basis)) is not None:
            return rows
        rows = self.outcomes_of(basis)
        if rows is None or f"{stem}_{columns[0]}" not in rows:
            return None
        rows = rows[rows["metric"] == "health"]
        return rows.assign(**{column: rows[f"{stem}_{column}"] for column in columns})

    @property
    def depleted_below(self) -> str:
        """The share of its unfished level below which a stock is depleted, such as "75%"."""
        return depleted_below(self.results, self._table_name)

    @property
    def fishing_years(self) -> int | None:
        """How many there were, if the results say."""
        return recorded_setting(self.results, self._table_name, "fishing_years")

    def period(self, name: str) -> str:
        """Such as "20 years of fishing", or only "fishing" if the results do not say how long."""
        years = recorded_setting(self.results, self._table_name, f"{name}_years")
        return name if years is None else f"{counted(years, 'year')} of {name}"

    def notes(self, bases: list[Basis]) -> list[Note]:
        """The cautions that belong beside a table or figure of all the plans."""
        return [*self.notes_of_any_plan(bases), *outside_notes(self.outside_t)]

    def notes_of_any_plan(self, bases: list[Basis]) -> list[Note]:
        """The cautions that hold whichever plan is looked at."""
        points = [name for basis in bases if not basis.is_posterior for name in basis.members]
        notes = [*edited_table_notes(self.results), *bases[0].changes.notes]
        notes += model_notes(self.results, self._table_name)
        notes += self.caveats.fit_notes(points if self.rests_on_fits else [])
        for basis in bases:
            if basis.is_posterior:
                for one in self.hypotheses_of(basis) or [basis]:
                    notes += self.caveats.posterior_notes(one.name)
        if self.tonnage is not None:
            run = self.tonnage["scenario"].isin([name for b in bases for name in b.members])
            if failed := int(self.tonnage["failed"][run].sum()):
                notes.append(
                    Note(f"{failed:,} of the trials failed and are left out: risks may be too low.")
                )
        return notes


def risks_in(source: ResultsSources) -> list[Risks]:
    """Every set of risks in some results. `run` has two: today's, and then the paper's."""
    results = open_results(source)
    return [Risks(results, prefix) for prefix in (TODAY, "") if has_risks(results, prefix)]
