"""The smallest `kpfm update` that runs to its end, which is quick enough for every change."""

from dataclasses import replace

import pandas as pd
import pytest
from models.invented import Shape, random_scenario
from support import kpfm

import kpfm_jax as model
from kpfm_jax.models.places import Area

TABLES = {
    "targets": """series,group,species,kind,area,year,value,cv
Beach,seals,fur seal,index,2,2002,1000,0.05
Beach,seals,fur seal,index,2,2004,700,0.05
Beach,seals,fur seal,index,2,2006,500,0.05
Slip,krill,,density,1,2003,2,0.2
Slip,krill,,density,1,2004,4000,0.2
Slip,krill,,density,1,2005,2,0.2
""",
    "catches": "year,area,catch_t\n2002,1,2000\n2003,1,0\n2004,481,3000\n",
    "predict": """series,group,species,area,year
Beach,seals,,2,2003
Beach,seals,Weddell,2,2003
""",
}


def smallest_scenario():
    """Compiling is nearly all the cost, so it has one season, and no process that it can spare."""
    shape = Shape(ssmus=2, boundaries=0, seasons=1, first_season=1, krill_age=1, years=6)
    scenario = random_scenario(shape, seed=0)
    spared = ("movement", "survival_switch", "survival_anomaly", "fishing_threshold", "jphi")
    scenario = scenario.with_parameters(**{n: 0 * getattr(scenario.parameters, n) for n in spared})
    return replace(scenario, areas=(Area("West", subarea="48.1"), Area("East", subarea="48.1")))


def test_an_update_follows_its_counts_takes_its_catches_and_names_what_it_cannot_fit(tmp_path):
    model.save_scenario(smallest_scenario(), tmp_path / "small")
    command = ["update", tmp_path / "small", "--out", tmp_path / "out"]
    for flag, text in TABLES.items():
        (tmp_path / f"{flag}.csv").write_text(text)
        command += [f"--{flag}", tmp_path / f"{flag}.csv"]
    done = kpfm(*command, "--chains", 1, "--warmup", 10, "--transitions", 10)
    assert done.status == 0, done.err

    fur_seals, other_seals = pd.read_csv(tmp_path / "out" / "predictions.csv").itertuples()
    assert 500 < fur_seals.low < (1000 * 700) ** 0.5 < fur_seals.high < 1500
    assert pd.isna(other_seals.median)
    catches = pd.read_csv(tmp_path / "out" / "posterior_catches.csv", index_col="year").loc[
        2001:2004
    ]
    assert list(catches["status"]) == ["none", "by SSMU", "by SSMU", "by subarea"]
    assert list(catches["caught_t_median"]) == pytest.approx([0, 2000, 0, 3000], rel=0.05)

    saved = model.load_posterior(tmp_path / "out" / "posterior_present.nc").warnings
    (poor,) = [text for text in saved if text.kind == "poor-fit"]
    assert "Slip" in poor
    assert "Beach" not in poor
    assert poor in done.err
    assert "unreliable" in done.err  # Ten transitions cannot pass.
    assert "kpfm diagnose" not in done.err
