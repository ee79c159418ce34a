"""Store small files of every format, as the installed release writes them, in this folder."""

import json
import subprocess
import sys
from pathlib import Path

import program

from kpfm_jax.cli.main import application

EXAMPLES = Path(__file__).resolve().parents[2] / "data" / "examples"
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
options = ["catch", "capped"]
scales = [0.11]
trials = 16
noise = { recruitment_sd = 0.5 }

[[plans]]
name = "capped"
option = "catch"
caps = [{ subareas = "48.1", tonnes = 1000 }]

[smom.fit]
free = ["alpha"]
starts = 1
"""
COMMANDS = (
    ["convert", EXAMPLES / "nine_units", "scenario"],
    ["convert", "scenario", "foosa.txt"],
    *([name, "--study", "study.toml", "--out", name] for name in ("condition", "sample", "risk")),
    ["smom", "--fit", "--study", "study.toml", "--out", "smom"],
)

Path("study.toml").write_text(STUDY)
Path("counts.csv").write_text("area,year,nests\n3,2000,90\n3,2010,80\n3,2026,60\n2,2000,5\n")
Path("catches.csv").write_text("year,area,catch_t\n2025,3,1000\n")
for command in COMMANDS:
    subprocess.run([sys.executable, "-m", "kpfm_jax", *map(str, command)], check=True)
Path("interface.json").write_text(json.dumps(program.interface(application()), indent=1) + "\n")
Path("expected").mkdir()
for name, table in program.tables().items():
    table.to_csv(f"expected/{name}.csv", index=False)
