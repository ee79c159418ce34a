"""Global indices of functions whose indices are known, through the code that the model uses."""

import numpy as np
import pytest

from kpfm_jax.analyses.sensitivity.global_indices import global_indices
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.errors import NumericalError

CUBE = dict.fromkeys("xyz", (-np.pi, np.pi))
CALLS = []


def ishigami(failing, points):
    """Ishigami's function, a plane and a constant. Some points fail, all over the cube."""
    CALLS.append(len(points))
    x, y, z = points.T
    curved = np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)
    curved[(1e4 * (x + 2 * y + 3 * z)) % 1 < failing] = np.nan
    return {"outputs": np.column_stack([curved, 2 * x - y, np.ones_like(x)])}


def indices(method, samples, failing=0.0, engine=None, seed=0):
    return global_indices(method, CUBE, samples, ishigami, failing, seed, engine or Engine(), 2000)


def exact_ishigami():
    of_x, of_y = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
    shared = 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
    return np.array([[of_x, of_y, 0], [of_x + shared, of_y, shared]]) / (of_x + of_y + shared)


@pytest.mark.parametrize("failing", [0, 0.01])
def test_sobol_indices_are_the_known_ones(failing):
    found = indices("sobol", 8192, failing)
    curved, plane, constant = (own for _, own in found.table.groupby("column"))
    for name, exact in zip(("first_order", "total"), exact_ishigami(), strict=True):
        assert (abs(curved[name] - exact) < curved[f"{name}_ci"]).all()
        assert curved[f"{name}_ci"].max() < 0.05
        assert np.allclose(plane[name], [0.8, 0.2, 0], atol=0.02)
        assert constant[name].isna().all()
    failures = np.isnan(found.outputs[:, 0]).sum()
    assert bool(failures) == bool(failing) == bool(found.warnings)
    assert all(f"{failures:,} of 40,960 runs failed" in note for note in found.warnings)


def test_morris_effects_of_a_plane_are_its_slopes_times_the_range():
    plane = indices("morris", 12).table.query("column == 1")
    assert np.allclose(plane["mean_effect"], 2 * np.pi * np.array([2, -1, 0]))
    assert np.allclose(plane["mu_star"], abs(plane["mean_effect"]))
    assert np.allclose(plane["sigma"], 0)


def test_too_many_failures_give_no_indices():
    with pytest.raises(NumericalError, match="Narrow the ranges"):
        indices("sobol", 64, failing=0.3)


@pytest.mark.parametrize("method", ["morris", "sobol"])
def test_a_run_resumes_and_repeats_under_its_seed(method, tmp_path):
    first = indices(method, 1024, engine=Engine(tmp_path)).table
    min(tmp_path.iterdir()).unlink()
    CALLS.clear()
    assert indices(method, 1024, engine=Engine(tmp_path)).table.equals(first)
    assert len(CALLS) == 1
    assert not indices(method, 1024, seed=1).table.equals(first)
