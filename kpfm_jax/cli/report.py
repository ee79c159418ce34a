"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from kpfm_jax.cli.common import say
from kpfm_jax.cli.flags import flag


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A results folder, or a folder of them.")
    ],
    map: Annotated[
        Path | None, flag("FILE", "SSMU outlines as GeoJSON. Default: a schematic map.")
    ] = None,
) -> None:
    """Make report.html and its figures from saved results."""
    from kpfm_jax.progress import show_progress
    from kpfm_jax.report.page import write_report

    with show_progress():
        page = write_report(folder, map=map)
    say(f"Wrote {page}")
