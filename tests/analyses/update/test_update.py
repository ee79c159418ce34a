"""Whole state-space fits: on the small example, on the real data, and on data from known values."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from core.engine.test_cluster import cluster_of
from numpy.testing import assert_allclose
from support import EXAMPLES, kpfm, shared

import kpfm_jax as model
from kpfm_jax.analyses.update.evidence import gather
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.runtime import computation, jit_one_run
from kpfm_jax.inference.state_space.chains import Lengths
from kpfm_jax.inference.state_space.density import normal_of
from kpfm_jax.inference.state_space.fit import fit_problem
from kpfm_jax.inference.state_space.histories import histories_of
from kpfm_jax.models.present.assumptions import ColonySds

pytestmark = pytest.mark.slow
SCENARIO, COUNTS = EXAMPLES / "nine_units", EXAMPLES / "nine_units_counts.csv"
BRIEF = {"chains": 2, "warmup": 30, "transitions": 30}


def test_a_short_fit_resumes_after_a_kill_and_says_everywhere_that_it_failed(tmp_path):
    pd.read_csv(COUNTS, comment="#")[["series", "group", "area"]][:1].assign(year=2030).to_csv(
        tmp_path / "wanted.csv", index=False
    )
    command = ["update", SCENARIO, "--targets", COUNTS, "--predict", tmp_path / "wanted.csv"]
    command += [f"--{name}={value}" for name, value in BRIEF.items()]
    killed, chunks = tmp_path / "killed", tmp_path / "killed" / "unfinished"
    with subprocess.Popen([sys.executable, "-m", "kpfm_jax", *command, "--out", killed]) as process:
        while len(list(chunks.glob("[!.]*.npz"))) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert not (killed / "manifest.json").exists()
    for folder in (killed, tmp_path / "whole"):
        done = kpfm(*command, "--out", folder)
        assert done.status == 0, done.err
    for name in ("posterior_summary.csv", "predictions.csv"):
        assert (killed / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    (row,) = pd.read_csv(killed / "predictions.csv").itertuples()
    assert 0 < row.low < row.median < row.high

    assert "unreliable" in done.err
    assert "failed its sampling checks" in model.write_report(killed).read_text(encoding="utf-8")
    sizes = {"trials": 16, "spread_draws": 2, "spread_trials": 4}
    risks = model.assess_risk(posterior=killed / "posterior_present.nc", options="stock", **sizes)
    assert risks.warnings[0].kind == "unreliable-sample"
    model.save_results(risks, tmp_path / "risk")
    assert "unreliable sample" in model.write_report(tmp_path / "risk").read_text(encoding="utf-8")


def test_later_counts_do_not_change_a_hindcast_and_nor_does_a_cluster():
    counts = pd.read_csv(COUNTS, comment="#")
    changed = counts.assign(value=counts["value"] * np.where(counts["year"] > 2012, 3, 1))
    here = model.update(SCENARIO, counts, hindcast=2012, quick=True, **BRIEF)
    with cluster_of(1) as (cluster, _):
        settings = BRIEF | {"scheduler": cluster.scheduler_address}
        there = model.update(SCENARIO, changed, hindcast=2012, quick=True, **settings)
    columns = ["median", "low", "high"]
    assert_allclose(there.hindcasts[columns], here.hindcasts[columns], rtol=1e-9)
    assert_allclose(there.hindcasts["value"], 3 * here.hindcasts["value"])
    assert here.posterior.label == "present_quick"
    assert not here.posterior_checks["passed"].any()


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real") / "data"
    model.save_results(model.download_data(shared("observations/published")), folder)
    return folder


def test_real_counts_are_hindcast_better_than_by_repeating_the_last(data):
    found = model.update(data=data, quick=True, hindcast=[2005, 2010, 2015])
    overall = found.skill.query("group == 'all'")
    print(found.skill)
    assert overall["mase"].mean() <= 1.0
    assert 0.85 <= overall["coverage"].mean() <= 0.95
    catches = found.posterior_catches
    # The likelihood gives each year's catch an sd of 5%.
    assert_allclose(catches["caught_t_median"], catches["recorded_t"], rtol=0.05)


def simulated(problem, sizes, generator):
    """The problem with every observation drawn afresh from a draw of the prior; and that draw."""
    density, space = problem.density, problem.density.space
    predict = jit_one_run(lambda d, x: (d.space.run(d.draw_at(x)).prediction(), d.misfits(x)))
    while True:
        truth = generator.standard_normal(density.size)
        truth[0] = normal_of(generator.uniform())
        prediction, misfits = predict(density, truth)
        # The recorded catches are data too: a world that could not yield them is not ours.
        if np.abs(misfits.residuals[-space.n_years :]).max() < 0.5:
            break
    paths = np.asarray(misfits.paths)
    paths = paths + sizes.year_sd * generator.standard_normal(paths.shape)
    batches = []
    for batch in problem.colonies.batches:
        changes = [
            generator.multivariate_normal(np.zeros(len(c)), c) if len(c) else []
            for c in batch.covariance(sizes)
        ]
        logs = paths[batch.stock[:, None], batch.year] + np.array([[0, *one] for one in changes])
        batches.append(batch._replace(log_value=logs))
    levels = problem.colonies.levels
    mean = (levels.weights * paths).sum(axis=1) + levels.sd * generator.standard_normal(len(paths))
    colonies = replace(
        problem.colonies, batches=tuple(batches), levels=levels._replace(log_abundance=mean)
    )
    terms = []
    for term in density.terms:
        logs = term.log_model(prediction) + generator.normal(
            0, term.spread(truth, density.assumptions.errors)
        )
        if "series" in term.details:
            sd = np.where(term.details["is_density"], 0.7, 0.2)
            logs += sd * generator.standard_normal(len(term))[term.details["series"]]
        terms.append(replace(term, log_value=np.asarray(logs)))
    density = replace(density, counts=colonies.quadratic(problem.colony_sds), terms=tuple(terms))
    return replace(problem, colonies=colonies, density=density), truth


@computation
def recovered(data, replicates):
    settings, sizes = UpdateSettings(data=data), ColonySds(0.16, 0.04, 0.15, 0.08)
    real = gather(None, (), settings).problem()
    inside, sds = {"shared": [], "last abundance": [], "paths": [], "krill": []}, []
    for replicate in range(replicates):
        problem, point = simulated(real, sizes, np.random.default_rng(replicate))
        fit = fit_problem(problem, Lengths(2, 100, 300), 0.8, replicate, Engine(), "simulated data")
        truth = histories_of(real.density, real.density.draws_at(point[None, None]))
        draws = histories_of(fit.problem.density, fit.draws(150))
        truth, draws = (one._replace(krill_t=one.krill_t.sum(axis=-1)) for one in (truth, draws))

        def covered(name, truth=truth, draws=draws):
            low, high = np.quantile(getattr(draws, name), [0.05, 0.95], axis=(0, 1))
            return ((low <= getattr(truth, name)) & (getattr(truth, name) <= high))[0, 0]

        each = (
            covered("values")[:4],
            covered("abundance")[-1],
            covered("abundance"),
            covered("krill_t"),
        )
        for shares, found in zip(inside.values(), each, strict=True):
            shares.append(found.mean())
        sds.append(fit.problem.colony_sds[:4])
    return pd.DataFrame(inside), np.array(sds) / sizes[:4]


def test_intervals_cover_known_values_with_the_real_pattern_of_gaps(data):
    coverage, sd_ratios = recovered(data, replicates=8)
    print(coverage, coverage.mean(), sd_ratios.mean(axis=0), sep="\n")
    # Stocks and years of one replicate are far from independent, so it counts as one.
    assert (abs(coverage.mean() - 0.9) < np.maximum(3 * coverage.sem(), 0.03)).all()
    assert (coverage.mean() > 0.75).all()
    assert_allclose(sd_ratios.mean(axis=0), 1, atol=0.25)
