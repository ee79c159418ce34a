"""One small risk grid, which every engine must give alike."""

import os
import subprocess
import sys
from functools import cache

import pandas as pd

from kpfm_jax.analyses.risk.run import assess_risk

SCENARIOS = ["ns", "nl"]  # which share a compilation
SETTINGS = {"options": ("catch", "stock"), "scales": (0.5, 1.2), "trials": 700, "seed": 3}
COMMAND = ["risk", *SCENARIOS, "--options", "catch,stock", "--scales", "0.5,1.2", "--seed", "3"]


def assess(**changes):
    return assess_risk(SCENARIOS, **SETTINGS | changes)


@cache
def expected(trials=700):
    return assess(trials=trials)


def assert_as_expected(found, trials=700):
    pd.testing.assert_frame_equal(found.risk, expected(trials).risk, check_exact=True)
    # Sums of tonnes are rounded in another order.
    pd.testing.assert_frame_equal(found.tonnage, expected(trials).tonnage, rtol=1e-12)


def start_python(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
