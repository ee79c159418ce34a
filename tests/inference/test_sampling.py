import shutil
import warnings

import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
import xarray as xr
from core.engine.test_cluster import cluster_of
from inference.small_problem import SHORT, small_targets
from scipy import stats
from support import kpfm, small_scenario

import kpfm_jax as model
from kpfm_jax.analyses.sample import run as sampling
from kpfm_jax.inference.sample.convergence import mixing, verdict
from kpfm_jax.models.kpfm.predictor import between_corners

GRID = {"options": ["catch", "stock"], "scales": [1, 3], "trials": 128}
SPREAD = {"spread_draws": 8}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sampled")


@pytest.fixture(scope="module")
def sampled(folder):
    found = model.sample(small_scenario(), small_targets(), checkpoints=folder / "chains", **SHORT)
    model.save_results(found, folder)
    return found


@pytest.fixture(scope="module")
def file(sampled, folder):
    return folder / "posterior_nine_units.nc"


def test_arviz_reads_the_file(file):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    data = arviz.from_netcdf(file)
    draws = data["posterior"]
    assert list(draws["jphi_stock"].values) == ["penguins.1", "penguins.2"]
    assert draws["rpeak"].shape == (2, 150, 3)
    assert draws["speak"].sel(speak_stock="seals.4").shape == (2, 150)
    assert data["sample_stats"]["diverging"].dtype == bool
    for group in ("log_likelihood", "posterior_predictive"):
        assert data[group]["targets"].shape == (2, 150, 9)
    assert data["prior_predictive"]["targets"].shape[-1] == 9
    assert set(data["prior"].data_vars) == set(draws.data_vars)
    np.testing.assert_allclose(data["observed_data"]["targets"], small_targets()["value"])
    assert float(arviz.rhat(data)["rpeak"].max()) < 1.2


def scenario_of(draw):
    rows = [
        dict(zip(["group", "area"], str(owner).split("."), strict=True)) | {name: float(value)}
        for name in ("rpeak", "speak", "jphi")
        for owner, value in zip(draw[f"{name}_stock"].values, draw[name].values, strict=True)
    ]
    return pd.DataFrame(rows).groupby(["group", "area"], as_index=False).first()


def log_errors(parameters):
    run = model.simulate(small_scenario(), parameters=parameters).trajectory.query("season == 1")
    rows = small_targets().merge(run)
    return np.log(rows["abundance"] / rows["value"])


def test_the_stored_log_likelihood_is_that_of_the_draw(file):
    data = model.load_posterior(file).data
    errors = log_errors(scenario_of(data["posterior"].isel(chain=1, draw=7)))
    stored = data["log_likelihood"]["targets"].isel(chain=1, draw=7)
    np.testing.assert_allclose(stored, stats.norm.logpdf(errors, 0, 0.08), rtol=1e-8)


def test_the_public_model_has_the_stated_density(file):
    density = model.numpyro_model(small_scenario(), small_targets())
    draw = model.load_posterior(file).data["posterior"].isel(chain=0, draw=3)
    sites = {name: np.atleast_1d(draw[name].values) for name in density.start}
    found = jax.jit(lambda at: numpyro.infer.util.log_density(density, (), {}, at)[0])(sites)

    expected = stats.norm.logpdf(log_errors(scenario_of(draw)), 0, 0.08).sum()
    for name in ("rpeak", "speak"):
        expected += stats.lognorm.logpdf(sites[name], 1, scale=density.start[name]).sum()
    mean, sd = sites["jphi_mean"][0], sites["jphi_sd"][0]
    expected += stats.lognorm.logpdf(sites["jphi"], sd, scale=np.exp(mean)).sum()
    expected += stats.norm.logpdf(mean, 0, 1.25) + stats.halfnorm.logpdf(sd)
    speak = [sites["speak"][0], *small_scenario().parameters.speak[0, 4:6]]
    expected -= 0.5 * ((sites["rpeak"] / speak / [1, 2, 2]) ** 20).sum()
    assert found == pytest.approx(expected, rel=1e-9)


def test_an_interrupted_run_keeps_its_finished_segments(sampled, folder, tmp_path):
    chains = shutil.copytree(folder / "chains", tmp_path / "chains")
    lost, kept, *_ = sorted(chains.iterdir())
    lost.unlink()
    written = kept.stat().st_mtime_ns
    again = model.sample(small_scenario(), small_targets(), checkpoints=chains, **SHORT)
    assert kept.stat().st_mtime_ns == written
    assert lost.exists()
    pd.testing.assert_frame_equal(again.posterior_summary, sampled.posterior_summary)


@pytest.mark.slow
def test_a_cluster_gives_the_same_draws(sampled):
    with cluster_of(1) as (cluster, _):
        settings = SHORT | {"scheduler": cluster.scheduler_address}
        there = model.sample(small_scenario(), small_targets(), **settings)
    pd.testing.assert_frame_equal(there.posterior_summary, sampled.posterior_summary)


def test_a_short_run_says_so_wherever_it_is_used(sampled, file, tmp_path):
    assert not sampled.posterior_checks["passed"][0]
    assert any("too few effective draws" in note for note in sampled.warnings)
    done = kpfm("project", "--posterior", file, "--trials", 8, "--out", tmp_path)
    assert "too few effective draws" in done.err


def test_each_kind_of_poor_sample_is_caught():
    generator = np.random.default_rng(0)
    good, calm = generator.normal(size=(4, 1000, 1)), np.zeros((4, 1000), bool)

    def notes(values, diverging):
        return " ".join(verdict("x", mixing(values).assign(name="a"), diverging)[1])

    assert notes(good, calm) == ""
    assert "chains disagree" in notes(good + np.arange(4)[:, None, None] / 2, calm)
    assert "too few" in notes(good[:, :50], calm)
    assert "diverged" in notes(good, generator.random((4, 1000)) < 0.02)


def with_draws(file, choose):
    data = model.load_posterior(file).data.copy()
    data["posterior"] = xr.DataTree(choose(data["posterior"].to_dataset()))
    return model.Posterior(data)


def test_a_posterior_collapsed_to_a_point_gives_that_points_risk(file):
    collapsed = with_draws(file, lambda draws: draws.isel(chain=[0, 0], draw=[5] * 10))
    point = scenario_of(collapsed.data["posterior"].isel(chain=0, draw=0))
    expected = model.assess_risk(small_scenario(), parameters=point, **GRID).risk
    found = model.assess_risk(posterior=collapsed, **GRID, **SPREAD).risk
    expected = expected[expected["scenario"] != "all"]
    assert expected["risk"].between(0.05, 0.95).any()
    np.testing.assert_allclose(found["risk"], expected["risk"], atol=1e-12)
    np.testing.assert_allclose(found["high"] - found["low"], 0, atol=1e-12)


def test_the_risk_of_two_draws_lies_midway_and_its_interval_spans_them(file):
    def far_apart(draws):
        pair = draws.isel(chain=[0], draw=[5, 5]).assign_coords(draw=[0, 1]).copy(deep=True)
        pair["jphi"].values[0] = [[0.1], [3.0]]
        return pair

    pair, grid = with_draws(file, far_apart), GRID | {"trials": 1024}
    ends = [
        model.assess_risk(small_scenario(), parameters=scenario_of(draw), **grid).risk["risk"]
        for draw in (pair.data["posterior"].isel(chain=0, draw=i) for i in (0, 1))
    ]
    found = model.assess_risk(posterior=pair, **grid, spread_trials=1024).risk
    shares = found["metric"] != "services"
    first, second = (end[: len(found)][shares] for end in ends)
    assert abs(first - second).max() > 0.3
    # Each draw runs half of the trials: four standard errors of that split are 0.0625.
    np.testing.assert_allclose(found["risk"][shares], (first + second) / 2, atol=0.0625)
    np.testing.assert_allclose(
        found["sd_across_draws"][shares], abs(first - second) / 2, atol=1e-12
    )
    assert set(found["scenario"]) == {"nine_units_posterior"}


def test_a_laplace_approximation_is_labelled(sampled):
    quick = model.sample(small_scenario(), small_targets(), method="laplace", chains=2, draws=150)
    assert "Laplace approximation" in quick.warnings[0]
    assert set(quick.posterior_summary["method"]) == {"laplace"}
    risks = model.assess_risk(posterior=quick.posteriors["nine_units"], **GRID, **SPREAD)
    assert set(risks.risk["scenario"]) == {"nine_units_laplace"}
    assert "Laplace approximation" in risks.warnings[0]
    exact = sampled.posterior_summary
    assert quick.posterior_summary["median"].between(exact["low"], exact["high"]).all()


@pytest.mark.parametrize(
    ("name", "mu", "phi"), [("ms", 1, 0.37), ("ml", 1, 1), ("ns", 0, 0.37), ("nl", 0, 1)]
)
def test_the_corners_of_the_joint_model_are_the_four_scenarios(name, mu, phi):
    ml, ns, expected = (model.load_scenario(one) for one in ("ml", "ns", name))
    corner = between_corners(ml.parameters, ns.parameters, mu, phi)
    fish = np.array([stock.group == "fish" for stock in ml.stocks])
    penguins = np.array([stock.group == "penguins" for stock in ml.stocks])
    seals = np.array([stock.group == "seals" for stock in ml.stocks])
    fixed = {"rpeak": fish, "speak": ~seals, "jphi": ~penguins}
    for field, values in corner._asdict().items():
        own = fixed.get(field, slice(None))
        wanted = getattr(expected.parameters, field)
        np.testing.assert_allclose(values[..., own], wanted[..., own], rtol=1e-12, err_msg=field)


def test_damaged_and_newer_files_are_refused(file, tmp_path):
    (tmp_path / "cut.nc").write_bytes(file.read_bytes()[:5000])
    with pytest.raises(model.InputError, match="not a whole posterior"):
        model.load_posterior(tmp_path / "cut.nc")
    newer = with_draws(file, lambda draws: draws.assign_attrs(kpfm_format_version=99))
    newer.save(tmp_path / "newer.nc")
    with pytest.raises(model.InputError, match="Upgrade"):
        model.load_posterior(tmp_path / "newer.nc")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"priors": {"mortality": {"sd": 1}}}, "no parameter 'mortality'"),
        ({"priors": {"rpeak": {"kind": "uniform"}}}, "needs `low` below `high`"),
        ({"priors": {"rpeak": {"kind": "flat", "sd": 2}}}, "no effect"),
        ({"method": "laplace", "warmup": 100}, "no effect"),
        ({"targets": "annual"}, "interpolations"),
    ],
)
def test_mistaken_settings_are_named(settings, message):
    with pytest.raises(model.InputError, match=message):
        sampling.sample("ns", **settings)
