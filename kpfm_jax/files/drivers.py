"""Reading drivers, and adding them to a scenario that is to be fitted, simulated or projected."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby

import numpy as np

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.files.driver_settings import GROWTH, OF_STOCKS, SURVIVALS, DriverSettings
from kpfm_jax.files.future_settings import YEARS_TO_CHANGE, Future
from kpfm_jax.files.growth import load_growth
from kpfm_jax.files.labels import area_number, group_name
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.models.drivers import Driver, Period, covers, place_names
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import Layout

# A multiplier beyond exp(this) is a slip, such as an effect for a covariate in other units.
MOST_LOG_MULTIPLIER = 50.0


def with_drivers_to_fit(scenario: Scenario, stated: Sequence[DriverSettings]) -> Scenario:
    """The scenario with those of the drivers that act in its history, which is to be fitted."""
    for settings in stated:
        with _naming(settings.name):
            driver = read_driver(settings, scenario)
            if _acts(driver, scenario.years, "history"):
                scenario = _with_checked(scenario, driver, settings.stated_effect)
            elif driver.prior is not None:
                raise InputError(
                    f"its table has no value but 0 for the fitted years, {_spans(scenario.years)}, "
                    "so its effect cannot be estimated. Check the table's years and the `lag`."
                )
            else:
                notify(
                    f"The driver {driver.name!r} changes nothing in the fitted years, so the fit "
                    "leaves it out. It acts on the projections that are given it."
                )
    for driver in scenario.drivers:
        _tell_of_missing_years(driver, _years_of(driver, history=scenario.years))
    return scenario


def with_drivers_to_run(
    scenario: Scenario,
    stated: Sequence[DriverSettings],
    projected_years: int,
    is_posterior: bool = False,
) -> Scenario:
    """The scenario with these drivers, for a run of its history and of so many years after it.

    A driver that has the name of one that was fitted takes that one's effect. The history of a
    posterior stays as it was fitted, so a new driver acts only on its projection.
    """
    for settings in stated:
        with _naming(settings.name):
            scenario = _with_driver_to_run(scenario, settings, is_posterior)
    history = range(0) if is_posterior else scenario.years
    projection = scenario.years_after(projected_years)
    names = {settings.name for settings in stated}
    for driver in scenario.drivers:
        years = _years_of(driver, history, projection)
        if driver.name in names and not any(np.any(driver.covariate(year)) for year in years):
            text = (
                f"{unused_driver(driver.name)}: it changes nothing in the years of this run, "
                f"{_spans([*history, *projection])}."
            )
            if driver.ramp is None and years:
                text += " If it should, lengthen its table, or state a value as `otherwise`."
            notify(Notice(text, Kind.INPUT, scenario.name))
            continue
        _tell_of_missing_years(driver, years)
        if driver.name in names and (unused := set(driver.values) - {*scenario.years, *years}):
            notify(f"Driver {driver.name!r}: its values for {_spans(unused)} are outside this run.")
    return scenario


def drivers_of(future: Future, layout: Layout) -> list[DriverSettings]:
    """Those of a future, for a projection that follows this history."""
    drivers, years = [], (layout.last_year + 1, layout.last_year + YEARS_TO_CHANGE)
    for name, acts_on, change, group in future.changes:
        if group and group not in dict(layout.homes):
            raise InputError(f"The future {future.name!r} changes {group}; {layout.name} has none.")
        if place_names(layout, acts_on):  # A scenario need have no boundary areas.
            settings = {"name": name, "acts_on": acts_on, "change": change, "years": years}
            settings |= {"stocks": group or None, "during": "projection"}
            drivers.append(DriverSettings.of(settings))
    return [*drivers, *future.drivers]


def unused_driver(name: str) -> str:
    """How the warning of a driver that changes nothing starts. Reports go by it."""
    return f"The driver {name!r} is not used"


def with_stored_drivers(scenario: Scenario, stated: Sequence[DriverSettings]) -> Scenario:
    """The scenario with the drivers that its own folder states."""
    for settings in stated:
        with _naming(settings.name):
            if settings.prior is not None:
                raise InputError(
                    "in a scenario, `effect` is a number. A prior is for a study file."
                )
            scenario = scenario.with_driver(read_driver(settings, scenario), settings.stated_effect)
    return scenario


def with_growth(scenario: Scenario, table: object, years: range, during: Period) -> Scenario:
    """The scenario with a table of krill growth as a driver, for the steps of these years."""
    if any(driver.name == GROWTH for driver in scenario.drivers):
        raise InputError(f"A table of growth is a driver named {GROWTH!r}. Rename your own.")
    seasons = len(scenario.seasons)
    logs = np.log(load_growth(table, scenario, len(years) * seasons))
    values = dict(zip(years, logs.reshape(len(years), seasons, -1), strict=True))
    return scenario.with_driver(Driver(GROWTH, "krill_growth", values=values, during=during), 1.0)


def read_driver(settings: DriverSettings, layout: Layout) -> Driver:
    """The driver that these settings describe, with its table read and its places checked."""
    values = settings.values or {}
    if settings.table is not None:
        values = _read_covariate(settings)
    return Driver(
        settings.name,
        settings.acts_on,
        _places(settings, layout),
        values={year + settings.lag: x for year, x in sorted(values.items())},
        otherwise=settings.otherwise,
        ramp=None if settings.years is None else (settings.years[0], settings.years[-1]),
        during=settings.during,
        prior=settings.prior,
    )


def settings_of(driver: Driver, effect: float) -> dict[str, object]:
    """The settings that give this driver again, with its effect as a number."""
    settings: dict[str, object] = {"name": driver.name, "acts_on": driver.acts_on}
    if driver.places:
        settings["stocks" if driver.acts_on in OF_STOCKS else "areas"] = list(driver.places)
    settings["during"] = driver.during
    if driver.ramp is not None:
        return settings | {"change": float(np.expm1(effect)), "years": list(driver.ramp)}
    return settings | {"effect": effect, "otherwise": driver.otherwise, "values": driver.values}


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Driver {name!r}: {error}") from None


def _read_covariate(settings: DriverSettings) -> dict[int, float]:
    column = str(settings.column)
    table = read_table(settings.table, ["year", column], others="report", name="its table")
    values, years = {}, set()
    for row in table:
        year = row["year"].year()
        if year in years:
            raise row.error(f"this is a second row for {year}. A driver takes one value a year.")
        years.add(year)
        if not row[column].blank:
            values[year] = row[column].number()
    if not values:
        raise InputError(f"{table.name} has no value under {column!r}.")
    return values


def _places(settings: DriverSettings, layout: Layout) -> tuple[str, ...]:
    """The stocks or areas that it acts on, as `place_names` spells them; none for all."""
    names = place_names(layout, settings.acts_on)
    if not names:
        raise InputError(f"{layout.name} has no boundary areas.")
    areas = {number for area in settings.areas for number in _area_numbers(area, layout)}
    if settings.acts_on not in OF_STOCKS:
        for number in sorted(areas):
            if str(number) not in names:
                raise InputError(
                    f"area {number} has no {settings.acts_on}. Choose from areas {names[0]} to "
                    f"{names[-1]}."
                )
        return tuple(map(str, sorted(areas)))
    stocks = tuple(_stock(given, layout) for given in settings.stocks)
    if not areas:
        return stocks
    in_both = tuple(
        name
        for name, stock in zip(names, layout.stocks, strict=True)
        if stock.area in areas and (not stocks or any(covers(one, name) for one in stocks))
    )
    if not in_both:
        raise InputError(f"none of its stocks breeds in its areas, {listed(sorted(areas))}.")
    return in_both


def _area_numbers(given: int | str, layout: Layout) -> list[int]:
    """The area that has this number or name, or all those of this subarea or kind."""
    areas = enumerate(layout.areas, start=1)
    alike = [number for number, area in areas if str(given).lower() in (area.subarea, area.kind)]
    return alike or [area_number(layout, given, boundary=True)]


def _stock(given: str, layout: Layout) -> str:
    """A group, a group in one SSMU or a species there, which must be among the model's stocks."""
    group, area, species = [*given.split(".", 2), "", ""][:3]
    try:
        parts = [group_name(group), area and str(area_number(layout, area)), key(species)]
    except InputError:
        raise unknown("stock", given, layout.stock_labels) from None
    place = ".".join(filter(None, parts))
    if not any(covers(place, name) for name in layout.stock_labels):
        raise unknown("stock", given, layout.stock_labels)
    return place


def _with_driver_to_run(
    scenario: Scenario, settings: DriverSettings, is_posterior: bool
) -> Scenario:
    driver, effect = read_driver(settings, scenario), settings.stated_effect
    own = {
        one.name: (one, x)
        for one, x in zip(scenario.drivers, scenario.parameters.effect, strict=True)
    }
    if driver.name in own and (is_posterior or driver.prior is not None):
        fitted, fitted_effect = own[driver.name]
        _refuse_another_form(scenario, fitted, fitted_effect, driver, effect)
        return scenario.with_driver(_with_later_values(scenario, fitted, driver), fitted_effect)
    if driver.prior is not None:
        raise InputError(
            f"its effect is to be estimated, but {scenario.name} was not fitted with it. Give "
            "`effect` as a number, or fit it first and project that fit."
        )
    if is_posterior:
        if _acts(driver, scenario.years, "history"):
            notify(
                f"The driver {driver.name!r} acts only from {scenario.last_year + 1}: the years "
                "before were fitted without it."
            )
        if driver.during == "history":
            return scenario
        driver = replace(driver, during="projection")
    return _with_checked(scenario, driver, effect)


def _refuse_another_form(
    layout: Layout, fitted: Driver, fitted_effect: float, driver: Driver, effect: float
) -> None:
    has_same_effect = driver.prior is not None
    if not has_same_effect and fitted.prior is None:
        has_same_effect = bool(np.isclose(effect, fitted_effect))
    is_alike = (fitted.acts_on, fitted.ramp) == (driver.acts_on, driver.ramp)
    if not (has_same_effect and is_alike and (fitted.reach(layout) == driver.reach(layout)).all()):
        raise InputError(
            "the fit has a driver of that name, with another process, places or effect. State it "
            "as it was fitted, or give this one another name, to act beside it."
        )


def _with_later_values(layout: Layout, fitted: Driver, stated: Driver) -> Driver:
    """The fitted driver, with the stated one's x for the years after those that were fitted."""
    if fitted.ramp is not None:
        return fitted
    past = {year: fitted.covariate(year) for year in layout.years}
    later = {year: x for year, x in stated.values.items() if year > layout.last_year}
    during = "both" if stated.acts_in("projection") else "history"
    return replace(fitted, values=past | later, otherwise=stated.otherwise, during=during)  # type: ignore[arg-type]


def _with_checked(scenario: Scenario, driver: Driver, effect: float) -> Scenario:
    """The scenario with the driver, unless its multipliers are beyond all reason."""
    xs = np.array([1.0] if driver.ramp else [*driver.values.values(), driver.otherwise])
    effects = (
        [effect] if driver.prior is None else [effect - driver.prior[1], effect + driver.prior[1]]
    )
    logs = np.outer(effects, xs)
    if abs(logs).max() > MOST_LOG_MULTIPLIER:
        raise InputError(
            f"effect times x reaches {abs(logs).max():.3g}, and that is the log of a multiplier. "
            "Rescale the covariate, or give a smaller effect."
        )
    if driver.acts_on in SURVIVALS and (effect * xs > 0).any():
        notify(
            f"The driver {driver.name!r} raises {driver.acts_on} in some years. Survival stops at "
            "1, which it is often near already, so the rise may be less than stated."
        )
    return scenario.with_driver(driver, effect)


def _acts(driver: Driver, years: range, period: Period) -> bool:
    return driver.acts_in(period) and any(np.any(driver.covariate(year)) for year in years)


def _years_of(driver: Driver, history: range, projection: range = range(0)) -> list[int]:
    """The years of a run in which it may act."""
    years = list(history) if driver.acts_in("history") else []
    return years + (list(projection) if driver.acts_in("projection") else [])


def _tell_of_missing_years(driver: Driver, years: Collection[int]) -> None:
    if driver.ramp is None and (missing := set(years) - set(driver.values)):
        notify(
            f"The driver {driver.name!r} has no value that acts in {_spans(missing)}, so it takes "
            f"{driver.otherwise:g} there. Lengthen its table, or state that value as `otherwise`."
        )


def _spans(years: Collection[int]) -> str:
    """Such as "1970-1984 and 1990"."""
    runs = groupby(enumerate(sorted(years)), key=lambda pair: pair[1] - pair[0])
    spans = [[year for _, year in run] for _, run in runs]
    return listed(f"{span[0]}-{span[-1]}" if len(span) > 1 else span[0] for span in spans)
