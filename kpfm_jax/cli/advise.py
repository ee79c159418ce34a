"""The `advise` command."""

import kpfm_jax
from kpfm_jax.analyses.advise.settings import AdviceSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.terminal import show_table
from kpfm_jax.report.ranges import advice_ranges


@analysis_command(AdviceSettings, but=["deterministic"], with_model=True)
def advise(
    call: Call,
    scenarios: flags.Scenarios = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
) -> None:
    """With no limit given, the limits are 0.2 on health and 0.1 on productivity."""
    study = call.study(scenarios)
    result = call.deliver(
        kpfm_jax.advise,
        study,
        report=True,
        scenarios=study.scenarios if scenarios or not posterior else None,
        parameters=parameters,
        posterior=posterior,
        **call.model_arguments(study, "project"),
        **study.settings("advice", **call.flags),
    )
    limited = result.advice_risk.dropna(subset="limit")["metric"].unique()
    risks = {metric: result.advice[f"{metric}_risk"].round(3) for metric in limited}
    for metric, each in advice_ranges(result.advice, result.advice_risk).items():
        risks[f"{metric} by scenario"] = each
    catches = ["strategy", "scale", "catch_t", "catch_over_best", "within_limits", "binding"]
    show_table("The largest catch within the limits", result.advice[catches].round(3))
    summary = result.advice[["strategy"]].assign(**dict(sorted(risks.items())))
    show_table("Its worst risks, on fresh trials", summary)
