"""The `risk` command."""

from typing import TYPE_CHECKING, Annotated

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study, show_table
from kpfm_jax.cli.flags import flag, numbers, words

if TYPE_CHECKING:
    import pandas as pd


def risk(
    scenarios: flags.Scenarios = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
    options: Annotated[
        str | None, flag("LIST", "Options or plans. Default: catch,demand,stock,current.")
    ] = None,
    scales: Annotated[
        str | None, flag("LIST", "Limits; 0.11 is the trigger level. Default: the paper's 22.")
    ] = None,
    tonnes: Annotated[str | None, flag("LIST", "Limits in tonnes a year.")] = None,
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
        # A posterior carries its own scenario, so a study file's do not apply to it.
        scenarios=study.scenarios if scenarios or not posterior else None,
        parameters=parameters,
        posterior=posterior,
        seed=study.seed,
        **settings,
    )
    show_risks(result.risk, result.tonnage)


def show_risks(risks: "pd.DataFrame", tonnage: "pd.DataFrame") -> None:
    """Print the worst health risk of each option, at the trigger level and the regional limit."""
    import pandas as pd

    from kpfm_jax.inputs.settings_risk import TRIGGER_SCALE

    levels = [name for name in ("scale", "tonnes") if name in risks]
    if "all" in risks["scenario"].array:
        averaged = tonnage["scenario"].isin(
            risks["scenario"][: (risks["scenario"] == "all").argmax()]
        )
        tonnage = tonnage.assign(scenario=tonnage["scenario"].mask(averaged, "all"))
    catch = tonnage.groupby(["scenario", "option", *levels], dropna=False, sort=False)["catch_t"]
    cells = catch.mean().reset_index()
    if len(cells) > 16 and cells["scale"].isin((TRIGGER_SCALE, 1)).any():
        cells = cells[cells["scale"].isin((TRIGGER_SCALE, 1))]
    rows = []
    for _, own in cells.merge(risks).groupby(list(cells), dropna=False, sort=False):
        health = own[own["metric"] == "health"].dropna(subset="risk")
        row = own.iloc[0][list(cells)].to_dict()
        if len(health):
            worst = health.loc[health["risk"].idxmax()]
            row["worst health risk"] = round(worst["risk"], 3)
            row["of"] = f"{worst['group']} {worst['area']}" if worst["risk"] else ""
            row["stocks over 50%"] = str((health["risk"] > 0.5).sum())
        row["krill risk"] = round(own["risk"][own["metric"] == "productivity"].max(), 3)
        rows.append(row)
    show_table("Risks (`all` is the average over scenarios)", pd.DataFrame(rows))
