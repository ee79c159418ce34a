"""The opening answer follows the numbers, and hedges when they cannot tell."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kpfm_jax.core.notices import listed
from kpfm_jax.report.answer import headlines_in
from kpfm_jax.report.blocks import Bullets, FindingBoxes, Note
from kpfm_jax.report.catch_levels import CatchLevel
from kpfm_jax.report.explorer.opening import opening
from kpfm_jax.report.findings import headline_finding
from kpfm_jax.report.ranking import compared
from kpfm_jax.report.risks import Risks
from kpfm_jax.report.sections import answer, comparison
from kpfm_jax.report.words import percent, tonnes


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    monkeypatch.setattr(answer, "plot_stocks_at_risk", lambda *_: None)
    monkeypatch.setattr(answer, "plot_risk_by_scenario", lambda *_: None)
    monkeypatch.setattr(comparison, "plot_risk_comparison", lambda *_: None)


def blocks_of(section, kind):
    return [block for block in section.blocks if isinstance(block, kind)]


def boxes(results):
    return blocks_of(answer.section(results), FindingBoxes)[-1].items


def words(finding):
    return " ".join(f"{detail.lead} {detail.text}" for detail in finding.details)


def doubts(results):
    return " ".join(blocks_of(answer.section(results), Bullets)[0].items)


def notes(section):
    return " ".join(note.text for note in blocks_of(section, Note))


def at_one_level(**options):
    return {(name, 1.0): risks for name, risks in options.items()}


def test_names_the_least_risky_option_and_the_stocks_most_at_risk(made_up):
    trigger, regional = boxes(made_up.results(made_up.risks()))
    assert (trigger.topic, regional.topic) == ("At scale 0.11", "At scale 1")
    assert trigger.context == "The paper's stand-in for the trigger level: 440,000 t a year"
    assert trigger.headline == regional.headline == "“demand” is least risky"
    text = words(regional)
    assert "depletes 0.90 of the 3 predator stocks. The average is 2.4 under “catch”." in text
    assert "Under “demand”: penguins at North (60%), penguins at South (20%) and seals" in text
    assert "Under “catch”: seals at North (90%)" in text


def test_the_answer_can_differ_between_levels(made_up):
    health = made_up.health | {("catch", 1.0): (0.1, 0.1, 0.1)}
    trigger, regional = boxes(made_up.results(made_up.risks(health)))
    assert trigger.headline == "“demand” is least risky"
    assert regional.headline == "“catch” is least risky"


@pytest.mark.parametrize(
    ("trials", "headline"),
    [(100, "Too close to call between “a” and “b”"), (10_000, "“a” is least risky")],
)
def test_hedges_until_there_are_enough_trials(made_up, trials, headline):
    health = at_one_level(b=(0.35, 0, 0), a=(0.3, 0, 0), c=(0.9, 0.9, 0))
    (box,) = boxes(made_up.results(made_up.risks(health, trials=trials)))
    assert box.headline == headline
    assert ("within sampling error" in words(box)) == (trials == 100)


def test_one_bad_trial_against_none_decides_nothing(made_up):
    (box,) = boxes(made_up.results(made_up.risks(at_one_level(a=(0, 0, 0), b=(0.001, 0, 0)))))
    assert box.headline.startswith("Too close to call")


@pytest.mark.parametrize(
    ("options", "headline"),
    [
        ({"a": (0, 0, 0), "b": (0, 0, 0)}, "No option depleted any stock"),
        ({"a": (0, 0, 0), "b": (0, 0, 0), "c": (1, 0, 0)}, "“a” and “b” share the lowest risk"),
        ({"a": (0.4, 0, 0)}, "Only “a” was run here"),
    ],
)
def test_claims_no_winner_where_there_is_none(made_up, options, headline):
    (box,) = boxes(made_up.results(made_up.risks(at_one_level(**options))))
    assert box.headline == headline


def test_a_sure_but_tiny_lead_decides_nothing(made_up):
    health = at_one_level(a=(0, 0, 0), b=(0.004, 0, 0))
    (box,) = boxes(made_up.results(made_up.risks(health, trials=1_000_000)))
    assert box.headline == "Too close to call between “a” and “b”"
    assert "too small to matter" in words(box)


@pytest.mark.parametrize(("krill", "told"), [(0.08, False), (0.15, True)])
def test_says_when_the_posterior_breaks_the_krill_rule(made_up, krill, told):
    posterior = made_up.risks(scenario="joint", spread=0.1, krill={"demand": krill})
    text = words(boxes(made_up.results(made_up.risks(), posterior))[0])
    assert ("krill risk of “demand” at 15.0%, above CCAMLR's limit" in text) == told


def test_equal_options_are_seldom_told_apart(made_up):
    """With the same true risks, a winner is wrong, and two standard errors allow that 5%."""
    generator, wrong = np.random.default_rng(0), 0
    for _ in range(60):
        # Stocks that fail together, under independent trials, are the hardest case.
        a, b = generator.binomial(200, 0.3, 2) / 200
        risks = Risks(
            made_up.results(made_up.risks(at_one_level(a=[a] * 3, b=[b] * 3), trials=200))
        )
        wrong += len(risks.ranking(risks.bases[0], CatchLevel("scale", 1.0)).best) == 1
    assert wrong <= 8  # the 99.7th percentile of Binomial(60, 0.05)


def test_tells_what_the_least_risky_option_costs(made_up):
    risks = made_up.risks(
        at_one_level(a=(0.1, 0, 0), b=(0.9, 0, 0)),
        krill={"a": 0.3, "b": 0.02},
        uncaught={"a": 0.6, "b": 0.05},
        catch_t={"a": 1.6e6},
    )
    text = words(boxes(made_up.results(risks))[0])
    assert "2.0% to 30%, above CCAMLR's limit of 10% under “a”. It is lowest under “b”." in text
    assert "60% of the limit is not taken, against 5.0% under “b”" in text
    assert "a lower catch: 1.6 million t a year, against 3.8 million t under “b”" in text


def test_hedges_a_krill_risk_near_the_line(made_up):
    risks = made_up.risks(at_one_level(a=(0, 0, 0)), krill={"a": 0.095})
    assert "either side of that line" in words(boxes(made_up.results(risks))[0])


def test_says_when_the_usual_levels_were_not_run(made_up):
    results = made_up.results(made_up.risks({("a", x): (x, 0, 0) for x in (0, 0.2, 0.5, 0.7)}))
    assert [box.topic for box in boxes(results)] == ["At scale 0.2", "At scale 0.7"]
    assert "The trigger level was not among" in doubts(results)
    assert "The regional limit was not among" in doubts(results)


def test_limits_in_tonnes(made_up):
    health = {("a", 620_000.0): (0.1, 0, 0), ("a", 2e6): (0.5, 0, 0)}
    results = made_up.results(made_up.risks(health, unit="tonnes"))
    assert [box.topic for box in boxes(results)] == [
        "At the trigger level",
        "At 2,000,000 t a year",
    ]


def test_a_table_of_tonnes_at_scale_one_is_not_the_regional_limit(made_up):
    settings = {"options": [{"name": "a", "strategy": "tonnes"}]}
    record = {"command": "kpfm risk", "settings": settings, "tables": {"risk": {}}}
    results = made_up.results(made_up.risks(at_one_level(a=(0.1, 0, 0))), manifests=[record])
    assert [box.topic for box in boxes(results)] == ["At 4,000,000 t a year"]


def test_says_when_a_scenario_dissents(made_up):
    parts = [
        made_up.risks(at_one_level(a=(a, 0, 0), b=(b, 0, 0)), name)
        for name, a, b in (("one", 0.1, 0.9), ("two", 0.5, 0.3), ("all", 0.3, 0.6))
    ]
    results = made_up.results(*parts)
    assert boxes(results)[0].headline == "“a” is least risky"
    assert "“a” is clearly least risky under one and is beaten by “b” under two" in doubts(results)
    assert "from 0.10 to 0.50 stocks" in doubts(results)


@pytest.mark.parametrize(("a", "b", "stance"), [(0.2, 0.8, "Agrees."), (0.8, 0.2, "Disagrees.")])
def test_sets_the_posterior_beside_the_point_estimates(made_up, a, b, stance):
    point = made_up.risks(at_one_level(a=(0.1, 0, 0), b=(0.9, 0, 0)))
    posterior = made_up.risks(at_one_level(a=(a, 0, 0), b=(b, 0, 0)), "joint", spread=0.1)
    (box,) = boxes(made_up.results(point, posterior))
    assert box.details[-1].lead == "Joint posterior."
    assert box.details[-1].text.startswith(stance)
    assert "20% (90% interval 10% to 30%), to seals at North" in box.details[-1].text


def test_disagreement_must_be_large_and_beyond_sampling_error(made_up):
    def disagreeing(trials):
        point = made_up.risks(at_one_level(a=(0.5, 0.5, 0.5)), trials=trials)
        other = made_up.risks(at_one_level(a=(0.53, 0.58, 0.1)), "joint", trials, spread=0.1)
        results = made_up.results(point, other)
        both = compared(*(basis.rows for basis in Risks(results).bases)).query("metric == 'health'")
        return list(both["disagree"]), comparison.section(results)

    assert disagreeing(100)[0] == [False, False, True]
    flags, section = disagreeing(100_000)
    assert flags == [False, True, True]
    text = " ".join(getattr(block, "text", "") for block in section.blocks)
    assert "disagree on 3 of the 8 risks: the posterior is higher for 1 and lower for 2" in text
    assert "penguins at South under “a”: 50% by the point estimates, and 10% by the" in text


def test_a_scenario_s_posterior_is_compared_with_that_scenario(made_up):
    parts = [made_up.risks(scenario=name) for name in ("one", "two", "all")]
    risks = Risks(made_up.results(*parts, made_up.risks(scenario="two_posterior", spread=0.1)))
    assert risks.counterpart(risks.posteriors[0]).name == "two"


def test_failed_trials_are_told_and_an_option_without_any_is_not_ranked(made_up):
    tables = made_up.risks(at_one_level(a=(0, 0, 0), b=(0.5, 0, 0)))
    tables["risk"].loc[tables["risk"]["option"] == "a", ["risk", "se"]] = np.nan
    tables["tonnage"].loc[0, "failed"] = 1000
    results = made_up.results(tables)
    assert boxes(results)[0].headline == "Only “b” was run here"
    assert "1,000 of the trials failed" in notes(answer.section(results))


def test_few_trials_are_called_rough(made_up):
    assert "to within 3.1 percentage points" in doubts(made_up.results(made_up.risks()))
    assert "rough" not in doubts(made_up.results(made_up.risks()))
    assert "rough" in doubts(made_up.results(made_up.risks(trials=128)))
    assert "outcomes, not risks" in doubts(made_up.results(made_up.risks(trials=1)))


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.floats(0, 1))
def test_a_percentage_is_close_and_never_falsely_certain(share):
    text = percent(share)
    assert float(text.split()[-1].rstrip("%")) == pytest.approx(100 * share, abs=0.5 + 1e-9)
    assert (text in ("0%", "0.0%")) == (share == 0)
    assert (text in ("100%", "100.0%")) == (share == 1)


def test_words():
    assert [tonnes(x) for x in (999_700, 5_612_000, 12.3)] == [
        "1 million t",
        "5.61 million t",
        "12 t",
    ]
    assert listed("abcde", most=3) == "a, b and 3 more"


def by_scenario(made_up, worst, limit=620_000.0, unit="tonnes"):
    """Results in which only the seals are at risk, and only under `catch`."""
    each = worst | {"all": np.mean(list(worst.values()))}
    return [
        made_up.risks({("catch", limit): (x, 0, 0), ("demand", limit): (0, 0, 0)}, name, unit=unit)
        for name, x in each.items()
    ]


PAPER = {"ms": 0.0, "ml": 0.02, "ns": 0.96, "nl": 0.98}


def test_the_headline_is_in_tonnes_and_does_not_hide_behind_the_average(made_up):
    scaled = by_scenario(made_up, dict.fromkeys(PAPER, 0.2), 0.11, "scale")
    joint = made_up.risks({("catch", 620_000.0): (0.14, 0, 0)}, "joint", unit="tonnes", spread=0.1)
    results = made_up.results(*scaled, *by_scenario(made_up, PAPER), joint)
    lead = headline_finding(headlines_in(results)[0])
    assert (lead.topic, lead.context[:16]) == ("At the trigger level", "620,000 t a year")
    assert "0% to 2.0% if currents bring new krill, and 96% to 98% if they do not" in lead.headline
    assert "the highest risk is 49%, which describes none of them" in words(lead)
    assert "14%, for seals at North (90% interval 4.0% to 24%)" in words(lead)
    assert "49% on average, 0% to 98% by scenario" in words(boxes(results)[0])


def test_movement_is_blamed_only_if_it_separates_the_scenarios(made_up):
    results = made_up.results(*by_scenario(made_up, PAPER | {"ml": 0.9}))
    lead = headline_finding(headlines_in(results)[0])
    assert lead.headline.endswith("0% to 98%, by scenario")


def test_a_scale_is_never_called_the_trigger_level(made_up):
    results = made_up.results(made_up.risks())
    assert "--tonnes 620000" in answer.section(results).blocks[0].text
    assert "no answer for 620,000 t a year" in doubts(results)


def test_models_are_not_compared_at_different_tonnages(made_up):
    posterior = made_up.risks(scenario="joint", spread=0.1)
    posterior["tonnage"]["limit_t"] /= 2
    results = made_up.results(made_up.risks(), posterior)
    (said,) = comparison.section(results).blocks
    assert "440,000 t a year under scenario mine, and 220,000 t under the joint" in said.text
    assert "Joint posterior" not in words(boxes(results)[0])


def test_the_opening_warns_that_an_average_of_far_apart_scenarios_describes_neither(made_up):
    risks = {"ms": 0.0, "ml": 0.02, "ns": 0.96, "nl": 0.98, "all": 0.49}
    cells = {name: {("catch", 620_000): (0, risk, 0)} for name, risk in risks.items()}
    parts = (made_up.risks(health, name, unit="tonnes") for name, health in cells.items())
    told = opening(headlines_in(made_up.results(*parts))[0])
    assert told.question == "What would 620,000 t of krill a year do to predators?"
    assert told.sentences == [
        "With the catch shared as the past catch was, the stock most at risk has a chance of "
        "depletion of 49% (0% to 98% by scenario): penguins at North.",
        "At this catch, 1 of the 3 stocks has a chance of depletion above 10%.",
        "On average the fleet takes 589,000 t a year, of a limit of 620,000 t.",
    ]
    assert (
        "0% to 2.0% if currents bring new krill, and 96% to 98% if they do not"
        in told.doubts[-1].text
    )
