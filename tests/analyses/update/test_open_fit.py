"""A state-space fit with a user's own driver, kind of data and priors, and what it can then do."""

import warnings
from dataclasses import replace
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from analyses.update.test_smallest_update import smallest_scenario
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, init_to_value
from numpyro.infer.util import log_density
from scipy import stats
from support import told

import kpfm_jax as kpfm
from kpfm_jax.analyses.study import Study
from kpfm_jax.analyses.update.evidence import gather
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.fingerprint import content_hash
from kpfm_jax.inference.priors import compiled_form, priors_of, values_at
from kpfm_jax.inference.sample.convergence import imported_arviz
from kpfm_jax.inference.settings import Errors, Prior
from kpfm_jax.inference.state_space import numpyro_form
from kpfm_jax.models.kpfm.predictor import MU
from kpfm_jax.models.unknowns import Unknown

YEARS, EFFECT, LEVEL, SD = 24, -0.15, 1.2, 0.1


class ChickWeights(kpfm.Term):
    """Proportional to foraging success, with a level for each colony and an unknown error."""

    name = "chick_weight"
    kinds = ("chick-weight",)
    estimates: ClassVar = {
        "level": kpfm.TermUnknown(mean=0, sd=2, per="series"),
        "sd": kpfm.TermUnknown(mean=-1, sd=1, positive=True),
    }

    def log_model(self, prediction):
        success = prediction.run.success[self.year, 0, self.stock]
        return self.own("level", prediction.values) + jnp.log(success)


@pytest.fixture(scope="module")
def case():
    """A scenario, and data from it under a known effect, level and sd, with no process noise."""
    generator, scenario = np.random.default_rng(0), smallest_scenario().until(2000 + YEARS)
    # Predators soon have enough krill, so that short chains will do. The fishery starts only then,
    # since a fit assumes that a recorded catch could be taken.
    scenario = scenario.with_parameters(max_intake=scenario.parameters.max_intake / 20)
    catch_t = np.outer(np.arange(YEARS) >= 12, [500.0, 500.0])
    scenario = replace(scenario, recorded_catch_t=catch_t)
    x = dict(zip(scenario.years, generator.exponential(size=YEARS), strict=True))
    driver = {"name": "sharks", "acts_on": "adult_survival", "stocks": "seals", "values": x}
    truth = kpfm.differentiable(scenario, drivers=driver | {"effect": EFFECT})
    run = jax.jit(truth.history)(truth.parameters)
    seals, penguins = truth.stocks.index("seals.2"), truth.stocks.index("penguins.1")
    rows = pd.DataFrame({"year": scenario.years})
    tables = [
        rows.assign(
            value=share * run.abundance[:, seals] * generator.lognormal(0, 0.02, YEARS)
        ).assign(series=f"beach {share}", group="seals", area=2, kind="index", cv=0.02)
        for share in (0.1, 0.2)
    ]
    mass = run.success[:, penguins] * generator.lognormal(LEVEL, SD, YEARS)
    tables.append(
        rows.assign(value=mass, series="Cove", group="penguins", area=1, kind="Chick weight")
    )
    settings = {
        "drivers": driver | {"effect": {"mean": 0, "sd": 0.2}},
        "terms": ChickWeights,
        "chance": {"recruitment_sd": 0.01, "shared_growth_sd": 0.002, "own_growth_sd": 0.002},
        "colonies": {"walk_sd": 0, "drift_sd": 0, "year_sd": 0, "noise_sd": 0.01},
        "priors": {"jphi_mean_sd": 0, "jphi_sd": 0, "phi_sd": 0, "speak_sd": 0.05},
        "errors": {"level_sd": 5},  # The scenario's own run, with no sharks, has far more seals.
    }
    return scenario, pd.concat(tables, ignore_index=True), settings


@pytest.fixture(scope="module")
def fit(case):
    scenario, targets, settings = case
    return kpfm.update(scenario, targets, chains=2, warmup=150, transitions=200, **settings)


@pytest.mark.slow
def test_a_fit_recovers_the_effect_and_the_terms_own_unknowns(fit):
    summary = fit.posterior_summary.set_index("name")
    for name, truth, most_sd in (
        ("effect.sharks", EFFECT, 0.02),
        ("chick_weight_level.cove penguins 1", LEVEL, 0.2),
        ("chick_weight_sd", SD, 0.03),
    ):
        assert summary["sd"][name] < most_sd
        assert abs(summary["mean"][name] - truth) < 3 * summary["sd"][name], name
    change = fit.past.present_change.query("group == 'seals'").set_index("cause")["mean"]
    assert change["drivers"] < -0.1 < -abs(change["unexplained"])


@pytest.mark.slow
def test_arviz_scores_the_saved_posterior(fit, tmp_path):
    fit.posterior.save(tmp_path / "fit.nc")
    arviz = imported_arviz()
    data = arviz.from_netcdf(tmp_path / "fit.nc")
    assert data["log_likelihood"]["observations"].shape == (2, 200, 2 + YEARS)
    assert data["yearly_states"]["abundance"].shape == (2, 200, YEARS, 4)
    for name in ("counts", "chick_weights"):
        low, high = np.quantile(data["posterior_predictive"][name], [0.05, 0.95], axis=(0, 1))
        observed = data["observed_data"][name].to_numpy()
        assert ((low < observed) & (observed < high)).mean() > 0.7
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of influential series, and ArviZ's own old calls.
        assert len(arviz.loo(data, pointwise=True).pareto_k) == 2 + YEARS
        assert len(arviz.compare({"one": data, "again": data})) == 2
        if arviz.__version__.startswith("0."):
            assert np.size(arviz.plot_ppc(data, num_pp_samples=5)) == 2
        else:
            assert len(arviz.plot_ppc_dist(data, num_samples=5).viz["plot"]) == 2


@pytest.mark.slow
def test_a_draws_history_is_the_fitted_path_and_its_projection_carries_its_effect(fit):
    model = kpfm.differentiable(fit.posterior, draw=203)
    states = fit.posterior.data["yearly_states"].isel(chain=1, draw=3)
    run = jax.jit(model.history)(model.parameters)
    # The file holds a draw's parameters to five figures.
    assert_allclose(run.abundance, states["abundance"], rtol=2e-3)
    effect = fit.posterior.data["posterior"]["effect"].isel(chain=1, draw=3)
    assert_allclose(model.parameters.effect, effect, rtol=1e-4)


def test_the_numpyro_form_has_the_density_of_the_sum_of_squares(case):
    scenario, targets, settings = case
    settings = UpdateSettings.of(settings)
    density = told(lambda: gather(scenario, [targets], settings).problem())[0].density
    on_device = jax.tree.map(jnp.asarray, density)

    @jax.jit
    def gap(point):
        draw = on_device.draw_at(point)
        sites = {name: z for name, z in numpyro_form.normal_sites(draw.normals).items() if z.size}
        for unknown, value in zip(density.unknowns, draw.values, strict=True):
            sites[unknown.parameter] = value[None]  # Each has one element here.
        in_numpyro, _ = log_density(numpyro_form.model, (on_device,), {}, sites)
        slopes = jax.jacfwd(lambda x: on_device.draw_at(x).values)(point)
        jacobian = jnp.log(jnp.diagonal(slopes)).sum()
        return in_numpyro + jacobian + on_device.negative_log_density(point)

    gaps = [gap(point) for point in np.random.default_rng(0).normal(0, 0.5, (4, density.size))]
    assert_allclose(gaps, gaps[0], rtol=1e-8)


@pytest.mark.parametrize(
    "prior, distribution",
    [
        ({"kind": "uniform", "low": 0.1, "high": 0.3}, stats.uniform(0.1, 0.2)),
        ({"kind": "log-uniform", "low": 0.01}, stats.loguniform(0.01, 1)),
        ({"kind": "normal", "mean": -1, "sd": 0.5}, None),
    ],
)
def test_a_stated_prior_of_mu_has_the_quantiles_of_its_distribution(prior, distribution):
    unknowns, priors = priors_of(
        [MU, Unknown("sd")], {"mu": Prior(**prior), "sd": Prior(kind="half-normal", sd=2)}
    )
    compiled = compiled_form(unknowns, priors, np.zeros(2), Errors())
    for z in (-2.0, 0.3, 1.5):
        mu, sd = values_at(unknowns, compiled, np.full(2, z))
        level = stats.norm.cdf(z)
        expected = distribution.ppf(level) if distribution else 1 / (1 + np.exp(1 - 0.5 * z))
        assert (mu, sd) == pytest.approx((expected, stats.halfnorm.ppf(level, scale=2)))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"priors": {"mu": {"kind": "uniform"}}}, "no parameter 'mu' to give a prior"),
        ({"priors": {"phi": {"kind": "flat"}}}, "needs a proper prior on phi"),
        ({"priors": {"phi": {"sd": 1}, "phi_sd": 2}}, "`phi_sd` has no effect beside"),
        ({"terms": [ChickWeights, ChickWeights]}, "`name` or a kind of another term"),
        ({"terms": dict}, "subclasses of kpfm.Term"),
        ({"terms": type("Nameless", (kpfm.Term,), {})}, "needs a `name`"),
        ({"terms": []}, "no kind 'Chick weight'|kind.*'Chick weight'"),
    ],
)
def test_a_mistake_is_named_before_anything_is_fitted(case, changes, message):
    scenario, targets, settings = case
    with pytest.raises(kpfm.InputError, match=message):
        kpfm.update(scenario, targets, **settings | changes)


@pytest.mark.parametrize("as_class", [False, True])
def test_stored_work_is_not_reused_once_a_terms_code_has_changed(as_class):
    def term_with(log_model):
        kind = type("Edited", (kpfm.Term,), {"log_model": log_model})
        return content_hash(kind if as_class else kind(*[np.zeros(1)] * 6, {}))

    assert term_with(lambda self, p: p + 1) == term_with(lambda self, p: p + 1)
    assert term_with(lambda self, p: p + 1) != term_with(lambda self, p: p + 2)


@pytest.mark.slow
def test_numpyros_own_sampler_agrees_and_its_draws_are_projected(case, fit):
    scenario, targets, settings = case
    ours = kpfm.numpyro_model(scenario, targets, state_space=True, **settings)

    def extended():
        run = ours()
        numpyro.sample("mine", dist.Normal(jnp.log(run.krill_t[-1].sum()), 1.0))

    kernel = NUTS(extended, init_strategy=init_to_value(values=ours.start), dense_mass=True)
    chains = MCMC(kernel, num_warmup=500, num_samples=400, progress_bar=False)
    chains.run(jax.random.key(0))
    assert chains.get_samples()["abundance"].shape == (400, YEARS, 4)
    posterior = ours.posterior(chains)
    effects = posterior.data["posterior"]["effect"].to_numpy()
    row = fit.posterior_summary.set_index("name").loc["effect.sharks"]
    assert effects.mean() == pytest.approx(row["mean"], abs=row["sd"] / 2)
    sizes = {"trials": 8, "spread_draws": 2, "spread_trials": 2}
    risk = kpfm.assess_risk(posterior=posterior, options="stock", tonnes=0, **sizes).risk
    assert (risk.query("metric == 'health'")["risk"] == 0).all()


@pytest.mark.slow
def test_a_prior_of_mu_is_obeyed_and_a_fit_can_leave_its_data_out(tmp_path):
    counts = pd.DataFrame({"year": [2000, 2005, 2010], "value": [900, 1000, 1100]})
    counts = counts.assign(series="a", group="penguins", area=3, kind="index")
    (tmp_path / "study.toml").write_text(
        "[update]\nkeep_data = false\nagainst_mu = [0.5]\n"
        "chains = 1\nwarmup = 20\ntransitions = 20\n"
        '[update.priors]\nmu = { kind = "uniform", low = 0.02, high = 0.04 }\n'
    )
    found = kpfm.update(None, counts, **Study.load(tmp_path / "study.toml").settings("update"))
    (mu,) = found.past.present_shared.query("name == 'mu'").itertuples()
    assert mu.mu_prior == "stated"
    assert 0.02 < mu.prior_low < 0.023 < 0.037 < mu.prior_high < 0.04
    assert 0.02 < mu.low < mu.high < 0.04
    assert not {"observed_data", "constant_data"} & set(found.posterior.data.children)

    sizes = {"trials": 8, "spread_draws": 2, "spread_trials": 2}
    risks = kpfm.assess_risk(posterior=found.posterior, options="recent", tonnes=620_000, **sizes)
    assert set(risks.risk_by_movement["mu_prior"]) == {"stated", "held"}
    kpfm.save_results(risks, tmp_path / "risk")
    assert "stated prior" in kpfm.write_report(tmp_path / "risk").read_text(encoding="utf-8")
