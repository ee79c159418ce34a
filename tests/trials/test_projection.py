"""Noisy projections and their risks, against the plain model given the same draws."""

import copy

import numpy as np
import pytest
from models.invented import THREE_SEASONS, random_scenario
from models.plain import PlainModel
from numpy.testing import assert_allclose

from kpfm_jax.analyses.risk.run import assess_risk
from kpfm_jax.analyses.trajectories.run import project, simulate
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.partition import Partition
from kpfm_jax.trials.jobs import noise_levels
from kpfm_jax.trials.settings import NoiseSettings


def fishable(scenario):
    """With less eaten and a lower threshold, fishing has room to do harm."""
    given = scenario.parameters
    return scenario.with_parameters(
        max_intake=given.max_intake / 5,
        start_value=given.start_value / [1, 5, 1, 5],
        half_saturation=given.half_saturation * 3,
        krill_beta=given.krill_beta * 10,
        boundary_krill=given.boundary_krill / 5,
        fishing_threshold=given.fishing_threshold / 10,
    )


SCENARIOS = [fishable(random_scenario(THREE_SEASONS, seed)) for seed in (2, 3)]
OPTIONS = ("catch", "demand", "stock", "stock-minus-demand")
YEARS = {"fishing_years": 5, "recovery_years": 3}
TRIALS, SEED, SCALE = 25, 7, 40.0


def plain_trials(scenario, option, scale):
    """Each trial's plain model, run on through the projection."""
    trial_draws = TrialDraws(
        noise_levels(SEED, NoiseSettings()), np.arange(TRIALS, dtype=np.uint32)
    )
    nature = np.array(trial_draws.normal(Stream.NATURE, 0, 48), float).reshape(24, 2, TRIALS)
    survey, cv_sd = np.array(trial_draws.normal(Stream.SURVEY, 0, 4), float), np.sqrt(np.log(1.04))
    recruitment, boundary, errors = (
        np.exp(sd * draws - sd**2 / 2).T
        for sd, draws in ((0.7, nature[:, 0]), (0.85, nature[:, 1]), (cv_sd, survey))
    )
    history = PlainModel(scenario).history()
    return [
        copy.deepcopy(history).project(option, scale, 5, recruits, outside, error[0], error[1:])
        for recruits, outside, error in zip(recruitment, boundary, errors, strict=True)
    ]


def plain_verdicts(scenario, option):
    """[trial, productivity + health + resilience + services]"""
    rows, fished = [], plain_trials(scenario, option, SCALE)
    for trial, unfished in zip(fished, plain_trials(scenario, option, 0), strict=True):
        krill = trial.series("K")[:, :3].sum(axis=1).reshape(-1, 3).mean(axis=1)
        low = trial.series("P", 21) < 0.75 * unfished.series("P", 21)
        uncaught = 1 - trial.series("caught_t").sum() / trial.series("allocated_t").sum()
        rows.append([krill[7:12].min() < 0.2 * krill[6], *low[14], *low[-1], uncaught])
    return np.array(rows)


@pytest.fixture(scope="module")
def assessment():
    settings = {"options": OPTIONS, "scales": (0, SCALE), "trials": TRIALS, **YEARS}
    return assess_risk(SCENARIOS, seed=SEED, **settings)


@pytest.mark.parametrize("option", OPTIONS)
def test_risks_and_their_errors_match_the_plain_model(assessment, option):
    each = np.array([plain_verdicts(scenario, option) for scenario in SCENARIOS])
    for metric in np.split(each, [1, 5, 9], axis=-1):
        assert 0 < metric.mean() < 1
    table = assessment.risk.query("option == @option and scale > 0").set_index("scenario")
    for name, verdicts in {"random2": each[:1], "random3": each[1:], "all": each}.items():
        rows, by_trial = table.loc[name], verdicts[..., :-1].mean(axis=0)
        metrics = ["productivity", *["health"] * 4, *["resilience"] * 4, "services"]
        assert rows.metric.tolist() == metrics
        assert_allclose(
            rows.risk, [*by_trial.mean(axis=0), np.median(verdicts[..., -1])], rtol=1e-6
        )
        assert_allclose(rows.se[:-1], by_trial.std(axis=0) / np.sqrt(TRIALS), atol=1e-8)


def test_not_fishing_puts_no_stock_at_risk(assessment):
    assert not assessment.risk.query("scale == 0 and metric != 'productivity'").risk.any()


def test_tonnages_match_the_plain_model(assessment):
    trials = plain_trials(SCENARIOS[0], "stock", SCALE)
    row = assessment.tonnage.query("option == 'stock' and scale > 0").iloc[0]
    biomass_t = trials[0].K[21 - 6][:3] @ trials[0].w[:3] / 1e6
    assert row.limit_t == pytest.approx(0.093 * SCALE * biomass_t)
    assert row.catch_t == pytest.approx(np.mean([t.series("caught_t").sum() for t in trials]) / 5)


def test_a_projection_gives_medians_and_intervals_of_the_same_trials():
    run = project(SCENARIOS[0], "demand", SCALE, trials=TRIALS, seed=SEED, **YEARS)
    trials = plain_trials(SCENARIOS[0], "demand", SCALE)
    abundance = [np.hstack([t.series("K", 21)[:, :3], t.series("P", 21)]).ravel() for t in trials]
    for end, level in {"": 0.5, "_low": 0.05, "_high": 0.95}.items():
        expected = np.quantile(abundance, level, axis=0)
        assert_allclose(run.trajectory[f"abundance{end}"], expected, rtol=1e-6)
        for name in ("allocated_t", "caught_t"):
            expected = np.quantile([t.series(name, 21).ravel() for t in trials], level, axis=0)
            assert_allclose(run.catch[f"{name}{end}"], expected, rtol=1e-6)
    labels = run.catch.query("area == 1")[["step", "year", "season"]].to_numpy()
    assert labels[:4].tolist() == [[1, 2008, 2], [2, 2008, 3], [3, 2008, 1], [4, 2009, 2]]


def test_noise_is_lognormal_with_mean_one_and_independent():
    trial_draws = TrialDraws(noise_levels(0, NoiseSettings()), np.arange(20_000, dtype=np.uint32))
    model = Kpfm(SCENARIOS[0])
    start = model.projection_start(0, Partition(3))
    noise = model.dynamics.process_noise(start, trial_draws, 4)
    recruitment, boundary = noise.krill_recruitment[:, 0], noise.boundary_krill[:, 0]
    errors = trial_draws.errors(trial_draws.normal(Stream.SURVEY, 0, 4), 0.2)
    logs = np.log(np.concatenate([recruitment, boundary, errors]), dtype=float)
    sd = np.repeat([0.7, 0.85, np.sqrt(np.log(1.04))], 4)
    allowed = 4 / np.sqrt(20_000)
    assert_allclose((logs.mean(axis=1) + sd**2 / 2) / sd, 0, atol=allowed)
    assert_allclose(logs.std(axis=1) / sd, 1, atol=allowed)
    assert_allclose(np.corrcoef(logs), np.eye(12), atol=allowed)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate("ms", "stok", 1), "Did you mean 'stock'"),
        (lambda: simulate("ms", "monitoring", 1), "option for a history"),
        (lambda: simulate("ms", scale=1), "without an option"),
        (lambda: simulate("ms", fishing_threshold=15), "unfished history"),
        (lambda: project(), "scenario or a posterior"),
        (lambda: project("ms", "catch"), "catch limit"),
        (lambda: project("ms", deterministic=True, trials=5), "deterministic"),
        (lambda: project("ms", trials=10**7), "at most"),
        (lambda: assess_risk(trials=10**8), "Split it"),
        (lambda: assess_risk(options="current", scales=[1]), "trigger level"),
        (lambda: assess_risk(scales=[-1]), "scales"),
        (lambda: assess_risk(spread_draws=5), "without a posterior"),
        (lambda: assess_risk(device="tpu"), "Unknown device"),
    ],
)
def test_mistakes_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
