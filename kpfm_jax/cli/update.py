"""The `data` and `update` commands."""

from typing import Annotated

import typer

import kpfm_jax
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.inference import show_rows_used
from kpfm_jax.cli.terminal import say, show_table
from kpfm_jax.core.errors import InputError

SCORES = ("mase", "coverage", "log_score")


@analysis_command(with_study=False, with_device=False)
def data(
    call: Call,
    source: Annotated[
        str | None,
        flags.flag("FOLDER_OR_URL", "Where the published files are. Default: GitHub.", "--from"),
    ] = None,
) -> None:
    result = call.deliver(kpfm_jax.download_data, None, source=source)
    show_table("Rows of each published file", result.data_rows)
    say("Each source's credit and terms are in credits.csv.")


@analysis_command(UpdateSettings)
def update(
    call: Call,
    scenario: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]",
            help="ms, ml, ns, nl, a Foosa file or a folder. Default: the paper's SSMUs, with "
            "krill movement unknown.",
        ),
    ] = None,
    targets: Annotated[
        list[str] | None, flags.flag("FILE", "Your own counts or krill surveys. Repeatable.")
    ] = None,
) -> None:
    study = call.study(scenario, targets)
    if len(study.scenarios) > 1:
        raise InputError(
            "`update` fits one scenario at a time. Put --targets before each of several tables."
        )
    result = call.deliver(
        kpfm_jax.update,
        study,
        scenario=study.scenarios[0] if study.scenarios else None,
        targets=study.targets,
        **study.settings("update", **call.flags),
    )
    show_rows_used(result.posterior_rows)
    show_table("Posterior", result.posterior_checks)
    shared = result.past.present_shared.drop(columns=["prior_low", "prior_high"])
    show_table("Medians and 90% intervals", shared)
    if result.skill is not None:
        own = result.skill.filter(["hypothesis", "cut", "group", "species", "counts", *SCORES])
        show_table("Hindcasts. A MASE below 1 beats repeating the last count", own)
    if result.past.skill_comparison is not None:
        pooled = result.past.skill_comparison[result.past.skill_comparison["cut"] == "all"]
        columns = ["forecast", *SCORES, "mase_difference", "mase_difference_se"]
        show_table("All cuts together, beside the baselines", pooled[columns])
