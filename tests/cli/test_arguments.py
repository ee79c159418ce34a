"""Every public function answers an argument of the wrong type with `InputError`."""

import inspect
import json

import pandas as pd
import pytest
from support import kpfm as command
from support import small_scenario

import kpfm_jax as kpfm

NONSENSE = (object(), [object()], {"no such": object()}, 1j, b"\xff", "no\0such")
NOT_FUNCTIONS = ("Scenario", "Observation", "Strategy", "Posterior", "InputError", "NumericalError")
NOT_FUNCTIONS += ("Forcing", "Term", "TermUnknown")  # which are checked where they are used
PUBLIC = [getattr(kpfm, name) for name in kpfm.__all__ if name not in ("figures", *NOT_FUNCTIONS)]
PUBLIC += [getattr(kpfm.figures, name) for name in kpfm.figures.__all__]


@pytest.fixture(scope="module")
def history():
    return kpfm.simulate(small_scenario())


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__name__)
def test_nonsense_in_each_argument_and_setting(function, history, tmp_path):
    sound = {"scenario": small_scenario(), "source": "ms", "method": "local", "name": "mine"}
    sound |= {"destination": tmp_path, "folder": tmp_path, "file": "a.csv"}
    sound |= {"result": history, "results": history}
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind is not p.VAR_KEYWORD]
    needed = {p.name: sound[p.name] for p in named if p.default is p.empty}
    needed |= {p.name: small_scenario() for p in named if p.name in ("scenario", "scenarios")}
    for name in [
        *(p.name for p in named),
        "unheard_of",
    ]:
        for value in NONSENSE:
            if (name, type(value)) == ("name", bytes) or (name, function) == (
                "unheard_of",
                kpfm.show_progress,
            ):
                continue
            try:
                function(**needed | {name: value})
            except kpfm.InputError:
                continue
            except Exception as error:
                pytest.fail(f"{name}={value!r} gave {error!r}")
            pytest.fail(f"{name}={value!r} was accepted")


def test_results_saved_from_python_record_how_they_were_made(tmp_path):
    growth = pd.DataFrame(1.0, range(80), range(1, len(small_scenario().areas) + 1))

    def record(name, table):
        run = kpfm.project(small_scenario(), "stock", tonnes=1e5, deterministic=True, growth=table)
        kpfm.save_results(run, tmp_path / name)
        return json.loads((tmp_path / name / "manifest.json").read_text())

    first, second = record("a", growth), record("b", 1.01 * growth)
    assert (
        first["settings"].items() >= {"tonnes": 1e5, "option": "stock", "fishing_years": 20}.items()
    )
    assert first["settings"]["scenario"] == second["settings"]["scenario"] in first["inputs"]
    assert first["settings"]["growth"] != second["settings"]["growth"]


def test_help_explains_every_setting():
    explained = [function for function in PUBLIC if hasattr(function, "settings")]
    assert len(explained) >= 12
    for function in explained:
        assert all(field.description for field in function.settings.model_fields.values())
    assert "trials: Monte Carlo trials. Default: 1001." in kpfm.assess_risk.__doc__
    assert "Default: 4096." in command("advise", "--help").out
