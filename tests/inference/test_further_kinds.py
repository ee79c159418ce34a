"""Nets, young krill, performance and abundances over several SSMUs, against closed forms."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import told

import kpfm_jax as kpfm
from kpfm_jax.inference.observations.series import FREE_LEVEL_SD
from kpfm_jax.inference.observations.term import all_terms, terms_by_kind
from kpfm_jax.inference.posterior_groups import Observed
from kpfm_jax.inference.settings import Errors
from kpfm_jax.inference.state_space.stocks import placed
from kpfm_jax.inference.targets.loading import load_targets
from kpfm_jax.models.kpfm.history import History
from kpfm_jax.models.present.species import split_by_species

YEARS = np.array([1980, 1986, 1995])
AT = YEARS - 1970


@pytest.fixture(scope="module")
def scenario():
    return kpfm.load_scenario("ms")


@pytest.fixture(scope="module")
def prediction(scenario):
    run = jax.jit(lambda given: History(scenario.structure).run(given).prediction())
    return jax.device_get(run(scenario.parameters))


def table(kind, group, area, values):
    rows = pd.DataFrame({"year": YEARS, "value": values})
    return rows.assign(series="s", kind=kind, group=group, area=area)


def term_for(rows, scenario):
    """The term of these rows, and the values at which its unknowns start."""
    rows = load_targets(rows, scenario).rows
    kind = terms_by_kind(all_terms())[rows["kind"][0]]
    starts = kind.unknowns(rows)
    return kind.of(kind.in_order(rows), 1970, tuple(starts)), np.array([*starts.values()])


def with_a_free_level(observed, expected, sd):
    covariance = FREE_LEVEL_SD**2 + sd**2 * np.eye(len(observed))
    return [stats.multivariate_normal.logpdf(observed, expected, covariance)]


def test_nets_follow_the_numbers_of_their_ssmus_and_a_zero_is_kept(scenario, prediction):
    (term, values), said = told(term_for, table("net-index", "krill", "5 6", [40, 0, 8]), scenario)
    numbers = prediction.run.krill[AT, 0][:, 4:6].sum(axis=1) / scenario.sea_area_m2[4:6].sum()
    expected = with_a_free_level(np.log([40, 4, 8]), np.log(numbers), 1.2)
    assert_allclose(term.log_likelihood(prediction, values, Errors()), expected, rtol=1e-9)
    assert "half of the series' least" in said
    fits = term.compared(prediction._replace(values=values), Errors())
    rows = load_targets(table("net-index", "krill", "5 6", [40, 0, 8]), scenario).rows
    observed = Observed.of(term, rows, fits, Errors(), np.random.default_rng(0))
    assert list(observed.values) == [40, 0, 8]


def test_young_krill_at_one_place_follow_the_recruits_of_its_subarea(scenario, prediction):
    term, values = term_for(table("recruit-share", "krill", 2, [0.1, 0.5, 0.2]), scenario)
    run = prediction.run
    share = run.krill_recruits[AT, 0, :8].sum(axis=1) / run.krill[AT, 0, :8].sum(axis=1)
    expected = with_a_free_level(np.log([0.1, 0.5, 0.2]), np.log(share), 0.9)
    assert_allclose(term.log_likelihood(prediction, values, Errors()), expected, rtol=1e-9)


@pytest.mark.parametrize("kind", ["breeding-success", "juvenile-survival"])
def test_performance_follows_foraging_success_and_a_failure_is_a_datum(kind, scenario, prediction):
    term, values = term_for(table(kind, "penguins", 3, [0.25, 0, 1]), scenario)
    stock, given = scenario.homes.index(("penguins", 3)), scenario.parameters
    summer, winter = np.log(prediction.run.success[AT, :, stock]).T
    expected, sd = given.phi[0, stock] * summer, 0.3
    if kind == "juvenile-survival":
        expected, sd = given.jphi[stock] * winter, 0.6
    likelihood = with_a_free_level(np.array([0, -2, 2]), expected, sd)
    assert_allclose(term.log_likelihood(prediction, values, Errors()), likelihood, rtol=1e-9)
    assert_allclose(term.unscaled(term.log_value), [0.25, 0, 1])


def test_the_units_of_a_free_series_change_nothing(scenario, prediction):
    for kind, group in (("breeding-success", "seals"), ("net-index", "krill")):
        residuals = []
        for factor in (1, 100):
            term, values = term_for(table(kind, group, 3, factor * np.array([2, 3, 9])), scenario)
            fits = term.compared(prediction._replace(values=values), Errors())
            residuals.append(fits.log_errors)
        assert_allclose(*residuals, atol=0.005)


@pytest.mark.parametrize("kind", ["abundance", "ratio"])
def test_a_row_over_several_ssmus_is_of_their_sum(kind, scenario, prediction):
    rows = table(kind, "seals", ["14 15", "15", "SGW; SGE; SGPA"], [5.0, 6.0, 7.0])
    term, _ = term_for(rows, scenario)
    members = np.array([[1, 1], [0, 1], [1, 1]])
    expected = (members * np.exp(prediction.log_abundance[AT, 5:7])).sum(axis=1)
    if kind == "ratio":
        expected /= members @ np.exp(prediction.log_start[5:7])
    assert_allclose(np.exp(term.log_model(prediction)), expected, rtol=1e-12)


def test_such_a_row_is_of_one_species_or_of_them_all(scenario):
    split = split_by_species(scenario, {i: {"adelie": 0.5, "gentoo": 0.5} for i in (7, 8)})
    rows = table("abundance", "penguins", "2 3", 1e5).assign(species=["", "gentoo", "chinstrap"])
    found = placed(load_targets(rows, scenario, by_species=True).rows, split)
    assert list(found["stocks"]) == [(7, 8, 9, 10), (8, 10), ()]
    assert "chinstrap penguins there are not a stock" in found["reason"][2]


def test_what_cannot_be_used_is_named(scenario):
    rows = pd.concat(
        [
            table("abundance", "seals", 14, 1e6),
            table("breeding-success", "seals", 3, 0.5)[:1],
            table("net-index", "seals", 3, 5),
            table("abundance", "seals", "1 2", 5)[:1],
        ]
    )
    reasons = set(load_targets(rows, scenario).usage["reason"])
    assert reasons == {
        *("used", "series with one usable year", "only krill have a net-index"),
        "no such stock in the scenario",
    }


def test_local_depletion_thins_what_seals_and_penguins_meet_and_nothing_else(scenario):
    catch_t = np.zeros((len(scenario.parameters.environment), 15))
    catch_t[0, 2] = 50_000
    history = History(replace(scenario.structure, local_depletion=True), catch_t)

    @jax.jit
    def first_level(depletion):
        given = scenario.parameters._replace(local_depletion=depletion)
        return history.run(given).record.flows.feeding_level[0, 0]

    given = scenario.parameters
    krill_t = given.krill_density * given.area_m2[:15] / 1e6
    density = np.append(
        given.krill_density, given.boundary_krill[0] * (given.krill_weight / given.area_m2)[15:]
    )
    thinned = density * np.append(np.exp(-4 * catch_t[0] / krill_t), np.ones(3))
    foraging = given.foraging[0] / given.foraging[0].sum(axis=1, keepdims=True)
    is_on_land = np.array([group in ("seals", "penguins") for group, _ in scenario.homes])
    met = np.where(is_on_land, foraging @ thinned, foraging @ density)
    assert_allclose(first_level(np.full(15, 4.0)), met / (met + given.half_saturation[0]))
    assert (first_level(np.full(15, 4.0)) < first_level(np.zeros(15))).sum() > 1


@pytest.mark.slow
def test_a_placebo_moves_the_depletion_and_not_the_catch(scenario):
    catch_t = np.zeros((len(scenario.parameters.environment), 15))
    catch_t[10, 2] = 50_000
    history = History(replace(scenario.structure, local_depletion=True), catch_t, placebo_years=3)
    run = jax.jit(lambda c: history.run(scenario.parameters._replace(local_depletion=c)).trajectory)
    without, depleted = run(np.zeros(15)), run(np.full(15, 4.0))
    assert_allclose(depleted.caught_t, catch_t)
    assert np.flatnonzero((depleted.success != without.success).any(axis=1))[0] == 16


def test_a_scenario_keeps_its_local_depletion_and_others_are_saved_as_before(scenario, tmp_path):
    depleted = scenario.with_parameters(local_depletion=np.linspace(0, 3, 15))
    for name, one, version in (("plain", scenario, 1), ("depleted", depleted, 2)):
        kpfm.save_scenario(one, tmp_path / name)
        again = kpfm.load_scenario(tmp_path / name).parameters.local_depletion
        assert_allclose(again, one.parameters.local_depletion)
        assert f"format_version = {version}" in (tmp_path / name / "scenario.toml").read_text()
    assert "local_depletion" not in (tmp_path / "plain" / "areas.csv").read_text()
    with pytest.raises(kpfm.InputError, match="sets local_depletion"):
        kpfm.save_scenario(depleted, tmp_path / "foosa.txt")
