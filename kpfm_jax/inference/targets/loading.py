"""What a scenario is fitted to: the built-in calendar, and users' own ratios and counts."""

from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import new_ledger, notify, told_last
from kpfm_jax.files.scenarios.bundled import (
    BUILT_IN_TARGETS,
    USUAL_FIRST_YEAR,
    data_folder,
    has_usual_ssmus,
)
from kpfm_jax.files.tabular.account import NOT_KEPT
from kpfm_jax.files.tabular.mapping import MappedTable, TableSource, table_source
from kpfm_jax.inference.observations.term import Term, all_terms
from kpfm_jax.inference.targets.repeats import Repeats
from kpfm_jax.inference.targets.rows import read_target_rows
from kpfm_jax.models.places import Layout

TargetsGiven = TableSource | Sequence[TableSource] | None


@dataclass(frozen=True, eq=False)
class Targets:
    """The usable rows of some tables, and an account of all their rows.

    `rows` has `source` and the fields of `Target`; an index's `series` is unique to its source and
    stock. `usage` has `source`, `reason` and `rows`, and the reason for those in `rows` is "used".
    """

    rows: pd.DataFrame
    usage: pd.DataFrame
    interpolated: bool = False  # whether the annual targets, which are not observations, are here
    public_sources: tuple[str, ...] = ()  # those that are not the user's own
    terms: tuple[type[Term], ...] = field(default_factory=all_terms)  # the kinds that rows may be


def load_targets(
    sources: Sequence[TableSource] | TableSource,
    scenario: Layout,
    last_year: int | None = None,
    by_species: bool = False,
    public: Collection[Path] = (),
    own_terms: Sequence[type] = (),
) -> Targets:
    """Targets for a scenario from built-in names, files, data frames or `MappedTable`s.

    Years after the scenario's history are kept, unless they are after `last_year`. With
    `by_species`, penguins keep their species, and a colony's only count is kept, for its size.
    Warnings about the built-in targets, and the files that are `public`, come after the others.
    """
    sources = sources if isinstance(sources, list | tuple) else [sources]
    terms = all_terms(own_terms)
    rows, usage, repeats = [], [], Repeats(terms, keep_single_counts=by_species)
    public_sources = []
    for name, source in _named(sources).items():
        built_in = _built_in_name(source)
        if built_in:
            source = replace(source, file=_built_in(built_in, scenario))
        is_public = bool(built_in) or (isinstance(source.file, Path) and source.file in public)
        if is_public:
            public_sources.append(name)
        with told_last() if is_public else nullcontext():
            # The calendar's spare columns are not the user's.
            with new_ledger() if built_in else nullcontext():
                table, read = read_target_rows(source, scenario, last_year, name, by_species, terms)
            used = repeats.sifted(read, name)
            unused = table.account.left_out()
            for reason in unused.keys() - {NOT_KEPT} if built_in else ():
                notify(f"{name}: {unused[reason]} of its rows are not used: {reason}.")
        rows += [{"source": name} | target.as_row() for target in used]
        usage += [(name, "used", len(used)), *((name, *pair) for pair in unused.most_common())]
    if not rows:
        reasons = "; ".join(f"{name}: {reason}, {n}" for name, reason, n in usage if n)
        names = ", ".join(dict.fromkeys(name for name, _, _ in usage)) or "the targets"
        raise InputError(
            f"No row of {names} can be used with scenario {scenario.name} "
            f"({reasons or 'there are no rows'}). Check the groups, species, areas and years."
        )
    kinds = {row["kind"] for row in rows}
    for term in terms[len(terms) - len(own_terms) :]:
        if kinds.isdisjoint(term.kinds):
            notify(f"{term.__name__} is not used: no usable row has the `kind` {term.kinds[0]!r}.")
    return Targets(
        pd.DataFrame(rows),
        pd.DataFrame(usage, columns=["source", "reason", "rows"]),
        are_interpolated(sources),
        tuple(public_sources),
        terms,
    )


def are_interpolated(sources: Sequence[TableSource]) -> bool:
    """Whether the built-in annual targets, which suit no likelihood, are among these."""
    return "annual" in map(_built_in_name, _named(sources).values())


def _built_in_name(source: MappedTable) -> str:
    name = source.file.strip().lower() if isinstance(source.file, str) else ""
    return name if name in BUILT_IN_TARGETS else ""


def _named(sources: Sequence[TableSource]) -> dict[str, MappedTable]:
    """Each source under a short name of its own."""
    named: dict[str, MappedTable] = {}
    seen = []
    for given in sources:
        given = table_source(given, names=BUILT_IN_TARGETS)
        source = given if isinstance(given, MappedTable) else MappedTable(given)
        file, identity = source.file, object()
        if isinstance(file, pd.DataFrame):
            name, identity = "table", id(file)
        elif name := _built_in_name(source):
            identity = name
        elif not Path(file).suffix and not Path(file).exists():
            raise InputError(
                f"There are no targets {str(file)!r}. Name a file, or one of "
                f"{', '.join(BUILT_IN_TARGETS)}."
            )
        else:
            name, identity = Path(file).name, Path(file).resolve()
        reading = (identity, replace(source, file=""))
        if reading in seen:
            raise InputError(f"The targets {name} are given twice, and would count double.")
        seen.append(reading)
        unique, copy = name, 1
        while unique in named:
            copy += 1
            unique = f"{name} ({copy})"
        named[unique] = source
    return named


def _built_in(name: str, scenario: Layout) -> pd.DataFrame:
    if not has_usual_ssmus(scenario) or scenario.first_year != USUAL_FIRST_YEAR:
        raise InputError(
            f"The built-in targets {name!r} are for the 15 usual SSMUs from {USUAL_FIRST_YEAR}, "
            f"and scenario {scenario.name} has other areas or another first year. Give your own "
            "table with --targets FILE."
        )
    if name == "synoptic":
        return pd.read_csv(data_folder() / "targets" / "synoptic.csv")
    calendar = pd.read_csv(data_folder() / "targets" / "calendar.csv")
    chosen = calendar[(calendar["point"] == "empirical") == (name == "empirical")]
    if name != "annual":
        return chosen
    rows = []
    for (group, area), points in chosen.sort_values("year").groupby(["group", "area"]):
        years = np.arange(USUAL_FIRST_YEAR, points["year"].max() + 1)
        logs = np.interp(years, [USUAL_FIRST_YEAR, *points["year"]], np.log([1, *points["ratio"]]))
        rows += [(group, area, *point) for point in zip(years, np.exp(logs), strict=True)]
    return pd.DataFrame(rows, columns=["group", "area", "year", "ratio"])
