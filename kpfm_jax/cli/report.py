"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from kpfm_jax.cli.flags import flag
from kpfm_jax.cli.terminal import say


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A results folder, or a folder of them.")
    ],
    map: Annotated[
        Path | None,
        flag("FILE", "SSMU outlines as GeoJSON. Default: those of `kpfm data`, or markers."),
    ] = None,
) -> None:
    from kpfm_jax.core.notices import new_ledger
    from kpfm_jax.core.progress import show_progress
    from kpfm_jax.report.page import write_report

    with new_ledger() as ledger, show_progress():
        page = write_report(folder, map=map)
    say(f"Wrote {page}")
    for warning in ledger.warnings():
        say(f"Warning: {warning}")
