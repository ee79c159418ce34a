"""The words of the range over hypotheses, and of what forecasts show, from made-up tables."""

import pandas as pd
import pytest

from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.answer import ONE_HYPOTHESIS, todays_headline
from kpfm_jax.report.caveats import run_title
from kpfm_jax.report.explorer.opening import opening
from kpfm_jax.report.figures.choices import plot_stock_future
from kpfm_jax.report.figures.maps import plot_risk_map
from kpfm_jax.report.figures.present import plot_risk_by_depletion, plot_risk_by_hypothesis
from kpfm_jax.report.figures.stocks import plot_stocks_at_risk

# The health risks of seals in SSMUs 3 and 15, as the fleet fishes and then all in Subarea 48.1.
RISKS = {
    "reference": [0.01, 0.03, 0.06, 0.0],
    "calm": [0.0, 0.0, 0.002, 0.0],
    "mine": [0.05, 0.2, 0.4, 0.0],
}


def results(**more):
    cells = pd.DataFrame(
        {"option": ["fleet-2020-24"] * 2 + ["all-in-48.1"] * 2, "area": [3, 15] * 2}
    )
    cells = cells.assign(scale=float("nan"), tonnes=620_000.0, metric="health", group="seals")
    cells = cells.assign(species="", se=0.01, low=0.0, high=0.5)
    about = pd.DataFrame({"hypothesis": list(RISKS), "scenario": ["present", "calm", "mine_quick"]})
    about["assumes"] = ["krill drift", "little matters", ""]
    each = [cells.assign(scenario=x.scenario, risk=RISKS[x.hypothesis]) for x in about.itertuples()]
    past = pd.DataFrame({"area": [3, 15], "has_counts": [True, False]})
    past = past.assign(
        scenario="present", group="seals", species="", year=2026, low=1, median=2, high=3
    )
    by_hypothesis = pd.concat(one.assign(hypothesis=x) for one, x in zip(each, RISKS, strict=True))
    tables = {"risk": each[0], "risk_by_hypothesis": by_hypothesis, "hypotheses": about}
    return Results(tables | {"present_history": past} | more)


def test_each_end_of_the_range_has_its_stock_and_its_assumption():
    headline = todays_headline(results())
    told = opening(headline)
    as_fished, in_48_1 = " ".join(told.sentences[:2]), told.sentences[2]
    assert "2020-2024, the stock most at risk has a chance of depletion of 0% to 20%" in as_fished
    assert "for seals at SSMU 15, of which the fit has no counts, under “mine”" in as_fished
    assert "lowest is if little matters: no trial" in as_fished
    assert "Subarea 48.1, whose cap has lapsed" in in_48_1
    assert "0.2% to 40%" in in_48_1
    assert "lowest is for the same stock, if little matters" in in_48_1
    assert "of mine is a quick approximation" in told.cautions[0]
    assert "No hindcast comes with this fit" in told.doubts[0].text
    assert headline.highest_by_area == {3: 0.05, 15: 0.2}
    points = plot_risk_by_hypothesis(results()).axes[1].lines[1::2]
    assert [point.get_xdata()[0] for point in points] == pytest.approx([6, 0.2, 40])


def test_whatever_is_of_one_hypothesis_says_so():
    alone = "Present-day fit under “reference” alone"
    assert alone in [text.get_text() for text in plot_stocks_at_risk(results()).texts]
    assert run_title(results(), "present") == alone
    titles = [text.get_text() for text in plot_risk_map(results()).texts]
    assert any(title.startswith("Highest under any of 3 hypotheses") for title in titles)
    assert ONE_HYPOTHESIS not in todays_headline(results()).cautions

    only_one = Results({x: results().tables[x] for x in ("risk", "present_history")})
    assert ONE_HYPOTHESIS in todays_headline(only_one).cautions


def test_the_legend_of_todays_curves_is_in_plain_words():
    held = pd.concat(results().tables["risk"].assign(local_depletion=c) for c in (0.0, 5.0))
    figure = plot_risk_by_depletion(results(risk_by_depletion=held))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "Shared as it was in 2020-2024",
        "All taken in Subarea 48.1, whose cap has lapsed",
    ]


@pytest.mark.parametrize(
    ("differences", "said"),
    [
        ([0.03, 0.03], ["No hypothesis did clearly better", "do not show that krill matter"]),
        ([0.1, -0.1], ["“calm” did better", "on krill did clearly worse"]),
        ([-0.1, 0.1], ["“calm” did worse", "do not show that krill matter"]),
    ],
)
def test_what_forecasts_show_follows_their_scores(differences, said):
    skill = pd.DataFrame({"forecast": ["reference", "calm", "no-link", "last count"]})
    skill = skill.assign(counts=9, mase=0.9, coverage=0.9, log_score=0.0)
    skill = skill.assign(log_score_difference=[0, *differences, -1], log_score_difference_se=0.02)
    skill = pd.concat([skill.assign(cut="2005"), skill.assign(cut="all")])
    text = opening(todays_headline(results(skill_comparison=skill))).doubts[0].text
    assert "up to 2005" in text
    assert "90% of the error" in text
    assert all(words in text for words in said)


@pytest.mark.parametrize("unfished", [1000.0, 0.0])
def test_the_future_of_a_stock_that_dies_out_has_a_legible_axis(unfished):
    years = pd.DataFrame({"year": [2027, 2028, 2029], "group": "seals", "area": 3, "species": ""})
    idle = years.assign(option="unfished", scale=0.0, median=unfished, effect_median=1.0)
    fished = years.assign(option="fleet-2020-24", tonnes=620_000.0, effect_median=[1, 1e-90, 0])
    paths = pd.concat([idle, fished.assign(median=unfished * fished["effect_median"])])
    paths = paths.assign(scenario="present", low=paths["median"], high=paths["median"])
    figure = plot_stock_future(results(futures=paths))
    low, high = figure.axes[0].get_ylim()
    assert unfished < high < 2e6 * low
