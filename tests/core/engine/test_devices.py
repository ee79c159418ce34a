"""Precision, sharding, compilation and what a GPU would be given."""

import pickle
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from core.engine.grid import assert_as_expected, assess, start_python
from management.runs import LENGTH, two_draws

from kpfm_jax.analyses.operating_models import models_to_project
from kpfm_jax.analyses.risk.run import assess_risk, grid_cells
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.core.engine.devices import TRIALS_PER_DEVICE, Devices
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.models.kpfm.history import History
from kpfm_jax.trials import spread
from kpfm_jax.trials.driver import Runner
from kpfm_jax.trials.jobs import make_job
from kpfm_jax.trials.metrics import bad_events
from kpfm_jax.trials.projection import project_block

TESTS = str(Path(__file__).parents[2])
MANAGED = """dict(
    scenarios="ml", scales=[1], trials=300,
    options=[
        Plan("p", "penguin-trend", closures=[{"areas": [3], "share": 0.5}], caps=[{"tonnes": 2e6}])
    ],
)"""


def on_devices(count, call, folder):
    """The result of a call in a process with this many virtual CPU devices."""
    script = f"""
import pickle, sys, jax
jax.config.update("jax_num_cpu_devices", {count})
sys.path.insert(0, {TESTS!r})
from core.engine.grid import assess
from kpfm_jax import Plan, assess_risk
from kpfm_jax.core.engine.devices import Devices
result = {call}
assert len(Devices().put(jax.numpy.zeros(Devices().block)).sharding.device_set) == {count}
with open(sys.argv[1], "wb") as file:
    pickle.dump(result, file)
"""
    process = start_python("-c", script, folder / "result", JAX_PLATFORMS="cpu")
    _, errors = process.communicate()
    assert process.returncode == 0, errors
    return pickle.loads((folder / "result").read_bytes())


@pytest.mark.slow
def test_the_number_of_devices_changes_nothing(tmp_path):
    assert_as_expected(on_devices(3, "assess()", tmp_path))


@pytest.mark.slow
def test_nor_does_it_under_feedback_closures_and_caps(tmp_path):
    one, two = (on_devices(count, f"assess_risk(**{MANAGED})", tmp_path) for count in (1, 2))
    pd.testing.assert_frame_equal(one.risk, two.risk, check_exact=True)
    pd.testing.assert_frame_equal(one.measures, two.measures, rtol=1e-9)


@pytest.mark.parametrize(
    "grid",
    [
        {"scenarios": ["ml", "ms"], "scales": (0.11, 1.2)},
        pytest.param({}, marks=pytest.mark.slow),
        pytest.param({"scenarios": "local-depletion", "spread_draws": 2}, marks=pytest.mark.slow),
    ],
    ids=["with movement", "the paper's grid", "today"],
)
def test_float32_moves_no_risk_by_more_than_half_a_percent(grid):
    double, single = (assess_risk(**grid, precision=p).risk.risk for p in ("float64", "float32"))
    gap = np.abs(double - single).to_numpy().max()
    print(f"Largest difference: {gap:.2g}")
    assert 0 < gap <= 0.005


def test_other_cells_trials_seeds_and_parameters_compile_nothing_more():
    assess()
    compiled = []

    def listen(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            compiled.append(details)

    ns = load_scenario("ns")
    other = ns.with_parameters(rpeak=1.1 * ns.parameters.rpeak)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        assess(options=("demand", "current", "stock-minus-demand"), scales=(0.02, 0.1), trials=3)
        assess_risk(other, options="catch", tonnes=[1e6], seed=9, noise={"boundary_sd": 0.1})
        assert compiled == []
        jax.jit(lambda x: x + 1)(1)
        assert len(compiled) == 1
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_a_missing_gpu_is_a_plain_mistake():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(InputError, match="no GPU"):
        assess(device="gpu")


def test_a_block_as_large_as_a_gpus_is_not_held_with_its_padding(monkeypatch):
    monkeypatch.setitem(TRIALS_PER_DEVICE, "cpu", TRIALS_PER_DEVICE["gpu"])
    padded = []

    def of_block(numbers):
        for cell in range(6):
            padded.append(sum(one.shape == (7, len(numbers)) for one in jax.live_arrays()))
            yield jax.device_put(np.tile(numbers + cell, (7, 1)))

    found = Runner._gathered(SimpleNamespace(devices=Devices("cpu")), of_block, range(5, 205))
    np.testing.assert_array_equal(found[:, 0], np.arange(6)[:, None] + np.arange(5, 205))
    assert max(padded) <= 1


@pytest.mark.slow
def test_a_larger_block_is_filled_with_draws_and_changes_nothing(monkeypatch):
    posterior, chunks = two_draws()[0], []
    settings = {"options": "catch", "tonnes": 2e6, "trials": 100, "futures": True, **LENGTH}
    usual = assess_risk(posterior=posterior, **settings)
    run_members = spread.run_members
    monkeypatch.setitem(TRIALS_PER_DEVICE, "cpu", 512)
    monkeypatch.setattr(spread, "FEWEST_DRAWS_A_CHUNK", 1)
    monkeypatch.setattr(spread, "run_members", lambda *a: chunks.append(a) or run_members(*a))
    large = assess_risk(posterior=posterior, **settings)
    assert len(chunks) == 1
    pd.testing.assert_frame_equal(large.risk, usual.risk, rtol=1e-9)
    pd.testing.assert_frame_equal(large.futures, usual.futures, rtol=1e-6)


def lowered_for_cuda(function, *arguments):
    program = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "stablehlo.while" in program
    assert not any(word in program for word in ("callback", "infeed", "outfeed", "stablehlo.send"))
    return program


@pytest.mark.parametrize("precision", [pytest.param("float64", marks=pytest.mark.slow), "float32"])
def test_the_projection_and_its_gradient_lower_for_cuda(precision):
    options = RiskSettings.of({"options": "catch", "scales": [1], "precision": precision})
    job = make_job(models_to_project("ml", options), grid_cells(options), options, 0, 1)
    (case,), trials = job.cases, np.arange(8192, dtype=np.uint32)
    (plan,) = case.plans
    start, plan, chance = job.devices.put(
        (case.projection_starts[plan.partition], plan, job.chance)
    )

    def outcome(scale, trials, design=case.design):
        scaled = replace(plan, option=plan.option._replace(scale=scale))
        return project_block(design, start, scaled, TrialDraws(chance, trials))

    def smooth_risk(scale, trials):
        soft = case.design.softened(0.02)
        return bad_events(outcome(scale, trials, soft), outcome(0 * scale, trials), 0.02).mean()

    scale = plan.option.scale
    program = lowered_for_cuda(lambda *a: jax.tree.leaves(outcome(*a)), scale, trials)
    assert ("8192xf64>" in program) == (precision == "float64")
    lowered_for_cuda(jax.grad(smooth_risk), scale, trials)


def test_the_gradient_of_the_history_lowers_for_cuda():
    ml = load_scenario("ml")

    def score(values):
        record = History(ml.structure).run(type(ml.parameters)(*values)).record
        return jnp.log(record.predators).mean()

    lowered_for_cuda(jax.grad(score), tuple(ml.parameters))
