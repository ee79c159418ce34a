"""Store small files of every format, as the installed release writes them, in this folder."""

import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

from releases import invented_data, program

import kpfm_jax as kpfm
from kpfm_jax.cli.main import application
from kpfm_jax.files.scenarios.bundled import data_folder

STUDY = """\
format_version = 1
scenarios = ["scenario"]
seed = 3

[[targets]]
file = "counts.csv"
columns = { value = "nests" }
constants = { group = "penguins", kind = "index" }
keep = { area = [3] }

[fit]
free = ["rpeak.penguins.3"]
catches = "catches.csv"
starts = 1

[posterior]
method = "laplace"
chains = 1
draws = 10
priors = { rpeak = { sd = 0.5 } }

[risk]
options = ["catch", "capped", "chain"]
scales = [0.11]
harvest_rates = [0.03]
fishing_years = 4
recovery_years = 2
futures = true
trials = 16
noise = { recruitment_sd = 0.5 }

[[plans]]
name = "capped"
option = "catch"
caps = [{ subareas = "48.1", tonnes = 1000 }]

[[plans]]
name = "chain"
strategy = "reassessment"
option = "overlap"
every = 2
harvest_rate = 0.0338
desirability = true
juvenile = "juveniles.csv"

[update]
data = "data"
predict = "wanted.csv"
hindcast = [2015]
chains = 2
warmup = 60
transitions = 60
draws = 10
priors = { phi_sd = 1.0 }
chance = { own_growth_sd = 0.03 }
colonies = { walk_sd = 0.1 }
errors = { catch_sd = 0.1 }

[harvest_rate]
trials = 200
max_depletion_risk = 0.2
maturity_mm = [36, 44]
biomass_t = 1e7

[overlap]
juvenile = "juveniles.csv"
tonnes = 1e5

[smom.fit]
free = ["alpha"]
starts = 1
"""
GROWTH_STUDY = """\
scenarios = ["scenario"]

[risk]
options = ["stock"]
scales = [1]
trials = 16
fishing_years = 4
recovery_years = 2
growth = "growth.csv"
baseline = "without-growth"
"""
INPUTS = {
    "study.toml": STUDY,
    "growth.toml": GROWTH_STUDY,
    "counts.csv": "area,year,nests\n3,2000,90\n3,2010,80\n3,2026,60\n2,2000,5\n",
    "catches.csv": "year,area,catch_t\n2025,3,1000\n",
    "wanted.csv": "series,group,area,year\nA-ADPE,penguins,3,2030\n",
    "juveniles.csv": "area,juvenile\n1,0.2\n3,0.5\n",
    "cells.csv": (
        "unit,period,biomass,land_demand_t,pelagic_demand_t,juvenile,catch_share\n"
        "A,summer,9e5,4e4,9e4,0.2,0.7\nA,winter,5e5,1e4,2e4,0.4,0.1\n"
        "B,summer,3e6,0,5e5,0.1,0.3\nB,winter,2e6,3e4,1e5,0,0.9\n"
    ),
    "growth.csv": "step,1,2,3,4,5,6,7,8,9,10,11\n"
    + "".join(f"{step},0.99,1.01,0.98{',0.995' * 8}\n" for step in range(1, 61)),
}
# The command that writes each results folder.
COMMANDS = {
    "condition": "condition --study study.toml",
    "sample": "sample --study study.toml",
    "risk": "risk --study study.toml",
    "smom": "smom --fit --study study.toml",
    "update": "update --study study.toml --targets simulated.csv",
    "harvest_rate": "harvest-rate --study study.toml",
    "overlap": "overlap --study study.toml",
    "risk_growth": "risk --study growth.toml",
    "risk_updated": f"risk --posterior {program.UPDATED} --options catch --tonnes 2e6 --trials 16 "
    "--spread-draws 2 --fishing-years 4 --recovery-years 2",
    "project": "project scenario --option stock --scale 1 --growth growth.csv --deterministic "
    "--fishing-years 4 --recovery-years 2",
}
BUNDLED_POSTERIOR = data_folder() / "posteriors" / "posterior_present.nc"


def bundled_hash():
    """What tells one fit of `present` from another."""
    return hashlib.sha256(BUNDLED_POSTERIOR.read_bytes()).hexdigest()


def run(*command):
    subprocess.run([sys.executable, "-m", "kpfm_jax", *map(str, command)], check=True)


def store_files():
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    shutil.copyfile(data_folder() / "examples" / "nine_units_counts.csv", "simulated.csv")
    run("convert", data_folder() / "examples" / "nine_units", "scenario")
    run("convert", "scenario", "foosa.txt")
    invented_data.write_data_folder("data")
    for folder, command in COMMANDS.items():
        run(*command.split(), "--out", folder)
        # A page is large, and nothing reads it back.
        Path(folder, "report.html").unlink(missing_ok=True)
        shutil.rmtree(Path(folder, "figures"), ignore_errors=True)
    whole = kpfm.load_posterior(BUNDLED_POSTERIOR).data
    kpfm.Posterior(whole.isel(draw=slice(1))).save(program.THINNED)


def store_results():
    Path("interface.json").write_text(json.dumps(program.interface(application()), indent=1) + "\n")
    Path("expected").mkdir()
    Path("expected/present.sha256").write_text(bundled_hash() + "\n")
    for part in program.PARTS:
        for name, table in program.tables(part).items():
            table.to_csv(f"expected/{name}.csv", index=False)


if __name__ == "__main__":
    store_files()
    store_results()
