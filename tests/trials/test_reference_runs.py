"""Every step of every run that the R model was given."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import shared

from kpfm_jax.analyses.trajectories.run import project, simulate
from kpfm_jax.files.scenarios.sources import BUNDLED

RUNS = [
    *(f"{name}.history" for name in ("ms", "ml", "ns", "nl", "mlt", "nst")),
    "ml.projection.catch",
    "ms.projection.stock",
    "ns.projection.catch",
    "ns.projection.stock-minus-demand",
    "small_three_seasons.history",
    "small_three_seasons.history.demand",
    "small_three_seasons.projection.demand",
    "small_two_seasons.history",
    "small_two_seasons.history.catch",
    "small_two_seasons.history.growth",
    "small_two_seasons.projection.stock",
    "small_winter_start.history",
    "small_winter_start.history.stock",
]


def ours_and_theirs(run, bundled=False):
    name, kind, option = [*run.split("."), None][:3]
    scenario = name if bundled else shared(f"reference/inputs/{name}.txt")
    if kind == "projection":
        result = project(scenario, option, 1.0, deterministic=True)
    elif option == "growth":
        result = simulate(scenario, growth=shared(f"reference/inputs/{name}.growth.csv"))
    else:
        result = simulate(scenario, option, option and 2.0)
    rows = result.trajectory
    if option not in (None, "growth"):
        rows = pd.concat(
            [rows, result.catch.assign(group="catch_t", abundance=result.catch.caught_t)]
        )
    rows = rows.assign(column=rows.group + "." + rows.area.astype(str))
    ours = rows.pivot(index="step", columns="column", values="abundance")
    theirs = pd.read_csv(shared(f"reference/expected/{run}.csv"), index_col="step")
    assert sorted(ours.columns) == sorted(theirs.columns)
    assert ours.index.tolist() == theirs.index.tolist()
    return ours[theirs.columns], theirs


@pytest.mark.parametrize("run", RUNS)
def test_the_run_matches_the_r_model(run):
    ours, theirs = ours_and_theirs(run)
    print(f"Largest relative difference: {(ours / theirs - 1).abs().max(axis=None):.1e}")
    assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("run", [run for run in RUNS if run.split(".")[0] in BUNDLED])
def test_the_bundled_scenario_matches_too(run):
    assert_allclose(*ours_and_theirs(run, bundled=True), rtol=1e-6)


def test_no_run_is_left_out():
    folder = shared("reference/expected/risk.csv").parent
    assert {path.stem for path in folder.glob("*.csv")} == {*RUNS, "risk"}
