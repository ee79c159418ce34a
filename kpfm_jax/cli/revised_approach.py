"""The `harvest-rate` and `overlap` commands."""

from typing import Annotated

import typer

import kpfm_jax
from kpfm_jax.analyses.harvest_rate.settings import HarvestRateSettings
from kpfm_jax.analyses.overlap.settings import OverlapSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.terminal import show_table
from kpfm_jax.core.errors import InputError


@analysis_command(HarvestRateSettings)
def harvest_rate(call: Call) -> None:
    """The defaults are those of Subarea 48.1, from the draft report of WG-FSA-2022."""
    from kpfm_jax.report.revised_approach import harvest_rate_in_words

    study = call.study()
    result = call.deliver(
        kpfm_jax.harvest_rate, study, report=True, **study.settings("harvest_rate", **call.flags)
    )
    show_table("The largest rate that each rule allows", result.harvest_rate)
    typer.echo(harvest_rate_in_words(result.harvest_rate))


@analysis_command(OverlapSettings, with_model=True, with_seed=False)
def overlap(
    call: Call,
    scenario: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SCENARIO]", help="As for `risk`. Default: present."),
    ] = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
) -> None:
    from kpfm_jax.report.revised_approach import overlap_in_words

    study = call.study(scenario)
    settings = study.settings("overlap", **call.flags)
    scenarios = study.scenarios if scenario or not (posterior or "cells" in settings) else ()
    if len(scenarios) > 1:
        raise InputError("`overlap` takes one scenario at a time. Name one.")
    result = call.deliver(
        kpfm_jax.overlap,
        study,
        report=True,
        scenario=scenarios[0] if scenarios else None,
        parameters=parameters,
        posterior=posterior,
        **call.model_arguments(study, "project"),
        **settings,
    )
    shares = result.overlap.filter(["unit", "alpha", "alpha_desirable", "limit_t"])
    by_unit = shares.groupby("unit", sort=False, as_index=False).sum()
    show_table("Each unit's share of the limit, over the year", by_unit.round(4))
    typer.echo(overlap_in_words(result.regional_overlap))
