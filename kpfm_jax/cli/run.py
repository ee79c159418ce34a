"""The `run` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import kpfm_jax
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.inference import show_fits
from kpfm_jax.cli.terminal import show_table


@analysis_command(RiskSettings, only=("precision", "device", "scheduler"))
def run(
    call: Call,
    study_file: Annotated[
        Path | None, typer.Argument(metavar="[STUDY.toml]", help="Default: the paper's study.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer starts and trials, and a Laplace approximation.")
    ] = False,
) -> None:
    from kpfm_jax.cli.risk_summary import show_risks
    from kpfm_jax.report.risks import risks_in

    study = call.study()
    risk = RiskSettings.of((study.risk or RiskSettings()).stated(**call.flags))
    study = study.model_copy(update={"risk": risk})
    call = replace(call, out=call.out or Path("results") / ("quick" if quick else "run"))
    result = call.deliver(kpfm_jax.run, None, report=True, study=study, quick=quick)
    *todays, papers = risks_in(result)
    for today in todays:
        typer.echo("\nTODAY, from the fit to counts, krill surveys and catches (`present`)")
        show_risks(today)
        typer.echo("\nTHE PAPER'S ASSESSMENT, from the end of its own history")
    show_fits(result.conditioning)
    if result.sampling is not None:
        show_table("Posteriors", result.sampling.posterior_checks)
    show_risks(papers)
