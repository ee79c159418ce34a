"""Sections as one HTML page. Jinja escapes every piece of text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from kpfm_jax.report.blocks import PageTable, Picture, Section
from kpfm_jax.report.explorer.assembly import Explorer, scripts
from kpfm_jax.report.words import number, percent

MOST_ROWS = 300
MOST_LETTERS = 600  # of one cell


class Shown(NamedTuple):
    """A table as text: each column's title and whether it is numeric, and its groups of rows."""

    columns: list[tuple[str, bool]]
    groups: list[tuple[str, list[list[str]]]]
    rows_left_out: int


def page_html(
    title: str,
    is_finished: bool,
    explorer: Explorer | None,
    sections: Sequence[Section],
    stems: Mapping[Picture, str],
    images: Mapping[str, str],
) -> str:
    """The page. `stems` names each picture's files, and `images` holds them by that name."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kpfm_jax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "shown": shown}
    environment.filters |= {"prose": _prose, "percent": percent}
    template = environment.get_template("page.html")
    return template.render(
        title=title,
        is_finished=is_finished,
        explorer=explorer,
        scripts=scripts() if explorer and explorer.data else {},
        sections=sections,
        stems=stems,
        images=images,
    )


def _prose(text: str) -> Markup:
    """Escaped text, in which a `command` is set as code."""
    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(text))))


def shown(table: PageTable) -> Shown:
    """The table's cells as they are to be read."""
    frame = table.frame.head(MOST_ROWS)
    groups: Any = [("", frame)]
    if table.grouped_by is not None:
        labels, frame = frame[table.grouped_by].to_numpy(), frame.drop(columns=table.grouped_by)
        groups = frame.groupby(labels, sort=False, dropna=False)
    formats = [table.formats.get(title) for title in frame]
    columns = [
        (str(title), pd.api.types.is_numeric_dtype(kind) and not pd.api.types.is_bool_dtype(kind))
        for title, kind in frame.dtypes.items()
    ]
    cells = [
        (str(label), [list(map(_cell, row, formats)) for row in rows.itertuples(index=False)])
        for label, rows in groups
    ]
    return Shown(columns, cells, len(table.frame) - len(frame))


def _cell(value: Any, form: str | None) -> str:
    if pd.api.types.is_scalar(value) and (pd.isna(value) or value == ""):
        return "–"
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_number(value) and form:
        return format(value, form)
    text = number(value) if pd.api.types.is_float(value) else str(value)
    return text if len(text) <= MOST_LETTERS else text[: MOST_LETTERS - 1] + "…"
