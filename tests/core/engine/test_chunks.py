"""Chunks change no result, are never done twice, and are never mixed."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from core.engine.grid import assert_as_expected, assess, expected

from kpfm_jax.analyses.operating_models import models_to_project
from kpfm_jax.analyses.risk.run import assess_risk, grid_cells
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.analyses.trajectories.run import simulate
from kpfm_jax.core.engine.chunks import Engine, run_chunks
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.core.fingerprint import fingerprint
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.management.plans import Plan
from kpfm_jax.management.strategies import Strategy
from kpfm_jax.trials.jobs import make_job, noise_levels


@pytest.mark.parametrize("size", [37, 128, 300, 10_000])
def test_the_chunk_size_changes_nothing(size):
    assert_as_expected(assess(chunk_size=size))


def test_a_cell_does_not_depend_on_the_others():
    alone = assess_risk("nl", options="stock", scales=[1.2], trials=700, seed=3).risk
    among = expected().risk.query("scenario == 'nl' and option == 'stock' and scale == 1.2")
    assert alone.query("scenario == 'nl'").risk.tolist() == among.risk.tolist()


def test_another_seed_gives_other_trials():
    assert not assess(seed=4).risk.equals(expected().risk)


def test_only_missing_and_damaged_chunks_are_done_again(tmp_path):
    done = []

    def work(job, task):
        done.append(task)
        return {"value": np.full(100, job * task)}

    def values():
        return [r["value"][0] for r in run_chunks(work, 10, range(6), Engine(tmp_path), "")]

    assert values() == [0, 10, 20, 30, 40, 50]
    lost, cut, flipped, *_ = tmp_path.iterdir()
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:200])
    content = bytearray(flipped.read_bytes())
    content[500] ^= 1
    flipped.write_bytes(content)
    done.clear()
    assert values() == [0, 10, 20, 30, 40, 50]
    assert len(done) == 3


@pytest.mark.parametrize(
    "other", [{"seed": 4}, {"scales": (0.5, 1.1)}, {"noise": {"boundary_sd": 0.5}}], ids=str
)
def test_chunks_of_other_settings_are_not_mixed_in(tmp_path, other):
    assess(checkpoints=tmp_path, chunk_size=384, **other)
    assert_as_expected(assess(checkpoints=tmp_path, chunk_size=384))
    assert len(list(tmp_path.iterdir())) == 4
    assert_as_expected(assess(checkpoints=tmp_path, chunk_size=384))
    assert len(list(tmp_path.iterdir())) == 4


def rule_with(weights):
    weigh = jax.jit(lambda tonnes: tonnes * weights)
    return Plan("mine", lambda seen, memory: (weigh(seen.first_allocation_t), memory))


def test_whatever_changes_a_result_changes_the_names_of_chunks():
    ns = load_scenario("ns")

    def name(scenario=ns, **changes):
        options = RiskSettings.of({"options": "catch", "scales": [1]} | changes)
        models = models_to_project([scenario], options)
        return fingerprint(make_job(models, grid_cells(options), options, 0, 1))

    growth = pd.DataFrame({"step": range(1, 81)} | {str(area): 0.99 for area in range(1, 19)})
    weights = np.linspace(0.5, 1, 15)
    names = [
        name(),
        name(ns.with_parameters(rpeak=ns.parameters.rpeak * (1 + 1e-12))),
        name(options="demand"),
        name(fishing_years=19, recovery_years=21),
        name(fishing_threshold=15),
        name(precision="float32"),
        name(deterministic=True),
        name(growth=growth),
        name(growth=growth, baseline="without-growth"),
        name(options=[rule_with(weights)]),
        name(options=[rule_with(weights + 1e-12)]),
    ]
    assert len(set(names)) == len(names)
    assert name(trials=5, chunk_size=2) == names[0]
    assert name(options=[rule_with(weights.copy())]) == names[-2]


def fails_above_five_megatonnes(seen, memory):
    return seen.first_allocation_t * jnp.where(seen.limit_t > 5e6, jnp.nan, 1), memory


def fragile(*scales):
    plan = Plan("fragile", Strategy(fails_above_five_megatonnes, every=None))
    return assess_risk("ns", options=[plan], scales=scales, trials=300, measures=False)


def test_failed_trials_are_counted_and_reported():
    result = fragile(0.1, 1.5, 20)
    trial_draws = TrialDraws(noise_levels(0, RiskSettings().noise), np.arange(300, dtype=np.uint32))
    errors = np.asarray(trial_draws.errors(trial_draws.normal(Stream.SURVEY, 0, 1)[0], 0.2))
    failed = [(limit * errors > 5e6).sum() for limit in result.tonnage.limit_t]
    assert failed[0] == 0 < failed[1] < failed[2] == 300
    assert result.tonnage.failed.tolist() == failed
    assert f"{sum(failed)} trials failed" in result.warnings[0]
    assert result.risk.risk.isna().tolist() == (result.risk.scale == 20).tolist()
    counts = result.risk.query("scale == 1.5 and metric == 'health'").risk * (300 - failed[1])
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)


def test_a_run_in_which_every_trial_fails_gives_no_result():
    with pytest.raises(NumericalError, match="Every trial failed"):
        fragile(20)


def test_a_model_that_overflows_gives_no_result():
    ns = load_scenario("ns")
    wild = ns.with_parameters(environment=ns.parameters.environment + 800)
    with pytest.raises(NumericalError, match="not finite"):
        simulate(wild)
    with pytest.raises(NumericalError, match="not finite"):
        assess_risk(wild, options="catch", scales=[1], trials=10)
