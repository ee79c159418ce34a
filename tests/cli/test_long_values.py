"""No message repeats a long value, and a list that is too long is refused unread."""

import pandas as pd
import pytest
from support import EXAMPLES, kpfm

import kpfm_jax as model

NINE = EXAMPLES / "nine_units"
PROSE = 'it\'s a "long" story ' * 500
LONGEST = 600  # letters, with the choices that a message may list


@pytest.mark.parametrize(
    ("arguments", "point"),
    [
        (["risk", "--tonnes", ",".join(["1e5"] * 501)], "has 501 entries, and the limit is 500"),
        (["risk", "--tonnes", PROSE], "takes numbers"),
        (["risk", "--trials", PROSE], "--trials"),
        (["risk", "--options", "x" * 9000], "Choose from"),
        (["risk", "--" + "x" * 9000], "No such option"),
        (["x" * 9000], "No such command"),
        (["simulate", "x" * 9000], "Error"),
        (["simulate", "ns", "--growth", "x" * 9000], "Error"),
        (["smom", "--set", PROSE], "NAME=VALUE"),
    ],
    ids=lambda value: "" if isinstance(value, list) else value,
)
def test_in_a_flag(arguments, point, tmp_path):
    done = kpfm(*arguments, "--out", tmp_path)
    assert (done.status, point in done.err) == (2, True)
    assert len(done.err) < LONGEST


def test_in_a_study_file(tmp_path):
    plans = (f'[[plans]]\nname = "plan {number}"\noption = "stock"\n' for number in range(101))
    (tmp_path / "many.toml").write_text("".join(plans))
    done = kpfm("risk", "--study", tmp_path / "many.toml", "--out", tmp_path / "out")
    assert done.err.endswith("plans: has 101 entries, and the limit is 100. Give fewer.\n")


@pytest.mark.parametrize(
    "settings",
    [
        {"scales": range(10**12)},
        {"options": [{"name": "mine", "option": "stock", "caps": range(10**12)}]},
        {"options": [{"name": PROSE, "option": "stock"}]},
        {"trials": list(range(5000))},
        {"noise": PROSE},
        {PROSE: 1},
        {"growth": pd.DataFrame({"step": [PROSE]} | dict.fromkeys(range(1, 12), 1))},
    ],
    ids=lambda settings: next(iter(settings))[:10],
)
def test_in_python(settings):
    with pytest.raises(model.InputError) as refusal:
        model.assess_risk(NINE, **settings)
    assert len(str(refusal.value)) < LONGEST


def test_in_a_warning():
    cells = {"unit": ["A", "B"], "period": 1, "krill_t": 9, "land_demand_t": 1}
    cells |= {"pelagic_demand_t": [1, 2], PROSE: 1}
    (warning,) = model.overlap(cells=pd.DataFrame(cells)).warnings
    assert "story" in warning
    assert len(warning) < LONGEST
