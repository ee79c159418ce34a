"""Fitting and sampling SMOM, on counts that a known SMOM made."""

import numpy as np
import pandas as pd
import pytest

from kpfm_jax import InputError, diagnose, fit_smom, project, run_smom, sample_smom, save_results

# An invented ecosystem.
INPUTS = pd.DataFrame(
    {
        "area": [1, 2, 3],
        "krill_kg": [2e9, 3e9, 9e9],
        "historical_catch_kg": [1e8, 1e8, 0],
        **dict.fromkeys(["f1", "f2", "f3", "f4"], (0.05, 1 / 30, 0)),
        "penguins": [2e5, 3e5, 0],
        "seals": [5e3, 0, 0],
    }
)
# Each option takes the historical catch, as the fitted years do.
MODEL = {"inputs": INPUTS, "first_year": 1990, "past_fishing": "historical"}
TRUTH = {"penguins": {"trend": [0.03, -0.04, 0]}, "seals": {"trend": 0.07}}
ONE_RUN = {"options": "catch", "deterministic": True}


@pytest.fixture(scope="module")
def truth():
    return run_smom(**MODEL, **ONE_RUN, predators=TRUTH, member=12, years=40)


@pytest.fixture(scope="module")
def abundances(truth):
    rows = truth.trajectory.query("group != 'krill' and year < 2010")
    return rows.rename(columns={"abundance": "value"}).assign(kind="abundance")


@pytest.fixture(scope="module")
def fit(abundances):
    return fit_smom(targets=abundances, free="depletion", starts=2, **MODEL)


def true_depletion(truth):
    return truth.smom_depletion.query("group != 'krill'")["depletion"].to_numpy()


def noisy_counts(abundances, seed):
    errors = np.random.default_rng(seed).standard_t(4, len(abundances))
    return abundances.assign(value=0.3 * abundances["value"] * np.exp(0.05 * errors), kind="index")


def test_exact_abundances_give_back_the_depletions(truth, fit):
    assert fit.converged
    assert fit.areas["area"].tolist() == [1, 2, 3]
    names = ["depletion.penguins.1", "depletion.penguins.2", "depletion.seals.1"]
    assert fit.estimates["name"].tolist() == names
    np.testing.assert_allclose(fit.estimates["estimate"], true_depletion(truth), rtol=1e-4)


def test_a_projection_from_the_fit_continues_the_true_trajectory(truth, fit, tmp_path):
    save_results(fit, tmp_path)
    onward = run_smom(
        **MODEL, **ONE_RUN, fitted=tmp_path / "estimates.csv", years=40
    ).trajectory.query("year <= 2030")
    expected = truth.trajectory.query("year >= 2010").reset_index(drop=True)
    pd.testing.assert_frame_equal(onward, expected, rtol=1e-4)


def test_a_fit_is_not_projected_under_other_settings_or_unconverged(fit):
    with pytest.raises(InputError, match="other inputs or settings"):
        run_smom(**MODEL, fitted=fit, growth_rate=0.5)
    with pytest.raises(InputError, match="did not converge"):
        run_smom(**MODEL, fitted=fit.estimates.assign(converged=False))
    with pytest.raises(InputError, match=r"must be from 0\.01 to 1"):
        run_smom(**MODEL, fitted=fit.estimates.assign(estimate=2.0))


def test_recorded_catches_replace_the_past_fishing(abundances, fit):
    rows = [(y, a, s, 5e4) for y in range(1990, 2010) for a in (1, 2) for s in ("summer", "winter")]
    catches = pd.DataFrame(rows, columns=["year", "area", "season", "catch_t"])
    settings = {"targets": abundances, "free": "depletion", "starts": 2, **MODEL}
    same = fit_smom(catches=catches, **settings)
    pd.testing.assert_frame_equal(same.estimates, fit.estimates)
    heavier = fit_smom(catches=catches.assign(catch_t=1.5e5), **settings)
    assert heavier.fit_summary["b2"].item() > 100 * fit.fit_summary["b2"].item()
    with pytest.raises(InputError, match="same time and place"):
        fit_smom(catches=pd.concat([catches, catches[:1]]), **settings)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"free": "rpeak"}, "no parameter 'rpeak'"),
        ({"limits": {"seals": 1}}, "cannot use `limits`"),
        ({"free": "alpha", "fixed": "alpha"}, "No parameter is left"),
        ({"targets": "benchmarks"}, "built-in targets"),
    ],
)
def test_mistakes_are_refused(abundances, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        fit_smom(**{"targets": abundances, **MODEL} | settings)


@pytest.mark.slow
def test_a_posterior_covers_the_truth_and_can_be_projected(truth, abundances, tmp_path):
    counts = noisy_counts(abundances, 0)
    sampled = sample_smom(targets=counts, free="depletion", method="laplace", draws=30, **MODEL)
    unknowns, draws = sampled.posteriors["smom_table"].draws()
    own = draws[..., [unknown.parameter == "depletion" for unknown in unknowns]].reshape(-1, 3)
    assert (abs(own.mean(axis=0) - true_depletion(truth)) < 4 * own.std(axis=0)).all()
    assert own.std(axis=0).max() < 0.05  # the prior's is about 0.2

    save_results(sampled, tmp_path)
    onward = run_smom(**MODEL, **ONE_RUN, fitted=tmp_path / "posterior_smom_table.nc", years=40)
    assert onward.smom_summary["runs"].item() == 120
    assert any("Laplace" in warning for warning in onward.warnings)


@pytest.mark.slow
def test_nuts_agrees_with_quadrature(abundances):
    """With one unknown, the posterior can be worked out on a grid from plain runs of the model."""
    rows = abundances.query("group == 'seals' and year in (1995, 2000)").assign(cv=0.2)
    settings = {"predators": TRUTH, **MODEL}
    sampled = sample_smom(targets=rows, free="alpha", **settings)
    assert sampled.posterior_checks["passed"].all()
    draws = sampled.posteriors["smom_table"].draws()[1].ravel()

    def log_likelihood(alpha):
        path = run_smom(alpha=alpha, member=6, years=40, **ONE_RUN, **settings).trajectory
        errors = np.log(rows.merge(path).eval("abundance / value"))
        return -(errors**2).sum() / (2 * np.log1p(0.2**2))

    grid = np.linspace(1.1, 1.4, 61)[1::2]
    weights = np.exp([log_likelihood(alpha) for alpha in grid])
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert draws.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(400))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * 400))


def test_a_fit_is_assessed_and_diagnosed_as_any_models_is(truth, abundances, fit):
    own = MODEL | {"fitted": fit}
    run = project(None, "catch", tonnes=2e5, deterministic=True, model="smom", model_settings=own)
    expected = truth.trajectory.query("year == 2030")["abundance"]
    np.testing.assert_allclose(run.trajectory.query("year == 2029")["abundance"], expected, 1e-4)

    settings = {"checks": ["jitter", "identifiability"], "free": "depletion", "starts": 2}
    found = diagnose(None, abundances, model="smom", model_settings=MODEL, **settings)
    np.testing.assert_allclose(found.identifiability["estimate"], true_depletion(truth), rtol=1e-4)


@pytest.mark.slow
def test_every_check_runs_on_counts_and_a_fixed_value_can_be_profiled(abundances):
    counts = noisy_counts(abundances, 1)
    settings = {"free": "depletion", "starts": 3, "replicates": 3, "peels": 2}
    profiled = ["depletion.seals.1", "growth_rate"]
    found = diagnose(
        None, counts, model="smom", model_settings=MODEL, profiles=profiled, **settings
    )
    assert len(found.diagnosis) == 7
    centres = found.profiles.query("step == 0").drop_duplicates("name").set_index("name")
    assert centres["value"]["growth_rate"] == pytest.approx(0.4)
    assert (found.profiles.query("name == 'depletion.seals.1'")["total_change"] >= -0.05).all()
