"""The `risk` command."""

import kpfm_jax
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.cli import flags
from kpfm_jax.cli.command import analysis_command
from kpfm_jax.cli.delivery import Call


@analysis_command(RiskSettings, with_model=True)
def risk(
    call: Call,
    scenarios: flags.Scenarios = None,
    parameters: flags.ParametersFile = None,
    posterior: flags.PosteriorFile = None,
) -> None:
    from kpfm_jax.cli.risk_summary import show_choices, show_plans, show_risks
    from kpfm_jax.report.risks import Risks

    study = call.study(scenarios)
    result = call.deliver(
        kpfm_jax.assess_risk,
        study,
        # A posterior carries its own scenario, so a study file's do not apply to it.
        scenarios=study.scenarios if scenarios or not posterior else None,
        parameters=parameters,
        posterior=posterior,
        **call.model_arguments(study, "project"),
        **study.settings("risk", **call.flags),
    )
    show_risks(Risks(result))
    show_plans(result)
    show_choices(result)
