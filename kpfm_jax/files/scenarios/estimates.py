"""parameters.csv: one value for each stock or area, out of a scenario and back in."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_AGE
from kpfm_jax.core.notices import notify
from kpfm_jax.files.labels import area_number, group_name
from kpfm_jax.files.scenarios.bundled import BUNDLED
from kpfm_jax.files.scenarios.filling import Places
from kpfm_jax.files.scenarios.fitted_history import HISTORY_COLUMNS, warn_of_another_history
from kpfm_jax.files.scenarios.validation import validated
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.models.kpfm.parameters import DECLARED
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.seasons import ELEMENT_AXIS, seasonal_pattern

USUAL_COLUMNS = ("rpeak", "speak", "jphi")


def parameter_table(scenario: Scenario, extra: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each stock, with `rpeak`, `speak`, `jphi` and the parameters named in `extra`.

    Parameters of SSMUs or areas go in further rows, whose group is `krill`.
    """
    names = [name for name in dict.fromkeys([*USUAL_COLUMNS, *extra]) if name in ELEMENT_AXIS]
    values = {name: seasonal_pattern(scenario.parameters, name)[0] for name in names}
    of_stocks = [name for name in names if ELEMENT_AXIS[name] == "stock"]
    of_areas = [name for name in names if name not in of_stocks]
    rows = [
        {"group": stock.group, "area": stock.area} | {name: values[name][i] for name in of_stocks}
        for i, stock in enumerate(scenario.stocks)
    ]
    for i in range(max((len(values[name]) for name in of_areas), default=0)):
        here = {name: values[name][i] for name in of_areas if i < len(values[name])}
        rows.append({"group": "krill", "area": i + 1} | here)
    table = pd.DataFrame(rows, columns=["group", "area", *names])
    table.insert(0, "scenario", scenario.name)
    return table


def apply_parameters(scenario: Scenario, source: TableSource) -> Scenario:
    """The scenario with the values of a parameters table. Blank cells change nothing."""
    optional = ["scenario", "converged", *HISTORY_COLUMNS, "recruitment_age", *ELEMENT_AXIS]
    table = read_table(
        source, ["group", "area"], optional, others="report", name="the parameters table"
    )
    names = [name for name in ELEMENT_AXIS if name in table]
    _refuse_other_parameters(table)
    if not names and "recruitment_age" not in table:
        raise table.error(f"no column names a parameter, such as {', '.join(USUAL_COLUMNS)}.")
    values = {name: np.array(getattr(scenario.parameters, name)) for name in names}
    places: Places = {("", ()): f"{table.name}, applied to scenario {scenario.name}"}
    rows = _by_element(scenario, _rows_for(scenario, table))
    warn_of_another_history(scenario, list(rows.values()))
    scenario = _with_recruitment_ages(scenario, rows)
    # In declared order, so that alpha has its new value when it decides where speak is used.
    for name in names:
        reference, pattern = seasonal_pattern(scenario.parameters._replace(**values), name)
        for (is_stock, element), row in rows.items():
            cell = row[name]
            if cell.blank:
                continue
            value = cell.number(DECLARED[name].range)
            if is_stock != (ELEMENT_AXIS[name] == "stock") or element >= len(reference):
                raise cell.error(f"{name} does not apply to this row. Leave the cell blank.")
            if value == reference[element]:
                continue
            if not pattern[..., element].any():
                switch = DECLARED[name].unless_zero
                raise cell.error(f"{name} has no effect where {switch} is 0. Leave the cell blank.")
            values[name][..., element] = value * pattern[..., element]
            for season in np.ndindex(pattern.shape[:-1]):
                places[name, (*season, element)] = cell.where
    return validated(scenario.with_parameters(None, **values), places)


def _refuse_other_parameters(table: Table) -> None:
    """Refuse a column that is meant to set a parameter, and cannot."""
    ours = {key(name): name for name in (*DECLARED, "start_type")}
    in_r = {key(declared.foosa): name for name, declared in DECLARED.items()}
    in_r |= {"rage": "recruitment_age", "inittype": "start_type"}
    for title in table.others:
        name = ours.get(key(title)) or in_r.get(key(title))
        if name in (*ELEMENT_AXIS, "recruitment_age") and key(title) not in ours:
            raise table.error(f"{title!r} is the R model's name. Head the column {name!r}.")
        if name and name not in (*ELEMENT_AXIS, "recruitment_age"):
            raise table.error(f"{name} cannot be set here. Change it in the scenario itself.")


def _with_recruitment_ages(scenario: Scenario, rows: dict[tuple[bool, int], Row]) -> Scenario:
    stocks = list(scenario.stocks)
    for (is_stock, index), row in rows.items():
        if (cell := row["recruitment_age"]).blank:
            continue
        if not is_stock:
            raise cell.error("recruitment_age does not apply to this row. Leave the cell blank.")
        stocks[index] = replace(stocks[index], recruitment_age=cell.whole(1, MAX_AGE))
    return replace(scenario, stocks=tuple(stocks))


def _rows_for(scenario: Scenario, table: Table) -> list[Row]:
    """The rows that are meant for this scenario."""
    if not len(table):
        raise InputError(f"{table.name} has no rows under its header.")
    if "scenario" not in table:
        return list(table)
    by_name: dict[str, list[Row]] = {}
    for row in table:
        by_name.setdefault(row["scenario"].text().lower(), []).append(row)
    name = scenario.name.lower()
    if name in by_name:
        for other in by_name.keys() - {name}:
            for row in by_name[other]:
                row.leave_out(f"the scenario {other!r} is not in this run")
        return by_name[name]
    if len(by_name) == 1 and name not in BUNDLED:
        notify(
            f"{table.name}: its rows for scenario {min(by_name)} are applied to {scenario.name}."
        )
        return list(table)
    raise InputError(
        f"{table.name} has no rows for scenario {scenario.name!r}, only for {', '.join(by_name)}. "
        "Choose one of those scenarios, or change the table's scenario column."
    )


def _by_element(scenario: Scenario, rows: list[Row]) -> dict[tuple[bool, int], Row]:
    """Rows by whether they are of a stock, and the index of that stock or area."""
    stocks = {(stock.group, stock.area): index for index, stock in enumerate(scenario.stocks)}
    found: dict[tuple[bool, int], Row] = {}
    for row in rows:
        if not row["converged"].blank and not row["converged"].flag():
            raise row["converged"].error(
                "these values come from a fit that did not converge. Fit again with more starts, "
                "or delete the column to use them anyway."
            )
        group = group_name(row["group"], also=["krill"])
        area = area_number(scenario, row["area"], boundary=group == "krill")
        if group != "krill" and (group, area) not in stocks:
            raise row.error(
                f"scenario {scenario.name} has no {group} in SSMU {area}. Remove the row."
            )
        element = (False, area - 1) if group == "krill" else (True, stocks[group, area])
        if element in found:
            raise row.error(f"this is a second row for the {group} of area {area}. Keep one.")
        found[element] = row
    return found
