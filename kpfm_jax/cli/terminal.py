"""Messages and tables on the screen."""

import sys
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

TABLE_WIDTH = 100
LONGEST_WORD = 28


class Interrupted(Exception):
    """Ctrl-C, carried past typer, which would wait for the work in other threads to end."""


def say(message: str) -> None:
    """Tell the user something, on standard error."""
    typer.echo(message, err=True)


def show_table(title: str, table: "pd.DataFrame", most: int = 30) -> None:
    """Print the first rows of a summary, rounded for reading."""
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

    table = table.loc[:, [not len(table) or table[name].notna().any() for name in table]]
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name in table:
        side: Any = "right" if pd.api.types.is_numeric_dtype(table[name]) else "left"
        # Headers and prose wrap between words, and no word or number is ever cut in two.
        header = str(name).replace("_", " ")
        words = " ".join([header, *(shown(x).plain for x in table[name].head(most))]).split()
        least = min(max(map(len, words), default=1), LONGEST_WORD)
        grid.add_column(Text(header), justify=side, overflow="fold", min_width=least)
    for row in table.head(most).itertuples(index=False):
        grid.add_row(*map(shown, row))
    console = Console(width=None if sys.stdout.isatty() else TABLE_WIDTH)
    console.print(Text(f"\n{title}", style="bold"), grid, sep="\n")
    if len(table) > most:
        console.print(f"... and {len(table) - most:,} more rows.")
