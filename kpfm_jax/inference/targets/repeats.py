"""Rows of targets that say the same thing twice, in one table or in several."""

import math
from collections.abc import Sequence

import numpy as np

from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.tabular.account import MERGED
from kpfm_jax.files.tabular.tables import Row
from kpfm_jax.inference.observations.term import Term, terms_by_kind
from kpfm_jax.inference.targets.target import Read, Target

EXACT_REPEAT = "exact repeat of an earlier row"
# Recounts of one colony in one season seldom differ by more than this factor.
UNLIKE_BEYOND = 3

_REMEDY_FOR_COUNTS = (
    "If they are of different species, colonies or things counted, give each its own series, as "
    'with columns = { series = ["site", "species"] }.'
)
_REMEDIES = {
    "biomass": "If they are parts of one area, such as strata, add them up. If they are by "
    "different ships or methods, give each its own series.",
    "density": "If they are parts of one area, such as strata, give their mean, weighted by area. "
    "If they are by different ships or methods, give each its own series.",
}

SeriesName = tuple[str, int, str, tuple[int, ...], str]  # kind, stock, species, SSMUs and name


class Repeats:
    """Sifts tables in turn, remembering what the earlier ones held."""

    def __init__(self, terms: Sequence[type[Term]], keep_single_counts: bool = False) -> None:
        self._terms = terms_by_kind(terms)
        self._keep_single_counts = keep_single_counts
        self._direct: dict[tuple[object, ...], tuple[str, set[tuple[str, ...]]]] = {}
        self._series: dict[SeriesName, list[set[tuple[int, float]]]] = {}

    def sifted(self, read: Read, source: str) -> list[Target]:
        """Ratios and abundances once each, then a row for each year of each series of counts."""
        used, series = [], dict[SeriesName, dict[int, Read]]()
        for target, row in read:
            if self._terms[target.kind].is_in_series:
                of = target.kind, target.stock, target.species, target.covers
                years = series.setdefault((*of, target.series.casefold()), {})
                years.setdefault(target.year, []).append((target, row))
            elif self._is_new(target, row, source):
                used.append(target._replace(series=""))
            else:
                row.leave_out(EXACT_REPEAT)
        every = [years for name, years in series.items() if self._shows_a_new_trend(name, years)]
        merged = [repeats for years in every for repeats in years.values()]
        for kind in dict.fromkeys(repeats[0][0].kind for repeats in merged):
            _warn_of_unlike([repeats for repeats in merged if repeats[0][0].kind == kind], kind)
        for years in every:
            first = next(iter(years.values()))[0][0]
            where = " ".join(map(str, first.covers or [first.area]))
            if _is_long_run(first.covers):
                where = f"{first.covers[0]} to {first.covers[-1]}"
            name = first.series or first.kind
            of_what = first.species or first.group
            if first.kind != "index" and first.stock >= 0:  # A colony may have several kinds.
                of_what = f"{first.kind} of {of_what}"
            label = f"{name} ({of_what} {where}, {source})"
            used += [_merged(years[year])._replace(series=label) for year in sorted(years)]
        return used

    def _is_new(self, target: Target, row: Row, source: str) -> bool:
        """Within a table, rows that differ in any cell may be two surveys that happen to agree."""
        of = target.group, target.species, target.area, target.covers, target.year
        content = (*of, target.value, target.kind, target.details)
        first_source, seen = self._direct.setdefault(content, (source, set()))
        details = (
            target.series.casefold(),
            repr((target.cv, target.low, target.high)),
            *row.extras().values(),
        )
        is_new = source == first_source and details not in seen
        seen.add(details)
        return is_new

    def _shows_a_new_trend(self, name: SeriesName, years: dict[int, Read]) -> bool:
        rows = [pair for repeats in years.values() for pair in repeats]
        counts = {(target.year, target.value) for target, _ in rows}
        earlier = self._series.setdefault(name, [])
        # With a free level, one year alone shows nothing; but a count tells its colony's size.
        is_lone = len(years) == 1 and self._terms[name[0]].has_free_levels
        is_lone &= not (name[0] == "index" and self._keep_single_counts)
        if is_lone or any(counts <= other for other in earlier):
            for _, row in rows:
                row.leave_out("series with one usable year" if is_lone else EXACT_REPEAT)
            return False
        if any(len(counts & other) > 1 for other in earlier):
            notify(
                f"{rows[0][1].table.name} repeats some counts of a series in an earlier table, so "
                "they count double. Put each series in one table."
            )
        earlier.append(counts)
        return True


def _is_long_run(ssmus: tuple[int, ...]) -> bool:
    return len(ssmus) > 3 and len(ssmus) == ssmus[-1] - ssmus[0] + 1


def _warn_of_unlike(groups: list[Read], kind: str) -> None:
    """Tell of merged rows of this kind that may be of different things."""

    def spread(repeats: Read) -> float:
        values = [target.value for target, _ in repeats if target.value > 0] or [1.0]
        return max(values) / min(values)

    # Equal counts or densities lose nothing by merging, but two equal parts of a biomass do.
    merged = [repeats for repeats in groups if spread(repeats) > 1 or kind == "biomass"]
    unlike = [repeats for repeats in merged if spread(repeats) >= UNLIKE_BEYOND]
    differing = dict.fromkeys(
        repr(title)
        for repeats in merged
        for title in repeats[0][1].extras()
        if len({row.extras().get(title) for _, row in repeats}) > 1
    )
    if not (unlike or differing):
        return
    target, row = (worst := max(merged, key=lambda repeats: (spread(repeats), len(repeats))))[0]
    what = "counts" if kind == "index" else "values"
    notify(
        f"{row.table.name}: rows of one series and year are merged as repeats, but their {what} "
        f"differ by up to {spread(worst):,.3g} times ({target.series or target.group} in "
        f"{target.year})"
        + (f", and they differ in {listed(differing)}" if differing else "")
        + f". {_REMEDIES.get(kind, _REMEDY_FOR_COUNTS)}"
    )


def _merged(read: Read) -> Target:
    """The geometric mean of one year's distinct counts.

    Repeats share a colony, a season and often an observer, so they earn no extra precision: the
    log variance is their mean stated one, or their scatter if that is larger.
    """
    repeats = list(
        {
            repr((target.value, target.cv, target.low, target.high)): target for target, _ in read
        }.values()
    )
    for _, row in read[1:]:
        row.leave_out(MERGED)
    if len(repeats) == 1:
        return repeats[0]
    if any(target.value == 0 for target in repeats):  # which has no log
        mean = sum(target.value for target in repeats) / len(repeats)
        return repeats[0]._replace(value=mean, cv=math.nan, low=math.nan, high=math.nan)
    logs = np.log([(target.value, target.low, target.high) for target in repeats])
    value, low, high = np.exp(logs.mean(axis=0))
    stated = [math.log1p(target.cv * target.cv) for target in repeats if not math.isnan(target.cv)]
    scatter = float(np.var(logs[:, 0] - logs[0, 0], ddof=1))
    variance = max(sum(stated) / len(stated) if stated else 0.0, scatter)
    # The cap keeps the CV finite for counts that disagree absurdly.
    cv = math.sqrt(math.expm1(min(variance, 100))) if stated or scatter else math.nan
    return repeats[0]._replace(value=value, cv=cv, low=low, high=high)
