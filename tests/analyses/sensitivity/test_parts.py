"""The pieces that need no model: moves, errors, counts, Newton's method and the settings."""

import numpy as np
import pandas as pd
import pytest
from support import kpfm

from kpfm_jax.analyses.sensitivity.catalogue import field_priorities
from kpfm_jax.analyses.sensitivity.gradient import batch_error
from kpfm_jax.analyses.sensitivity.local import response_counts
from kpfm_jax.analyses.sensitivity.optimum import Shape, newton
from kpfm_jax.analyses.sensitivity.outputs import over_trials, smooth_weights, standard_error
from kpfm_jax.analyses.sensitivity.perturbations import Perturbation, move_to, mu_of, perturbed
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.analyses.study import Study
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.inference.optimise.b2 import SearchRange


def test_moves_reach_only_what_they_name():
    ml = load_scenario("ml")
    given, seals = ml.parameters, np.array([stock.group == "seals" for stock in ml.stocks])
    after = perturbed(
        ml, given, [Perturbation("M.seals", 2), move_to("Jphi.seals", 0.7, 1), move_to("d", 3, 1)]
    )
    assert np.array_equal(after.mortality, given.mortality * (1 + seals))
    assert np.array_equal(after.jphi, np.where(seals, 0.7, given.jphi))
    assert np.array_equal(after.boundary_krill, 3 * given.boundary_krill)
    assert sum(old is not new for old, new in zip(given, after, strict=True)) == 3


def test_mu_is_counted_from_the_movement_of_ml():
    ml = load_scenario("ml")
    slower = ml.with_parameters(movement=0.4 * ml.parameters.movement)
    full = perturbed(slower, slower.parameters, [move_to("mu", 1, mu_of(slower))])
    assert np.allclose(full.movement, ml.parameters.movement)
    assert mu_of(ml.with_parameters(movement=ml.parameters.movement**2)) == 1


def test_standard_errors_match_the_spread_of_repeats():
    generator = np.random.default_rng(0)
    up = generator.exponential(size=(300, 2, 400))  # 300 repeats, in the place of cells
    down = up + generator.normal(0, 0.2, up.shape)
    spread = (over_trials(up) - over_trials(down)).std(axis=0)
    # The spread of 300 repeats is itself known to 4%, and a bootstrap of medians runs high.
    assert np.allclose(standard_error(up, down).mean(axis=0), spread, rtol=0.2)
    sizes = np.array([64, 64, 64, 8])
    parts = generator.normal(sizes[:, None], np.sqrt(sizes)[:, None], (4, 5000))
    variance = (batch_error(parts, sizes / 200) ** 2).mean()
    assert variance == pytest.approx(200, rel=0.05)


def test_the_smooth_median_is_that_of_harrell_and_davis():
    from scipy.stats.mstats import hdquantiles

    each = np.random.default_rng(0).exponential(size=(1, 2, 101))
    mean, median = (smooth_weights(each) * each).sum(axis=-1)[0]
    assert mean == pytest.approx(each[0, 0].mean())
    assert median == pytest.approx(hdquantiles(each[0, 1], 0.5)[0])


def test_responses_are_counted_in_the_papers_bins():
    responses = [-0.2, -0.05, -0.0005, 0, 0, 1e-9, 0.001, 0.002, np.nan]
    table = response_counts(pd.DataFrame({"parameter": "M", "response": responses}))
    assert list(table["M"]) == [1, 1, 0, 1, 2, 2, 1, 0, 0]
    assert list(table["high"]) == [-0.1, -0.01, -0.001, 0, 0, 0.001, 0.01, 0.1, 1]


def test_newton_holds_a_coordinate_that_has_no_finite_optimum():
    # exp(-x) + (y - a x)², at a = 2: x runs to its ceiling of 5, and y = 5 a.
    def value(point):
        return np.exp(-point[0]) + (point[1] - 2 * point[0]) ** 2

    def shape(point):
        (x, y), gap = point, point[1] - 2 * point[0]
        gradient = np.array([-np.exp(-x) - 4 * gap, 2 * gap])
        hessian = np.array([[np.exp(-x) + 8, -4], [-4, 2]])
        return Shape(value(point), gradient, hessian, np.array([8 * x - 2 * y, -2 * x]))

    found = newton(shape, value, np.zeros(2), SearchRange(np.full(2, -50.0), np.array([5.0, 50])))
    assert np.allclose(found.coordinates, [5, 10]) and list(found.held) == [True, False]
    assert np.allclose(found.slopes(), [0, 5])


def test_a_ridge_of_optima_has_no_derivatives():
    def shape(point):
        return Shape(point.sum() ** 2, np.full(2, 2 * point.sum()), np.full((2, 2), 2.0), None)

    with pytest.raises(NumericalError, match="undetermined"):
        newton(
            shape,
            lambda x: x.sum() ** 2,
            np.ones(2),
            SearchRange(np.full(2, -9.0), np.full(2, 9.0)),
        )


def test_priorities_join_seasons_and_leave_out_what_cannot_be_measured():
    elements = pd.DataFrame(
        {
            "input": ["mortality", "mortality", "area_m2", "rpeak", "target"],
            "role": ["given", "given", "given", "fitted", "given"],
            "group": "seals",
        }
    ).assign(**dict.fromkeys(("area", "to_area", "year"), pd.array([1] * 5, "Int64")))
    per_log = np.array([1.0, 2, 50, 50, -8]).reshape(5, 1, 1)
    ranked = field_priorities(elements, per_log, np.array([0.05]), {"mortality": 0.1})
    assert list(ranked["input"]) == ["target", "mortality"]
    assert np.allclose(ranked[["largest_sd", "share"]], [[0.4, 0.64], [0.3, 0.36]])


def test_a_study_file_may_write_a_group_with_a_dot(tmp_path):
    (tmp_path / "s.toml").write_text("[sensitivity.sweeps]\njphi.Seals = [0, 1]\nMU = [0.2, 1]\n")
    sweeps = Study.load(tmp_path / "s.toml").sensitivity.sweeps
    assert sweeps == {"Jphi.seals": (0, 1), "mu": (0.2, 1)}


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("sobel", {}, "Did you mean 'sobol'"),
        ("sobol", {"samples": 100}, "power of two, such as 128"),
        ("local", {"samples": 8}, "no effect on the method"),
        ("gradient", {"precision": "float32"}, "no effect on the method"),
        ("local", {"parameters": "Qmux"}, "Did you mean 'Qmax'"),
        ("local", {"parameters": "mu.seals"}, "cannot be given a group"),
        ("local", {"by_group": "w"}, "parameters of predators"),
        ("local", {"condition": False, "fit": {"starts": 2}}, "without conditioning"),
        ("local", {"balance": False, "no_recruitment": 1}, "without balancing"),
        ("morris", {"ranges": {"mu": (1, 0)}}, "low below high"),
        ("morris", {"ranges": {"M.seals": (1, 2)}}, "not among `parameters`"),
        ("gradient", {"uncertainty": {"weight": 0.1}}, "krill_weight"),
    ],
)
def test_mistakes_in_settings(method, settings, message):
    with pytest.raises(InputError, match=message):
        SensitivitySettings.of(settings).check_suits(method)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["everything"], "Choose from: local"),
        (["local", "--softness", "0.1"], "no effect"),
        (["gradient", "ns", "--options", "current", "--scales", "0.1"], "cannot smooth"),
        (["local", "ns", "--parameters", "mu"], "Moving mu has no effect"),
        (["sobol", "ns", "--parameters", "M"], "at least two"),
        (["sobol", "ns", "--parameters", "M,Jphi.seals"], "Give Jphi.seals a range"),
        (["local", "ns", "--no-condition", "--targets", "annual"], "without conditioning"),
    ],
)
def test_mistakes_in_commands_leave_nothing_behind(arguments, message, tmp_path):
    done = kpfm("sensitivity", *arguments, "--no-balance", "--out", tmp_path / "out")
    assert done.status == 2 and message in " ".join(done.err.split())
    assert not list(tmp_path.glob("out/*"))
