"""The `condition` and `sample` commands."""

from typing import TYPE_CHECKING, Annotated

import pandas as pd
import typer

import kpfm_jax
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.terminal import say, show_table
from kpfm_jax.core.errors import InputError
from kpfm_jax.inference.settings import FitSettings, SampleSettings

if TYPE_CHECKING:
    from kpfm_jax.inference.optimise.fits import Fits


@analysis_command(FitSettings)
def condition(call: Call, scenarios: flags.Scenarios = None, targets: flags.Targets = None) -> None:
    study = call.study(scenarios, targets)
    settings = study.settings("fit", **call.flags)
    show_fits(
        call.deliver(
            kpfm_jax.condition, study, scenarios=study.scenarios, targets=study.targets, **settings
        )
    )


@analysis_command(SampleSettings)
def sample(
    call: Call,
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="joint, ms, ml, ns, nl, a Foosa file or a folder. Default: ms, ml, ns and nl.",
        ),
    ] = None,
    targets: flags.Targets = None,
    laplace: Annotated[bool, typer.Option("--laplace", help="Short for --method laplace.")] = False,
) -> None:
    if laplace and call.flags.setdefault("method", "laplace") != "laplace":
        raise InputError("Give --laplace or --method, not both.")
    study = call.study(scenarios, targets)
    settings = study.settings("posterior", **call.flags)
    result = call.deliver(
        kpfm_jax.sample, study, scenarios=study.scenarios, targets=study.targets, **settings
    )
    show_rows_used(result.posterior_rows)
    show_table("Posteriors", result.posterior_checks)


def show_fits(fits: "Fits") -> None:
    """Print how good each fit is, and what holds it back."""
    show_rows_used(fits.target_rows)
    summary = fits.fit_summary
    agreeing = summary["starts_agreeing"].astype(str) + " of " + summary["starts"].astype(str)
    table = summary.assign(starts_agreeing=agreeing, penalty=summary["penalty"].round(3))
    idle = ["value", "objective"] if (summary["objective"] == "b2").all() else ["penalty"]
    show_table("Fits", table.drop(columns=["starts", *idle]).dropna(axis=1, how="all"))


def show_rows_used(usage: pd.DataFrame) -> None:
    """Say how many rows of each table were used, and why the others were not."""
    lines = [
        f"{source}: " + "; ".join(f"{row.rows} {row.reason}" for row in own.itertuples())
        for (_, source), own in usage.groupby(["scenario", "source"], sort=False)
    ]
    for line in dict.fromkeys(lines):
        say(f"Rows of {line}")
