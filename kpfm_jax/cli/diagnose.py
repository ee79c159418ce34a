"""The `diagnose` command."""

import kpfm_jax
from kpfm_jax.analyses.diagnose.settings import DiagnoseSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.terminal import show_table


@analysis_command(DiagnoseSettings, with_model=True)
def diagnose(call: Call, scenarios: flags.Scenarios = None, targets: flags.Targets = None) -> None:
    study = call.study(scenarios, targets)
    result = call.deliver(
        kpfm_jax.diagnose,
        study,
        report=True,
        scenarios=study.scenarios,
        targets=study.targets,
        **call.model_arguments(study, "diagnose"),
        **study.settings("diagnose", **call.flags),
    )
    if result.loose_directions is not None and len(result.loose_directions):
        loose = result.loose_directions[["scenario", "verdict", "words"]]
        show_table("What the data leave open", loose.sort_values("verdict", kind="stable"), most=8)
    show_table("Diagnosis", result.diagnosis[["scenario", "check", "concern", "finding"]])
