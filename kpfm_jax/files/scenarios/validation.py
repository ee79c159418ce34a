"""What a scenario must obey for the model to mean anything."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from kpfm_jax.core import limits
from kpfm_jax.core.arrays import NOT_NEGATIVE, POSITIVE, Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.labels import AREA_KINDS
from kpfm_jax.files.scenarios.filling import Index, Places, axis_sizes
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.scenarios.monitoring import density_points
from kpfm_jax.files.tabular.cells import Cell, key, tidy
from kpfm_jax.files.tabular.numerals import readings
from kpfm_jax.models.kpfm.parameters import COMPETITORS, DECLARED, shape_of
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import GROUPS, Monitor


@dataclass(frozen=True)
class Describer:
    """Words a problem: the cell that it came from if known, and what the value means."""

    scenario: Scenario
    places: Places

    def place(self, name: str, index: Index = ()) -> str:
        """The most exact place known for a value."""
        for length in range(len(index), -1, -1):
            if (name, index[:length]) in self.places:
                return self.places[name, index[:length]]
        return self.places.get(("", ()), f"Scenario {self.scenario.name}")

    def each(self, name: str, where: Array, problem: str) -> Iterator[str]:
        """A message for each element of a parameter, or each row of it, that `where` marks."""
        values = getattr(self.scenario.parameters, name)
        for found in np.argwhere(where):
            index = tuple(int(i) for i in found)
            labels = map(self._label, DECLARED[name].axes, index)
            value = f" is {values[index]:.10g}" if len(index) == values.ndim else ""
            yield f"{self.place(name, index)}: {name} ({', '.join(labels)}){value}{problem}"

    def _label(self, axis: str, index: int) -> str:
        scenario = self.scenario
        if axis == "stock":
            return f"{scenario.stocks[index].group} of SSMU {scenario.stocks[index].area}"
        if axis == "season":
            return f"season {scenario.seasons[index]}"
        if axis == "competitor":
            return COMPETITORS[index]
        if axis == "boundary":
            return f"area {scenario.n_ssmus + index + 1}"
        return f"{'SSMU' if axis == 'ssmu' else axis} {index + 1}"


def validated(scenario: Scenario, places: Places | None = None) -> Scenario:
    """The scenario itself, if it has no errors."""
    findings = Findings()
    validate(scenario, findings, places or {})
    findings.raise_first()
    return scenario


def validate(scenario: Scenario, findings: Findings, places: Places) -> bool:
    """Note every error. Returns whether the scenario holds together enough to look at values."""
    say = Describer(scenario, places)
    # A reader leaves NaN, or leaves a stock out, where it has already reported a problem.
    incomplete = bool(findings.errors)
    broken = list(_size_problems(say)) or list(_shape_problems(say))
    problems = broken or [
        *_label_problems(say),
        *_range_problems(say, skip_nan=incomplete),
        *_ecology_problems(say),
        *_monitor_problems(say, incomplete),
    ]
    if not scenario.stocks and not incomplete:
        problems.append(f"{say.place('stocks')}: there are no predator stocks. Add at least one.")
    for problem in problems:
        findings.add(problem)
    return not broken


def _is_whole(value: object, low: int, high: int) -> bool:
    return isinstance(value, Integral) and low <= int(value) <= high


def _size_problems(say: Describer) -> Iterator[str]:
    scenario, n = say.scenario, say.scenario.n_ssmus
    counts = [
        ("the number of SSMUs", n, 1, limits.MAX_AREAS),
        ("the number of areas", len(scenario.areas), 0, limits.MAX_AREAS),
        ("the number of seasons", len(scenario.seasons), 1, limits.MAX_SEASONS),
        ("first_season", scenario.first_season, 1, len(scenario.seasons)),
        ("first_year", scenario.first_year, 0, limits.MAX_CALENDAR_YEAR),
        ("krill_age", scenario.krill_age, 1, limits.MAX_AGE),
        ("base_fishing_option", scenario.base_fishing_option, 1, 4),
    ]
    for stock in scenario.stocks:
        of = f"of the {stock.group} of SSMU {stock.area}"
        counts.append((f"the home {of}", stock.area, 1, n))
        counts.append((f"recruitment_age {of}", stock.recruitment_age, 1, limits.MAX_AGE))
    for what, value, low, high in counts:
        if not _is_whole(value, low, high):
            yield f"{say.place('')}: {what} is {value}. Give a whole number, {low} to {high}."
    if any(area.kind == "boundary" for area in scenario.areas[:n]):
        yield f"{say.place('')}: a boundary area comes before an SSMU. Put the SSMUs first."
    if any(stock.group not in GROUPS for stock in scenario.stocks):
        yield f"{say.place('')}: each stock's group must be one of {', '.join(GROUPS)}."
        return
    order = [(GROUPS.index(stock.group), stock.area) for stock in scenario.stocks]
    if order != sorted(set(order)):
        yield (
            f"{say.place('')}: list each stock once, by group ({', '.join(GROUPS)}) and then area."
        )


def _shape_problems(say: Describer) -> Iterator[str]:
    scenario, given, seasons = say.scenario, say.scenario.parameters, len(say.scenario.seasons)
    lengths = {}
    for name in ("environment", "catch_timing"):
        length = lengths[name] = (*np.shape(getattr(given, name)), 0)[0]
        if length % seasons or not 1 <= length // seasons <= limits.MAX_YEARS:
            yield (
                f"{say.place(name)}: {name} has {length} steps. Give 1 to {limits.MAX_YEARS} "
                f"whole years of {seasons} seasons."
            )
    sizes = axis_sizes(
        areas=len(scenario.areas),
        ssmus=scenario.n_ssmus,
        seasons=seasons,
        stocks=len(scenario.stocks),
        steps=lengths["environment"],
        rows=lengths["catch_timing"],
        drivers=len(scenario.drivers),
    )
    arrays = [(n, getattr(given, n), shape_of(n, sizes), d.axes) for n, d in DECLARED.items()]
    if scenario.recorded_catch_t is not None:
        by_step = (sizes["step"], sizes["ssmu"])
        arrays.append(("recorded_catch_t", scenario.recorded_catch_t, by_step, ("step", "ssmu")))
    for name, values, shape, axes in arrays:
        if not isinstance(values, np.ndarray) or values.dtype != np.float64:
            yield f"{say.place(name)}: {name} must be a float64 NumPy array. Use with_parameters."
        elif values.shape != shape:
            yield (
                f"{say.place(name)}: {name} has shape {values.shape}. It must have shape {shape}: "
                f"{' by '.join(axes)}."
            )


def _name_problem(name: object, number: int | None = None) -> str:
    """Why a name would not survive being written to a file and read back, if it would not."""
    if not isinstance(name, str) or Cell(name).blank or not key(name):
        return f"{name!r} cannot be a name. Give it some letters."
    if name != tidy(name) or not name.isprintable() or name[0] == "#":
        return (
            f"{name!r} cannot be a name. Use plain text and single spaces, with no # at the start."
        )
    if number and any(value.is_integer() and value != number for value in readings(name).values()):
        return f"number {number} is named {name!r}, which reads as another number. Rename it."
    return ""


def _label_problems(say: Describer) -> Iterator[str]:
    scenario = say.scenario
    for index, area in enumerate(scenario.areas):
        where = say.place("areas", (index,))
        if problem := _name_problem(area.name, index + 1):
            yield f"{where}: {problem}"
        if area.subarea is not None and (_name_problem(area.subarea) or "," in area.subarea):
            yield f"{where}: the subarea is {area.subarea!r}. Give one name, as text: '48.1'."
        if area.kind not in AREA_KINDS:
            yield f"{where}: the kind is {area.kind!r}. Choose from: {', '.join(AREA_KINDS)}."
        for label, limit in (("longitude", 360), ("latitude", 90)):
            value = getattr(area, label)
            if value is not None and not (isinstance(value, Real) and abs(float(value)) <= limit):
                yield f"{where}: the {label} is {value}. Give degrees, from -{limit} to {limit}."
    for number, season in enumerate(scenario.seasons, start=1):
        if problem := _name_problem(season, number):
            yield f"{say.place('seasons')}: among the seasons, {problem}"
    if len(set(map(key, scenario.seasons))) < len(scenario.seasons):
        yield f"{say.place('seasons')}: two seasons have the same name. Rename one."


def _range_problems(say: Describer, skip_nan: bool) -> Iterator[str]:
    for name, declared in DECLARED.items():
        values = getattr(say.scenario.parameters, name)
        wrong = ~declared.range.holds(values) & ~(np.isnan(values) & skip_nan)
        yield from say.each(name, wrong, f". It must be {declared.range.words}.")
    if (tonnes := say.scenario.recorded_catch_t) is not None:
        for step, area in np.argwhere(~NOT_NEGATIVE.holds(tonnes)).tolist():
            yield (
                f"{say.place('recorded_catch_t', (step, area))}: the recorded catch (step "
                f"{step + 1}, SSMU {area + 1}) is {tonnes[step, area]:g}. It must be 0 or more."
            )


def _ecology_problems(say: Describer) -> Iterator[str]:
    scenario, given = say.scenario, say.scenario.parameters
    breeds = given.alpha > 0
    # Eq. A.20 gives a positive gamma, and so a curve with a peak, only under both conditions.
    curve = ", which gives no recruitment curve. Where alpha is above 0, it must be above "
    yield from say.each(
        "speak", breeds & (given.speak >= 0) & (given.speak <= math.e), f"{curve}e (2.718)."
    )
    yield from say.each(
        "rpeak", breeds & (given.rpeak >= 0) & (given.rpeak <= given.alpha), f"{curve}alpha."
    )
    yield from say.each(
        "survival_switch", given.survival_switch == 1, ". It must be below 1; 0 turns it off."
    )
    yield from say.each(
        "competition",
        (given.competition[:, : len(GROUPS)] == 0).all(axis=1),
        " is 0 for every predator group. Strengths are relative, so make one above 0.",
    )
    first = scenario.first_season - 1
    no_krill = np.concatenate([given.krill_density, given.boundary_krill[0]]) == 0
    finds_none = ((given.foraging[first] == 0) | no_krill).all(axis=1)
    as_demand = np.array([stock.starts_as_demand for stock in scenario.stocks], bool)
    yield from say.each(
        "start_value",
        as_demand & (finds_none | (given.max_intake[first] == 0)),
        ", a demand, but the stock eats nothing in the first season. Give its abundance.",
    )


def _monitor_problems(say: Describer, incomplete: bool) -> Iterator[str]:
    scenario = say.scenario
    stocks = {(stock.group, stock.area) for stock in scenario.stocks}
    areas = [monitor.area for monitor in scenario.monitors]
    if len(set(areas)) < len(areas):
        yield f"{say.place('monitors')}: an SSMU is monitored twice. Keep one monitor for each."
    for index, monitor in enumerate(scenario.monitors):
        where = say.place("monitors", (index,))
        if (monitor.group, monitor.area) not in stocks and not incomplete:
            yield (
                f"{where}: area {monitor.area} has no {monitor.group} to monitor. Choose a group "
                "that breeds there."
            )
        if problem := _monitor_problem(monitor, len(scenario.seasons)):
            yield f"{where}: in the monitoring of area {monitor.area}, {problem}"


def _monitor_problem(monitor: Monitor, seasons: int) -> str:
    if not _is_whole(monitor.season, 1, seasons):
        return f"the season must be from 1 to {seasons}."
    if not _is_whole(monitor.points, 2, limits.MAX_MONITORING_POINTS):
        return f"the points must number from 2 to {limits.MAX_MONITORING_POINTS}."
    if not (POSITIVE.holds(monitor.multiplier) and NOT_NEGATIVE.holds(monitor.sd)):
        return "the multiplier must be above 0, and the sd 0 or more."
    try:
        density_points(monitor.density_distribution, monitor.points)
    except InputError as error:
        return f"the density distribution {error}"
    return ""
