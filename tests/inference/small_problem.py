"""A posterior small enough to sample in a moment: three stocks of the nine-unit example."""

import pandas as pd
from support import small_scenario

import kpfm_jax as model

STOCKS = (("seals", 4), ("penguins", 1), ("penguins", 2))
SHORT = {"chains": 2, "draws": 150, "warmup": 100}


def small_targets():
    table = model.simulate(small_scenario()).trajectory.query("season == 1")
    table = table[table["year"].isin([2002, 2012, 2024])]
    table = table.merge(pd.DataFrame(STOCKS, columns=["group", "area"]))
    return table[["group", "area", "year"]].assign(value=table["abundance"], kind="abundance")
