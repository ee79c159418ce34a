"""`advise` from end to end, checked by `assess_risk` on trials of another seed."""

import numpy as np
import pandas as pd
import pytest
from management.runs import historical_shares, two_draws
from numpy.testing import assert_allclose
from support import EXAMPLES, ROOT, small_scenario
from support import kpfm as command

import kpfm_jax as kpfm
from kpfm_jax import Plan
from kpfm_jax.analyses.advise.slopes import SOFTNESS, outcomes, slopes_of_trials, with_parts
from kpfm_jax.analyses.operating_models import models_to_project
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.management.options import Level
from kpfm_jax.report.sections.advice import section
from kpfm_jax.trials.jobs import GridCell, make_job
from kpfm_jax.trials.projection import project_block
from kpfm_jax.trials.settings import ProjectionSettings

LENGTH = {"fishing_years": 12, "recovery_years": 0}
SMALL = {"trials": 512, "steps": 15, "max_scale": 10, **LENGTH}
OPTIONS = ["catch", "demand", "stock"]
OPTIMA = ["practical", "optimised"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("advice")
    lines = ["[advice]", *(f"{name} = {value}" for name, value in SMALL.items())]
    (place / "study.toml").write_text("\n".join(lines))
    finished = command(
        *("advise", EXAMPLES / "nine_units", "--max-health-risk", 0.2),
        *("--options", ",".join(OPTIONS), "--study", place / "study.toml", "--out", place / "out"),
    )
    assert finished.status == 0, finished.err
    assert "optimised" in finished.out
    return place / "out"


@pytest.fixture(scope="module")
def advice(folder):
    return pd.read_csv(folder / "advice.csv").set_index("strategy")


def assessed(folder, name, scale, scenarios=None, **settings):
    """Health risks by stock, and the catch. The optimised shares are read as a user's would be."""
    plan = Plan(name, "shares", table=folder / "shares.csv") if name in OPTIMA else name
    result = kpfm.assess_risk(
        scenarios, options=plan, scales=scale, trials=4096, seed=99, measures=False, **settings
    )
    health = result.risk.query("scenario == 'all' and metric == 'health'")
    return health.set_index(["group", "area"]).risk, result.tonnage.catch_t.mean()


@pytest.mark.parametrize("name", [*OPTIONS, *OPTIMA])
def test_the_advice_is_within_the_limit_and_a_fifth_more_is_not(folder, advice, name):
    row = advice.loc[name]
    risks, catch_t = assessed(folder, name, row.scale, small_scenario(), **LENGTH)
    assert risks.max() <= 0.2
    assert row.within_limits
    assert row.health_risk == pytest.approx(risks.max(), abs=0.04)  # 4 standard errors
    assert row.catch_t == pytest.approx(catch_t, rel=0.03)
    assert assessed(folder, name, 1.2 * row.scale, small_scenario(), **LENGTH)[0].max() > 0.2
    _, _, group, area, _ = row.binding.split()
    assert risks[group, int(area)] > risks.max() - 0.06


def test_the_optimised_shares_catch_more_than_any_option(advice):
    ratio = advice.catch_t["optimised"] / advice.catch_t[OPTIONS].max()
    assert ratio > 1.05
    assert advice.catch_over_best["optimised"] == pytest.approx(ratio)


def test_the_shares_are_each_strategys_own(folder):
    shares = pd.read_csv(folder / "shares.csv")
    assert list(shares) == ["strategy", "area", "share"]
    assert_allclose(shares.groupby("strategy").share.sum(), [1] * 5)
    assert_allclose(shares.query("strategy == 'catch'").share, historical_shares())


def test_the_practical_shares_keep_inshore_and_say_what_that_costs(folder, advice):
    offshore = pd.read_csv(folder / "shares.csv").query("area > 5").groupby("strategy").share.sum()
    assert_allclose(advice.offshore_share, offshore[advice.index], atol=1e-9)
    assert offshore["practical"] <= 0.25 + 1e-6 < offshore["optimised"]
    assert advice.catch_t["catch"] < advice.catch_t["practical"] < advice.catch_t["optimised"]
    cost = advice.catch_t["optimised"] - advice.catch_t["practical"]
    assert advice.bound_cost_t.dropna().to_dict() == {"practical": pytest.approx(cost)}


def test_the_frontier_holds_on_other_trials_and_passes_through_the_advice(folder, advice):
    frontier = pd.read_csv(folder / "frontier.csv")
    assert list(frontier)[:3] == ["strategy", "max_health_risk", "catch_t"]
    catch = frontier.pivot(index="max_health_risk", columns="strategy", values="catch_t")
    assert (catch.diff().iloc[1:] > 0).all().all()
    assert_allclose(catch.loc[0.2, advice.index], advice.catch_t)
    for row in frontier.query("strategy == 'demand'").itertuples():
        within, beyond = (
            assessed(folder, "demand", factor * row.scale, small_scenario(), **LENGTH)[0].max()
            for factor in (1, 1.3)
        )
        assert within <= row.max_health_risk < beyond
    (panel,) = kpfm.figures.plot_frontier(folder).axes
    assert_allclose(panel.lines[0].get_ydata() * 1e6, catch["catch"])


def test_the_report_plots_the_saved_advice(folder, advice):
    blocks = section(kpfm.open_results(folder)).blocks
    (panel,) = next(b for b in blocks if getattr(b, "name", "") == "advice").figure.axes
    markers = np.vstack([line.get_xydata() for line in panel.lines if line.get_zorder() == 3])
    unit = 1e6 if "million" in panel.get_xlabel() else 1e3
    assert_allclose(markers * [unit, 0.01], advice[["catch_t", "health_risk"]])


@pytest.mark.parametrize("shape", [(9,), (2, 9)])
@pytest.mark.slow
def test_the_slopes_are_those_of_finite_differences(shape):
    settings = ProjectionSettings.of(LENGTH)
    models = models_to_project([small_scenario()], settings)
    job = make_job(models, [GridCell(Plan("p", option="catch"), Level(1.0))], settings, 0, 1)
    (case,), trial_draws = job.cases, TrialDraws(job.chance, np.arange(128, dtype=np.uint32))
    (start,), (idle,) = case.projection_starts.values(), case.unfished.values()
    start, plan, idle, trial_draws = job.devices.put((start, case.plans[0], idle, trial_draws))
    unfished = job.devices.compiled(project_block)(case.design, start, idle, trial_draws, None)

    design = case.design.softened(SOFTNESS)

    def at(parts):
        moved = with_parts(plan, parts[..., None])
        return outcomes(
            job.devices.compiled(project_block)(design, start, moved, trial_draws), unfished
        )

    parts, direction = np.random.default_rng(0).uniform(0.05, 0.3, (2, *shape)) / len(shape)
    difference = np.asarray(at(parts + 1e-7 * direction) - at(parts - 1e-7 * direction)) / 2e-7
    assert abs(difference).max(axis=1).min() > 1e-4
    for first in range(len(difference)):
        rows = (first + np.arange(128)) % len(difference)
        slopes = slopes_of_trials(design, start, plan, trial_draws, unfished, parts, rows)
        assert_allclose(
            slopes @ direction.ravel(), difference[rows, range(128)], rtol=1e-4, atol=1e-6
        )


def test_a_limit_that_is_broken_without_fishing_allows_nothing():
    noise = {"recruitment_sd": 3, "boundary_sd": 3}
    result = kpfm.advise(
        small_scenario(), options="stock", max_productivity_risk=0.02, noise=noise, **SMALL
    )
    assert not result.advice[["scale", "catch_t", "within_limits"]].to_numpy().any()
    assert set(result.advice.binding) == {"productivity of krill"}
    assert "Even without fishing" in result.warnings[0]


@pytest.mark.slow
def test_a_rule_that_ignores_the_scale_or_fails_is_pointed_out():
    def steady(tonnes):
        return lambda seen, memory: (tonnes + 0 * seen.shares, memory)

    plans = [Plan("broken", steady(-1.0)), Plan("steady", steady(10.0)), "catch"]
    result = kpfm.advise(small_scenario(), options=plans, max_health_risk=0.2, **SMALL)
    broken = result.advice.iloc[0]
    assert (broken.scale, broken.binding, broken.within_limits) == (0, "failed trials", False)
    assert "trials of 'broken' failed" in result.warnings[0]
    assert "'steady' fishes even at scale 0" in result.warnings[1]
    assert len(result.warnings) == 2


def test_the_limits_can_hold_on_average_or_in_each_scenario():
    given = small_scenario()
    hungry = given.with_parameters("hungry", half_saturation=2 * given.parameters.half_saturation)
    settings = {"options": "catch", "optimise": False, "trials": 256, "max_health_risk": 0.3}
    settings["frontier"] = []
    found = {
        each: kpfm.advise([given, hungry], each_scenario=each, **settings, **LENGTH)
        for each in (False, True)
    }
    alone = [kpfm.advise(one, **settings, **LENGTH).advice.scale[0] for one in (given, hungry)]
    assert found[True].advice.scale[0] == pytest.approx(min(alone), rel=0.01)
    assert found[False].advice.scale[0] > 1.02 * min(alone)
    row, health = found[False].advice.iloc[0], found[False].advice_risk.query("metric == 'health'")
    worst = health.loc[health.risk.idxmax()]
    assert (row.worst_case, row.worst_case_health_risk) == (worst.scenario, worst.risk)
    assert row.worst_case_health_risk > row.health_risk


def test_a_limit_in_tonnes_is_the_same_in_every_trial():
    settings = {"options": "catch", "max_health_risk": 0.2, "optimise": False, "frontier": []}
    row = kpfm.advise(
        small_scenario(), in_tonnes=True, trials=512, **settings, **LENGTH
    ).advice.iloc[0]
    tonnes = [row.limit_t, 1.2 * row.limit_t]
    check = kpfm.assess_risk(small_scenario(), options="catch", tonnes=tonnes, seed=9, **LENGTH)
    within, beyond = check.risk.query("metric == 'health'").groupby("tonnes").risk.max()
    assert within <= 0.2 < beyond
    assert np.isnan(row.scale)


@pytest.mark.slow
def test_seasons_can_be_optimised_and_bounded_and_their_shares_run_again():
    bounds = [{"areas": "coastal", "seasons": "winter", "max_share": 0.3}]
    found = kpfm.advise(
        small_scenario(), options=OPTIONS, max_health_risk=0.2, bounds=bounds, **SMALL
    )
    shares = found.shares.query("strategy == 'practical'")
    assert shares.query("area <= 5 and season == 2").share.sum() <= 0.3 + 1e-6
    assert shares.query("area > 5").share.sum() <= 0.25 + 1e-6
    row = found.advice.iloc[-1]
    assert row.catch_t > 1.05 * found.advice.catch_t[: len(OPTIONS)].max()
    again = Plan("optimised", "shares", table=found.shares)
    check = kpfm.assess_risk(small_scenario(), options=again, scales=row.scale, seed=9, **LENGTH)
    assert check.risk.query("metric == 'health'").risk.max() <= 0.2
    assert check.tonnage.catch_t[0] == pytest.approx(row.catch_t, rel=0.03)


@pytest.mark.slow
def test_today_the_limit_can_be_put_on_the_draws_with_least_movement():
    (whole,) = models_to_project("present", ProjectionSettings())
    tenth = whole.with_least_movement()
    assert sorted(tenth.movement) == sorted(whole.movement)[: whole.size // 10]
    settings = {"options": "recent", "optimise": False, "trials": 1024, "frontier": []}
    usual, strict = (kpfm.advise("present", worst_case=x, **settings) for x in (False, True))
    assert "Poor recruitment alone" in usual.warnings[0]
    assert usual.advice.health_risk[0] <= 0.2 < usual.advice.worst_case_health_risk[0]
    assert 620_000 < strict.advice.catch_t[0] < usual.advice.catch_t[0]
    check = kpfm.assess_risk(tenth, options="recent", scales=strict.advice.scale[0], seed=9)
    risk = check.risk.query("metric == 'health'").risk.max()
    assert risk <= 0.2
    assert strict.advice.worst_case_health_risk[0] == pytest.approx(risk, abs=0.04)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--max-health-risk", 20], "less than or equal to 1"),
        (["--no-optimise", "--steps", 5], "no effect"),
        (["--optimise-under", "caps"], "Unknown plan"),
        (["--options", "catch,catch"], "same name"),
        (["ms", "--worst-case"], "no effect"),
        (["ms", "--each-scenario"], "no effect"),
        (["ms", EXAMPLES / "nine_units"], "different SSMUs"),
    ],
)
def test_mistakes_get_one_message(tmp_path, arguments, message):
    finished = command("advise", *arguments, "--out", tmp_path / "out")
    assert finished.status == 2
    assert message in finished.err


@pytest.mark.slow
def test_under_a_posterior_the_shares_obey_a_plans_cap_and_a_limit_on_services():
    plan = Plan("capped", option="stock", caps=[{"areas": "coastal", "tonnes": 100_000}])
    settings = {"posterior": two_draws()[0], "fishing_years": 12, "recovery_years": 3}
    result = kpfm.advise(
        options=[plan, "monitoring"],
        optimise_under="capped",
        max_resilience_risk=0.2,
        max_services_risk=0.05,
        **SMALL | settings,
    )
    capped, _, _, optimised = (row for _, row in result.advice.iterrows())
    assert optimised.catch_t > capped.catch_t
    again = Plan("optimised", "shares", table=result.shares, caps=plan.caps)
    check = kpfm.assess_risk(options=again, scales=optimised.scale, seed=9, trials=4096, **settings)
    worst = check.risk.groupby("metric").risk.max()
    assert worst["resilience"] <= 0.2
    assert worst["services"] <= 0.05
    assert check.tonnage.catch_t[0] == pytest.approx(optimised.catch_t, rel=0.03)


@pytest.mark.slow
def test_the_default_advice_beats_the_papers_options_within_the_limits(tmp_path):
    result = kpfm.advise()
    kpfm.save_results(result, tmp_path)
    advice, found = result.advice.set_index("strategy"), {}
    assert advice.within_limits.all()
    for name, scale in advice.scale.items():
        risks, found[name] = assessed(tmp_path, name, scale)
        assert risks.max() <= 0.2
    assert max(found, key=found.get) == "optimised"


@pytest.mark.slow
def test_the_worked_study_keeps_its_caps_and_closures(tmp_path):
    study = ROOT / "studies" / "trigger_level.toml"
    assert command("risk", "--study", study, "--trials", 256, "--out", tmp_path).status == 0
    measures = kpfm.open_results(tmp_path).table("measures")
    catch = measures.groupby(["option", "region"]).mean_catch_t.max()
    assert catch["caps", "48.1"] <= 155_000 < catch["no caps", "48.1"]
    assert catch["caps, coasts closed", "3"] == 0
