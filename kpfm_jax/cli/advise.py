"""The `advise` command."""

import typer

import kpfm_jax
from kpfm_jax.analyses.advise.settings import AdviceSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call
from kpfm_jax.cli.terminal import show_table
from kpfm_jax.report.advice import BY_SCALE, advice_ranges, finding, what_it_holds_under, worst_case


@analysis_command(AdviceSettings, but=["deterministic"], with_model=True)
def advise(
    call: Call,
    scenarios: flags.Scenarios = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
) -> None:
    """With no limit given, the limits are 0.2 on health and 0.1 on productivity.

    Under `present`, that 0.1 is on top of the risk with no fishing.
    """
    from kpfm_jax.report.changes import changes_behind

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
    risks["health in the worst case"] = result.advice["worst_case_health_risk"].round(3)
    catches = ["strategy", "scale", "catch_t", "offshore_share", "within_limits", "binding"]
    show_table("The largest catch within the limits", result.advice[catches].round(3))
    summary = result.advice[["strategy"]].assign(**dict(sorted(risks.items())))
    show_table("Its worst risks, on fresh trials", summary)
    if result.frontier is not None:
        wide = result.frontier.pivot_table("catch_t", "strategy", "max_health_risk", sort=False)
        title = "The largest catch in tonnes a year, at each limit on health risk"
        show_table(title, wide.round().rename(columns="{:g}".format).reset_index())
    limit = result.advice_risk.query("metric == 'health'")["limit"].max()
    notes = [note.text for note in changes_behind(kpfm_jax.open_results(result), "advice").notes]
    notes.append(what_it_holds_under(result.advice, result.advice_risk))
    notes.append(worst_case(result.advice, limit))
    if result.advice["scale"].any():
        notes.append(BY_SCALE)
    for text in filter(None, [finding(result.advice), *notes]):
        typer.echo(f"\n{text}")
