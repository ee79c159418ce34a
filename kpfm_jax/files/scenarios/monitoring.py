"""How SSMUs are monitored, and the R expressions that describe the densities observed."""

import re
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from kpfm_jax.core.arrays import NOT_NEGATIVE, POSITIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_MONITORING_POINTS
from kpfm_jax.files.labels import group_name, season_number
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.models.places import Monitor

# Each form's arguments in R's order, with R's defaults.
_FORMS: dict[str, dict[str, float | None]] = {
    "runif": {"n": None, "min": 0, "max": 1},
    "rnorm": {"n": None, "mean": 0, "sd": 1},
    "rlnorm": {"n": None, "meanlog": 0, "sdlog": 1},
    "seq": {"from": None, "to": None, "by": 1, "length.out": 1},
}
_ARGUMENT = re.compile(r"(?:([a-z.]+) *= *)?([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?)l?")


def density_points(text: str, n: int) -> np.ndarray:
    """`n` krill densities in g/m², at the quantiles (i - 0.5) / n of the distribution `text`.

    The text is matched against runif, rnorm, rlnorm and seq with plain numbers; it is never run.
    A seq stands for an even spread between its ends.
    """
    form, given = _parse(text)
    shares = (np.arange(n) + 0.5) / n
    if form in ("runif", "seq"):
        low, high = (
            (given["min"], given["max"]) if form == "runif" else (given["from"], given["to"])
        )
        low, high = sorted((low, high)) if form == "seq" else (low, high)
        centre, spread, offsets = low, high - low, shares
    else:
        centre, spread = list(given.values())[1:]
        offsets = np.array([NormalDist().inv_cdf(share) for share in shares])
    with np.errstate(over="ignore", invalid="ignore"):
        points = centre + spread * offsets
        points = np.exp(points) if form == "rlnorm" else points
    if not (spread > 0 and POSITIVE.holds(points).all()):
        raise InputError(
            f"{text!r} must give a spread of densities, all above 0. Change its numbers."
        )
    return points


def _parse(text: str) -> tuple[str, dict[str, float]]:
    unrecognised = InputError(
        f"{text[:80]!r} is not a known distribution. Write runif(n, min, max), rnorm(n, mean, sd), "
        "rlnorm(n, meanlog, sdlog) or seq(from, to), with plain numbers."
    )
    call = re.fullmatch(r"([a-z]+) *\((.{1,200})\)", text.strip().lower())
    if not call or call[1] not in _FORMS:
        raise unrecognised
    defaults = _FORMS[call[1]]
    named: dict[str, float] = {}
    unnamed = []
    for part in call[2].split(","):
        argument = _ARGUMENT.fullmatch(part.strip())
        if not argument:
            raise unrecognised
        name = "length.out" if argument[1] in ("length", "len") else argument[1]
        if name is None:
            unnamed.append(float(argument[2]))
        elif name in defaults and name not in named:
            named[name] = float(argument[2])
        else:
            raise unrecognised
    free = [name for name in defaults if name not in named]
    values = defaults | named | dict(zip(free, unnamed, strict=False))
    if len(unnamed) > len(free) or None in values.values():
        raise unrecognised
    return call[1], {name: value for name, value in values.items() if value is not None}


def read_monitor(area: int, cells: Sequence[Cell], seasons: Sequence[str]) -> Monitor:
    """An SSMU's monitoring, from cells in the order of `Monitor`'s fields after `area`."""
    group, season, points, distribution, multiplier, sd = cells
    return Monitor(
        area=area,
        group=group_name(group),
        season=season_number(seasons, season),
        points=points.whole(2, MAX_MONITORING_POINTS),
        density_distribution=distribution.text(),
        multiplier=multiplier.number(POSITIVE),
        sd=sd.number(NOT_NEGATIVE),
    )
