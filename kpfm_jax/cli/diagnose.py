"""The `diagnose` command."""

from typing import Annotated

from kpfm_jax.cli import flags
from kpfm_jax.cli.common import deliver, open_study, show_table
from kpfm_jax.cli.flags import flag, words


def diagnose(
    scenarios: flags.Scenarios = None,
    targets: flags.Targets = None,
    checks: Annotated[
        str | None,
        flag(
            "LIST", "Of jitter, identifiability, profiles, retrospective, self-test. Default: all."
        ),
    ] = None,
    starts: Annotated[int | None, flag("N", "Starts for the fit and jitter. Default: 24.")] = None,
    profiles: Annotated[
        str | None,
        flag("LIST", "Parameters to profile, such as speak.seals.3.", "--profiles", "--profile"),
    ] = None,
    profile_points: Annotated[
        int | None, flag("N", "Values on each side of the estimate. Default: 4.")
    ] = None,
    profile_factor: Annotated[
        float | None, flag("X", "Profile from the estimate over X to X times it.")
    ] = None,
    peels: Annotated[int | None, flag("N", "Observed years to peel off. Default: 5.")] = None,
    replicates: Annotated[
        int | None, flag("N", "Simulated data sets in the self-test. Default: 12.")
    ] = None,
    refit_starts: Annotated[
        int | None, flag("N", "Starts for each peel and replicate. Default: 3.")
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
    """Check a fit: jitter, identifiability, profiles, retrospective peels and a self-test."""
    from kpfm_jax.diagnostics import diagnosis
    from kpfm_jax.inputs.settings_diagnostics import DiagnoseSettings

    study = open_study(study_file, scenarios, seed, targets)
    settings = study.settings(
        "diagnose",
        checks=words(checks),
        starts=starts,
        profiles=words(profiles),
        profile_points=profile_points,
        profile_factor=profile_factor,
        peels=peels,
        replicates=replicates,
        refit_starts=refit_starts,
        free=words(free),
        also_free=words(also_free),
        fixed=words(fixed),
        forcing=forcing,
        catches=catches,
    )
    result = deliver(
        "diagnose",
        diagnosis.diagnose,
        DiagnoseSettings,
        out,
        force,
        study,
        report=True,
        scenarios=study.scenarios,
        targets=study.targets,
        seed=study.seed,
        **settings,
    )
    if result.loose_directions is not None and len(result.loose_directions):
        loose = result.loose_directions[["scenario", "verdict", "words"]]
        show_table("What the data leave open", loose.sort_values("verdict", kind="stable"), most=8)
    show_table("Diagnosis", result.diagnosis[["scenario", "check", "concern", "finding"]])
