"""What a scenario is fitted to: the built-in calendar, and users' own ratios and counts."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.errors import InputError
from kpfm_jax.inputs.bundled import USUAL_FIRST_YEAR, are_usual_ssmus, data_folder
from kpfm_jax.inputs.scenario import Scenario
from kpfm_jax.inputs.tables import TableSource
from kpfm_jax.inputs.target_rows import Target, TargetSource, read_target_rows

__all__ = ["BUILT_IN_TARGETS", "TargetSource", "Targets", "load_targets"]

BUILT_IN_TARGETS = ("benchmarks", "empirical", "annual")


@dataclass(frozen=True, eq=False)
class Targets:
    """The usable rows of some tables, and an account of all their rows.

    `rows` has `source` and the fields of `Target`; an index's `series` is unique to its source and
    stock. `usage` has `source`, `reason` and `rows`, and the reason for those in `rows` is "used".
    """

    rows: pd.DataFrame
    usage: pd.DataFrame


def load_targets(
    sources: Sequence[TableSource | TargetSource] | TableSource | TargetSource,
    scenario: Scenario,
    last_year: int | None = None,
) -> Targets:
    """Targets for a scenario from built-in names, files, data frames or `TargetSource`s.

    Years after the scenario's history are kept, unless they are after `last_year`.
    """
    if isinstance(sources, TableSource | TargetSource):
        sources = [sources]
    rows, usage = [], []
    for name, source in _named(sources, scenario).items():
        label = name if isinstance(source.file, pd.DataFrame) else str(source.file)
        outcomes = list(read_target_rows(source, scenario, last_year, label))
        unused = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
        used = _in_series([row for row in outcomes if isinstance(row, Target)], name, unused)
        rows += [(name, *target) for target in used]
        usage += [(name, "used", len(used))]
        usage += [(name, reason, count) for reason, count in unused.most_common() if count]
    if not rows:
        reasons = "; ".join(f"{name}: {reason}, {n}" for name, reason, n in usage if n)
        names = ", ".join(dict.fromkeys(name for name, _, _ in usage)) or "the targets"
        raise InputError(
            f"No row of {names} can be used with scenario {scenario.name} "
            f"({reasons or 'there are no rows'}). Check the groups, areas and years."
        )
    return Targets(
        pd.DataFrame(rows, columns=["source", *Target._fields]),
        pd.DataFrame(usage, columns=["source", "reason", "rows"]),
    )


def _named(
    sources: Sequence[TableSource | TargetSource], scenario: Scenario
) -> dict[str, TargetSource]:
    """Each source under a short name of its own."""
    named: dict[str, TargetSource] = {}
    seen = []
    for given in sources:
        source = given if isinstance(given, TargetSource) else TargetSource(given)
        file, identity = source.file, object()
        if isinstance(file, pd.DataFrame):
            name, identity = "table", id(file)
        elif isinstance(file, str) and file.strip().lower() in BUILT_IN_TARGETS:
            name = identity = file.strip().lower()
            table = _built_in(name, scenario)
            source = TargetSource(table, source.columns, source.constants, source.keep)
        elif not Path(file).suffix and not Path(file).exists():
            raise InputError(
                f"There are no targets {str(file)!r}. Name a file, or one of "
                f"{', '.join(BUILT_IN_TARGETS)}."
            )
        else:
            name, identity = Path(file).name, Path(file).resolve()
        reading = (identity, source.columns, source.constants, source.keep)
        if reading in seen:
            raise InputError(f"The targets {name} are given twice, and would count double.")
        seen.append(reading)
        unique, copy = name, 1
        while unique in named:
            copy += 1
            unique = f"{name} ({copy})"
        named[unique] = source
    return named


def _built_in(name: str, scenario: Scenario) -> pd.DataFrame:
    ssmus = [area.name for area in scenario.areas[: scenario.n_ssmus]]
    if not are_usual_ssmus(ssmus) or scenario.first_year != USUAL_FIRST_YEAR:
        raise InputError(
            f"The built-in targets {name!r} are for the 15 usual SSMUs from {USUAL_FIRST_YEAR}, "
            f"and scenario {scenario.name} has other areas or another first year. Give your own "
            "table with --targets FILE."
        )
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


def _in_series(targets: list[Target], source: str, unused: Counter[str]) -> list[Target]:
    """The targets, with one row for each year of each series that can show a trend."""
    used = [target for target in targets if target.kind != "index"]
    series: dict[tuple[int, str], dict[int, list[Target]]] = {}
    for target in targets:
        if target.kind == "index":
            years = series.setdefault((target.stock, target.series.casefold()), {})
            years.setdefault(target.year, []).append(target)
    for years in series.values():
        counts = [target for repeats in years.values() for target in repeats]
        if len(years) == 1:
            unused["series with one usable year"] += len(counts)
            continue
        unused["repeat within a series and year, merged"] += len(counts) - len(years)
        first = counts[0]
        label = f"{first.series or 'index'} ({first.group} {first.area}, {source})"
        used += [_merged(years[year])._replace(series=label) for year in sorted(years)]
    return used


def _merged(repeats: list[Target]) -> Target:
    """The geometric mean of one year's counts.

    Repeats share a colony, a season and often an observer, so they earn no extra precision: the
    log variance is their mean stated one, or their scatter if that is larger.
    """
    if len(repeats) == 1:
        return repeats[0]
    logs = np.log([(target.value, target.low, target.high) for target in repeats])
    value, low, high = np.exp(logs.mean(axis=0))
    stated = [math.log1p(target.cv * target.cv) for target in repeats if not math.isnan(target.cv)]
    scatter = float(np.var(logs[:, 0] - logs[0, 0], ddof=1))
    variance = max(sum(stated) / len(stated) if stated else 0.0, scatter)
    # The cap keeps the CV finite for counts that disagree absurdly.
    cv = math.sqrt(math.expm1(min(variance, 100))) if stated or scatter else math.nan
    return repeats[0]._replace(value=value, cv=cv, low=low, high=high)
