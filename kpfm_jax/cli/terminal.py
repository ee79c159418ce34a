"""Messages and tables on the screen."""

import sys
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

TABLE_WIDTH = 100
LONGEST_WORD = 28
GAP = 2  # between columns


class Interrupted(Exception):
    """Ctrl-C, carried past typer, which would wait for the work in other threads to end."""


def say(message: str) -> None:
    """Tell the user something, on standard error."""
    typer.echo(message, err=True)


def show_table(title: str, table: "pd.DataFrame", most: int = 30, labels: int = 1) -> None:
    """Print the first rows of a summary, rounded for reading. `labels` columns name each row."""
    import pandas as pd
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def shown(value: Any) -> Text:
        if pd.isna(value):
            return Text("")
        if pd.api.types.is_bool(value):
            return Text("yes" if value else "no")
        if pd.api.types.is_float(value):
            return Text(f"{value:,.0f}" if 1000 <= abs(value) < 1e10 else f"{value:.4g}")
        return Text(str(value))

    def narrowest(name: str) -> int:
        """Headers and prose wrap between words, so that no word or number is cut in two."""
        words = " ".join([header(name), *(shown(x).plain for x in first_rows[name])]).split()
        return min(max(map(len, words), default=1), LONGEST_WORD)

    def widest(name: str) -> int:
        return max((shown(x).cell_len for x in first_rows[name]), default=1)

    def header(name: str) -> str:
        return str(name).replace("_", " ")

    console = Console(width=None if sys.stdout.isatty() else TABLE_WIDTH)
    console.print(Text(f"\n{title}", style="bold"))
    first_rows = table.head(most)
    columns = [name for name in table if table[name].notna().any()] or list(table)
    # A table that is too wide goes on below, with its labels again.
    parts = [columns[:labels]]
    for name in columns[labels:]:
        if sum(narrowest(each) + GAP for each in (*parts[-1], name)) - GAP > console.width:
            parts.append(columns[:labels])
        parts[-1].append(name)
    for names in parts:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        room = console.width - GAP * (len(names) - 1)
        widths = _widths([*map(narrowest, names)], [*map(widest, names)], room)
        for name, width in zip(names, widths, strict=True):
            side: Any = "right" if pd.api.types.is_numeric_dtype(table[name]) else "left"
            grid.add_column(Text(header(name)), justify=side, overflow="fold", width=width)
        for row in first_rows[names].itertuples(index=False):
            grid.add_row(*map(shown, row))
        console.print(grid)
    if len(table) > most:
        console.print(f"... and {len(table) - most:,} more rows.")


def _widths(narrowest: list[int], widest: list[int], room: int) -> list[int]:
    """Each column's width. Spare room goes first to those that need least of it to fit on a line.

    Left to itself, rich overruns the room, and then cuts off the end of the last column.
    """
    widths = list(narrowest)
    for column in sorted(range(len(widths)), key=lambda i: widest[i] - narrowest[i]):
        widths[column] += max(min(widest[column] - widths[column], room - sum(widths)), 0)
    return widths
