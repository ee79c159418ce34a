"""From a posterior's draws back to the model's parameters, and the scenario that they belong to."""

import json
from dataclasses import asdict

import jax
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.posterior import Posterior
from kpfm_jax.files.scenarios.filling import shape_of
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.predictor import MU, PHI, KpfmPredictor, make_predictor
from kpfm_jax.models.kpfm.scenario import Monitor, Scenario, Stock
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.places import Area

SET_BY_JOINT = ("movement", "krill_alpha", "boundary_krill", "phi", "rpeak")


def scenarios_as_text(scenarios: list[Scenario]) -> str:
    """Scenarios as JSON, so that a posterior file needs no other."""
    entries = [asdict(s) | {"parameters": s.parameters._asdict()} for s in scenarios]
    for entry in entries:
        del entry["caveat"]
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
            "seasons": tuple(entry["seasons"]),
            "parameters": _with_later_parameters(numbers),
            "recorded_catch_t": None if catch is None else np.array(catch, float),
        }
        scenarios.append(Scenario(**entry | typed))
    return scenarios


def _with_later_parameters(stored: dict[str, np.ndarray]) -> Parameters:
    """The stored parameters, and at its default any that was declared since."""
    sizes = {
        axis: size
        for name, values in stored.items()
        for axis, size in zip(DECLARED[name].axes, values.shape, strict=False)
    }
    later = {
        name: np.full(shape_of(name, sizes), DECLARED[name].default, float)
        for name in DECLARED.keys() - stored.keys()
    }
    return Parameters(**stored, **later)


def spread_evenly(values: np.ndarray, most: int) -> np.ndarray:
    """Draws [chain, draw, ...] in an order in which the first few already span all the chains."""
    flat = values.reshape(-1, *values.shape[2:])
    # Multiples of the golden ratio fall evenly, however many are taken.
    golden = (np.arange(len(flat)) * (5**0.5 - 1) / 2) % 1
    return flat[np.argsort(np.argsort(golden))[:most]]


def parameter_draws(
    posterior: Posterior, most: int
) -> tuple[Scenario, Structure, dict[str, Array]]:
    """The scenario, a structure for all draws, and the parameters that vary [draw, ...]."""
    if "scenarios" not in posterior.facts:
        raise InputError(f"The posterior {posterior.name} is of another model than KPFM.")
    scenario, *corner = scenarios_from_text(posterior.facts["scenarios"])
    stored, values = posterior.draws()
    unknowns = (MU, PHI) * bool(corner) + tuple(
        unknown for unknown in stored if unknown.area is not None and unknown.parameter in DECLARED
    )
    names = [unknown.name for unknown in stored]
    values = spread_evenly(values, most)[:, [names.index(unknown.name) for unknown in unknowns]]
    predictor = make_predictor(scenario, unknowns, {}, *corner)
    varying = {*predictor.slots, *SET_BY_JOINT * bool(corner)}

    def of_draw(predictor: KpfmPredictor, draw: Array) -> dict[str, Array]:
        given = predictor.parameters(draw)
        return {name: getattr(given, name) for name in varying}

    draws = jax.jit(jax.vmap(of_draw, (None, 0)))(predictor, values)
    return scenario, predictor.structure, jax.device_get(draws)
