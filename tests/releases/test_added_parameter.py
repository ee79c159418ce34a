"""A parameter that a later release adds leaves older files as good as they were.

`survival_anomaly`, a seasonal parameter of each stock, plays the part.
"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kpfm_jax as kpfm
from kpfm_jax.models.kpfm.parameters import DECLARED
from kpfm_jax.models.kpfm.stored import scenarios_as_text, scenarios_from_text

NEW = "survival_anomaly"
NS = kpfm.load_scenario("ns")
AT_DEFAULT = NS.with_parameters(**{NEW: np.full((2, 34), 0.25)})


@pytest.fixture(autouse=True)
def as_if_new(monkeypatch):
    monkeypatch.setitem(DECLARED, NEW, replace(DECLARED[NEW], foosa="", default=0.25))


def assert_at_default(scenario):
    for ours, expected in zip(scenario.parameters, AT_DEFAULT.parameters, strict=True):
        np.testing.assert_array_equal(ours, expected, strict=True)


def test_it_must_have_a_default():
    with pytest.raises(ValueError, match="needs a default"):
        replace(DECLARED[NEW], default=None)


def test_a_posterior_without_it():
    (entry,) = json.loads(scenarios_as_text([NS]))
    del entry["parameters"][NEW]
    assert_at_default(*scenarios_from_text(json.dumps([entry])))


def test_a_folder_without_it(tmp_path):
    kpfm.save_scenario(NS, tmp_path)
    table = pd.read_csv(tmp_path / "stock_seasons.csv", dtype=str)
    table.drop(columns=NEW).to_csv(tmp_path / "stock_seasons.csv", index=False)
    assert_at_default(kpfm.load_scenario(tmp_path))


def test_a_foosa_file_neither_needs_it_nor_loses_it(tmp_path):
    kpfm.save_scenario(AT_DEFAULT, tmp_path / "old.txt")
    assert "Mprop" not in (tmp_path / "old.txt").read_text()
    assert_at_default(kpfm.load_scenario(tmp_path / "old.txt"))
    with pytest.raises(kpfm.InputError, match=f"sets {NEW}, which a Foosa file cannot hold"):
        kpfm.save_scenario(NS, tmp_path / "new.txt")
