"""Every figure of the report, as a function that returns a Matplotlib `Figure`.

The first argument is always the results: a folder, what an analysis returned, or a list of those.
"""

from kpfm_jax.report.figures.advice import plot_advice, plot_frontier, plot_shares
from kpfm_jax.report.figures.choices import plot_choices, plot_stock_future
from kpfm_jax.report.figures.diagnostics import (
    plot_hindcast,
    plot_identifiability,
    plot_jitter,
    plot_profiles,
    plot_retrospective,
    plot_self_test,
)
from kpfm_jax.report.figures.fits import plot_fits, plot_fits_by_stock, plot_predictive_bands
from kpfm_jax.report.figures.krill_surveys import plot_krill_surveys
from kpfm_jax.report.figures.maps import plot_risk_map
from kpfm_jax.report.figures.monitoring import plot_detection, plot_information
from kpfm_jax.report.figures.present import (
    plot_krill_history,
    plot_risk_by_depletion,
    plot_risk_by_hypothesis,
    plot_risk_by_movement,
    plot_stock_histories,
)
from kpfm_jax.report.figures.priors import plot_prior_and_posterior
from kpfm_jax.report.figures.revised_approach import plot_harvest_rate, plot_overlap, plot_plans
from kpfm_jax.report.figures.risk import (
    plot_health,
    plot_health_by_scenario,
    plot_productivity,
    plot_resilience,
    plot_services,
)
from kpfm_jax.report.figures.sensitivity import (
    plot_elasticities,
    plot_field_priorities,
    plot_indices,
    plot_responses,
    plot_sweeps,
    plot_wheels,
)
from kpfm_jax.report.figures.smom import (
    plot_model_ranking,
    plot_model_risks,
    plot_smom_breeding,
    plot_smom_movement,
    plot_smom_statistics,
    plot_smom_trajectories,
)
from kpfm_jax.report.figures.stocks import (
    plot_risk_by_scenario,
    plot_risk_comparison,
    plot_stocks_at_risk,
)
from kpfm_jax.report.figures.subarea_map import plot_subarea_map
from kpfm_jax.report.figures.trajectories import (
    plot_catch,
    plot_projections,
    plot_ssmu_projection,
    plot_trajectory,
)

__all__ = [
    "plot_advice",
    "plot_catch",
    "plot_choices",
    "plot_detection",
    "plot_elasticities",
    "plot_field_priorities",
    "plot_fits",
    "plot_fits_by_stock",
    "plot_frontier",
    "plot_harvest_rate",
    "plot_health",
    "plot_health_by_scenario",
    "plot_hindcast",
    "plot_identifiability",
    "plot_indices",
    "plot_information",
    "plot_jitter",
    "plot_krill_history",
    "plot_krill_surveys",
    "plot_model_ranking",
    "plot_model_risks",
    "plot_overlap",
    "plot_plans",
    "plot_predictive_bands",
    "plot_prior_and_posterior",
    "plot_productivity",
    "plot_profiles",
    "plot_projections",
    "plot_resilience",
    "plot_responses",
    "plot_retrospective",
    "plot_risk_by_depletion",
    "plot_risk_by_hypothesis",
    "plot_risk_by_movement",
    "plot_risk_by_scenario",
    "plot_risk_comparison",
    "plot_risk_map",
    "plot_self_test",
    "plot_services",
    "plot_shares",
    "plot_smom_breeding",
    "plot_smom_movement",
    "plot_smom_statistics",
    "plot_smom_trajectories",
    "plot_ssmu_projection",
    "plot_stock_future",
    "plot_stock_histories",
    "plot_stocks_at_risk",
    "plot_subarea_map",
    "plot_sweeps",
    "plot_trajectory",
    "plot_wheels",
]
