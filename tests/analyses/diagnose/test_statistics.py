"""The diagnostics' arithmetic, on cases small enough to work by hand."""

import numpy as np
import pandas as pd
import pytest

from kpfm_jax.analyses.diagnose.identifiability import loose_directions, standard_errors
from kpfm_jax.analyses.diagnose.retrospective import hindcast_skill, mohn_rho
from kpfm_jax.analyses.diagnose.self_test import bias_table
from kpfm_jax.analyses.diagnose.settings import DiagnoseSettings
from kpfm_jax.core.errors import InputError


def test_mohn_rho_uses_each_sound_peels_last_year():
    rows = [
        *(
            (0, 2003, True, area, True, year, 100.0 * area)
            for area in (1, 2)
            for year in (2001, 2002)
        ),
        (1, 2002, True, 1, True, 2001, 999.0),  # not the peel's last year
        (1, 2002, True, 1, True, 2002, 130.0),
        (1, 2002, True, 2, True, 2002, 140.0),
        (2, 2001, True, 1, True, 2001, 90.0),
        (2, 2001, True, 2, False, 2001, 999.0),  # no observation is left
        (3, 2001, False, 1, True, 2001, 999.0),  # did not converge
    ]
    columns = ["peel", "last_year", "converged", "area", "observed", "year", "abundance"]
    rho = mohn_rho(pd.DataFrame(rows, columns=columns).assign(group="seals"))
    np.testing.assert_allclose(rho["rho"], [(0.3 - 0.1) / 2, -0.3, (-0.1 - 0.1) / 2])
    assert rho["peels"].tolist() == [2, 1, 2]
    assert rho["area"].isna().tolist() == [False, False, True]


def test_mase_compares_log_errors_with_no_change():
    forecasts = pd.DataFrame(
        {
            "observed": [8.0, 8.0, 8.0],
            "forecast": [4.0, 64.0, 1e9],
            "naive": [2.0, 8.0, 1.0],
            "next": [True, False, True],
            "converged": [True, True, False],
        }
    ).assign(source="a", group="seals", year=2000)
    skill = hindcast_skill(forecasts).set_index("horizon")
    assert skill["mase"].to_dict() == pytest.approx({"next": 1 / 2, "all": (1 + 3) / (2 + 0)})


def test_bias_is_flagged_only_when_large_and_clear():
    wobble = np.array([-1, 1] * 5)
    errors = {
        "clear": np.log(1.5) + 0.1 * wobble,
        "noisy": 0.4 + wobble,
        "small": 0.01 + 0 * wobble,
        "none": 0.2 * wobble,
        "low": -1 + 0.1 * wobble,
    }
    estimates = pd.DataFrame(errors).melt(var_name="name", value_name="error")
    estimates = estimates.assign(converged=True, scale="log", truth=1.0)
    failed = estimates.head(1).assign(converged=False, error=50.0)
    table = bias_table(pd.concat([estimates, failed]))
    assert table["biased"].tolist() == [True, False, False, False, True]
    # The standard error is 0.1 / 3. Five quantities share 5%, and t(0.995, 9) is 3.2498.
    expected = 1.5 * np.exp(3.2498 * 0.1 / 3 * np.array([0, -1, 1])) - 1
    np.testing.assert_allclose(table.loc[0, ["bias", "low", "high"]].tolist(), expected, rtol=1e-4)


def test_standard_errors_are_those_of_linear_regression():
    design = np.random.default_rng(0).normal(size=(30, 4)) + 1
    expected = np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    np.testing.assert_allclose(standard_errors(design), expected, rtol=1e-3)
    assert loose_directions(design) == []


@pytest.mark.parametrize("seed", range(5))
def test_separate_ridges_are_told_apart(seed):
    """The data see a - 2b, c + d and e, and see f faintly, through any rotation of their rows."""
    seen = np.array([[10, -20, 0, 0, 0, 0], [0, 0, 9, 9, 0, 0], [0, 0, 0, 0, 7, 0], [0] * 5 + [2]])
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(4, 4)))[0]
    found = loose_directions(rotation @ seen)
    assert [verdict for verdict, _, _ in found] == ["unconstrained", "unconstrained", "weak"]
    shapes = sorted((shape * np.sign(shape[:3].sum()) for _, _, shape in found[:2]), key=sum)
    np.testing.assert_allclose(shapes, [[0, 0, 1, -1, 0, 0], [1, 0.5, 0, 0, 0, 0]], atol=1e-9)
    assert found[2][1] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"checks": "jitter", "peels": 3}, "`peels` has no effect"),
        ({"checks": "profiles", "refit_starts": 3}, "`refit_starts` has no effect"),
        ({"checks": "jiter"}, "'jitter'"),
        ({"peel": 3}, "Did you mean 'peels'"),
        ({"replicates": 1}, "replicates"),
        ({"profile_factor": 1}, "profile_factor"),
    ],
)
def test_mistaken_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        DiagnoseSettings.of(settings)
