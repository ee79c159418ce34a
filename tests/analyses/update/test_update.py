"""Whole state-space fits: on the small example, on the real data, and on data from known values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from core.engine.test_cluster import cluster_of
from numpy.testing import assert_allclose
from support import EXAMPLES, killed_and_repeated, shared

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
from kpfm_jax.models.present.state_space import LOCAL_DEPLETION

pytestmark = pytest.mark.slow
SCENARIO, COUNTS = EXAMPLES / "nine_units", EXAMPLES / "nine_units_counts.csv"
BRIEF = {"chains": 2, "warmup": 30, "transitions": 30}
QUICK = Lengths(2, 100, 300)


def test_a_short_fit_resumes_after_a_kill_and_says_everywhere_that_it_failed(tmp_path):
    pd.read_csv(COUNTS, comment="#")[["series", "group", "area"]][:1].assign(year=2030).to_csv(
        tmp_path / "wanted.csv", index=False
    )
    command = ["update", SCENARIO, "--targets", COUNTS, "--predict", tmp_path / "wanted.csv"]
    command += [f"--{name}={value}" for name, value in BRIEF.items()]
    command += ["--hypothesis", "local-depletion"]
    killed, done = killed_and_repeated(
        command, tmp_path, 3, ["posterior_summary.csv", "predictions.csv"]
    )
    (row,) = pd.read_csv(killed / "predictions.csv").itertuples()
    assert 0 < row.low < row.median < row.high

    assert "unreliable" in done.err
    assert "failed its sampling checks" in model.write_report(killed).read_text(encoding="utf-8")
    sizes = {"trials": 16, "spread_draws": 2, "spread_trials": 4}
    saved = killed / "posterior_local-depletion.nc"
    risks = model.assess_risk(posterior=saved, options="stock", **sizes)
    assert risks.risk_by_depletion["local_depletion"].nunique() == 6
    assert risks.warnings[0].kind == "unreliable-sample"
    model.save_results(risks, tmp_path / "risk")
    assert "unreliable sample" in model.write_report(tmp_path / "risk").read_text(encoding="utf-8")


def test_later_counts_do_not_change_a_hindcast_and_nor_does_a_cluster():
    counts = pd.read_csv(COUNTS, comment="#")
    changed = counts.assign(value=counts["value"] * np.where(counts["year"] > 2012, 3, 1))
    asked = BRIEF | {"hindcast": 2012, "quick": True, "compare": "no-link"}
    here = model.update(SCENARIO, counts, **asked)
    with cluster_of(1) as (cluster, _):
        there = model.update(SCENARIO, changed, scheduler=cluster.scheduler_address, **asked)
    assert list(here.skill["hypothesis"].unique()) == ["reference", "no-link"]
    columns = ["median", "low", "high", "last_count_high", "damped_trend_median"]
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
    overall, seals = (found.skill.query(f"group == '{group}'") for group in ("all", "seals"))
    print(found.skill)
    assert overall["mase"].mean() <= 0.95
    assert 0.85 <= overall["coverage"].mean() <= 0.95
    assert np.average(seals["coverage"], weights=seals["counts"]) >= 0.75
    catches = found.posterior_catches
    # The likelihood gives each year's catch an sd of 5%.
    assert_allclose(catches["caught_t_median"], catches["recorded_t"], rtol=0.05)


@pytest.mark.parametrize("years", [-4, 6])
def test_catches_of_other_years_give_no_evidence_of_depletion(data, years):
    settings = {"hypothesis": "local-depletion", "placebo_years": years, "quick": True}
    evidence = gather(None, (), UpdateSettings.of({"data": data, **settings}))
    fit = computation(lambda: fit_problem(evidence.problem(), QUICK, 0.8, 0, Engine(), "placebo"))()
    values = computation(fit.draws)(300).values
    depletion = values[..., fit.problem.density.unknowns.index(LOCAL_DEPLETION)]
    print(years, np.quantile(depletion, [0.05, 0.5, 0.95]))
    # The prior's odds that c is above its median are even. Odds of 3 to 1 are the least that are
    # usually called evidence.
    assert np.mean(depletion > 2.5) < 0.75


def simulated(problem, sizes, generator):
    """The problem with every observation drawn afresh from a draw of the prior; and that draw."""
    density, space = problem.density, problem.density.space

    @jit_one_run
    def predict(density, point):
        draw = density.draw_at(point)
        return density.prediction(draw, density.space.run(draw)), density.misfits(point)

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
        errors = density.assumptions.errors
        logs = term.log_model(prediction) + generator.normal(
            0, term.spread(prediction.values, errors)
        )
        if "series" in term.details:
            sd = term.level_sd(errors)
            logs += sd * generator.standard_normal(len(term))[term.details["series"]]
        terms.append(replace(term, log_value=np.asarray(logs)))
    density = replace(density, counts=colonies.quadratic(problem.colony_sds), terms=tuple(terms))
    return replace(problem, colonies=colonies, density=density), truth


@computation
def recovered(data, replicates):
    """With every kind of data and with local depletion: what each replicate's intervals held."""
    settings = UpdateSettings(data=data, performance=True, local_depletion=True)
    real, sizes = gather(None, (), settings).problem(), ColonySds(0.16, 0.04, 0.15, 0.08)
    names = [unknown.name for unknown in real.density.unknowns]
    inside = {"shared": [], "last abundance": [], "paths": [], "krill": []}
    by_unknown, sds, error_sds = [], [], []
    for replicate in replicates:
        problem, point = simulated(real, sizes, np.random.default_rng(replicate))
        fit = fit_problem(problem, QUICK, 0.8, replicate, Engine(), "simulated data")
        truth = histories_of(real.density, real.density.draws_at(point[None, None]))
        draws = histories_of(fit.problem.density, fit.draws(150))
        truth, draws = (one._replace(krill_t=one.krill_t.sum(axis=-1)) for one in (truth, draws))

        def covered(name, truth=truth, draws=draws):
            low, high = np.quantile(getattr(draws, name), [0.05, 0.95], axis=(0, 1))
            return ((low <= getattr(truth, name)) & (getattr(truth, name) <= high))[0, 0]

        each = (
            covered("values")[: len(names) + 1],
            covered("abundance")[-1],
            covered("abundance"),
            covered("krill_t"),
        )
        for shares, found in zip(inside.values(), each, strict=True):
            shares.append(found.mean())
        by_unknown.append(dict(zip(names, each[0], strict=False)))
        sds.append(fit.problem.colony_sds[:4])
        at_mode = real.density.draws_at(fit.mode[None, None]).values
        error_sds.append((at_mode / truth.values[..., : len(names)])[0, 0, real.density.error_sds])
    ratios = np.array(sds) / sizes[:4], np.array(error_sds)
    return pd.DataFrame(inside), pd.DataFrame(by_unknown), *ratios


def test_intervals_cover_known_values_with_the_real_pattern_of_gaps(data):
    coverage, by_unknown, sd_ratios, error_sd_ratios = recovered(data, replicates=range(16))
    print(coverage, coverage.mean(), by_unknown.sum(), sd_ratios.mean(axis=0), sep="\n")
    # Stocks and years of one replicate are far from independent, so it counts as one.
    assert (abs(coverage.mean() - 0.9) < np.maximum(3 * coverage.sem(), 0.03)).all()
    assert (coverage.mean() > 0.75).all()
    # True 90% intervals hold fewer than 11 of 16 once in 300 times.
    assert by_unknown.sum().min() >= 11
    assert_allclose(sd_ratios.mean(axis=0), 1, atol=0.25)
    # The joint mode has the sd of the seals' 17 seasons near 0, which traps a chain.
    assert (abs(np.log(error_sd_ratios)) < 1).all()
