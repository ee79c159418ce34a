"""The terminal and the page name the whole catch, and every change that acted with it."""

import re

import pandas as pd
import pytest
from support import small_scenario

import kpfm_jax as kpfm
from kpfm_jax.analyses.common import manifest_of
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.cli.risk_summary import show_risks
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.files.drivers import unused_driver
from kpfm_jax.report import page
from kpfm_jax.report.answer import Answer, headlines_in
from kpfm_jax.report.blocks import Bullets, Note
from kpfm_jax.report.catch_levels import CatchLevel
from kpfm_jax.report.changes import changes_behind
from kpfm_jax.report.explorer.cells import model_json
from kpfm_jax.report.explorer.opening import opening
from kpfm_jax.report.figures.trajectories import projection_cases
from kpfm_jax.report.risks import Risks
from kpfm_jax.report.sections import answer as answer_section
from kpfm_jax.report.style import option_styles
from kpfm_jax.report.words import short

WARMING = {"name": "warming", "acts_on": "krill_recruitment"}


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr(answer_section, "plot_stocks_at_risk", lambda *_: None)
    monkeypatch.setattr(answer_section, "plot_risk_by_scenario", lambda *_: None)


@pytest.fixture
def terminal(capsys):
    def shown(results):
        show_risks(Risks(results))
        return " ".join(capsys.readouterr().out.split())

    return shown


def record(tables=("risk",), **settings):
    return {"settings": settings, "inputs": {}, "tables": dict.fromkeys(tables), "warnings": []}


def with_catch_outside(tables, plan, outside_t):
    tonnage = tables["tonnage"]
    tonnage["outside_t"] = outside_t * (tonnage["option"] == plan)
    tonnage["limit_t"] += tonnage["outside_t"]
    return tables


def of_today(made_up, health, name="some fit"):
    """A state-space fit's tables, under a name that the report does not know."""
    tables = made_up.risks(health, name, unit="tonnes", spread=0.01)
    stocks = tables["risk"].query("metric == 'health'")
    tables["halving"] = stocks.assign(unfished=0.3, fished=0.3 + stocks["risk"])
    past = stocks.drop_duplicates(["group", "area"])[["scenario", "group", "area"]]
    bands = {"low": 1.0, "median": 2.0, "high": 3.0}
    tables["present_history"] = past.assign(
        species="", year=2030, has_counts=past["group"] == "penguins", **bands
    )
    rows = stocks.assign(mu_low=0.1, mu_median=0.2, mu_high=0.3)
    priors = [rows.assign(mu_prior=prior) for prior in ("uniform", "log-uniform")]
    tables["risk_by_movement"] = pd.concat(priors, ignore_index=True)
    return tables


def test_a_plan_with_a_catch_outside_is_not_at_the_trigger_level(made_up, terminal):
    health = {("whole", 620_000.0): (0.01, 0, 0), ("part", 620_000.0): (0.4, 0, 0)}
    tables = with_catch_outside(made_up.risks(health, unit="tonnes"), "part", 200_000.0)
    results = made_up.results(tables)
    (headline,) = headlines_in(results)
    assert (headline.option, headline.level.value, headline.cautions) == ("whole", 620_000, [])
    cells = {cell["sharing"]: cell["title"] for cell in model_json(headline, 1)["cells"]}
    assert cells == {"whole": "620,000 t (trigger level)", "part": "820,000 t"}
    shown = terminal(results)
    assert "620,000 whole 1%" in shown
    assert "820,000 part 40%" in shown
    assert "they include 200,000 t a year that the fleet takes elsewhere" in shown
    titles = [panel.get_title("left") for panel in kpfm.figures.plot_stocks_at_risk(results).axes]
    assert titles == ["Trigger level (620,000 t a year)", "820,000 t a year"]


def test_plans_of_one_whole_catch_are_compared_whatever_their_own_limits(made_up):
    health = {("whole", 620_000.0): (0.01, 0, 0), ("part", 420_000.0): (0.4, 0, 0)}
    tables = with_catch_outside(made_up.risks(health, unit="tonnes"), "part", 200_000.0)
    risks = Risks(made_up.results(tables))
    (trigger,) = risks.key_levels
    assert list(risks.ranking(risks.bases[0], trigger).table.index) == ["whole", "part"]
    assert risks.level(None, 420_000) == risks.level(None, 620_000) == trigger


def test_a_plan_is_still_shown_where_its_whole_catch_is_no_usual_one(made_up, terminal):
    limits = (310_000.0, 620_000.0, 5_610_000.0)
    health = {(plan, limit): (0.1, 0, 0) for plan in ("whole", "part") for limit in limits}
    tables = with_catch_outside(made_up.risks(health, unit="tonnes"), "part", 50_000.0)
    results = made_up.results(tables)
    assert re.findall(r"([\d,]+) part 10%", terminal(results)) == ["670,000"]
    assert "670,000 t" in [x["title"] for x in model_json(headlines_in(results)[0], 1)["cells"]]


def test_every_sentence_of_today_has_the_whole_catch(made_up):
    tables = of_today(made_up, {("part", 700_000.0): (0.2, 0, 0)})
    results = made_up.results(with_catch_outside(tables, "part", 300_000.0))
    told = opening(headlines_in(results)[0])
    assert told.question == "What would 1 million t of krill a year do to predators?"
    assert "1,000,000 t a year adds at most 20.0 percentage points" in told.sentences[2]
    assert "they include 300,000 t a year" in told.cautions[-1]


@pytest.mark.parametrize(
    ("plans", "title"),
    [([], "about 4.3 million t (scale 1)"), ([{"name": "a", "strategy": "tonnes"}], "4,300,000 t")],
)
def test_a_scale_is_told_with_the_catch_outside(made_up, plans, title):
    tables = with_catch_outside(made_up.risks({("a", 1.0): (0.1, 0, 0)}), "a", 300_000.0)
    (headline,) = headlines_in(made_up.results(tables, manifests=[record(options=plans)]))
    assert model_json(headline, 1)["cells"][0]["title"] == title
    assert "4.3 million t" in opening(headline).question


def test_a_projection_is_named_by_its_whole_catch(made_up):
    tables = made_up.risks({("part", 620_000.0): (0.1, 0, 0)}, unit="tonnes")
    paths = made_up.projections(option="part")["projections"]
    paths.loc[paths["option"] == "part", ["scale", "tonnes"]] = [float("nan"), 620_000.0]
    results = made_up.results(with_catch_outside(tables, "part", 80_000.0), {"projections": paths})
    assert list(projection_cases(results, None)[2]) == ["“part” at 700,000 t a year"]


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"growth": "g.csv", "baseline": "without-growth"}, "the change in krill growth"),
        ({"drivers": [WARMING], "baseline": "without-drivers"}, "“warming”"),
        (
            {"growth": "g.csv", "drivers": [WARMING], "baseline": "without-growth"},
            "the change in krill growth and “warming”",
        ),
    ],
)
def test_a_change_that_the_baseline_lacks_is_not_laid_on_fishing(made_up, terminal, settings, name):
    tables = of_today(made_up, {("recent", 620_000.0): (0.2, 0, 0)})
    results = made_up.results(tables, manifests=[record(**settings)])
    told = opening(headlines_in(results)[0])
    assert f"620,000 t of krill a year together with {name} do" in told.question
    assert told.context.endswith(f"with no fishing and without {name}.")
    assert f"620,000 t a year together with {name} adds at most 20.0" in told.sentences[2]
    assert told.cautions[0].startswith("These are not the risks of fishing alone.")
    assert f"most at risk, from fishing together with {name}," in terminal(results)
    assert ": fishing plus " in Risks(results).bases[0].title


def test_a_change_in_every_trial_is_named_too(made_up, terminal):
    tables = of_today(made_up, {("recent", 620_000.0): (0.2, 0, 0)})
    settings = record(drivers=[WARMING], growth=None, baseline="with-growth")
    results = made_up.results(tables, manifests=[settings])
    told = opening(headlines_in(results)[0])
    assert told.question.startswith("Given “warming”, what would 620,000 t")
    assert told.sentences[2].startswith("Even with “warming” but no fishing, 3 of the 3")
    assert "to which 620,000 t a year adds" in told.sentences[2]
    alike = "Fished and unfished trials alike have “warming” (a change in krill recruitment)."
    assert told.cautions[0].startswith(alike)
    assert alike in terminal(results)
    assert Risks(results).bases[0].title.endswith(", given “warming”")


def test_a_whole_run_has_its_table_of_growth_in_the_papers_part_alone(made_up):
    study = {"risk": {"growth": "g.csv", "baseline": "without-growth"}}
    results = made_up.results({}, manifests=[record(("risk", "present_risk"), study=study)])
    assert not changes_behind(results, "risk").are_in_baseline
    assert changes_behind(results, "present_risk").cause("fishing") == "fishing"


def test_a_driver_that_did_not_act_is_not_named(made_up, tmp_path):
    late = WARMING | {"name": "late", "change": -0.3, "years": 2200}
    drivers = [late, WARMING | {"change": -0.3, "years": 2025}]
    kpfm.save_results(kpfm.simulate(small_scenario(), drivers=drivers[0]), tmp_path / "unused")
    assert changes_behind(kpfm.open_results(tmp_path / "unused"), "trajectory").names == ()

    whole = record(("risk", "present_risk"), study={"drivers": drivers})
    whole |= {"warnings": [unused_driver("late")], "warning_kinds": [["input", "present"]]}
    results = made_up.results({}, manifests=[whole])
    assert changes_behind(results, "risk").names == ("“late”", "“warming”")
    assert changes_behind(results, "present_risk").names == ("“warming”",)


def said_of_fits(made_up, command, **arguments):
    """What the page says of risks made with these arguments, beside a poor fit of `mine`."""
    fit = manifest_of(command, {"scenarios": [kpfm.load_scenario("ms")]}, None)
    risk = manifest_of(command, arguments, RiskSettings)
    records = [fit | {"tables": {"fit_summary": {}}}, risk | {"tables": {"risk": {}}}]
    results = made_up.results(made_up.risks(), made_up.fits(miss=2), manifests=records)
    blocks = answer_section.section(results).blocks
    notes = [block.text for block in blocks if isinstance(block, Note)]
    doubts = [text for block in blocks if isinstance(block, Bullets) for text in block.items]
    return " ".join(notes + doubts)


@pytest.mark.parametrize("command", ["kpfm risk", "Python (Assessment)"])
def test_fits_are_blamed_only_for_risks_that_used_them_whatever_made_those(made_up, command):
    unfitted = kpfm.load_scenario("ms")
    fitted = unfitted.with_parameters(krill_weight=2 * unfitted.parameters.krill_weight)
    for arguments in ({}, {"scenarios": "ms"}, {"scenarios": [unfitted]}):
        said = said_of_fits(made_up, command, **arguments)
        assert "own parameters, not newly fitted ones" in said
        assert "poorly" not in said
    for arguments in ({"parameters": pd.DataFrame({"rpeak": [1]})}, {"scenarios": [fitted]}):
        said = said_of_fits(made_up, command, **arguments)
        assert "Seals, North under mine, typically out by a factor of 2.0" in said
        assert "not newly fitted" not in said


@pytest.mark.parametrize("has_risks", [True, False])
def test_an_edited_table_is_told_once_on_the_first_screen(
    made_up, tmp_path, monkeypatch, has_risks
):
    warning = Notice("areas.csv was edited.", Kind.CHANGED_RESULTS)
    results = made_up.results(made_up.risks() if has_risks else {}, warnings=["Other.", warning])
    monkeypatch.setattr(page, "open_results", lambda _: results)
    monkeypatch.setattr(page, "sections_of", lambda *_: [page.records.terms_section(results)])
    text = page.write_report(tmp_path).read_text(encoding="utf-8")
    first_screen = text[text.index("<main>") : text.index("</section>")]
    assert first_screen.count(f"Caution.</strong> {warning}") == 1
    assert "Other." not in first_screen


def test_a_fit_of_today_is_known_by_its_tables_and_not_by_its_name(made_up):
    tables = of_today(made_up, {("recent", 620_000.0): (0.2, 0.1, 0)})
    others = made_up.risks({("recent", 620_000.0): (0.5, 0, 0)}, unit="tonnes")
    first, second = headlines_in(made_up.results(others, tables))
    assert (first.basis.name, second.basis.name) == ("some fit", "mine")
    assert first.most_at_risk[:4] == (("seals", 1, ""), 0.2, *map(pytest.approx, (0.19, 0.21)))
    assert opening(first).sentences[0].endswith("seals at North, of which the fit has no counts.")
    assert "from 2031" in opening(first).context
    assert not second.most_at_risk.lacks_counts


def test_a_fit_may_have_one_prior_of_movement_of_its_own(made_up, terminal):
    tables = of_today(made_up, {("recent", 620_000.0): (0.2, 0, 0)})
    by_movement = tables["risk_by_movement"].query("mu_prior == 'uniform'")
    tables["risk_by_movement"] = by_movement.assign(mu_prior="stated")
    results = made_up.results(tables)
    doubt = opening(headlines_in(results)[0]).doubts[-1].text
    assert "renew krill at 10% to 30% of their full rate" in doubt
    assert "favours weak movement" not in doubt
    assert "0.10 to 0.30, stated prior 20%" in terminal(results)


def test_the_terminal_and_the_page_lead_with_the_same_catch(made_up, terminal):
    """The lowest, the nearest in tonnes and the nearest by ratio are three different limits."""
    risks = {100_000.0: 0.01, 300_000.0: 0.02, 1_000_000.0: 0.3}
    tables = of_today(made_up, {("a", limit): (risk, 0, 0) for limit, risk in risks.items()})
    results = made_up.results(tables)
    told = opening(headlines_in(results)[0])
    assert "1 million t" in told.question
    assert "1,000,000 t a year adds at most 30.0" in told.sentences[2]
    assert re.search("The same at 1,000,000 t, .* uniform prior 30%", terminal(results))


def test_any_cell_has_its_answer_and_the_range_of_its_scenarios(made_up):
    highest = {"one": 0.1, "two": 0.5, "all": 0.3}
    parts = [made_up.risks({("a", 0.5): (0, x, 0)}, name) for name, x in highest.items()]
    risks = Risks(made_up.results(*parts))
    answer = Answer(risks, risks.average, "a", CatchLevel("scale", 0.5))
    assert answer.most_at_risk[:4] == (("penguins", 1, ""), 0.3, 0.1, 0.5)
    assert answer.highest_by_alternative == {"one": 0.1, "two": 0.5}
    assert (answer.limit_t, answer.catch_t) == (2e6, 1.9e6)
    assert Answer(risks, risks.average, "b", answer.level).stocks.empty


def test_a_risk_outside_its_interval_says_why(made_up):
    tables = made_up.risks({("a", 1.0): (0.007, 0, 0)}, "joint", spread=0.001)
    tables["risk"][["low", "high"]] = 0.0
    (headline,) = headlines_in(made_up.results(tables))
    assert "0.7% (from a few extreme draws: 95% give at most 0%)" in opening(headline).sentences[0]


def test_no_two_plans_share_a_colour_and_the_usual_ones_keep_theirs():
    names = ["recent", "mine", "catch", *"abcdefg", "all-in-48.1"]
    looks = option_styles(names)
    assert len({look["color"] for look in looks.values()}) == len(names)
    assert looks["recent"] == option_styles(["recent"])["recent"]
    assert short("620,000 t, under the lapsed caps, A") != short(
        "620,000 t, under the lapsed caps, B"
    )
