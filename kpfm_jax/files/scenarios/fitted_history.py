"""Whether fitted parameters are being run through the history that they were fitted in.

A fit may add years, forcing, catches and drivers to a scenario.
Its parameters.csv holds none of them.
"""

import hashlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, new_ledger, notify
from kpfm_jax.files.folder.reader import read_folder
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.tabular.tables import Row
from kpfm_jax.models.kpfm.scenario import Scenario

HISTORY_COLUMNS = ("last_year", "history")


def history_columns(scenario: Scenario) -> dict[str, object]:
    """Its last year, and a code that differs with its forcing, catches and effects."""
    given, catch = scenario.parameters, scenario.recorded_catch_t
    series = (given.environment, given.boundary_krill, () if catch is None else catch, given.effect)
    text = " ".join(f"{number:.5e}" for one in series for number in np.ravel(one))
    # The letter stops a spreadsheet from taking it for a number.
    code = "h" + hashlib.sha256(text.encode()).hexdigest()[:10]
    return {"last_year": scenario.last_year, "history": code}


def warn_of_another_history(scenario: Scenario, rows: list[Row]) -> None:
    """Tell the user if these rows of a parameters table were fitted with other years or catches."""
    table = rows[0].table
    name = scenario.name if rows[0]["scenario"].blank else rows[0]["scenario"].text()
    in_file = isinstance(table.mapping.file, str | Path)
    folder = Path(str(table.mapping.file)).parent / "scenarios" / name if in_file else None
    fitted: dict[str, object] = {}
    for row in rows:
        if not (row["last_year"].blank or row["history"].blank):
            fitted = {"last_year": row["last_year"].year(), "history": row["history"].text()}
    if not fitted and folder is not None and folder.is_dir():
        # A table may lack those columns, while the scenario that was saved beside it still tells.
        with suppress(InputError, OSError), new_ledger():
            beside = read_folder(folder, name, Findings(), {})
            fitted = history_columns(beside) if beside else {}
    if not fitted or fitted == history_columns(scenario):
        return
    difference = "other catches, forcing or drivers"
    if fitted["last_year"] != scenario.last_year:
        difference = f"a history to {fitted['last_year']}"
    where = folder if folder is not None else "the fit's `scenarios`"
    text = (
        f"{table.name} was fitted with {difference}, but is applied to {scenario.name} with its "
        f"own history, which ends in {scenario.last_year}. To carry on from the fit, give {where} "
        "as the scenario, and no parameters."
    )
    notify(Notice(text, Kind.HISTORY, scenario.name))
