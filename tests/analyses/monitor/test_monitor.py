"""`kpfm monitor`, on the small example and on today's fit."""

import numpy as np
import pandas as pd
import pytest
from management.runs import PENGUINS
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from support import EXAMPLES, killed_and_repeated, kpfm, small_scenario, told

import kpfm_jax as model
from kpfm_jax.analyses.monitor.settings import MonitoringSettings
from kpfm_jax.analyses.monitor.surveys import FittedErrors, surveys_of
from kpfm_jax.analyses.study import Study
from kpfm_jax.files.present import present_model
from kpfm_jax.inference.state_space.colonies import Batch
from kpfm_jax.models.present.assumptions import ColonySds

STUDY = """
[monitor]
trials = 2048
fishing_years = 8
years = [4, 8]

[[programmes]]
name = "rough"
series = [{ species = "Penguins", sd = 0.1 }, { kind = "krill survey", areas = 3, every = 4 }]

[[programmes]]
name = "fine"
series = [{ species = "penguins", sd = 0.02 }]
"""


@pytest.fixture(scope="module")
def by_tonnes(tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("monitor"), {}
    (folder / "study.toml").write_text(STUDY)
    asked = [EXAMPLES / "nine_units", folder / "study.toml", "--option", "catch"]
    done = kpfm("monitor", *asked, "--tonnes", 6e6, "--out", folder / "out")
    assert done.status == 0, done.err
    assert "There is no value of information" in " ".join(done.err.split())
    assert "What monitoring would detect" in (folder / "out" / "report.html").read_text("utf-8")
    found[6e6] = model.open_results(folder / "out").table("detection")
    settings = Study.load(folder / "study.toml").settings("monitor")
    for tonnes in (0, 2e6):
        found[tonnes] = model.monitor(
            small_scenario(), "catch", tonnes=tonnes, **settings
        ).detection
    return {tonnes: table.set_index(["programme", "years"]) for tonnes, table in found.items()}


def test_with_no_catch_power_is_the_rate_of_false_alarms(by_tonnes):
    table = by_tonnes[0]
    assert_allclose(table["power"], table["false_alarms"])
    assert (abs(table["false_alarms"] - 0.05) < 3.5 * table["false_alarms_se"]).all()
    assert table["false_alarms"].nunique() > 1  # since other trials set the critical value


def test_power_rises_with_the_catch_the_years_and_the_precision(by_tonnes):
    def rises(lower, higher):
        return higher["power"] - lower["power"] > 2 * np.hypot(
            lower["power_se"], higher["power_se"]
        )

    none, some, much = (by_tonnes[tonnes].loc for tonnes in (0, 2e6, 6e6))
    assert rises(none["fine", 8], some["fine", 8]) and rises(some["fine", 8], much["fine", 8])
    assert rises(much["fine", 4], much["fine", 8])
    assert rises(much["rough", 8], much["fine", 8])


def surveys(*series, layout=None, errors=None):
    settings = MonitoringSettings.of({"programmes": {"name": "p", "series": list(series)}})
    errors = errors or FittedErrors(ColonySds(), {})
    return surveys_of(settings.programmes, layout or small_scenario(), 20, errors)


def test_errors_are_those_of_the_fit():
    sds = ColonySds(0.15, 0.04, 0.2, 0.08)
    errors = FittedErrors(sds, {"breeding_outcome_sd.penguins": 0.25})
    series = [
        {"areas": 1, "years": [2026, 2027, 9]},
        {"kind": "breeding-success", "areas": 2, "colonies": 4, "every": 20},
        {"kind": "krill-survey", "areas": 7, "every": 20},
    ]
    found = surveys(*series, errors=errors)
    counts, breeding, krill = (x.error_root @ x.error_root.T for x in found.by_programme[0])
    one = Batch(None, None, np.array([[2, 3, 9]]), None, np.zeros((1, 3)), np.zeros(1), np.ones(1))
    from_first = np.array([[-1, 1, 0], [-1, 0, 1]])
    year_effects = sds.year_sd**2 * from_first @ from_first.T
    assert_allclose(from_first @ counts @ from_first.T, one.covariance(sds)[0] + year_effects)
    assert_allclose(breeding, 0.25**2 / 4 * np.eye(2))
    assert_allclose(krill, 0.7**2 * np.eye(2) + 0.7**2)
    assert list(found.terms[0].stock) == [PENGUINS[0]] * 3


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ({"species": "albatross"}, "Unknown group 'albatross'"),
        ({"areas": [1, 9]}, "Programme 'p': nine_units has no stock of penguins in SSMU 9"),
        ({"years": []}, "`years` is empty"),
        ({"years": [1990, 2100]}, "none of the years of fishing, 2025 to 2044"),
        ({"sd": 0}, "`sd` is 0, but no survey is without error"),
        ({"kind": "diet"}, "Unknown kind of series"),
        ({"kind": "krill-survey", "species": "seals"}, "`species` has no effect"),
    ],
)
def test_a_mistake_in_a_programme_is_named(series, message):
    with pytest.raises(model.InputError, match=message):
        surveys(series)


def test_years_beyond_the_fishing_are_named():
    assert "years 2060 are not used" in told(surveys, {"years": [2025, 2030, 2060]})[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ns", "--stock", "penguins.99"], "Unknown stock of ns"),
        (["--programmes", "everything"], "Unknown bundled programme"),
        (["--years", "30"], "fishing ends after 20 years"),
        ([EXAMPLES / "nine_units", "--option", "catch"], "for the 15 usual SSMUs"),
    ],
)
def test_a_mistake_is_told_before_any_trial(arguments, message, tmp_path):
    done = kpfm("monitor", *arguments, "--out", tmp_path)
    assert (done.status, message in " ".join(done.err.split())) == (2, True), done.err


def test_the_bundled_programmes_suit_todays_fit_and_the_papers_scenarios():
    programmes, errors = MonitoringSettings().programmes, FittedErrors(ColonySds(), {})
    for layout in (
        present_model(model.load_posterior("present")).layout,
        model.load_scenario("ms"),
    ):
        found = surveys_of(programmes, layout, 20, errors)
        assert [len(own) for own in found.by_programme] == [21, 42, 12, 12, 21]


@pytest.mark.slow
def test_the_value_of_a_survey_is_what_reweighting_the_draws_gives():
    """By brute force: Bayes's rule over the draws, for each of many simulated data sets."""
    draws, replicates, sd, stock, areas = 500, 24, 0.1, "penguins.5.gentoo", [2, 5, 6]
    survey = {"kind": "krill-survey", "areas": areas, "years": [1, 2], "sd": sd}
    asked = {"option": "all-in-48.1", "tonnes": 620_000, "fishing_years": 10}
    found = model.monitor(
        "present",
        hypotheses="none",
        programmes=[{"name": "survey", "series": survey, "cost": 4}],
        stock=stock,
        trials=draws * replicates,
        **asked,
    )
    row = found.information.query("area == 5 and species == 'gentoo' and kind == 'programme'").iloc[
        0
    ]
    assert row["share_per_cost"] == row["share_of_variance"] / 4

    asked |= {"recovery_years": 0, "trials": 1000 * 12, "seed": 1, "keep_trials": True}
    fished, unfished = (model.project("present", **asked | {"tonnes": t}).trials for t in (62e4, 0))
    effect = (fished["abundance"] / unfished["abundance"]).sel(stock=stock)[-1].to_numpy()
    by_draw = effect.reshape(12, 1000).mean(axis=0)
    # Weights and areas are the same in every trial, so numbers stand for densities.
    krill = np.log(fished["krill"].sel(step=[1, 3], ssmu=areas).to_numpy().astype(float))
    expected = krill.transpose(2, 1, 0).reshape(12, 1000, -1)
    errors = multivariate_normal(cov=np.kron(np.eye(len(areas)), sd**2 * np.eye(2) + 0.7**2))
    generator, means = np.random.default_rng(0), []
    for draw in range(1000):
        data = expected[draw % 12, draw] + errors.rvs(random_state=generator)
        likelihood = logsumexp(errors.logpdf(data - expected), axis=0)
        likelihood[draw] = -np.inf  # A finite sample would otherwise recognise its own draw.
        means.append(np.average(by_draw, weights=np.exp(likelihood - likelihood.max())))
    ignorance = by_draw.var() - effect.reshape(12, 1000).var(axis=0, ddof=1).mean() / 12
    gains = ((by_draw - by_draw.mean()) ** 2 - (by_draw - means) ** 2) / ignorance
    error = np.hypot(row["se"], gains.std() / len(gains) ** 0.5)
    print(row["share_of_variance"], gains.mean(), error)
    assert gains.mean() > 3 * error
    assert abs(row["share_of_variance"] - gains.mean()) < 3 * error


@pytest.mark.slow
def test_todays_monitoring_resumes_after_a_kill(tmp_path):
    command = ["monitor", "--hypotheses", "none", "--trials", "2048", "--stock", "seals.15"]
    killed, done = killed_and_repeated(command, tmp_path, 1, ["detection.csv", "information.csv"])
    shares = pd.read_csv(killed / "information.csv")["share_of_variance"]
    assert shares.between(0, 1).all()
    assert "No programme that was tried would reliably detect" in done.out
