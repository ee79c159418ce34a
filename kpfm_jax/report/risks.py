"""The risk table, sorted by what each risk rests on and by catch level."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.management.settings import (
    LIMITS_2022,
    PRECAUTIONARY_TONNES,
    TRIGGER_SCALE,
    TRIGGER_TONNES,
)
from kpfm_jax.models.places import ALL_SCENARIOS, stock_words
from kpfm_jax.report.blocks import Note
from kpfm_jax.report.caveats import (
    UNCONVERGED,
    Caveats,
    flagged,
    model_notes,
    outside_notes,
    posterior_words,
    sampled_name,
)
from kpfm_jax.report.style import area_names, short, stock_names
from kpfm_jax.report.tables import optional, record_behind, recorded_setting, required, within
from kpfm_jax.report.words import capitalised, counted

UNEQUAL = 0.05  # catches that differ by a smaller share are treated as the same
# CCAMLR's two limits, and the scales that stand for them in Watters et al. (2013).
BENCHMARKS = {
    "scale": {"trigger level": TRIGGER_SCALE, "regional limit": 1.0},
    "tonnes": {"trigger level": TRIGGER_TONNES, "regional limit": PRECAUTIONARY_TONNES},
}


class CatchLevel(NamedTuple):
    """A catch limit, whose `unit` is `scale` or `tonnes`."""

    unit: str
    value: float

    @property
    def benchmark(self) -> str | None:
        """Which of CCAMLR's two limits this is, if either. A scale never is: its tonnage varies."""
        return self.stands_for if self.unit == "tonnes" else None

    @property
    def stands_for(self) -> str | None:
        """The limit that it is, or that the paper takes it for."""
        marks = BENCHMARKS[self.unit].items()
        return next((name for name, at in marks if math.isclose(at, self.value)), None)

    @property
    def amount(self) -> str:
        """Such as "scale 0.5" or "620,000 t a year"."""
        return f"scale {self.value:g}" if self.unit == "scale" else f"{self.value:,.0f} t a year"

    @property
    def words(self) -> str:
        """What a sentence calls it."""
        return f"the {self.benchmark} ({self.amount})" if self.benchmark else self.amount


@dataclass(frozen=True, eq=False)
class Basis:
    """What a set of risks rests on: one scenario, the average of several, or a posterior."""

    name: str  # as in risk.csv
    words: str  # in a sentence
    flaw: str
    is_posterior: bool
    members: tuple[str, ...]  # the scenarios that were run
    rows: pd.DataFrame

    @property
    def title(self) -> str:
        """Its name in a figure or a table, with any flaw."""
        return flagged(capitalised(self.words.removeprefix("the ")), self.flaw)

    def at(self, level: CatchLevel) -> pd.DataFrame:
        """Its risks at one level."""
        return rows_at(self.rows, level)

    def interval(self, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
        """Around some of its risks: a posterior's 90% interval, an average's range over the
        scenarios, or else two standard errors. `interval_words` says which.
        """
        if self.is_posterior:
            return rows["low"], rows["high"]
        if "lowest" in rows:
            return rows["lowest"], rows["highest"]
        return (rows["risk"] - 2 * rows["se"]).clip(0), (rows["risk"] + 2 * rows["se"]).clip(0, 1)

    @property
    def interval_words(self) -> str:
        """What `interval` shows."""
        if self.is_posterior:
            return "the posterior's 90% interval"
        is_average = "lowest" in self.rows
        return "the range over scenarios" if is_average else "two standard errors either side"


def rows_at(table: pd.DataFrame, level: CatchLevel) -> pd.DataFrame:
    """The rows of a table with `scale` and `tonnes` columns at one level."""
    return table[table[level.unit] == level.value]


def has_risks(results: Results) -> bool:
    """Whether the results hold any risk."""
    table = optional(results, "risk")
    return table is not None and bool(table["risk"].notna().any())


class Risks:
    """The risks in some results. Those of cells in which every trial failed are left out."""

    def __init__(self, source: ResultsSources) -> None:
        self.results = results = open_results(source)
        self.caveats = Caveats(results)
        self._record = record = record_behind(results, "risk")
        # `risk` without --parameters ignores any fits that share its folder.
        self.rests_on_fits = record["command"] != "kpfm risk" or "parameters" in record["settings"]
        self.areas = optional(results, "areas")
        self.area_name, self.stock_name = area_names(self.areas), stock_names(self.areas)
        self._saved_tonnage = optional(results, "tonnage")
        self.tonnage = None if self._saved_tonnage is None else self.levelled(self._saved_tonnage)
        self.table = self.levelled(required(results, "risk")).dropna(subset="risk")
        self.table["species"] = self.table.get("species", "")
        if self.table.empty:
            raise InputError("risk.csv holds no risks. Run `kpfm risk` again.")
        self.options = list(self.table["option"].unique())

        each = {str(name): rows for name, rows in self.table.groupby("scenario", sort=False)}
        self.posteriors = [
            Basis(name, posterior_words(name), self.caveats.of_posterior(name), True, (name,), rows)
            for name, rows in each.items()
            if "low" in rows and rows["low"].notna().any()
        ]
        others = {ALL_SCENARIOS, *(basis.name for basis in self.posteriors)}
        flaws = {name: self.caveats.of_fit(name) if self.rests_on_fits else "" for name in each}
        self.scenarios = [
            Basis(name, f"scenario {short(name)}", flaws[name], False, (name,), rows)
            for name, rows in each.items()
            if name not in others
        ]
        self.points = self.scenarios
        # Scenarios with no stock in common have no average worth showing.
        if (
            ALL_SCENARIOS in each
            and len(self.scenarios) != 1
            and "health" in set(each[ALL_SCENARIOS].metric)
        ):
            members = tuple(basis.name for basis in self.scenarios)
            flaw = UNCONVERGED if any(basis.flaw for basis in self.scenarios) else ""
            words = f"the average of {len(members) or 'the'} scenarios"
            self.points = [
                Basis(ALL_SCENARIOS, words, flaw, False, members, self._ranged(each[ALL_SCENARIOS]))
            ]
        # The first of these gives the headline, and the others stand beside it.
        self.bases = [*self.points, *self.posteriors] or [
            Basis(ALL_SCENARIOS, "the average of the scenarios", "", False, (), self.table)
        ]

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

    def levelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with both `scale` and `tonnes`, of which each row has one.

        A plan that is a table of tonnes is scaled by that table, not by the regional limit, so
        its level is given in tonnes.
        """
        table = table.assign(tonnes=table.get("tonnes", math.nan)).reset_index(drop=True)
        tabled = [
            str(settings.get("name"))
            for settings in within(self._record["settings"])
            if settings.get("strategy") == "tonnes" or settings.get("option") == LIMITS_2022
        ]
        moved = table["option"].isin(tabled) & table["scale"].notna()
        moved &= table["harvest_rate"].isna() if "harvest_rate" in table else True
        if moved.any() and self._saved_tonnage is not None:
            cell = ["option", "scale"]
            saved = self._saved_tonnage
            saved = saved.assign(limit_t=saved["limit_t"] - saved.get("outside_t", 0))
            limits = saved.groupby(cell)["limit_t"].mean().round()
            table.loc[moved, "tonnes"] = table.loc[moved, cell].join(limits, on=cell)["limit_t"]
            table.loc[moved, "scale"] = math.nan
        return table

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

    def stock_in_words(self, row: pd.Series) -> str:
        """Such as "gentoo penguins at APW"."""
        return f"{stock_words(row['group'], row['species'])} at {self.area_name(row['area'])}"

    def levels(self, unit: str) -> list[float]:
        """The limits that were run in this unit, from the lowest."""
        return sorted(self.table[unit].dropna().unique())

    @property
    def units(self) -> list[str]:
        """The units that limits were given in, starting with the one that has most risks."""
        present = [unit for unit in BENCHMARKS if self.levels(unit)]
        return sorted(present, key=lambda unit: -self.table[unit].count())

    @property
    def key_levels(self) -> list[CatchLevel]:
        """The levels that the answer is given at: in tonnes, unless none was run."""
        return self.nearest_benchmarks("tonnes") or self.nearest_benchmarks("scale")

    def nearest_benchmarks(self, unit: str) -> list[CatchLevel]:
        """In one unit, the trigger level and the regional limit, or the nearest that were run."""
        fished = [value for value in self.levels(unit) if value > 0] or self.levels(unit)
        found = []
        for mark in BENCHMARKS[unit].values() if fished else ():
            distances = [abs(math.log(value / mark)) if value else 0 for value in fished]
            found.append(CatchLevel(unit, fished[distances.index(min(distances))]))
        return list(dict.fromkeys(found))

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

    def period(self, name: str) -> str:
        """Such as "20 years of fishing", or only "fishing" if the results do not say how long."""
        years = recorded_setting(self.results, "risk", f"{name}_years")
        return name if years is None else f"{counted(years, 'year')} of {name}"

    def notes(self, bases: list[Basis]) -> list[Note]:
        """The warnings that belong beside these risks."""
        points = [name for basis in bases if not basis.is_posterior for name in basis.members]
        notes = [*model_notes(self.results, "risk"), *outside_notes(self.tonnage)]
        notes += self.caveats.fit_notes(points if self.rests_on_fits else [])
        for basis in bases:
            notes += self.caveats.posterior_notes(basis.name) if basis.is_posterior else []
        if self.tonnage is not None:
            run = self.tonnage["scenario"].isin([name for b in bases for name in b.members])
            if failed := int(self.tonnage["failed"][run].sum()):
                notes.append(
                    Note(f"{failed:,} of the trials failed and are left out: risks may be too low.")
                )
        return notes
