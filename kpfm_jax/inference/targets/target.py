"""One row of a table of targets or survey counts, once it has been read."""

from typing import NamedTuple

from kpfm_jax.files.tabular.tables import Row


class Target(NamedTuple):
    """One usable row. `stock` indexes the model's stocks, or is -1 for krill. NaN is a blank."""

    group: str
    area: int
    stock: int
    year: int
    value: float
    kind: str
    series: str
    cv: float
    low: float
    high: float
    details: tuple[tuple[str, float], ...] = ()  # the columns of its kind alone
    species: str = ""
    given_series: str = ""  # as its table names it
    covers: tuple[int, ...] = ()  # SSMUs, for a kind that spans areas; `area` is the first
    stocks: tuple[int, ...] = ()  # all that it is of; `stock` is the first

    def as_row(self) -> dict[str, object]:
        """Its columns."""
        row = self._asdict()
        return row | dict(row.pop("details"))


Read = list[tuple[Target, Row]]
