"""Where the predators of Subarea 48.1 feed in winter, as the paper's authors revised it in 2017."""

import numpy as np
import pandas as pd

from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.models.kpfm.scenario import Scenario

# Two changes to the most that an animal eats in winter go with the revised places.
SEALS_WINTER_INTAKE = 0.867441  # times the paper's
WHALES_WINTER_INTAKE = 0.407784  # times their summer's


def with_revised_foraging(scenario: Scenario) -> Scenario:
    """One of the paper's scenarios, with those figures in place of its own."""
    table = pd.read_csv(data_folder() / "foraging" / "winter_2017.csv", index_col=["group", "area"])
    summer, winter = map(scenario.seasons.index, ("summer", "winter"))
    foraging = np.array(scenario.parameters.foraging)
    intake = np.array(scenario.parameters.max_intake)
    for (group, area), row in table.iterrows():
        stock = scenario.homes.index((group, area))
        shares = [row.get(f"area_{number}", 0.0) for number in range(1, len(scenario.areas) + 1)]
        foraging[winter, stock] = np.array(shares) / sum(shares)
        if group == "seals":
            intake[winter, stock] *= SEALS_WINTER_INTAKE
        elif group == "whales":
            intake[winter, stock] = WHALES_WINTER_INTAKE * intake[summer, stock]
    return scenario.with_parameters(foraging=foraging, max_intake=intake)
