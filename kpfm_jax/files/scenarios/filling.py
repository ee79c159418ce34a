"""A scenario's numbers while a reader gathers them, with the place that each came from."""

import numpy as np

from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.models.kpfm.parameters import COMPETITORS, DECLARED, Parameters, shape_of

Index = tuple[int, ...]
# By field and index. A shorter index stands for a whole row, such as a stock's foraging shares.
Places = dict[tuple[str, Index], str]


def axis_sizes(
    *, areas: int, ssmus: int, seasons: int, stocks: int, steps: int, rows: int, drivers: int = 0
) -> dict[str, int]:
    """The length of each axis that `DECLARED` names."""
    return {
        "area": areas,
        "ssmu": ssmus,
        "boundary": areas - ssmus,
        "season": seasons,
        "stock": stocks,
        "competitor": len(COMPETITORS),
        "step": steps,
        "row": rows,
        "driver": drivers,
    }


class ParameterArrays:
    """Arrays being filled from cells. A value whose problem has been noted stays NaN."""

    def __init__(self, sizes: dict[str, int], findings: Findings, places: Places) -> None:
        self.findings, self.places = findings, places
        self.values = {
            name: np.full(shape_of(name, sizes), np.nan if declared.foosa else declared.default)
            for name, declared in DECLARED.items()
        }
        self._blanks: list[tuple[str, Index, Cell]] = []

    def put(self, name: str, index: Index, cell: Cell) -> None:
        """Read one value."""
        declared = DECLARED[name]
        self.places[name, index] = cell.where
        if cell.blank and declared.default is not None:
            self.values[name][index] = declared.default
        elif cell.blank and declared.unless_zero:
            self._blanks.append((name, index, cell))
        else:
            self.values[name][index] = self.findings.attempt(np.nan, cell.number)

    def finish(self) -> Parameters:
        """The parameters, with 0 in the blank cells that the model does not use."""
        for name, index, cell in self._blanks:
            switch = str(DECLARED[name].unless_zero)
            if self.values[switch][index] > 0:
                meaning = DECLARED[switch].meaning.split(",")[0]
                problem = f"a number is needed here, since {meaning} is above 0. Fill it in."
                self.findings.add(cell.error(problem))
            else:
                self.values[name][index] = 0
        return Parameters(**self.values)
