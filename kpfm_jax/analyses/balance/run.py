"""Krill balancing, for any scenario."""

from typing import Any

from kpfm_jax.analyses.common import analysis
from kpfm_jax.files.scenarios.balance_settings import BalanceSettings
from kpfm_jax.files.scenarios.sources import ScenarioSource, load_scenario
from kpfm_jax.files.scenarios.steady_start import Balance, balanced, balancer_for
from kpfm_jax.files.scenarios.validation import validated
from kpfm_jax.models.kpfm.catch_taken import check_catch_is_taken


@analysis(BalanceSettings)
def balance_krill(scenario: ScenarioSource, **settings: Any) -> Balance:
    """Choose each SSMU's krill recruitment so that its first year ends as it began.

    `no_recruitment` lists the SSMUs, by number or name, whose recruitment is held at 0; by
    default 13-15, if the SSMUs are the usual ones and krill move. `max_recruitment` caps each
    SSMU's recruitment at a multiple of its starting krill. The result's `scenario` can be used
    like any other, and its `warnings` name the SSMUs that cannot balance.
    """
    options, loaded = BalanceSettings.of(settings), load_scenario(scenario)
    name = loaded.name.removesuffix("-balanced") + "-balanced"
    result = balanced(loaded, balancer_for(loaded, options), name)
    check_catch_is_taken(validated(result.scenario))
    return result
