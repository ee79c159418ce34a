"""The `monitor` command."""

from typing import Annotated

import typer

import kpfm_jax
from kpfm_jax.analyses.monitor.settings import MonitoringSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.flags import flag
from kpfm_jax.cli.terminal import show_table
from kpfm_jax.cli.trajectories import HarvestRate, Scale, Tonnes
from kpfm_jax.core.errors import InputError


@analysis_command(MonitoringSettings, but=["recovery_years", "chunk_size"])
def monitor(
    call: Call,
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(metavar="SCENARIO", help="A scenario, or a study file. Default: present."),
    ] = None,
    option: Annotated[
        str | None, flag("NAME", "An option, or a study's plan. Default: fleet-2020-24.")
    ] = None,
    scale: Scale = None,
    tonnes: Tonnes = None,
    harvest_rate: HarvestRate = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
) -> None:
    """With no limit given, it is the plan's own, or else 620,000 t."""
    from kpfm_jax.report import monitoring

    study = call.study(scenarios)
    named = study.scenarios if scenarios or not posterior else ()
    if len(named) > 1:
        raise InputError("Name one scenario. Under `present`, --hypotheses adds others.")
    if option is None and len(study.plans) == 1:
        option = study.plans[0].name
    result = call.deliver(
        kpfm_jax.monitor,
        study,
        report=True,
        scenario=named[0] if named else None,
        option=option and study.options(option)[0],
        scale=scale,
        tonnes=tonnes,
        harvest_rate=harvest_rate,
        parameters=parameters,
        posterior=posterior,
        **study.settings("monitor", **call.flags),
    )
    results = kpfm_jax.open_results(result)
    title = "The chance that each programme detects the effect, from hypothesis to hypothesis"
    show_table(title, monitoring.power_frame(results))
    if result.information is not None:
        title = "The share of our ignorance about the effect that each measurement would remove"
        show_table(title, monitoring.information_frame(results))
    for text in (
        *monitoring.detection_sentences(results),
        *monitoring.information_sentences(results),
    ):
        typer.echo(f"\n{text}")
