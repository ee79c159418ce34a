"""Values that cannot be what their table says they are, such as a biomass in million tonnes."""

from collections.abc import Iterable

import numpy as np

from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.tabular.tables import Row
from kpfm_jax.inference.targets.target import Read, Target
from kpfm_jax.models.places import GRAMS_PER_TONNE

# In g/m². Acoustic surveys of whole strata find from a few to a few hundred.
LARGEST_DENSITY = 5000
LEAST_DENSITY_OF_A_BIOMASS = 0.01
USUAL_DENSITIES = (1, 1000)
# Fractions up to this size are taken for rates, shares or percentages, and not for mean counts.
LARGEST_RATE = 100
# Where an index may have any scale, only what could be a share or chicks per nest is suspect.
LARGEST_RATE_AS_AN_INDEX = 3

_KRILL_UNITS = "A biomass is in tonnes, not thousands or millions of them, and a density in g/m²."


def check_scales(read: Read, has_colony_sizes: bool) -> None:
    """Refuse a krill survey that no sea could yield, and warn of series of an unlikely size.

    A fit that `has_colony_sizes`, as `update` has, takes an index for a number of nests or pups.
    """
    surveys = [(target, row) for target, row in read if target.kind in ("density", "biomass")]
    for target, row in surveys:
        _refuse_impossible_survey(target, row)
    for series in _by_series(surveys):
        _warn_of_unusual_density(series)
    counts = [(target, row) for target, row in read if target.kind in ("index", "abundance")]
    _warn_of_rates([one for one in _by_series(counts) if _looks_like_a_rate(one, has_colony_sizes)])


def _by_series(read: Read) -> Iterable[Read]:
    series: dict[tuple[object, ...], Read] = {}
    for target, row in read:
        name = target.kind, target.stock, target.covers, target.species, target.series
        series.setdefault(name, []).append((target, row))
    return series.values()


def _density(survey: Target) -> float:
    """Its krill in g/m², over the SSMUs that it covers."""
    if survey.kind == "density":
        return survey.value
    return survey.value * GRAMS_PER_TONNE / dict(survey.details)["sea_m2"]


def _in_words(survey: Target) -> str:
    if survey.kind == "density":
        return f"a density of {survey.value:,g} g/m²"
    return f"a biomass of {survey.value:,.10g} t, or {_density(survey):.2g} g/m² over its SSMUs,"


def _refuse_impossible_survey(survey: Target, row: Row) -> None:
    if _density(survey) > LARGEST_DENSITY:
        raise row.error(f"{_in_words(survey)} is more than any sea holds. {_KRILL_UNITS}")
    if survey.kind == "biomass" and _density(survey) < LEAST_DENSITY_OF_A_BIOMASS:
        raise row.error(
            f"{_in_words(survey)} is far too little. {_KRILL_UNITS} If the survey covers only a "
            "small part of its SSMUs, give its density."
        )


def _warn_of_unusual_density(series: Read) -> None:
    middle, row = sorted(series, key=lambda pair: pair[0].value)[len(series) // 2]
    least, most = USUAL_DENSITIES
    if not least <= _density(middle) <= most:
        notify(
            f"{row.where}: {_in_words(middle)} is typical of {middle.series or 'its series'}, "
            f"while surveys find {least} to {most:,} g/m². Check the units. {_KRILL_UNITS}"
        )


def _looks_like_a_rate(series: Read, has_colony_sizes: bool) -> bool:
    values = np.array([target.value for target, _ in series])
    has_any_scale = series[0][0].kind == "index" and not has_colony_sizes
    largest = LARGEST_RATE_AS_AN_INDEX if has_any_scale else LARGEST_RATE
    return bool(values.max() <= largest and (values % 1 > 0).mean() >= 0.5)


def _warn_of_rates(suspects: list[Read]) -> None:
    if not suspects:
        return
    values = [target.value for series in suspects for target, _ in series]
    firsts = [series[0][0] for series in suspects]
    names = [first.series or f"{first.group} in SSMU {first.area}" for first in firsts]
    notify(
        f"{suspects[0][0][1].table.name}: the values of {listed(names)}, {min(values):.3g} to "
        f"{max(values):.3g}, are not counts of animals, but are fitted as the size of a colony or "
        "stock. If they are chicks per nest, or a share that survived, give them the `kind` "
        "breeding-success or juvenile-survival. If they are scaled counts, give the counts."
    )
