"""The `simulate` and `project` commands."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study, show_table
from kpfm_jax.cli.flags import flag, words

if TYPE_CHECKING:
    from kpfm_jax.risk.trajectories import Run

Option = Annotated[
    str | None,
    flag("NAME", "catch, demand, stock, stock-minus-demand or current. Default: no fishing."),
]
Scale = Annotated[
    float | None, flag("X", "The limit as the paper's scale: 1 is 9.3% of the krill.")
]
Tonnes = Annotated[float | None, flag("X", "The limit in tonnes a year, such as 620000.")]


def simulate(
    scenario: flags.Scenario,
    option: Option = None,
    scale: Scale = None,
    tonnes: Tonnes = None,
    parameters: flags.ParametersFile = None,
    growth: flags.Growth = None,
    fishing_threshold: flags.FishingThreshold = None,
    subarea_48_1: flags.Subarea481 = None,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Run a scenario's history, step by step and without noise."""
    from kpfm_jax.risk import trajectories

    result = deliver(
        "simulate",
        trajectories.simulate,
        None,
        out,
        force,
        None,
        scenario=scenario,
        option=option,
        scale=scale,
        tonnes=tonnes,
        parameters=parameters,
        growth=growth,
        fishing_threshold=fishing_threshold,
        subarea_48_1=words(subarea_48_1),
    )
    _show(result)


def project(
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="SCENARIO", help="As for `simulate`; or use --posterior."),
    ] = None,
    option: Option = None,
    scale: Scale = None,
    tonnes: Tonnes = None,
    deterministic: Annotated[
        bool | None, flag("", "One trial, without noise.", "--deterministic")
    ] = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
    trials: flags.Trials = None,
    growth: flags.Growth = None,
    fishing_threshold: flags.FishingThreshold = None,
    subarea_48_1: flags.Subarea481 = None,
    precision: flags.Precision = None,
    study_file: flags.StudyFile = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Project past the history: 20 years of fishing, then 20 of recovery."""
    from kpfm_jax.inputs.settings_risk import ProjectionSettings
    from kpfm_jax.risk import trajectories

    study = open_study(study_file, seed=seed)
    stated = study.settings("risk")
    if deterministic:
        stated = {name: stated[name] for name in stated.keys() - {"noise", "trials"}}
    given: dict[str, Any] = {
        "deterministic": deterministic,
        "trials": trials,
        "growth": growth,
        "fishing_threshold": fishing_threshold,
        "subarea_48_1": words(subarea_48_1),
        "precision": precision,
    }
    settings = {name: stated[name] for name in stated.keys() & ProjectionSettings.model_fields}
    result = deliver(
        "project",
        trajectories.project,
        ProjectionSettings,
        out,
        force,
        study,
        scenario=scenario,
        option=option and study.options(option)[0],
        scale=scale,
        tonnes=tonnes,
        parameters=parameters,
        posterior=posterior,
        seed=study.seed,
        **settings | {name: value for name, value in given.items() if value is not None},
    )
    _show(result)


def _show(run: "Run") -> None:
    table = run.trajectory
    first_steps = table[table["season"] == table["season"].iloc[0]]
    totals = first_steps.groupby(["group", "year"], sort=False)["abundance"].sum().unstack()
    years = sorted(
        {totals.columns[0], totals.columns[(totals.shape[1] - 1) // 2], totals.columns[-1]}
    )
    show_table("Numbers, summed over SSMUs", totals[years].reset_index())
