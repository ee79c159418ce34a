"""The `advise` command."""

from typing import Annotated

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study, show_table
from kpfm_jax.cli.flags import flag, words


def advise(
    scenarios: flags.Scenarios = None,
    max_health_risk: Annotated[
        float | None, flag("P", "The limit on each stock's health risk, from 0 to 1.")
    ] = None,
    max_resilience_risk: Annotated[
        float | None, flag("P", "The limit on each stock's resilience risk.")
    ] = None,
    max_productivity_risk: Annotated[
        float | None, flag("P", "The limit on the risk to krill productivity.")
    ] = None,
    max_services_risk: Annotated[
        float | None, flag("P", "The limit on the median share of the allocation left uncaught.")
    ] = None,
    each_scenario: Annotated[
        bool | None,
        flag("", "Keep the limits in each scenario, not on average.", "--each-scenario"),
    ] = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
    options: Annotated[
        str | None, flag("LIST", "Options or plans. Default: the five static options.")
    ] = None,
    trials: Annotated[
        int | None, flag("N", "Trials of the search; the check has four times more. Default: 4096.")
    ] = None,
    margin: Annotated[
        float | None, flag("X", "Standard errors to keep below each limit. Default: 2.5.")
    ] = None,
    max_scale: Annotated[float | None, flag("X", "The largest scale to try. Default: 3.")] = None,
    optimise: Annotated[
        bool | None, flag("", "Also optimise the shares. Default: yes.", "--optimise/--no-optimise")
    ] = None,
    optimise_under: Annotated[
        str | None, flag("PLAN", "Optimise under this plan's caps, closures and error.")
    ] = None,
    steps: Annotated[int | None, flag("N", "Steps of the optimiser. Default: 50.")] = None,
    growth: flags.Growth = None,
    baseline: flags.Baseline = None,
    fishing_threshold: flags.FishingThreshold = None,
    subarea_48_1: flags.Subarea481 = None,
    precision: flags.Precision = None,
    device: flags.Device = None,
    scheduler: flags.Scheduler = None,
    chunk_size: flags.ChunkSize = None,
    study_file: flags.StudyFile = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Find the largest catch within limits on risk, and the shares that allow the most.

    With no limit given, the limits are 0.2 on health and 0.1 on productivity.
    """
    from kpfm_jax.advice import advising
    from kpfm_jax.inputs.settings_risk import AdviceSettings
    from kpfm_jax.report.ranges import advice_ranges

    study = open_study(study_file, scenarios, seed)
    settings = study.settings(
        "advice",
        max_health_risk=max_health_risk,
        max_resilience_risk=max_resilience_risk,
        max_productivity_risk=max_productivity_risk,
        max_services_risk=max_services_risk,
        each_scenario=each_scenario,
        options=words(options),
        trials=trials,
        margin=margin,
        max_scale=max_scale,
        optimise=optimise,
        optimise_under=optimise_under,
        steps=steps,
        growth=growth,
        baseline=baseline,
        fishing_threshold=fishing_threshold,
        subarea_48_1=words(subarea_48_1),
        precision=precision,
        device=device,
        scheduler=scheduler,
        chunk_size=chunk_size,
    )
    result = deliver(
        "advise",
        advising.advise,
        AdviceSettings,
        out,
        force,
        study,
        report=True,
        # A posterior carries its own scenario, so a study file's do not apply to it.
        scenarios=study.scenarios if scenarios or not posterior else None,
        parameters=parameters,
        posterior=posterior,
        seed=study.seed,
        **settings,
    )
    limited = result.advice_risk.dropna(subset="limit")["metric"].unique()
    risks = {metric: result.advice[f"{metric}_risk"].round(3) for metric in limited}
    for metric, each in advice_ranges(result.advice, result.advice_risk).items():
        risks[f"{metric} by scenario"] = each
    catches = ["strategy", "scale", "catch_t", "catch_over_best", "within_limits", "binding"]
    show_table("The largest catch within the limits", result.advice[catches].round(3))
    summary = result.advice[["strategy"]].assign(**dict(sorted(risks.items())))
    show_table("Its worst risks, on fresh trials", summary)
