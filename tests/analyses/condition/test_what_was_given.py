"""A fit is to what was given, or says how it is not; and no route avoids a guard."""

import re

import pandas as pd
import pytest
from support import kpfm, small_scenario

import kpfm_jax as model
from kpfm_jax.inference.optimise.objectives import B2Objective

SCENARIO = small_scenario()
STOCK, LATER = SCENARIO.stocks[0], SCENARIO.last_year + 3
TARGET = pd.DataFrame({"group": [STOCK.group], "area": STOCK.area, "year": LATER, "ratio": 1.0})
FIT = {"free": f"rpeak.{STOCK.group}.{STOCK.area}", "starts": 1}
CATCHES = pd.DataFrame({"year": LATER - 1, "area": [1, 2], "catch_t": [10, 9e7]})


def shortfall(result):
    """The tonnes that a result says were taken, of those recorded in SSMU 2."""
    (said,) = [warning for warning in result.warnings if warning.kind == "history"]
    assert "SSMU 1" not in said
    found = re.search(rf"takes ([\d,]+) t of 90,000,000 t in SSMU 2 \(.*\) in {LATER - 1}", said)
    return float(found[1].replace(",", ""))


@pytest.fixture(scope="module")
def fitted():
    return model.condition(SCENARIO, TARGET.assign(cv=0.1), catches=CATCHES, **FIT)


def test_a_catch_that_cannot_be_taken_is_told_with_both_tonnages(fitted):
    history = model.simulate(fitted.scenarios[0])
    taken = history.catch.query("area == 2")["caught_t"].sum()
    assert 0 < taken < 1e7
    assert shortfall(history) == shortfall(fitted) == pytest.approx(taken, abs=0.5)
    projection = model.project(fitted.scenarios[0], deterministic=True)
    assert shortfall(projection) == shortfall(fitted)


@pytest.mark.slow
def test_and_by_every_other_analysis(fitted):
    (scenario,), free = fitted.scenarios, {"free": FIT["free"]}
    drawn = model.sample(scenario, TARGET, method="laplace", draws=20, **free)
    grid = {"options": "stock", "scales": 1, "trials": 8}
    results = [
        drawn,
        model.assess_risk(posterior=drawn.posteriors[scenario.name], spread_draws=2, **grid),
        model.diagnose(scenario, TARGET, checks="jitter", **FIT),
        model.analyse_sensitivity(
            "morris",
            scenario,
            TARGET,
            parameters=["k", "w"],
            samples=2,
            fit=FIT,
            balance=False,
            **grid,
        ),
        model.run_smom(scenario, options="none", member=1, deterministic=True),
    ]
    for result in results:
        assert shortfall(result) == pytest.approx(shortfall(fitted), rel=0.05)
    counts = pd.DataFrame({"group": ["penguins"], "area": 3, "year": LATER, "ratio": 1.0})
    assert (
        shortfall(model.fit_smom(SCENARIO, counts, catches=CATCHES, starts=1, free="alpha")) < 9e7
    )


def test_errors_that_the_objective_ignores_are_told(fitted):
    assert any("errors that it states are not used in the fit" in one for one in fitted.warnings)


def test_parameters_without_the_years_that_they_were_fitted_in(fitted, tmp_path):
    model.save_results(fitted, tmp_path)
    file, saved = tmp_path / "parameters.csv", tmp_path / "scenarios" / SCENARIO.name

    def said(scenario, table=file):
        warnings = model.simulate(scenario, parameters=table).warnings
        return " ".join(warning for warning in warnings if "was fitted with" in warning)

    assert f"a history to {LATER}" in said(SCENARIO) and str(saved) in said(SCENARIO)
    assert f"a history to {LATER}" in said(SCENARIO, fitted.parameters)
    assert said(saved) == ""
    fitted.parameters.drop(columns=["last_year", "history"]).to_csv(file, index=False)
    assert str(saved) in said(SCENARIO)


def test_a_fit_that_did_not_converge_says_so_when_it_is_used(monkeypatch):
    descend = B2Objective.descend
    monkeypatch.setattr(
        B2Objective, "descend", lambda *a, **k: descend(*a, **k)._replace(converged=False)
    )
    (scenario,) = model.condition(SCENARIO, TARGET, catches=CATCHES, **FIT).scenarios
    assert any("did not converge" in warning for warning in model.simulate(scenario).warnings)


@pytest.mark.parametrize(
    "annual", ["Annual ", ["benchmarks", "annual"], {"file": "annual", "keep": {"group": "seals"}}]
)
def test_no_route_puts_the_annual_targets_in_a_likelihood(annual):
    for call in (
        lambda: model.sample("ns", annual),
        lambda: model.numpyro_model("ns", annual),
        lambda: model.sample_smom("ns", annual),
        lambda: model.fit_smom("ns", annual, objective="posterior"),
        lambda: model.condition("ns", annual, objective="posterior"),
        lambda: model.diagnose("ns", annual, checks="identifiability"),
        lambda: model.condition(
            "ns", objective="posterior", first_stages=[{"targets": annual, "free": "rpeak"}]
        ),
    ):
        with pytest.raises(model.InputError, match="interpolations, not observations"):
            call()


def test_nor_does_a_command(tmp_path):
    done = kpfm("smom", "ns", "--sample", "--targets", "annual", "--out", tmp_path / "out")
    assert (done.status, list(tmp_path.iterdir())) == (2, [])
