# Made from the settings by tests/cli/test_typed_interface.py. Do not edit.
# ruff: noqa: I001
from collections.abc import Iterable, Mapping
from kpfm_jax import figures as figures
from kpfm_jax.files.scenarios.sources import load_scenario as load_scenario
from kpfm_jax.files.scenarios.sources import check_scenario as check_scenario
from kpfm_jax.files.scenarios.sources import save_scenario as save_scenario
from kpfm_jax.files.scenarios.sources import convert_scenario as convert_scenario
from kpfm_jax.analyses.balance.run import ScenarioSource
from kpfm_jax.analyses.balance.run import Balance
from kpfm_jax.models.kpfm.scenario import Scenario as Scenario
from kpfm_jax.files.tabular.mapping import MappedTable as MappedTable
from kpfm_jax.files.tabular.mapping import TargetSource as TargetSource
from kpfm_jax.analyses.whole.run import run as run
from kpfm_jax.analyses.trajectories.run import simulate as simulate
from kpfm_jax.analyses.trajectories.run import ModelSource
from kpfm_jax.analyses.trajectories.run import OptionGiven
from kpfm_jax.analyses.trajectories.run import TableSource
from kpfm_jax.analyses.trajectories.run import PosteriorSource
from kpfm_jax.analyses.trajectories.run import ModelSettings
from kpfm_jax.analyses.trajectories.run import Run
from kpfm_jax.analyses.risk.run import ModelSources
from kpfm_jax.analyses.risk.run import Path
from kpfm_jax.analyses.risk.run import Assessment
from kpfm_jax.analyses.advise.run import Advice
from kpfm_jax.management.plans import PlanSettings
from kpfm_jax.management.strategies import Strategy as Strategy
from kpfm_jax.management.strategies import Observation as Observation
from kpfm_jax.analyses.condition.run import TargetsGiven
from kpfm_jax.analyses.condition.run import Conditioning
from kpfm_jax.analyses.sample.run import Sampling
from kpfm_jax.analyses.data.run import download_data as download_data
from kpfm_jax.analyses.update.run import Update
from kpfm_jax.analyses.sample.run import Callable
from kpfm_jax.files.posterior import load_posterior as load_posterior
from kpfm_jax.files.posterior import Posterior as Posterior
from kpfm_jax.analyses.diagnose.run import Diagnosis
from kpfm_jax.analyses.sensitivity.run import Sensitivity
from kpfm_jax.analyses.smom.reference_set import SmomRuns
from kpfm_jax.analyses.smom.estimation import Fits
from kpfm_jax.analyses.smom.comparison import ScenarioSources
from kpfm_jax.analyses.smom.comparison import Comparison
from kpfm_jax.files.results.opening import save_results as save_results
from kpfm_jax.files.results.opening import open_results as open_results
from kpfm_jax.report.page import write_report as write_report
from kpfm_jax.core.progress import show_progress as show_progress
from kpfm_jax.core.errors import InputError as InputError
from kpfm_jax.core.errors import NumericalError as NumericalError

__version__: str

def balance_krill(
    scenario: ScenarioSource,
    *,
    no_recruitment: int | str | Iterable[int | str] | None = None,
    max_recruitment: float | None = None,
) -> Balance: ...
def project(
    scenario: ModelSource | None = None,
    option: OptionGiven = None,
    scale: float | None = None,
    *,
    tonnes: float | None = None,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    trials: int | None = None,
    fishing_years: int | None = None,
    recovery_years: int | None = None,
    noise: Mapping[str, object] | None = None,
    deterministic: bool | None = None,
    growth: object | None = None,
    fishing_threshold: float | None = None,
    subarea_48_1: int | float | str | Iterable[int | float | str] | None = None,
    precision: str | None = None,
) -> Run: ...
def assess_risk(
    scenarios: ModelSources = None,
    *,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    device: str | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    trials: int | None = None,
    fishing_years: int | None = None,
    recovery_years: int | None = None,
    noise: Mapping[str, object] | None = None,
    deterministic: bool | None = None,
    growth: object | None = None,
    fishing_threshold: float | None = None,
    subarea_48_1: int | float | str | Iterable[int | float | str] | None = None,
    precision: str | None = None,
    baseline: str | None = None,
    options: str
    | PlanSettings
    | Mapping[str, object]
    | Iterable[str | PlanSettings | Mapping[str, object]]
    | None = None,
    scales: float | Iterable[float] | None = None,
    tonnes: float | Iterable[float] | None = None,
    ccamlr_limits: bool | None = None,
    measures: bool | None = None,
    spread_draws: int | None = None,
    spread_trials: int | None = None,
) -> Assessment: ...
def advise(
    scenarios: ModelSources = None,
    *,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    device: str | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    trials: int | None = None,
    fishing_years: int | None = None,
    recovery_years: int | None = None,
    noise: Mapping[str, object] | None = None,
    deterministic: bool | None = None,
    growth: object | None = None,
    fishing_threshold: float | None = None,
    subarea_48_1: int | float | str | Iterable[int | float | str] | None = None,
    precision: str | None = None,
    baseline: str | None = None,
    options: str
    | PlanSettings
    | Mapping[str, object]
    | Iterable[str | PlanSettings | Mapping[str, object]]
    | None = None,
    max_health_risk: float | None = None,
    max_resilience_risk: float | None = None,
    max_productivity_risk: float | None = None,
    max_services_risk: float | None = None,
    each_scenario: bool | None = None,
    margin: float | None = None,
    max_scale: float | None = None,
    optimise: bool | None = None,
    optimise_under: str | None = None,
    steps: int | None = None,
) -> Advice: ...
def Plan(
    name: str,
    strategy: object = None,
    *,
    option: str | None = None,
    table: object | None = None,
    every: int | None = None,
    bias: float | None = None,
    count_cv: float | None = None,
    monitors: Mapping[str, object] | Iterable[Mapping[str, object]] | None = None,
    caps: Mapping[str, object] | Iterable[Mapping[str, object]] | None = None,
    closures: Mapping[str, object] | Iterable[Mapping[str, object]] | None = None,
    implementation_cv: float | None = None,
    implementation_bias: float | None = None,
) -> PlanSettings: ...
def condition(
    scenarios: ModelSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    priors: Mapping[str, object] | None = None,
    likelihood: str | None = None,
    default_sd: float | None = None,
    laplace_scale: float | None = None,
    count_degrees_of_freedom: float | None = None,
    free: str | Iterable[str] | None = None,
    also_free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] | None = None,
    limits: Mapping[str, object] | None = None,
    forcing: object | None = None,
    catches: object | None = None,
    objective: str | None = None,
    starts: int | None = None,
    first_stages: Mapping[str, object] | Iterable[Mapping[str, object]] | None = None,
) -> Conditioning: ...
def sample(
    scenarios: ModelSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    priors: Mapping[str, object] | None = None,
    likelihood: str | None = None,
    default_sd: float | None = None,
    laplace_scale: float | None = None,
    count_degrees_of_freedom: float | None = None,
    free: str | Iterable[str] | None = None,
    also_free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] | None = None,
    limits: Mapping[str, object] | None = None,
    forcing: object | None = None,
    catches: object | None = None,
    method: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
) -> Sampling: ...
def update(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    data: object | None = None,
    catches: object | None = None,
    forcing: object | None = None,
    last_year: int | None = None,
    mu: float | None = None,
    against_mu: float | Iterable[float] | None = None,
    species: bool | None = None,
    benchmarks: bool | None = None,
    later_catches: bool | None = None,
    hindcast: int | Iterable[int] | None = None,
    predict: object | None = None,
    quick: bool | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    transitions: int | None = None,
    draws: int | None = None,
    target_accept: float | None = None,
    scheduler: str | None = None,
    priors: Mapping[str, object] | None = None,
    chance: Mapping[str, object] | None = None,
    colonies: Mapping[str, object] | None = None,
    errors: Mapping[str, object] | None = None,
) -> Update: ...
def numpyro_model(
    scenario: ScenarioSource = "joint",
    targets: TargetsGiven = None,
    *,
    priors: Mapping[str, object] | None = None,
    likelihood: str | None = None,
    default_sd: float | None = None,
    laplace_scale: float | None = None,
    count_degrees_of_freedom: float | None = None,
    free: str | Iterable[str] | None = None,
    also_free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] | None = None,
    limits: Mapping[str, object] | None = None,
    forcing: object | None = None,
    catches: object | None = None,
    method: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
) -> Callable[[], None]: ...
def diagnose(
    scenarios: ModelSources = None,
    targets: TargetsGiven = None,
    *,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    priors: Mapping[str, object] | None = None,
    likelihood: str | None = None,
    default_sd: float | None = None,
    laplace_scale: float | None = None,
    count_degrees_of_freedom: float | None = None,
    free: str | Iterable[str] | None = None,
    also_free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] | None = None,
    limits: Mapping[str, object] | None = None,
    forcing: object | None = None,
    catches: object | None = None,
    objective: str | None = None,
    starts: int | None = None,
    first_stages: Mapping[str, object] | Iterable[Mapping[str, object]] | None = None,
    checks: str | Iterable[str] | None = None,
    profiles: str | Iterable[str] | None = None,
    profile_points: int | None = None,
    profile_factor: float | None = None,
    peels: int | None = None,
    replicates: int | None = None,
    refit_starts: int | None = None,
) -> Diagnosis: ...
def analyse_sensitivity(
    method: str,
    scenario: ScenarioSource = "average",
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    no_recruitment: int | str | Iterable[int | str] | None = None,
    max_recruitment: float | None = None,
    device: str | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    trials: int | None = None,
    fishing_years: int | None = None,
    recovery_years: int | None = None,
    noise: Mapping[str, object] | None = None,
    deterministic: bool | None = None,
    growth: object | None = None,
    fishing_threshold: float | None = None,
    subarea_48_1: int | float | str | Iterable[int | float | str] | None = None,
    precision: str | None = None,
    baseline: str | None = None,
    options: str
    | PlanSettings
    | Mapping[str, object]
    | Iterable[str | PlanSettings | Mapping[str, object]]
    | None = None,
    scales: float | Iterable[float] | None = None,
    balance: bool | None = None,
    condition: bool | None = None,
    fit: Mapping[str, object] | None = None,
    parameters: str | Iterable[str] | None = None,
    step: float | None = None,
    by_group: str | Iterable[str] | None = None,
    sweeps: Mapping[str, object] | None = None,
    sweep_points: int | None = None,
    softness: float | None = None,
    checks: int | None = None,
    uncertainty: Mapping[str, object] | None = None,
    ranges: Mapping[str, object] | None = None,
    samples: int | None = None,
) -> Sensitivity: ...
def run_smom(
    scenario: ScenarioSource | None = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    inputs: object | None = None,
    parameters: object | None = None,
    first_year: int | None = None,
    catches: object | None = None,
    preset: str | None = None,
    member: int | None = None,
    groups: str | Iterable[str] | None = None,
    predators: Mapping[str, object] | None = None,
    growth_rate: float | Iterable[float] | None = None,
    krill_trend: float | Iterable[float] | None = None,
    past_fishing: float | Iterable[float] | None = None,
    gamma: float | Iterable[float] | None = None,
    alpha: float | Iterable[float] | None = None,
    response_exponent: float | None = None,
    movement: float | None = None,
    fitted: object | None = None,
    breeding_sd: float | None = None,
    allocations: Mapping[str, object] | None = None,
    years: int | None = None,
    options: str | Iterable[str] | None = None,
    tonnes: float | None = None,
    replicates: int | None = None,
    deterministic: bool | None = None,
    feedback: Mapping[str, object] | None = None,
    movement_levels: float | Iterable[float] | None = None,
) -> SmomRuns: ...
def fit_smom(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    priors: Mapping[str, object] | None = None,
    likelihood: str | None = None,
    default_sd: float | None = None,
    laplace_scale: float | None = None,
    count_degrees_of_freedom: float | None = None,
    free: str | Iterable[str] | None = None,
    also_free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] | None = None,
    limits: Mapping[str, object] | None = None,
    forcing: object | None = None,
    catches: object | None = None,
    objective: str | None = None,
    starts: int | None = None,
    first_stages: Mapping[str, object] | Iterable[Mapping[str, object]] | None = None,
    inputs: object | None = None,
    parameters: object | None = None,
    first_year: int | None = None,
    preset: str | None = None,
    member: int | None = None,
    groups: str | Iterable[str] | None = None,
    predators: Mapping[str, object] | None = None,
    growth_rate: float | Iterable[float] | None = None,
    krill_trend: float | Iterable[float] | None = None,
    past_fishing: float | Iterable[float] | None = None,
    gamma: float | Iterable[float] | None = None,
    alpha: float | Iterable[float] | None = None,
    response_exponent: float | None = None,
    movement: float | None = None,
) -> Fits: ...
def sample_smom(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    priors: Mapping[str, object] | None = None,
    likelihood: str | None = None,
    default_sd: float | None = None,
    laplace_scale: float | None = None,
    count_degrees_of_freedom: float | None = None,
    free: str | Iterable[str] | None = None,
    also_free: str | Iterable[str] | None = None,
    fixed: str | Iterable[str] | None = None,
    limits: Mapping[str, object] | None = None,
    forcing: object | None = None,
    catches: object | None = None,
    method: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    target_accept: float | None = None,
    inputs: object | None = None,
    parameters: object | None = None,
    first_year: int | None = None,
    preset: str | None = None,
    member: int | None = None,
    groups: str | Iterable[str] | None = None,
    predators: Mapping[str, object] | None = None,
    growth_rate: float | Iterable[float] | None = None,
    krill_trend: float | Iterable[float] | None = None,
    past_fishing: float | Iterable[float] | None = None,
    gamma: float | Iterable[float] | None = None,
    alpha: float | Iterable[float] | None = None,
    response_exponent: float | None = None,
    movement: float | None = None,
) -> Sampling: ...
def compare_models(
    scenarios: ScenarioSources = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    options: str | Iterable[str] | None = None,
    tonnes: float | Iterable[float] | None = None,
    trials: int | None = None,
    recovery_years: int | None = None,
    material_gap: float | None = None,
    inputs: object | None = None,
    parameters: object | None = None,
    first_year: int | None = None,
    catches: object | None = None,
    preset: str | None = None,
    member: int | None = None,
    groups: str | Iterable[str] | None = None,
    predators: Mapping[str, object] | None = None,
    growth_rate: float | Iterable[float] | None = None,
    krill_trend: float | Iterable[float] | None = None,
    past_fishing: float | Iterable[float] | None = None,
    gamma: float | Iterable[float] | None = None,
    alpha: float | Iterable[float] | None = None,
    response_exponent: float | None = None,
    movement: float | None = None,
    fitted: object | None = None,
    breeding_sd: float | None = None,
    allocations: Mapping[str, object] | None = None,
    years: int | None = None,
) -> Comparison: ...
