import subprocess
import sys

import pandas as pd
import pytest
from support import EXAMPLES, ROOT, kpfm

import kpfm_jax as model
from kpfm_jax.analyses.study import Study

NINE = EXAMPLES / "nine_units"


def fresh_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_loads_no_heavy_library():
    code = """
import sys
from kpfm_jax.cli.main import application
application([])
print({'jax', 'numpy', 'pydantic'} & set(sys.modules))
application()
print({'jax', 'matplotlib'} & set(sys.modules))
"""
    assert fresh_python(code).stdout.split() == ["set()"] * 2


def test_the_api_needs_no_set_up_and_changes_no_setting():
    code = """
import os, jax, kpfm_jax
before = dict(jax.config.values), dict(os.environ)
for name in kpfm_jax.__all__:
    getattr(kpfm_jax, name)
assert (dict(jax.config.values), dict(os.environ)) == before
print(kpfm_jax.simulate("ns").trajectory["abundance"].dtype, jax.numpy.ones(1).dtype)
"""
    assert fresh_python(code).stdout.split() == ["float64", "float32"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate missing.txt", "There is no scenario 'missing.txt'"),
        ("simulate ms --option demnd --scale 1", "Did you mean 'demand'"),
        ("simulate ms --scale 1", "no effect without an option"),
        ("project ms --option stock", "either `scale` or `tonnes`"),
        ("project", "Give a scenario"),
        ("risk ms --scales 0.1,big", "--scales takes numbers"),
        ("risk ms --scales=-1", "scales entry 1"),
        ("risk ms --options current --scales 1", "only up to the trigger level"),
        ("risk ms --trials 0", "trials"),
        ("risk ms ms", "Two scenarios"),
        ("risk ms --seed=-1", "seed"),
        ("risk ms --precision half", "precision"),
        ("risk --posterior missing.nc", "no such file"),
        ("risk --parameters missing.csv", "no such file"),
        ("condition ms --targets missing.csv", "no such file"),
        ("condition joint", "`joint` has only a posterior"),
        ("sample ms --laplace --warmup 50", "no effect"),
        ("run missing.toml", "no such file"),
        ("report missing", "no such folder"),
    ],
)
def test_a_mistake_gets_one_message_and_no_output(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = kpfm(*arguments.split())
    assert done.status == 2
    assert message in done.err
    assert len(done.err.splitlines()) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[risk]\ntrails = 10", "Did you mean 'trials'"),
        ("[risks]\ntrials = 10", "Did you mean 'risk'"),
        ("format_version = 2\nnew_thing = 1", "Upgrade"),
        ("[risk]\ntrials = 'many'", "risk trials"),
        ("[risk]\noptions = ['mine']", "Unknown option 'mine'"),
        ("scenarios = [3]", "name of a scenario"),
        (
            "[[plans]]\nname = 'a'\noption = 'stock'\n[[plans]]\nname = 'A'\noption = 'catch'",
            "same name",
        ),
        ("[[plans]]\noption = 'stock'", "name: this setting is needed"),
        ("risk = 3", "risk"),
    ],
)
def test_a_mistake_in_a_study_names_the_file(text, message, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    done = kpfm("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert done.status == 2
    assert message in done.err
    assert "study.toml" in done.err
    assert not (tmp_path / "out").exists()


def test_flags_override_a_study_whose_paths_are_its_own(tmp_path):
    (tmp_path / "study.toml").write_text(
        """
        scenarios = ["MS", "mine"]
        targets = ["Benchmarks", "counts.csv"]
        [fit]
        limits = { seals = 0.5 }
        starts = 3
        [risk]
        trials = 10
        fishing_years = 5
        options = ["stock", "Capped"]
        [[plans]]
        name = "capped"
        option = "catch"
        caps = [{ subareas = "48.1", tonnes = 155000 }]
        """
    )
    study = Study.load(tmp_path / "study.toml")
    assert study.scenarios == ("ms", tmp_path / "mine")
    assert study.targets == ("benchmarks", tmp_path / "counts.csv")
    assert study.settings("risk", trials=20, scales=None)["trials"] == 20
    assert study.settings("risk")["options"][1].caps[0].tonnes == 155000
    assert study.settings("risk", options=["capped"])["options"] == [study.plans[0]]
    assert study.settings("posterior") == {"limits": {"seals": 0.5}}
    assert study.settings("advice") == {"fishing_years": 5, "options": list(study.plans)}


@pytest.mark.parametrize("path", sorted(ROOT.glob("*/*.toml")), ids=lambda path: path.name)
def test_the_projects_study_files_load(path):
    assert Study.load(path).model_fields_set > {"format_version"}


def test_files_have_the_promised_columns_and_repeat_under_a_seed(tmp_path):
    def risks(folder, seed):
        grid = ("--options", "stock", "--scales", "2", "--trials", 64)
        assert kpfm("risk", NINE, *grid, "--seed", seed, "--out", tmp_path / folder).status == 0
        return (tmp_path / folder / "risk.csv").read_text()

    assert risks("a", 1) == risks("b", 1) != risks("c", 2)
    assert risks("a", 1).startswith(
        "scenario,option,scale,metric,group,area,risk,se,unfished_risk\n"
    )
    assert kpfm("simulate", NINE, "--out", tmp_path / "d").status == 0
    trajectory = pd.read_csv(tmp_path / "d" / "trajectory.csv")
    assert list(trajectory) == ["step", "year", "season", "group", "area", "abundance"]
    catch = pd.read_csv(tmp_path / "d" / "catch.csv")
    assert list(catch) == ["step", "year", "season", "area", "allocated_t", "caught_t"]
    saved = model.open_results(tmp_path / "d").table("trajectory")
    pd.testing.assert_frame_equal(saved, model.simulate(NINE).trajectory, check_exact=True)
