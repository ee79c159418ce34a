"""Mistakes in plans and their tables get one plain message, before anything is run."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from management.runs import run, table
from numpy.testing import assert_allclose
from support import small_scenario

from kpfm_jax import InputError, Plan, Strategy
from kpfm_jax.files.allocations import load_allocation
from kpfm_jax.files.growth import load_growth
from kpfm_jax.files.scenarios.monitoring import density_points

TWO = pd.concat([table("share", [1, 0], strategy="A"), table("share", [0.4, 0.6], strategy="B")])


def growing_memory(seen, memory):
    return seen.shares, jnp.append(memory, 1.0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"strategy": "pluse"}, "Did you mean 'pulse'"),
        ({"option": "catch", "every": 3}, "`every` has no effect"),
        ({"strategy": "shares"}, "needs a `table`"),
        ({"strategy": "shares", "table": [0.5, 0.5]}, "file or a data frame"),
        ({"strategy": "shares", "table": table("share", [40, 60])}, "sum to 100"),
        ({"strategy": "shares", "table": table("share", [2, -1])}, "row 2, column share"),
        ({"strategy": "shares", "table": TWO}, "several strategies"),
        ({"strategy": "tonnes", "table": table("tonnes", [0])}, "allocates nothing"),
        ({"option": "catch", "caps": [{"subareas": "48.2", "tonnes": 1}]}, "Unknown subarea"),
        ({"option": "catch", "caps": [{"areas": 10, "tonnes": 1}]}, "boundary area"),
        ({"option": "catch", "caps": [{"areas": 1}]}, "tonnes: this setting is needed"),
        ({"option": "catch", "caps": [{"areas": [], "tonnes": 1}]}, "`areas` is empty"),
        ({"option": "catch", "closures": [{"areas": True}]}, "number or a name"),
        ({"option": "catch", "closures": [{}]}, "Say what is closed"),
        ({"option": "catch", "closures": [{"subareas": 48.1}]}, "all of that is closed"),
        ({"option": "catch", "closures": [{"areas": 1, "foraging_share": 0.5}]}, "no effect"),
        (
            {"option": "catch", "closures": [{"areas": 1, "share": x} for x in (0.2, 0.3)]},
            "different shares",
        ),
        ({"strategy": "monitoring", "monitors": [{"area": 9}]}, "no penguins"),
        ({"strategy": "monitoring", "monitors": [{"area": 1}] * 2}, "twice"),
        ({"strategy": lambda seen, memory: seen.shares}, r"return \(tonnes, memory\)"),
        ({"strategy": lambda seen: seen.shares}, r"rule\(seen, memory\)"),
        ({"strategy": lambda seen, memory: (seen.krill, memory)}, "holds year, limit_t"),
        ({"strategy": lambda seen, m: (seen.shares if seen.year else 0, m)}, "jnp.where"),
        ({"strategy": Strategy(growing_memory, np.zeros(1))}, "same shape"),
        ({"strategy": Strategy(growing_memory, every=0)}, "whole number"),
    ],
)
def test_a_faulty_plan_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        run(Plan("mine", **settings), 0.1)


def test_a_plan_reads_its_own_rows_of_a_table_of_strategies():
    found = load_allocation(TWO, small_scenario(), "share", False, "b")
    assert_allclose(found, [[0.4, 0.6, *[0] * 7]])


@pytest.mark.parametrize(
    ("growth", "message"),
    [
        (np.ones((3, 11)), "none for step 4"),
        (np.ones((4, 9)), "11 columns"),
        (np.zeros((4, 11)), "row 1, column 1"),
        (pd.DataFrame({"step": [1], "EI": [1.0]}), "no column for area 2"),
    ],
)
def test_a_faulty_growth_table_is_refused(growth, message):
    with pytest.raises(InputError, match=message):
        load_growth(growth, small_scenario(), 4)


def test_densities_are_quantiles_of_the_r_expression_which_is_never_run():
    assert_allclose(density_points("runif(n=100,min=5,max=45)", 4), [10, 20, 30, 40])
    assert_allclose(density_points("rnorm(9, sd = 2, 50)", 2), [48.651, 51.349], atol=1e-3)
    with pytest.raises(InputError, match="not a known distribution"):
        density_points("print(1)", 4)
