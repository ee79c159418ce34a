"""KPFM and SMOM on the same catches."""

import jax
import numpy as np
import pandas as pd
import pytest

from kpfm_jax import (
    InputError,
    Plan,
    compare_models,
    load_scenario,
    open_results,
    project,
    run_smom,
)
from kpfm_jax.analyses.smom import agreement
from kpfm_jax.analyses.smom.loading import projected_from
from kpfm_jax.analyses.smom.settings import SmomRunSettings
from kpfm_jax.models.smom.step import Luck, step
from kpfm_jax.report.blocks import Bullets, Picture
from kpfm_jax.report.sections.smom import section

OPTIONS, TONNES = ["catch", "stock"], [1e3, 3e6]


@pytest.fixture(scope="module")
def compared():
    """With one member and no noise, every trial of SMOM is the deterministic run."""
    return compare_models("ms", options=OPTIONS, tonnes=TONNES, trials=24, member=6, breeding_sd=0)


def test_smoms_risks_follow_from_its_trajectories(compared):
    def at_the_end(option, **level):
        run = run_smom("ms", options=option, member=6, deterministic=True, **level)
        path = run.trajectory.query("group != 'krill'")
        return run, path[path["year"] == path["year"].max()].set_index(["group", "area"])

    unfished = at_the_end("none")[1]["abundance"]
    for (option, tonnes), own in compared.comparison_risk.groupby(["option", "tonnes"]):
        run, fished = at_the_end(option, tonnes=tonnes)
        risk = own.query("metric == 'health'").set_index(["group", "area"])["smom"]
        assert risk.to_dict() == (1.0 * (fished["abundance"] < 0.75 * unfished)).to_dict()
        uncaught = 1 - run.smom_summary["catch_t"].item() / tonnes
        assert own.query("metric == 'services'")["smom"].item() == pytest.approx(uncaught, abs=1e-9)
    assert set(compared.comparison_risk.query("metric == 'health'")["smom"]) == {0, 1}


def test_both_models_are_given_the_same_tonnes(compared):
    catches = compared.comparison_catches
    totals = catches.groupby(["option", "tonnes"])["catch_t"].sum()
    np.testing.assert_allclose(totals, totals.index.get_level_values("tonnes"))
    risk = compared.comparison_risk.query("metric == 'health'")
    assert (risk.query("tonnes == 1e3")["kpfm"] == 0).all()
    assert (risk.query("tonnes == 3e6")["kpfm"] > 0).any()


@pytest.mark.slow
def test_smoms_resilience_is_judged_after_the_recovery_years(compared):
    """Resilience, from the step alone: 20 years with the catch, and 20 without."""
    settings = SmomRunSettings.of({})
    (ensemble,) = projected_from([load_scenario("ms")], settings)
    given, start, *_ = jax.tree.map(lambda values: values[5], ensemble.histories)
    luck = Luck(*np.ones((2, 15)))

    def final(catch):
        state = start.state
        for year in range(40):
            state, _ = step(ensemble.form, given, start.capacity, state, catch * (year < 20), luck)
        return np.asarray(state.adults[0])[given.predators > 0]

    for (option, tonnes), own in compared.comparison_catches.groupby(["option", "tonnes"]):
        below = final(1000 * own["catch_t"].to_numpy()) < 0.75 * final(0.0)
        risk = compared.comparison_risk.set_index(["option", "tonnes", "metric"]).sort_index()
        found = risk.loc[option, tonnes, "resilience"].set_index(["group", "area"])["smom"]
        assert found.to_dict() == dict(zip(ensemble.layout.homes, 1.0 * below, strict=True))


@pytest.mark.slow
def test_kpfm_follows_a_table_of_tonnes_without_survey_error(compared):
    own = compared.comparison_catches.query("option == 'stock' and tonnes == 3e6")
    table = own[["area"]].assign(tonnes=own["catch_t"])
    plan = Plan("stock", "tonnes", table=table)
    catch = project("ms", option=plan, tonnes=3e6, trials=3).catch
    first = catch[catch["year"] == catch["year"].min()].groupby("area")["allocated_t"].sum()
    np.testing.assert_allclose(first, own["catch_t"])


def risks(scenario, kpfm, smom, error=0.01):
    labels = {"scenario": scenario, "tonnes": 1.0, "metric": "health", "group": "seals", "area": 1}
    values = {"kpfm": kpfm, "kpfm_se": error, "smom": smom, "smom_se": error}
    return pd.DataFrame({"option": list("abc"), **labels, **values})


def test_ranks_and_verdicts_ignore_gaps_within_monte_carlo_error():
    risk = agreement.risk_table(risks("x", [0.10, 0.12, 0.5], [0.15, 0.6, 0.3]), 0.1)
    assert risk["disagree"].tolist() == [False, True, True]
    ranking = agreement.ranking_table(risk)
    assert ranking["kpfm_rank"].tolist() == [1, 1, 3]
    assert ranking["smom_rank"].tolist() == [1, 3, 2]
    pairs = agreement.pair_table(ranking)
    assert pairs["verdict"].tolist() == ["only SMOM separates", "agree", "reversed"]
    assert pairs.iloc[2][["kpfm_safer", "smom_safer"]].tolist() == ["b", "c"]
    noisy = agreement.risk_table(risks("x", [0.10, 0.12, 0.5], [0.15, 0.6, 0.3], 0.1), 0.1)
    assert noisy["disagree"].tolist() == [False, True, False]


def test_the_average_has_only_the_stocks_of_every_scenario():
    parts = [risks("x", 0.2, 0.0), risks("y", 0.4, 1.0), risks("y", 1.0, 1.0).assign(area=2)]
    average = agreement.risk_table(pd.concat(parts), 0.1).query("scenario == 'all'")
    np.testing.assert_allclose(average[["area", "kpfm", "smom"]].astype(float), [[1, 0.3, 0.5]] * 3)


def test_the_section_reports_each_tonnage(compared):
    blocks = section(open_results(compared)).blocks
    (findings,) = (block.items for block in blocks if isinstance(block, Bullets))
    assert findings[0].startswith("At 1,000 t a year, neither model finds an option clearly safer")
    assert findings[1].startswith("At 3,000,000 t a year")
    assert [b.name for b in blocks if isinstance(b, Picture)] == ["model-ranking", "model-risks"]


def test_what_only_one_model_can_run_is_refused():
    with pytest.raises(InputError, match="fixed catches"):
        compare_models("ms", options="demand+feedback")
    with pytest.raises(InputError, match="no effect"):
        compare_models("ms", first_year=1990)
    other_areas = run_smom("ms", options="none").smom_inputs[:9]
    with pytest.raises(InputError, match="different SSMUs"):
        compare_models("ms", inputs=other_areas)
