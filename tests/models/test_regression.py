"""Our own trajectories of the bundled scenarios, which any clone can check.

They were stored from runs that agreed with the R model, and are checked against it where it is at
hand. To store them again, run this file.
"""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import kpfm_jax as kpfm

STORED = Path(__file__).with_name("trajectories.csv")
RUNS = ("ms.history", "nl.history", "ml.projection.catch", "ns.projection.stock-minus-demand")
STEPS = [1, 2, 39, 76]


def ours(run):
    name, _, option = [*run.split("."), None][:3]
    result = kpfm.project(name, option, 1, deterministic=True) if option else kpfm.simulate(name)
    return result.trajectory.query("step in @STEPS")[["step", "group", "area", "abundance"]]


def stored(run):
    rows = pd.read_csv(STORED).query("run == @run")
    assert len(rows) == len(STEPS) * (15 + 34)
    return rows


@pytest.mark.parametrize("run", RUNS)
def test_the_model_gives_the_stored_values(run):
    assert_allclose(ours(run)["abundance"], stored(run)["abundance"], rtol=1e-10)


@pytest.mark.parametrize("run", RUNS)
def test_the_stored_values_are_those_of_the_r_model(run):
    from support import shared

    theirs = pd.read_csv(shared(f"reference/expected/{run}.csv"), index_col="step")
    rows = stored(run)
    expected = [theirs.loc[row.step, f"{row.group}.{row.area}"] for row in rows.itertuples()]
    assert_allclose(rows["abundance"], expected, rtol=1e-6)


if __name__ == "__main__":
    pd.concat(ours(run).assign(run=run) for run in RUNS).to_csv(STORED, index=False)
