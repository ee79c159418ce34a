"""A programme laid on a model, and the data that it would gather in a trial.

What each row is expected to be, and its errors, come from the observation terms of the fit.
"""

import json
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Integer

from kpfm_jax.analyses.monitor.settings import KINDS, OF_KRILL, Programme, Series
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.posterior import Posterior
from kpfm_jax.inference.observations.krill_surveys import KrillSurveys
from kpfm_jax.inference.observations.term import Term, all_terms, terms_by_kind
from kpfm_jax.inference.settings import Errors
from kpfm_jax.management.regions import ssmus_in, stocks_in
from kpfm_jax.models.places import SPECIES, Layout
from kpfm_jax.models.present.assumptions import ColonySds, count_variances, lasting_covariance

MOST_ROWS = 20_000  # of one programme


class Survey(NamedTuple):
    """One series: of one stock, or of one SSMU's krill."""

    kind: str  # as a programme names it
    ssmu: int  # from 0
    years: Integer[np.ndarray, "row"]  # of the projection, from 1
    rows: Integer[np.ndarray, "row"]  # among the rows of all the terms, one after another
    error_root: Float[np.ndarray, "row row"]  # of the covariance of its errors
    has_a_scale: bool  # whether its level says anything, or only its changes do
    stream: int  # of its random errors, so that it has the same ones in every programme

    def observed(self, expected: np.ndarray, seed: int, first_trial: int) -> np.ndarray:
        """Its data [..., row, trial], given what is `expected` of every term's rows in a chunk."""
        generator = np.random.default_rng([seed, self.stream, first_trial])
        errors = self.error_root @ generator.standard_normal((len(self.rows), expected.shape[-1]))
        return expected[..., self.rows, :] + errors


class Surveys(NamedTuple):
    """Some programmes' series, and the terms that predict their rows."""

    terms: tuple[Term, ...]
    by_programme: tuple[tuple[Survey, ...], ...]


class FittedErrors(NamedTuple):
    """The errors that fits found. One set serves every hypothesis, since they are the survey's."""

    colony_sds: ColonySds
    term_sds: dict[str, float]  # by the name of the unknown

    @classmethod
    def of(cls, colony_sds: ColonySds, posteriors: Sequence[Posterior]) -> "FittedErrors":
        """Each term's sd is its median in the first of these fits that estimated it."""
        medians: dict[str, float] = {}
        for posterior in posteriors:
            if posterior.has_states:
                shared = json.loads(posterior.facts["state_space"])["shared"]
                for name, median in zip(shared["name"], shared["median"], strict=True):
                    medians.setdefault(name, median)
        return cls(colony_sds, medians)


def surveys_of(
    programmes: Sequence[Programme], layout: Layout, years: int, errors: FittedErrors
) -> Surveys:
    """The programmes' series in so many years after the history."""
    stated: list[tuple[int, Series, pd.DataFrame]] = []
    for index, programme in enumerate(programmes):
        try:
            own = [
                (one, rows) for one in programme.all_series for rows in _rows(one, layout, years)
            ]
        except InputError as error:
            raise InputError(f"Programme {programme.name!r}: {error}") from None
        if sum(len(rows) for _, rows in own) > MOST_ROWS:
            raise InputError(f"Programme {programme.name!r} has over {MOST_ROWS:,} observations.")
        stated += [(index, *pair) for pair in own]
    table = pd.concat(
        [rows.assign(series=number) for number, (*_, rows) in enumerate(stated)], ignore_index=True
    )

    terms, in_order = [], []
    for kind in dict.fromkeys(terms_by_kind(all_terms())[name] for name in table["kind"]):
        rows, starts = kind.in_order(table), kind.unknowns(kind.in_order(table))
        term = kind.of(rows, 1, tuple(starts))
        values = np.array([errors.term_sds.get(x.name, start) for x, start in starts.items()])
        # An acoustic density is the one kind here whose level is known, up to its catchability.
        level_sd = term.level_sd(Errors()) if isinstance(term, KrillSurveys) else np.nan
        in_order.append(
            rows.assign(sd=np.asarray(term.spread(values, Errors())), level_sd=level_sd)
        )
        terms.append(term)
    by_series = pd.concat(in_order, ignore_index=True).groupby("series")

    surveys: list[list[Survey]] = [[] for _ in programmes]
    for number, (index, settings, _) in enumerate(stated):
        own = by_series.get_group(number)
        first = own.iloc[0]
        label = f"{settings.kind} {first['area']} {first['stock']}"
        repeats = sum(one.stream // 100 == zlib.crc32(label.encode()) for one in surveys[index])
        surveys[index].append(
            Survey(
                settings.kind,
                int(first["area"]) - 1,
                own["year"].to_numpy(),
                own.index.to_numpy(),
                np.linalg.cholesky(_covariance(settings, own, errors.colony_sds)),
                not np.isnan(first["level_sd"]),
                100 * zlib.crc32(label.encode()) + repeats,
            )
        )
    return Surveys(tuple(terms), tuple(map(tuple, surveys)))


def _rows(settings: Series, layout: Layout, years: int) -> list[pd.DataFrame]:
    """For each series that these settings stand for, its rows as the terms read them."""
    kind = KINDS[settings.kind]
    if settings.kind in OF_KRILL:
        places = [
            (int(ssmu) + 1, -1, "krill") for ssmu in np.flatnonzero(ssmus_in(settings, layout))
        ]
    else:
        # A model that does not tell species apart has them all in its penguins.
        is_split = any(stock.species for stock in layout.stocks)
        species = "penguins" if settings.species in SPECIES and not is_split else settings.species
        stocks = {index: layout.stocks[index] for index in stocks_in(settings, species, layout)}
        places = [(stock.area, index, stock.group) for index, stock in stocks.items()]
    blank = dict.fromkeys(("cv", "low", "high"), np.nan) | {"source": "", "value": 1.0}
    rows = pd.DataFrame({"year": _years(settings, layout, years), "kind": kind, **blank})
    found = []
    for area, stock, group in places:
        facts = terms_by_kind(all_terms())[kind].facts_of(layout, (area,))
        if isinstance(facts, str):
            raise InputError(f"there can be no {settings.kind} series: {facts}.")
        covers = [(area,)] * len(rows)
        found.append(rows.assign(area=area, stock=stock, group=group, covers=covers, **facts))
    return found


def _years(settings: Series, layout: Layout, last: int) -> list[int]:
    """Its years of the projection, from 1. They may be stated so, or as calendar years."""
    if settings.years is None:
        return sorted({1, *range(settings.every, last + 1, settings.every)})
    since = {x - layout.last_year if x > layout.last_year else x: x for x in settings.years}
    projected = f"{layout.last_year + 1} to {layout.last_year + last}, or 1 to {last}"
    if min(since) > last:
        raise InputError(f"a {settings.kind} series has none of the years of fishing, {projected}.")
    if outside := [stated for year, stated in since.items() if year > last]:
        notify(f"A programme's years {listed(outside)} are not used: fishing is in {projected}.")
    return sorted(year for year in since if year <= last)


def _covariance(settings: Series, rows: pd.DataFrame, colony_sds: ColonySds) -> Array:
    """That of a series' log errors [row, row], as a mean over its colonies."""
    years, each = rows["year"].to_numpy(), np.eye(len(rows))
    if settings.kind == "counts" and settings.sd is None:
        lasting, yearly = count_variances(colony_sds, settings.colonies, np.arange(years.max() + 1))
        return lasting_covariance(lasting, years - years.min()) + (yearly + 1e-12) * each
    sd = rows["sd"].to_numpy() if settings.sd is None else settings.sd
    return sd**2 / settings.colonies * each + np.nan_to_num(rows["level_sd"].iloc[0]) ** 2
