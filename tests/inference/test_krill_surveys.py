"""Krill surveys and species in tables of targets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import small_scenario, told

import kpfm_jax as kpfm
from kpfm_jax.inference.observations.krill_surveys import KrillSurveys
from kpfm_jax.inference.settings import Errors
from kpfm_jax.inference.targets.loading import load_targets
from kpfm_jax.models.protocol import Prediction

SURVEYS = pd.DataFrame(
    [
        ("west", "1 2", 2000, 30.0, 0.3, ""),
        ("west", "2; 1", 2003, 55.0, None, ""),
        ("east", "3", 2001, 12.0, 0.2, ""),
        ("whole", "all", 2002, 4e6, 0.13, "biomass"),
    ],
    columns=["series", "area", "year", "value", "cv", "kind"],
).assign(group="Krill")


def test_the_likelihood_is_that_of_a_normal_with_a_shared_catchability():
    scenario = small_scenario()
    rows = KrillSurveys.in_order(load_targets(SURVEYS, scenario).rows)
    term = KrillSurveys.of(rows, scenario.first_year, ())
    tonnes = np.random.default_rng(0).lognormal(13, 1, (scenario.n_years, scenario.n_ssmus))
    prediction, sea = Prediction(None, None, np.log(tonnes), None), scenario.sea_area_m2
    t = {year: tonnes[year - scenario.first_year] for year in SURVEYS["year"]}
    west = [1e6 * t[year][:2].sum() / sea[:2].sum() for year in (2000, 2003)]
    expected = [
        stats.norm.logpdf(np.log(12 * sea[2] / 1e6 / t[2001][2]), 0, (np.log(1.04) + 0.98) ** 0.5),
        stats.multivariate_normal.logpdf(
            np.log([30, 55]), np.log(west), 0.49 + np.diag([np.log(1.09) + 0.49, 0.49])
        ),
        stats.norm.logpdf(np.log(4e6 / t[2002].sum()), 0, (np.log1p(0.13**2) + 0.04) ** 0.5),
    ]
    assert_allclose(term.log_likelihood(prediction, None, Errors()), expected, rtol=1e-10)


def test_tonnes_are_not_taken_for_a_density():
    with pytest.raises(kpfm.InputError, match="biomass for tonnes"):
        load_targets(SURVEYS.drop(columns="kind"), small_scenario())


def counts(**more):
    area = next(stock.area for stock in small_scenario().stocks if stock.group == "penguins")
    columns = {"series": "Beach", "year": [2000, 2001, 2000, 2001], "value": [9, 8, 4, 5]}
    return pd.DataFrame(columns | more).assign(group="penguins", area=area)


def test_one_species_stands_for_all_penguins_in_a_fit_that_has_none():
    named = counts(species=["Adélie", "ADPE", "all penguins", ""])
    with_column, said = told(load_targets, named, small_scenario())
    pd.testing.assert_frame_equal(with_column.rows, load_targets(counts(), small_scenario()).rows)
    assert "each row of adelie stands for all the penguins" in said


@pytest.mark.parametrize(
    "given",
    [
        {"species": ["Adélie", "ADPE", "Pygoscelis papua", "Gentoo penguin"]},
        {"series": ["BEAC-ADPE", "BEAC-ADPE", "BEAC-GEPE", "BEAC-GEPE"]},
    ],
)
def test_species_part_the_series_of_one_colony(given):
    rows = load_targets(counts(**given), small_scenario(), by_species=True).rows
    assert list(rows["species"]) == ["adelie", "adelie", "gentoo", "gentoo"]
    assert list(rows["value"]) == [9, 8, 4, 5]
    assert rows["series"].nunique() == 2


@pytest.mark.slow
def test_surveys_move_krill_recruitment_in_condition_and_sample(tmp_path):
    scenario, years = small_scenario(), np.arange(2000, 2020)
    doubled = scenario.parameters.krill_alpha * np.where(np.arange(9) == 2, 2, 1)
    truth = kpfm.simulate(scenario.with_parameters(krill_alpha=doubled)).trajectory
    krill = truth.query("group == 'krill' and area == 3").groupby("year")["abundance"].first()
    tonnes = krill[years].to_numpy() * scenario.parameters.krill_weight[2] / 1e6
    surveys = pd.DataFrame({"year": years, "value": tonnes, "series": [f"s{y}" for y in years]})
    surveys = surveys.assign(group="krill", area=3, kind="biomass", cv=0.05)
    fit = kpfm.condition(scenario, surveys, free="krill_alpha.krill.3", starts=2)
    assert_allclose(fit.scenarios[0].parameters.krill_alpha, doubled, rtol=0.03)
    drawn = kpfm.sample(scenario, surveys, free="krill_alpha.krill.3", chains=2, draws=200)
    summary = drawn.posterior_summary.iloc[0]
    assert summary["low"] < doubled[:, 2].max() < summary["high"]
    for name, result in (("fit", fit), ("drawn", drawn)):
        kpfm.save_results(result, tmp_path / name)
    assert kpfm.write_report(tmp_path).is_file()
