"""The verdicts on some plans as sentences, from made-up tables."""

import pandas as pd
import pytest

from kpfm_jax.analyses.risk.choices import choice_table
from kpfm_jax.files.results.opening import Results
from kpfm_jax.report.choices import choice_frame, verdict_sentences


@pytest.mark.parametrize(
    ("future", "words"), [("warming", "warming"), ("hot; dry (a, b)", "“hot; dry (a, b)”")]
)
def test_like_verdicts_are_told_once_and_futures_in_plain_words(future, words):
    futures = ["none", future, "warming+recovering-whales"]
    risks = {"a": [0, 0, 0, 0.3, 0.3, 0.3], "b": [0, 0, 0, 0.4, 0.4, 0.4]}
    risks |= {"c": [0, 0, 0.3, 0.3, 0.3, 0.3], "d": [0] * 6}
    cases = pd.DataFrame({"hypothesis": ["calm"] * 3 + ["harsh"] * 3, "future": futures * 2})
    cases = pd.concat(cases.assign(option=name, risk=own) for name, own in risks.items())
    cases = cases.assign(scenario=cases["hypothesis"], scale=1.0, se=0.01, catch_t=5.0)
    cases = cases.assign(group="seals", area=3, unfished_risk=0.0)
    cases = cases.assign(effect_median=0.9, effect_low=0.8, effect_high=1.0)
    outcomes = pd.concat([cases.assign(metric=x) for x in ("health", "productivity")])
    outcomes = outcomes.reset_index(drop=True)
    results = Results({"outcomes": outcomes, "choices": choice_table(outcomes, 0.1)})
    assert verdict_sentences(results)[1:] == [
        "Safe under all of them: “d”.",
        "For “a” and “b”, the verdict turns on the scenario: it is safe only under calm.",
        "For “c”, the verdict turns on the scenario and future: it is safe only under calm "
        f"(with no other change, or with {words}).",
    ]
    assert list(choice_frame(results)["Turns on"][1:]) == ["scenario", "scenario and future", ""]

    alone = outcomes.query("hypothesis == 'harsh' and future == 'none'")
    results = Results({"outcomes": alone, "choices": choice_table(alone, 0.1)})
    assert verdict_sentences(results)[1:] == [
        "Safe in that one case: “d”.",
        "Not safe in that case: “a”, “b” and “c”.",
    ]
