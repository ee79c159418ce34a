"""The `convert` and `check` commands."""

from pathlib import Path
from typing import Annotated

import typer

from kpfm_jax.cli.flags import ssmu_list

Source = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help="ms, ml, ns, nl, average, a Foosa file or a folder."),
]


def convert(
    source: Source,
    destination: Annotated[
        Path, typer.Argument(metavar="DEST", help="A .txt name for a Foosa file, or else a folder.")
    ],
    parameters: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A parameters.csv to apply first.")
    ] = None,
    balance: Annotated[
        bool,
        typer.Option("--balance", help="Set krill recruitment so that the first year is steady."),
    ] = False,
    no_recruitment: Annotated[
        str | None,
        typer.Option(
            metavar="SSMUS",
            help="With --balance: SSMUs to leave without recruits, or `none`. By default 13,14,15 "
            "if the SSMUs are the usual ones and krill move.",
        ),
    ] = None,
    max_recruitment: Annotated[
        float | None,
        typer.Option(help="With --balance: the most recruits for each starting krill (3)."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a scenario at DEST.")] = False,
) -> None:
    from kpfm_jax.analyses.balance.run import balance_krill
    from kpfm_jax.core.errors import InputError
    from kpfm_jax.core.notices import new_ledger
    from kpfm_jax.files.scenarios.estimates import apply_parameters
    from kpfm_jax.files.scenarios.sources import convert_scenario, load_scenario, save_scenario

    if not balance and (no_recruitment is not None or max_recruitment is not None):
        raise InputError("--no-recruitment and --max-recruitment have no effect without --balance.")
    with new_ledger() as ledger:
        if balance:
            scenario = load_scenario(source)
            if parameters is not None:
                scenario = apply_parameters(scenario, parameters)
            held = ssmu_list(no_recruitment)
            result = balance_krill(scenario, no_recruitment=held, max_recruitment=max_recruitment)
            save_scenario(result.scenario, destination, force)
        else:
            convert_scenario(source, destination, parameters, force)
    for warning in [*(result.warnings if balance else ()), *ledger.warnings()]:
        typer.echo(f"Warning: {warning}", err=True)
    typer.echo(f"Wrote {destination}", err=True)


def check(source: Source) -> None:
    from kpfm_jax.files.scenarios.sources import check_scenario

    findings = check_scenario(source)
    counts = []
    for kind, messages in (("error", findings.errors), ("warning", findings.warnings)):
        for message in messages:
            typer.echo(f"{kind.capitalize()}: {message}")
        counts.append(f"{len(messages) or 'no'} {kind}{'' if len(messages) == 1 else 's'}")
    typer.echo(f"{source}: {', '.join(counts)}.")
    if findings.errors:
        raise typer.Exit(2)
