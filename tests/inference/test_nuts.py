"""The chain runner on a known normal distribution, and the rule by which chains go on."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial
from numpy.testing import assert_allclose
from support import told

from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.inference.nuts import ChainJob, ChainRunner, _state_at
from kpfm_jax.inference.sample.convergence import mixing
from kpfm_jax.inference.sample.drawing import draw_until_sound
from kpfm_jax.inference.settings import SampleSettings
from kpfm_jax.inference.state_space.chains import Bend, Whitening
from kpfm_jax.models.unknowns import Unknown

MEAN = np.array([1.0, -2.0, 0.5])
PRECISION = np.array([[400.0, 18.0, 0.0], [18.0, 1.0, 0.1], [0.0, 0.1, 2.0]])
FAILS_ABOVE = 20.0  # in the last unknown


def normal(mean, precision, point):
    value = (point - mean) @ precision @ (point - mean) / 2
    return jnp.where(point[2] > FAILS_ABOVE, jnp.nan, value)


def new_runner(checkpoints=None, starts=((0.0, 0.0, 0.0), (1.0, 1.0, 1.0))):
    """Its first whitening is off-centre, and knows nothing of the correlations."""
    whitening = Whitening.of(MEAN + 0.1, np.diag(PRECISION.diagonal()))
    job = ChainJob(Partial(normal, MEAN, PRECISION), whitening)
    return ChainRunner(job, np.array(starts), 0.2, 0, Engine(checkpoints))


def whitened_exactly(points):
    whitening = Whitening.of(MEAN, PRECISION)
    return whitening, whitening.positions_of(points[:, -1])


def drawn(runner, draws, refit=whitened_exactly, target_accept=0.8):
    runner.warm_up(200, target_accept, lambda _: None, refit)
    return runner.draw(draws, lambda _: None)


@pytest.mark.parametrize("refit", [None, whitened_exactly])
def test_a_poor_whitening_and_a_good_one_give_the_same_distribution(refit):
    points = drawn(new_runner(), 2000, refit)["points"]
    standard = (points - MEAN) @ np.linalg.cholesky(PRECISION)
    assert mixing(np.dstack([standard, standard**2]))["ess_bulk"].min() > 400
    # Four standard errors, for that many effective draws.
    np.testing.assert_allclose(standard.mean(axis=(0, 1)), 0, atol=4 / 400**0.5)
    covariance = np.cov(np.concatenate(standard).T)
    np.testing.assert_allclose(covariance, np.eye(3), atol=4 * (2 / 400) ** 0.5)


@pytest.mark.parametrize("target", [0.8, 0.95])
def test_the_warm_up_reaches_its_target_and_the_step_size_then_stays(target):
    chains = drawn(new_runner(), 500, target_accept=target)
    assert 1 - chains["acceptance_rate"].mean() == pytest.approx(1 - target, rel=0.4)
    assert np.ptp(chains["step_size"]) == 0


def test_a_state_holds_the_potential_and_its_gradient():
    job, position = new_runner().job, np.array([0.5, -1.0, 2.0])
    gap = job.preconditioner.forward(position)[0] - MEAN
    state = _state_at(job, position)
    np.testing.assert_array_equal(state.position, position)
    # The whitening works in single precision.
    np.testing.assert_allclose(state.potential, gap @ PRECISION @ gap / 2, rtol=1e-5)
    np.testing.assert_allclose(
        state.gradient, job.preconditioner.root.T @ PRECISION @ gap, rtol=1e-5
    )


def test_a_chain_that_starts_where_the_model_fails_is_drawn_in():
    runner = new_runner(starts=[(0.0, 0.0, 4 * FAILS_ABOVE)])
    assert _state_at(runner.job, runner.positions[0]).potential == np.inf
    assert abs(drawn(runner, 50)["points"][..., 2] - MEAN[2]).max() < 5


def test_a_killed_run_repeats_only_its_lost_segments_and_gives_the_same_draws(tmp_path):
    whole = drawn(new_runner(tmp_path), 600)
    segments = sorted(tmp_path.iterdir(), key=lambda path: path.stat().st_mtime_ns)
    assert len(segments) == 2 * (4 + 3)
    written = {path: path.stat().st_mtime_ns for path in segments[:9]}
    for path in segments[9:]:
        path.unlink()
    resumed = drawn(new_runner(tmp_path), 600)
    assert {path: path.stat().st_mtime_ns for path in written} == written
    np.testing.assert_equal(resumed, whole)


class ScriptedRunner:
    """Gives independent draws, spoilt as its script says for each call in turn."""

    def __init__(self, *script):
        self.script, self.targets, self.given = list(script), [], []

    def warm_up(self, transitions, target_accept, advance):
        self.targets.append(target_accept)

    def draw(self, transitions, advance):
        fault = self.script.pop(0)
        points = np.random.default_rng(len(self.given)).normal(size=(4, transitions, 1))
        if fault == "one chain apart":
            points[0] += 0.4  # R-hat is then about 1.017, and 1.008 at twice the length
        if fault == "two modes":
            points[0] += 10
        diverging = np.zeros((4, transitions), bool)
        diverging[:, ::50] = fault == "divergences"
        self.given.append(points)
        return {"points": points, "diverging": diverging}


def going_on(*script, **settings):
    runner = ScriptedRunner(*script)
    given = runner, SampleSettings(**settings), "toy", (Unknown("rpeak"),)
    chains, notes = told(draw_until_sound, *given)
    assert not runner.script
    return runner, chains["points"], notes


def test_sound_chains_stop_in_silence():
    _, points, notes = going_on("sound")
    assert (points.shape[1], notes) == (750, "")


def test_chains_that_disagree_are_lengthened_and_keep_every_draw():
    runner, points, notes = going_on("one chain apart", "sound")
    np.testing.assert_array_equal(points, np.concatenate(runner.given, axis=1))
    assert len(runner.targets) == 1
    assert "R-hat" in notes
    assert "lengthened to 1,500" in notes


def test_after_divergences_every_draw_is_made_again_with_shorter_steps():
    runner, points, notes = going_on("divergences", "sound")
    np.testing.assert_array_equal(points, runner.given[1])
    assert runner.targets[0] < runner.targets[1] < 1
    assert "2.0% of the transitions diverged" in notes


@pytest.mark.parametrize("fault", ["divergences", "two modes"])
def test_chains_that_never_pass_stop_after_two_further_runs(fault):
    runner, _, _ = going_on(fault, fault, fault)
    assert len(runner.given) == 3


@pytest.mark.parametrize(
    ("fault", "given"), [("two modes", {"draws": 750}), ("divergences", {"target_accept": 0.95})]
)
def test_a_setting_that_was_given_is_not_overruled(fault, given):
    runner, _, notes = going_on(fault, **given)
    assert (len(runner.given), notes) == (1, "")


def test_a_bend_has_its_inverse_and_its_jacobian():
    whitening = Whitening.of(MEAN, PRECISION, Bend(np.array([1]), -0.3, 1.5))
    positions = np.random.default_rng(0).normal(0, 3, (4, len(MEAN)))
    points, logs = jax.vmap(whitening.forward)(positions)
    assert_allclose(whitening.positions_of(np.asarray(points)), positions, atol=1e-4)
    slopes = jax.vmap(jax.jacfwd(lambda bent: whitening.bend.forward(bent)[0]))
    bent = whitening.bend.inverse(np.asarray(points))
    assert_allclose(np.linalg.slogdet(slopes(bent))[1], logs - np.log(1.5), atol=1e-6)
    slope = np.asarray(slopes(bent)[0])
    assert_allclose(
        whitening.bend.precision(PRECISION, np.asarray(points[0])), slope @ PRECISION @ slope
    )
