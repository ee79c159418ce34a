"""The `condition` and `sample` commands."""

from typing import TYPE_CHECKING, Annotated

import typer

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study, say, show_table
from kpfm_jax.cli.flags import flag, words
from kpfm_jax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from kpfm_jax.inference.conditioning import Fits


def condition(
    scenarios: flags.Scenarios = None,
    targets: flags.Targets = None,
    starts: flags.Starts = None,
    free: flags.Free = None,
    also_free: flags.AlsoFree = None,
    fixed: flags.Fixed = None,
    forcing: flags.Forcing = None,
    catches: flags.Catches = None,
    study_file: flags.StudyFile = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Fit each scenario's recruitment parameters to targets or survey counts."""
    from kpfm_jax.inference import conditioning
    from kpfm_jax.inputs.settings_inference import FitSettings

    study = open_study(study_file, scenarios, seed, targets)
    settings = study.settings(
        "fit",
        starts=starts,
        free=words(free),
        also_free=words(also_free),
        fixed=words(fixed),
        forcing=forcing,
        catches=catches,
    )
    result = deliver(
        "condition",
        conditioning.condition,
        FitSettings,
        out,
        force,
        study,
        scenarios=study.scenarios,
        targets=study.targets,
        seed=study.seed,
        **settings,
    )
    show_fits(result)


def sample(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="joint, ms, ml, ns, nl, a Foosa file or a folder. Default: ms, ml, ns and nl.",
        ),
    ] = None,
    targets: flags.Targets = None,
    method: Annotated[str | None, flag("NAME", "nuts (default), or laplace for a look.")] = None,
    laplace: Annotated[bool, typer.Option("--laplace", help="Short for --method laplace.")] = False,
    chains: Annotated[int | None, flag("N", "Chains. Default: 4.")] = None,
    draws: Annotated[int | None, flag("N", "Draws kept in each chain. Default: 750.")] = None,
    warmup: Annotated[int | None, flag("N", "Draws that tune each chain. Default: 150.")] = None,
    target_accept: Annotated[
        float | None, flag("X", "Raise it against divergences. Default: 0.9.")
    ] = None,
    free: flags.Free = None,
    also_free: flags.AlsoFree = None,
    fixed: flags.Fixed = None,
    forcing: flags.Forcing = None,
    catches: flags.Catches = None,
    study_file: flags.StudyFile = None,
    seed: flags.Seed = None,
    out: flags.Out = None,
    force: flags.Force = False,
) -> None:
    """Sample the posterior of each scenario, or of `joint`, which spans the four."""
    from kpfm_jax.inference import sampling
    from kpfm_jax.inputs.settings_inference import SampleSettings

    if laplace and method not in (None, "laplace"):
        raise InputError("Give --laplace or --method, not both.")
    study = open_study(study_file, scenarios, seed, targets)
    settings = study.settings(
        "posterior",
        method="laplace" if laplace else method,
        chains=chains,
        draws=draws,
        warmup=warmup,
        target_accept=target_accept,
        free=words(free),
        also_free=words(also_free),
        fixed=words(fixed),
        forcing=forcing,
        catches=catches,
    )
    result = deliver(
        "sample",
        sampling.sample,
        SampleSettings,
        out,
        force,
        study,
        scenarios=study.scenarios,
        targets=study.targets,
        seed=study.seed,
        **settings,
    )
    show_rows_used(result.posterior_rows)
    show_table("Posteriors", result.posterior_checks)


def show_fits(fits: "Fits") -> None:
    """Print how good each fit is, and what holds it back."""
    show_rows_used(fits.target_rows)
    summary = fits.fit_summary
    agreeing = summary["starts_agreeing"].astype(str) + " of " + summary["starts"].astype(str)
    table = summary.assign(starts_agreeing=agreeing, penalty=summary["penalty"].round(3))
    idle = ["value", "objective"] if (summary["objective"] == "b2").all() else ["penalty"]
    show_table("Fits", table.drop(columns=["starts", *idle]).dropna(axis=1, how="all"))


def show_rows_used(usage: "pd.DataFrame") -> None:
    """Say how many rows of each table were used, and why the others were not."""
    lines = [
        f"{source}: " + "; ".join(f"{row.rows} {row.reason}" for row in own.itertuples())
        for (_, source), own in usage.groupby(["scenario", "source"], sort=False)
    ]
    for line in dict.fromkeys(lines):
        say(f"Rows of {line}")
