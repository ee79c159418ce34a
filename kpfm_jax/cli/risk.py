"""The `risk` command."""

from typing import Annotated

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study
from kpfm_jax.cli.flags import flag, numbers, words
from kpfm_jax.cli.risk_summary import show_risks


def risk(
    scenarios: flags.Scenarios = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
    options: Annotated[
        str | None, flag("LIST", "Options or plans. Default: catch,demand,stock,current.")
    ] = None,
    scales: Annotated[
        str | None, flag("LIST", "Limits as shares of each model's krill. Default: the paper's 22.")
    ] = None,
    tonnes: Annotated[str | None, flag("LIST", "Limits in tonnes a year, such as 620000.")] = None,
    trials: flags.Trials = None,
    measures: Annotated[
        bool | None, flag("", "Also write fishery measures and krill rules.", "--measures")
    ] = None,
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
    """Work out the risks to krill, predators and the fishery at each catch limit."""
    from kpfm_jax.inputs.settings_risk import RiskSettings
    from kpfm_jax.risk.assessment import assess_risk

    study = open_study(study_file, scenarios, seed)
    settings = study.settings(
        "risk",
        options=words(options),
        scales=numbers(scales, "--scales"),
        tonnes=numbers(tonnes, "--tonnes"),
        trials=trials,
        measures=measures,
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
        "risk",
        assess_risk,
        RiskSettings,
        out,
        force,
        study,
        # A posterior carries its own scenario, so a study file's do not apply to it.
        scenarios=study.scenarios if scenarios or not posterior else None,
        parameters=parameters,
        posterior=posterior,
        seed=study.seed,
        **settings,
    )
    show_risks(result.risk, result.tonnage)
