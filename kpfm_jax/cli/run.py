"""The `run` command."""

from pathlib import Path
from typing import Annotated

import typer

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study, show_table
from kpfm_jax.cli.inference import show_fits
from kpfm_jax.cli.risk_summary import show_risks


def run(
    study_file: Annotated[
        Path | None, typer.Argument(metavar="[STUDY.toml]", help="Default: the paper's study.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer starts and trials, and a Laplace approximation.")
    ] = False,
    precision: flags.Precision = None,
    device: flags.Device = None,
    scheduler: flags.Scheduler = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Do the whole assessment: fits, posterior, risks and a report."""
    from kpfm_jax import pipeline
    from kpfm_jax.inputs.settings_risk import RiskSettings

    study = open_study(study_file, seed=seed)
    risk = (study.risk or RiskSettings()).stated(
        precision=precision, device=device, scheduler=scheduler
    )
    study = study.model_copy(update={"risk": RiskSettings.of(risk)})
    out = out or Path("results") / ("quick" if quick else "run")
    result = deliver(
        "run", pipeline.run, None, out, force, None, report=True, study=study, quick=quick
    )
    show_fits(result.conditioning)
    if result.sampling is not None:
        show_table("Posteriors", result.sampling.posterior_checks)
    show_risks(result.assessment.risk, result.assessment.tonnage)
