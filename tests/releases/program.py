"""A user's program, which touches nothing but the public API."""

import inspect
import re

import jax.numpy as jnp
import pandas as pd
import typer

import kpfm_jax as kpfm

YEARS = {"fishing_years": 4, "recovery_years": 2}
# These have noise, so they need agree only within sampling error.
NOISY = ("risk",)


def back_off(seen: kpfm.Observation, first):
    count = seen.predators["penguins"]
    first = jnp.where(seen.year == 0, count, first)
    return jnp.where(count < first, 0.5, 1.0) * seen.first_allocation_t, first


def tables():
    """Its results, from the stored files in the working folder."""
    scenario = kpfm.load_scenario("condition/scenarios/scenario")
    hungry = scenario.with_parameters("hungry", max_intake=1.1 * scenario.parameters.max_intake)
    plan = kpfm.Plan(
        "mine",
        kpfm.Strategy(back_off, 0.0, every=2),
        option="catch",
        caps=[{"areas": "coastal", "tonnes": 2e5}],
        closures=[{"areas": [1], "share": 0.5}],
    )
    managed = kpfm.project(hungry, plan, tonnes=620_000, deterministic=True, **YEARS)
    drawn = kpfm.load_posterior("sample/posterior_scenario.nc")
    predicted = kpfm.project(
        None, "stock", 1, posterior=drawn, deterministic=True, trials=3, **YEARS
    )
    one_run = {
        "options": "demand",
        "tonnes": 1e5,
        "deterministic": True,
        "years": 5,
        "movement_levels": [],
    }
    every = {
        "history": kpfm.simulate("foosa.txt", "demand", 0.5).trajectory.query("step % 20 == 0"),
        "fitted": kpfm.simulate("scenario", parameters="condition/parameters.csv").trajectory.tail(
            21
        ),
        "managed": managed.trajectory.tail(21),
        "managed_catch": managed.catch,
        "predicted": predicted.trajectory.tail(21),
        "risk": kpfm.assess_risk(
            scenario, options="stock", scales=3, trials=512, seed=1, **YEARS
        ).risk,
        "smom": kpfm.run_smom("scenario", member=2, **one_run).smom_summary,
        "smom_fitted": kpfm.run_smom(
            "scenario", fitted="smom/estimates.csv", **one_run
        ).smom_summary,
    }
    return {name: pd.DataFrame(table).reset_index(drop=True) for name, table in every.items()}


def interface(app):
    """The arguments of every public function, and the flags of every command."""
    functions = {name: getattr(kpfm, name) for name in kpfm.__all__ if name != "figures"}
    functions |= {f"figures.{name}": getattr(kpfm.figures, name) for name in kpfm.figures.__all__}
    arguments = {
        name: [
            re.sub(r"<factory>", "None", str(one.replace(annotation=one.empty)))
            for one in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
        if not name.endswith("Error")
    }
    flags = {
        name: [
            flag
            for one in command.params
            for flag in (*one.opts, *one.secondary_opts)
            if flag[0] == "-"
        ]
        for name, command in typer.main.get_command(app).commands.items()
    }
    return {"arguments": arguments, "flags": flags}
