"""Members' starts, and the risks under each of a posterior's draws."""

import jax
import numpy as np
import pytest
from management.runs import LENGTH, two_draws
from numpy.testing import assert_allclose

import kpfm_jax as kpfm
from kpfm_jax.analyses.operating_models import models_to_project
from kpfm_jax.analyses.risk.run import grid_cells
from kpfm_jax.analyses.risk.settings import PAPER_SCALES, RiskSettings
from kpfm_jax.models.partition import Partition
from kpfm_jax.trials import spread
from kpfm_jax.trials.jobs import make_job, projection_starts
from kpfm_jax.trials.spread import interpolation


def test_only_unquoted_scales_of_a_long_run_are_interpolated_and_within_one_plan():
    cells = grid_cells(RiskSettings(ccamlr_limits=True))
    weights = interpolation(cells)
    for values in (
        [1] * len(cells),
        [c.level.scale or 0 for c in cells],
        [len(c.plan.name) for c in cells],
    ):
        assert_allclose(weights @ values, values)
    projected = [cell for cell, own in zip(cells, weights.any(axis=0), strict=True) if own]
    assert len(projected) < 0.55 * len(cells)
    for cell in cells:
        if cell.level.scale in (None, 0.11, 1) or cell.plan.name == "current":
            assert cell in projected


def test_a_draws_risks_leave_out_its_failed_trials():
    level, uncaught = [0.5, 2, 2, 0.9], [0.1, 0.2, 0.3, 0.8]
    headroom = np.array([[level, uncaught]] * 3)  # [cell, row, trial]
    headroom[1, :, 0] = headroom[2] = np.nan
    assert_allclose(spread._risks(headroom), [[0.5, 0.25], [1 / 3, 0.3], [np.nan, np.nan]])


@pytest.mark.slow
def test_the_spread_is_that_of_each_draw_run_alone():
    posterior, each = two_draws()
    settings = {"options": "catch", "scales": PAPER_SCALES, "trials": 128, **LENGTH}
    alone = [kpfm.assess_risk(one, **settings).risk.query("scenario != 'all'").risk for one in each]
    found = kpfm.assess_risk(posterior=posterior, **settings).risk
    error = abs(found.sd_across_draws - np.std(alone, axis=0))
    assert error[found.scale.isin([0.11, 1])].max() < 1e-12
    # Elsewhere, it is to be within the standard error of a risk of a half.
    assert error.max() < 0.5 / np.sqrt(128) < found.sd_across_draws.max() / 2


def test_members_keep_their_own_starts_across_batches_and_share_their_currents():
    (model,) = models_to_project("present", RiskSettings())
    whole = Partition(model.layout.n_ssmus)
    starts = projection_starts(model, whole, 131, years=1)
    assert starts.constants[0].currents.shape[-1] == 1
    assert_allclose(starts.state.krill.T, model.last_states["krill"][:131])
    for ours, alone in zip(
        *map(jax.tree.leaves, (starts, model.projection_start(130, whole))), strict=True
    ):
        assert_allclose(ours[..., -1], alone, rtol=1e-13)


@pytest.mark.slow
def test_a_large_spread_in_float32_moves_no_interval_by_more_than_a_trial(monkeypatch):
    settings = {"options": "catch", "scales": PAPER_SCALES, "trials": 128, **LENGTH}
    settings |= {"posterior": two_draws()[0], "spread_trials": 96}
    exact = kpfm.assess_risk(**settings).risk
    monkeypatch.setattr(spread, "MANY_PROJECTIONS", 0)
    quick = kpfm.assess_risk(**settings).risk
    assert exact.sd_across_draws.max() > 0.1
    assert_allclose(quick[["low", "high"]], exact[["low", "high"]], atol=1 / 96)


def test_futures_are_the_paths_that_project_gives():
    settings = {"trials": 128, **LENGTH}
    found = kpfm.assess_risk("ns", options="catch", tonnes=2e6, futures=True, **settings).futures
    for option, given in (("unfished", {}), ("catch", {"option": "catch", "tonnes": 2e6})):
        paths = kpfm.project("ns", **given, **settings).trajectory
        paths = paths[(paths.season == 1) & (paths.group != "krill")]
        own = found[found.option == option]
        assert own[["year", "area"]].values.tolist() == paths[["year", "area"]].values.tolist()
        columns = ["abundance_low", "abundance", "abundance_high"]
        assert_allclose(own[["low", "median", "high"]], paths[columns], rtol=1e-6)


def test_a_job_shaped_like_another_has_the_same_starts_in_that_ones_shapes():
    settings = RiskSettings.of({"options": "recent", "tonnes": 620_000})
    cells = grid_cells(settings)
    main, retention = (
        make_job(models_to_project([name], settings), cells, settings, 0, 4)
        for name in ("present", "retention")
    )

    def arrays(job):
        return jax.tree.leaves([*job.cases[0].projection_starts.values()])

    def varies(job):
        return [values.shape[-1] > 1 for values in arrays(job)]

    shaped = retention.shaped_like(main)
    assert varies(retention) != varies(main) == varies(shaped)
    for after, before in zip(arrays(shaped), arrays(retention), strict=True):
        assert (after == before).all()
