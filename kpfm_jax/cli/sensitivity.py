"""The `sensitivity` command."""

from dataclasses import replace
from typing import Annotated

import typer

import kpfm_jax
from kpfm_jax.analyses.sensitivity.result import Sensitivity
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.flags import flag
from kpfm_jax.cli.terminal import show_table
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.bundled import is_present
from kpfm_jax.inference.settings import FitSettings


@analysis_command(SensitivitySettings)
def sensitivity(
    call: Call,
    method: Annotated[
        str, typer.Argument(metavar="METHOD", help="local, gradient, morris or sobol.")
    ],
    scenario: Annotated[
        str | None,
        typer.Argument(
            metavar="[SCENARIO]", help="A name, file or folder; or present. Default: average."
        ),
    ] = None,
    targets: flags.Targets = None,
    posterior: flags.PosteriorFile = None,
    starts: Annotated[int | None, flag("N", FitSettings.explained("starts"))] = None,
) -> None:
    method = method.strip().lower()
    study = call.study([scenario] if scenario else None, targets)
    if len(study.scenarios) > 1:
        raise InputError("A sensitivity analysis is of one scenario. Name it after the METHOD.")
    # One study file serves all four methods, but a flag must suit the one that is run.
    settings = SensitivitySettings.for_method(method, study.settings("sensitivity")) | call.flags
    if "options" in call.flags:
        settings["options"] = study.options(call.flags["options"])
    source = study.scenarios[0] if study.scenarios else None
    is_drawn = posterior is not None or is_present(source)
    refits = settings.get("condition", not is_drawn)
    fit = settings.get("fit", study.fit if refits else None)
    if fit is not None or starts is not None:
        settings["fit"] = (fit or FitSettings()).stated(starts=starts)
    SensitivitySettings.of(settings).check_suits(method)
    result = replace(call, command=f"sensitivity {method}").deliver(
        kpfm_jax.analyse_sensitivity,
        study,
        report=True,
        method=method,
        scenario="average" if source is None else source,
        posterior=posterior,
        targets=study.targets if refits or targets else None,
        **settings,
    )
    _show(result)


def _show(result: Sensitivity) -> None:
    """Print the strongest effects."""
    summaries = (
        (result.sensitivity, "response", "Each parameter's largest response (Eq. 10)"),
        (result.morris, "mu_star", "Each parameter's largest effect across its range"),
        (result.sobol, "total", "Each parameter's largest share of an output's variance"),
    )
    for table, column, title in summaries:
        if table is not None:
            ranked = table.dropna(subset=column).sort_values(column, key=abs, ascending=False)
            error = "se" if "se" in table else f"{column}_ci"
            shown = ["parameter", "option", "scale", "output", column, error]
            show_table(title, ranked.drop_duplicates("parameter")[shown])
    if result.elasticities is not None and result.field_priorities is not None:
        which = ["input", "group", "area", "to_area", "season", "year"]
        ranked = result.elasticities.sort_values("response", key=abs, ascending=False)
        shown = [*which, "option", "scale", "output", "response", "elasticity"]
        show_table("The largest responses to a 1% rise", ranked.drop_duplicates(which)[shown][:10])
        shown = ["input", "group", "area", "to_area", "year", "uncertainty", "share"]
        show_table("What most deserves new field data", result.field_priorities[shown][:10])
