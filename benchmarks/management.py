"""Feedback strategies and modifiers against a static option, `advise` and `harvest-rate`."""

import time

import numpy as np
import pandas as pd
from harness import Measurement, kpfm, scratch

from kpfm_jax import Plan, assess_risk

FEEDBACK = {
    "pulse": "pulse",
    "reassessment every 5 years": "reassessment",
    "reassessment every year": Plan("yearly", "reassessment", every=1),
    "monitoring": "monitoring",
    "penguin-trend": "penguin-trend",
}
CAPS = [
    {"subareas": name, "tonnes": tonnes}
    for name, tonnes in (("48.1", 155_000), ("48.2", 279_000), ("48.3", 279_000))
]
MODIFIED = {
    "subarea caps": Plan("caps", option="catch", caps=CAPS),
    "coastal closures": Plan("closed", option="catch", closures=[{"areas": "coastal"}]),
}


def cost(plan: object) -> float:
    """CPU seconds for 20 scales of 1024 trials in two scenarios: the least of three runs."""
    scales, costs = np.linspace(0.05, 1, 20), []
    for _ in range(3):
        began = time.process_time()
        assess_risk(["ms", "nl"], options=[plan], scales=scales, trials=1024, measures=False)
        costs.append(time.process_time() - began)
    return min(costs)


def ratios() -> list[Measurement]:
    """The cost of each plan as a multiple of a static option's."""
    static = cost("stock")
    return [
        Measurement(f"{name}, over a static option", cost(plan) / static, "times", at_most=bound)
        for plans, bound in ((FEEDBACK, 2), (MODIFIED, None))
        for name, plan in plans.items()
    ]


def measure() -> list[Measurement]:
    with scratch() as folder:
        run = kpfm("advise", "--out", folder / "advice", cores=(0, 1))
        optimised = pd.read_csv(folder / "advice" / "advice.csv").iloc[-1]
        today = kpfm("advise", "present", "--out", folder / "today", cores=(0, 1))
        grym = kpfm("harvest-rate", "--out", folder / "grym", cores=(0, 1))
    return [
        *ratios(),
        Measurement(
            "`kpfm harvest-rate`, 10,000 trials and their pairs, cold", grym.seconds, "s", 60
        ),
        Measurement("`kpfm advise present`, two cores, cold", today.seconds, "s", at_most=300),
        Measurement("`kpfm advise`, two cores, cold", run.seconds, "s", at_most=300),
        Measurement(
            "optimised catch, over the best option's",
            optimised["catch_over_best"],
            "times",
            at_least=1,
        ),
    ]
