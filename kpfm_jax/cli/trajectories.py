"""The `simulate` and `project` commands."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import kpfm_jax
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.flags import flag
from kpfm_jax.cli.terminal import show_table
from kpfm_jax.management.settings import OPTIONS
from kpfm_jax.trials.settings import ProjectionSettings

if TYPE_CHECKING:
    from kpfm_jax.analyses.trajectories.run import Run


Option = Annotated[
    str | None,
    flag("NAME", f"{', '.join(OPTIONS)}. Default: no fishing."),
]
Scale = Annotated[
    float | None, flag("X", "The limit as the paper's scale: 1 is 9.3% of the krill.")
]
Tonnes = Annotated[float | None, flag("X", "The limit in tonnes a year, such as 620000.")]
HarvestRate = Annotated[
    float | None, flag("X", "The limit as a share of the surveyed biomass, such as 0.0338.")
]
KeepTrials = Annotated[
    bool, flag("", "Also write every step of every trial, as trials.nc.", "--keep-trials")
]


@analysis_command(
    ProjectionSettings, only=("growth", "fishing_threshold", "subarea_48_1"), with_seed=False
)
def simulate(
    call: Call,
    scenario: flags.Scenario,
    option: Option = None,
    scale: Scale = None,
    tonnes: Tonnes = None,
    harvest_rate: HarvestRate = None,
    parameters: flags.ParametersFile = None,
) -> None:
    study = call.study()
    given: dict[str, Any] = call.flags | {
        "drivers": study.drivers or None,
        "option": option and study.options(option)[0],
        "scale": scale,
        "tonnes": tonnes,
        "harvest_rate": harvest_rate,
    }
    _show(call.deliver(kpfm_jax.simulate, study, scenario=scenario, parameters=parameters, **given))


@analysis_command(ProjectionSettings, with_model=True)
def project(
    call: Call,
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="SCENARIO", help="As for `simulate`; or use --posterior."),
    ] = None,
    option: Option = None,
    scale: Scale = None,
    tonnes: Tonnes = None,
    harvest_rate: HarvestRate = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
    keep_trials: KeepTrials = False,
) -> None:
    study = call.study()
    idle = {"noise", "trials"} if call.flags.get("deterministic") else set()
    read = ProjectionSettings.model_fields.keys() - idle
    stated = study.settings("risk", **call.flags)
    settings = {name: x for name, x in stated.items() if name in (*read, *call.flags)}
    result = call.deliver(
        kpfm_jax.project,
        study,
        scenario=scenario,
        option=option and study.options(option)[0],
        scale=scale,
        tonnes=tonnes,
        harvest_rate=harvest_rate,
        parameters=parameters,
        posterior=posterior,
        **call.model_arguments(study, "project"),
        keep_trials=keep_trials or stated.get("keep_trials"),
        **settings,
    )
    _show(result, " (krill in kg)" if study.model == "smom" else "")


def _show(run: "Run", units: str = "") -> None:
    table = run.trajectory
    first_steps = table[table["season"] == table["season"].iloc[0]]
    totals = first_steps.groupby(["group", "year"], sort=False)["abundance"].sum().unstack()
    years = sorted(
        {totals.columns[0], totals.columns[(totals.shape[1] - 1) // 2], totals.columns[-1]}
    )
    show_table(f"Numbers{units}, summed over SSMUs", totals[years].reset_index())
