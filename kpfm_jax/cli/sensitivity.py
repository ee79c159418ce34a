"""The `sensitivity` command."""

from typing import TYPE_CHECKING, Annotated

import typer

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study, show_table
from kpfm_jax.cli.flags import flag, numbers, words
from kpfm_jax.cli.scenarios import ssmu_list
from kpfm_jax.errors import InputError

if TYPE_CHECKING:
    from kpfm_jax.sensitivity.result import Sensitivity


def sensitivity(
    method: Annotated[
        str, typer.Argument(metavar="METHOD", help="local, gradient, morris or sobol.")
    ],
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="[SCENARIO]", help="A name, file or folder. Default: average."),
    ] = None,
    targets: flags.Targets = None,
    options: Annotated[
        str | None, flag("LIST", "Options or plans. Default: catch,demand,stock.")
    ] = None,
    scales: Annotated[str | None, flag("LIST", "Catch limits. Default: 0.11,1.")] = None,
    trials: flags.Trials = None,
    parameters: Annotated[
        str | None, flag("LIST", "Which to move, such as mu,phi,M.seals. Default: the paper's 13.")
    ] = None,
    step: Annotated[float | None, flag("X", "local: the relative move. Default: 0.01.")] = None,
    sweep_points: Annotated[int | None, flag("N", "local: points a sweep. Default: 11.")] = None,
    softness: Annotated[
        float | None, flag("X", "gradient: the width of a smoothed threshold. Default: 0.05.")
    ] = None,
    checks: Annotated[
        int | None, flag("N", "gradient: inputs to check by refitting. Default: 8.")
    ] = None,
    samples: Annotated[
        int | None, flag("N", "Morris trajectories (20), or Sobol base samples (128).")
    ] = None,
    balance: Annotated[
        bool | None,
        flag("", "Balance the krill in every run, as by default.", "--balance/--no-balance"),
    ] = None,
    no_recruitment: Annotated[
        str | None, flag("LIST", "SSMUs that balancing gives no recruits, or none.")
    ] = None,
    condition: Annotated[
        bool | None,
        flag("", "Condition in every run, as by default.", "--condition/--no-condition"),
    ] = None,
    starts: flags.Starts = None,
    scheduler: flags.Scheduler = None,
    study_file: flags.StudyFile = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Find which inputs the risks depend on, through balancing, conditioning and projection."""
    from kpfm_jax.inputs.settings_sensitivity import SensitivitySettings
    from kpfm_jax.sensitivity.analysis import analyse_sensitivity

    method = method.strip().lower()
    study = open_study(study_file, [scenario] if scenario else None, seed, targets)
    if len(study.scenarios) > 1:
        raise InputError("A sensitivity analysis is of one scenario. Name it after the METHOD.")
    given = {
        "options": options and study.options(words(options)),
        "scales": numbers(scales, "--scales"),
        "trials": trials,
        "parameters": words(parameters),
        "step": step,
        "sweep_points": sweep_points,
        "softness": softness,
        "checks": checks,
        "samples": samples,
        "balance": balance,
        "no_recruitment": ssmu_list(no_recruitment),
        "condition": condition,
        "scheduler": scheduler,
    }
    # One study file serves all four methods, but a flag must suit the one that is run.
    settings = SensitivitySettings.for_method(method, study.settings("sensitivity"))
    settings |= {name: value for name, value in given.items() if value is not None}
    refits = settings.get("condition", True)
    fit = settings.get("fit", study.fit if refits else None)
    if fit is not None or starts is not None:
        stated = {} if fit is None else fit.stated()
        settings["fit"] = stated | ({} if starts is None else {"starts": starts})
    SensitivitySettings.of(settings).check_suits(method)
    result = deliver(
        f"sensitivity {method}",
        analyse_sensitivity,
        SensitivitySettings,
        out,
        force,
        study,
        report=True,
        method=method,
        scenario=study.scenarios[0] if study.scenarios else "average",
        targets=study.targets if refits or targets else None,
        seed=study.seed,
        **settings,
    )
    _show(result)


def _show(result: "Sensitivity") -> None:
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
