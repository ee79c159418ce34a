"""Scenarios as text, so that a posterior file needs no other."""

import json
from dataclasses import asdict

import numpy as np

from kpfm_jax.models.drivers import Driver
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters, idle_additions, shape_of
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import Area, Monitor, Stock


def scenarios_as_text(scenarios: list[Scenario]) -> str:
    """The scenarios as JSON."""
    entries: list[dict] = [asdict(s) | {"parameters": s.parameters._asdict()} for s in scenarios]
    for scenario, entry in zip(scenarios, entries, strict=True):
        del entry["caveat"]
        for name in idle_additions(scenario.parameters):
            del entry["parameters"][name]
        if not scenario.drivers:
            del entry["drivers"]
        entry["stocks"] = [{k: v for k, v in one.items() if v != ""} for one in entry["stocks"]]
    return json.dumps(entries, default=lambda array: array.tolist(), separators=(",", ":"))


def scenarios_from_text(text: str) -> list[Scenario]:
    """The inverse of `scenarios_as_text`."""
    scenarios = []
    for entry in json.loads(text):
        numbers = {name: np.array(values, float) for name, values in entry["parameters"].items()}
        catch = entry["recorded_catch_t"]
        typed = {
            "areas": tuple(Area(**area) for area in entry["areas"]),
            "stocks": tuple(Stock(**stock) for stock in entry["stocks"]),
            "monitors": tuple(Monitor(**monitor) for monitor in entry["monitors"]),
            "drivers": tuple(map(_driver_from, entry.get("drivers", ()))),
            "seasons": tuple(entry["seasons"]),
            "parameters": _with_omitted_parameters(numbers, len(entry.get("drivers", ()))),
            "recorded_catch_t": None if catch is None else np.array(catch, float),
        }
        scenarios.append(Scenario(**entry | typed))
    return scenarios


def _driver_from(entry: dict) -> Driver:
    """JSON has turned its years into text, and its tuples into lists."""
    return Driver(
        name=entry["name"],
        acts_on=entry["acts_on"],
        places=tuple(entry["places"]),
        values={int(year): x for year, x in entry["values"].items()},
        otherwise=entry["otherwise"],
        ramp=entry["ramp"] and tuple(entry["ramp"]),
        during=entry["during"],
        prior=entry["prior"] and tuple(entry["prior"]),
    )


def _with_omitted_parameters(stored: dict[str, np.ndarray], drivers: int) -> Parameters:
    """The stored parameters, and at its default any that the text leaves out."""
    sizes = {"driver": drivers} | {
        axis: size
        for name, values in stored.items()
        for axis, size in zip(DECLARED[name].axes, values.shape, strict=False)
    }
    later = {
        name: np.full(shape_of(name, sizes), DECLARED[name].default, float)
        for name in DECLARED.keys() - stored.keys()
    }
    return Parameters(**stored, **later)
