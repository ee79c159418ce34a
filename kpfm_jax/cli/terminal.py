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

    def header(name: str) -> str:
        return str(name).replace("_", " ")

    console = Console(width=None if sys.stdout.isatty() else TABLE_WIDTH)
    console.print(Text(f"\n{title}", style="bold"))
    first_rows = table.head(most)
    columns = [name for name in table if table[name].notna().any()] or list(table)
    # A table that is too wide goes on below, with its labels again.
    parts = [columns[:labels]]
    for name in columns[labels:]:
        if sum(narrowest(each) + 2 for each in (*parts[-1], name)) - 2 > console.width:
            parts.append(columns[:labels])
        parts[-1].append(name)
    for names in parts:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for name in names:
            side: Any = "right" if pd.api.types.is_numeric_dtype(table[name]) else "left"
            is_prose = any(" " in shown(x).plain for x in first_rows[name])
            least = narrowest(name)
            grid.add_column(
                Text(header(name)),
                justify=side,
                overflow="fold",
                min_width=least,
                max_width=None if is_prose else least,
                no_wrap=not is_prose and " " not in header(name) and least < LONGEST_WORD,
            )
        for row in first_rows[names].itertuples(index=False):
            grid.add_row(*map(shown, row))
        console.print(grid)
    if len(table) > most:
        console.print(f"... and {len(table) - most:,} more rows.")
