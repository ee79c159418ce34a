"""The `convert` and `check` commands."""

from pathlib import Path
from typing import Annotated

import typer

Source = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help="ms, ml, ns, nl, a Foosa file or a scenario folder."),
]


def convert(
    source: Source,
    destination: Annotated[
        Path, typer.Argument(metavar="DEST", help="A .txt name for a Foosa file, or else a folder.")
    ],
    parameters: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A parameters.csv to apply first.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a scenario at DEST.")] = False,
) -> None:
    """Save a scenario as a Foosa file or a scenario folder."""
    from kpfm_jax.inputs.sources import convert_scenario

    convert_scenario(source, destination, parameters, force)
    typer.echo(f"Wrote {destination}", err=True)


def check(source: Source) -> None:
    """List every error in a scenario, and warn of values that look like slips."""
    from kpfm_jax.inputs.sources import check_scenario

    findings = check_scenario(source)
    counts = []
    for kind, messages in (("error", findings.errors), ("warning", findings.warnings)):
        for message in messages:
            typer.echo(f"{kind.capitalize()}: {message}")
        counts.append(f"{len(messages) or 'no'} {kind}{'' if len(messages) == 1 else 's'}")
    typer.echo(f"{source}: {', '.join(counts)}.")
    if findings.errors:
        raise typer.Exit(2)
