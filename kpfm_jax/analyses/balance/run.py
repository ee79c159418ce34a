"""Krill balancing, for any scenario."""

from kpfm_jax.analyses.common import analysis
from kpfm_jax.files.scenarios.balance_settings import BalanceSettings
from kpfm_jax.files.scenarios.sources import ScenarioSource, load_scenario
from kpfm_jax.files.scenarios.steady_start import Balance, balanced, balancer_for
from kpfm_jax.files.scenarios.validation import validated
from kpfm_jax.models.kpfm.model import Kpfm


@analysis
def balance_krill(scenario: ScenarioSource, *, settings: BalanceSettings) -> Balance:
    """Choose each SSMU's krill recruitment so that its first year ends as it began.

    `no_recruitment` lists the SSMUs, by number or name, whose recruitment is held at 0; by
    default 13-15, if the SSMUs are the usual ones and krill move. `max_recruitment` caps each
    SSMU's recruitment at a multiple of its starting krill. The result's `scenario` can be used
    like any other, and its `warnings` name the SSMUs that cannot balance.
    """
    loaded = load_scenario(scenario)
    name = loaded.name.removesuffix("-balanced") + "-balanced"
    result = balanced(loaded, balancer_for(loaded, settings), name)
    Kpfm(validated(result.scenario)).check_catch_is_taken()
    return result
