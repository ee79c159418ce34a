"""A user's program, which touches nothing but the public API."""

import inspect
import re

import jax.numpy as jnp
import pandas as pd
import typer

import kpfm_jax as kpfm

YEARS = {"fishing_years": 4, "recovery_years": 2}
SMOM_RUN = {
    "options": "demand",
    "tonnes": 1e5,
    "deterministic": True,
    "years": 5,
    "movement_levels": [],
}
THREE_DRAWS = {"deterministic": True, "trials": 3, **YEARS}
RISKS = {"trials": 512, "seed": 1, **YEARS}
UPDATED = "update/posterior_present.nc"
THINNED = "present_thinned.nc"

# Each gives its tables by name, from the stored files in the working folder.
PARTS = {}


def part(function):
    PARTS[function.__name__] = function
    return function


def tables(name):
    """The results of one part. A table with a column `se` has noise."""
    return {key: pd.DataFrame(one).reset_index(drop=True) for key, one in PARTS[name]().items()}


def back_off(seen: kpfm.Observation, first):
    count = seen.predators["penguins"]
    first = jnp.where(seen.year == 0, count, first)
    return jnp.where(count < first, 0.5, 1.0) * seen.first_allocation_t, first


@part
def first_release():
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
    predicted = kpfm.project(None, "stock", 1, posterior=drawn, **THREE_DRAWS)
    fitted = kpfm.simulate("scenario", parameters="condition/parameters.csv")
    return {
        "history": kpfm.simulate("foosa.txt", "demand", 0.5).trajectory.query("step % 20 == 0"),
        "fitted": fitted.trajectory.tail(21),
        "managed": managed.trajectory.tail(21),
        "managed_catch": managed.catch,
        "predicted": predicted.trajectory.tail(21),
        "risk": kpfm.assess_risk(scenario, options="stock", scales=3, **RISKS).risk,
        "smom": kpfm.run_smom("scenario", member=2, **SMOM_RUN).smom_summary,
        "smom_fitted": kpfm.run_smom(
            "scenario", fitted="smom/estimates.csv", **SMOM_RUN
        ).smom_summary,
    }


def last_step(run):
    return run.trajectory.query("step == step.max()")


def risks(**arguments):
    """The risks without their intervals, which have no standard error to be judged by."""
    found = kpfm.assess_risk(**arguments, **RISKS).risk
    return found.drop(columns=["low", "high", "sd_across_draws"], errors="ignore")


@part
def updated():
    posterior = kpfm.load_posterior(UPDATED)
    run = kpfm.project(None, "catch", tonnes=2e6, posterior=posterior, **THREE_DRAWS)
    return {"updated": last_step(run), "updated_catch": run.catch.query("step <= 2")}


@part
def updated_risk():
    found = risks(posterior=UPDATED, options="catch", tonnes=8e6, spread_draws=2)
    return {"updated_risk": found, "updated_overlap": kpfm.overlap(posterior=UPDATED).overlap}


@part
def growth():
    history = kpfm.simulate("scenario", "stock", 0.5, growth="growth.csv")
    run = kpfm.project("scenario", "stock", 1, growth="growth.csv", deterministic=True, **YEARS)
    return {
        "grown_history": last_step(history),
        "grown": last_step(run),
        "grown_catch": run.catch.query("step in (1, 7)"),
    }


@part
def growth_risk():
    grid = {"scenarios": "scenario", "options": "stock", "scales": 3, "growth": "growth.csv"}
    return {
        name: risks(**grid, baseline=baseline).query("metric in ('health', 'resilience')")
        for name, baseline in (("grown_risk", "with-growth"), ("change_risk", "without-growth"))
    }


@part
def overlap():
    cells = kpfm.MappedTable("cells.csv", columns={"krill_t": "biomass"})
    own = kpfm.as_columns(kpfm.overlap(cells=cells, tonnes=1e5))
    return {"own_overlap": own["overlap"], "own_regional": own["regional_overlap"]}


@part
def revised_approach():
    chain = kpfm.Plan("chain", "reassessment", option="overlap", every=2, desirability=True)
    run = kpfm.project("scenario", chain, harvest_rate=0.03, deterministic=True, **YEARS)
    second = kpfm.project("scenario", "catch", 1, model="smom", deterministic=True, **YEARS)
    return {
        "chain": last_step(run),
        "chain_catch": run.catch.query("step <= 6"),
        "model_overlap": kpfm.overlap("scenario", juvenile="juveniles.csv").overlap,
        "harvest_rate": kpfm.harvest_rate(trials=1000, steps=365, seed=1).harvest_rate,
        "smom_projected": last_step(second),
    }


def of_today(name, **model):
    by_unit = kpfm.project(option="limits-2022", **model, **THREE_DRAWS)
    recent = kpfm.project(option="recent", tonnes=5e6, **model, **THREE_DRAWS)
    model = {"scenarios" if key == "scenario" else key: value for key, value in model.items()}
    return {
        f"{name}_by_unit": last_step(by_unit),
        f"{name}_recent": last_step(recent),
        f"{name}_risk": risks(**model, options="recent", tonnes=5e6, spread_draws=2),
    }


@part
def thinned_present():
    return of_today("thinned", posterior=THINNED)


@part
def present():
    return of_today("present", scenario="present")


@part
def new_fit():
    fit = kpfm.update(
        "scenario", "simulated.csv", data="data", chains=2, warmup=100, transitions=300
    )
    summary = fit.posterior_summary
    # A normal's 90% interval spans 3.29 sds, and its median errs by 1.25 sds over the root of n.
    se = 1.25 * (summary["high"] - summary["low"]) / 3.29 / summary["ess_bulk"] ** 0.5
    return {"new_fit": summary[["name", "median"]].assign(se=se).dropna()}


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
