"""SMOM under `risk`, `project`, `advise` and `diagnose`, against its own reference set."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import kpfm as command

import kpfm_jax as kpfm
from kpfm_jax import Plan
from kpfm_jax.report.sections.answer import section

MEMBER = {"model": "smom", "model_settings": {"member": 6}}
QUIET = {"deterministic": True, "recovery_years": 0, **MEMBER}


def yearly(run):
    return run.catch.pivot(index="year", columns="area", values="caught_t")


def test_a_projection_is_the_reference_sets_run():
    ours = kpfm.project("ms", "demand", tonnes=2e6, **QUIET).trajectory
    theirs = kpfm.run_smom("ms", options="demand", tonnes=2e6, member=6, deterministic=True)
    both = ours.merge(theirs.trajectory.eval("year = year - 1"), on=["year", "group", "area"])
    assert len(both) == len(ours) == 20 * (15 + 17)
    assert_allclose(both["abundance_x"], both["abundance_y"], rtol=1e-10)


def test_caps_and_closures_are_kept():
    limits = {"caps": {"subareas": "48.3", "tonnes": 1000}, "closures": {"areas": [3, 4]}}
    plain = yearly(kpfm.project("ms", "catch", tonnes=1e4, **QUIET))
    managed = yearly(kpfm.project("ms", Plan("p", option="catch", **limits), tonnes=1e4, **QUIET))
    assert (plain[[3, 4]] > 0).all(axis=None) and (plain[[13, 14, 15]].sum(axis=1) > 1000).all()
    assert not managed[[3, 4]].any(axis=None)
    assert_allclose(managed[[13, 14, 15]].sum(axis=1), 1000)
    assert_allclose(managed.sum(axis=1), 1e4)


def test_reassessment_follows_smoms_own_krill():
    run = kpfm.project("ms", Plan("p", "reassessment", option="stock", every=1), 0.5, **QUIET)
    krill = run.trajectory.query("group == 'krill'").pivot(index="year", columns="area")[
        "abundance"
    ]
    assert_allclose(yearly(run)[1:], 0.5 * 0.093 * krill[:-1] / 1000)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"options": Plan("p", option="catch", closures={"share": 0.5})}, "cannot split an SSMU"),
        ({"options": Plan("p", option="catch", closures={"seasons": 1})}, "SMOM has no seasons"),
        ({"options": Plan("p", option="stock", caps={"seasons": 2, "tonnes": 1})}, "no seasons"),
        ({"options": "monitoring"}, "cannot use `monitoring`"),
        ({"fishing_threshold": 15}, "no krill density"),
        ({"growth": np.ones((40, 15))}, "no krill weight"),
        ({"noise": {"recruitment_sd": 0.3}}, "chance of its own"),
        ({"model_settings": {"years": 3}}, "Unknown setting 'years'"),
        ({"model": "smomm"}, "Did you mean 'smom'"),
        ({"model": "kpfm"}, "KPFM has no settings"),
    ],
)
def test_what_it_cannot_express_is_refused(settings, complaint):
    with pytest.raises(kpfm.InputError, match=complaint):
        kpfm.assess_risk("ms", **MEMBER | settings)


def test_the_command_takes_the_model_and_its_settings_from_flags_or_a_study(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text('model = "SMOM"\n[smom]\nmovement = 0.2\nyears = 5\n')
    grid = ["--options", "catch", "--tonnes", "620000", "--trials", "24"]
    done = command("risk", "ms", study, *grid, "--out", tmp_path / "a")
    assert done.status == 0, done.err
    assert "smom.years is not used" in done.err
    command(
        "risk", "ms", "--model", "smom", "--set", "movement=0.2", *grid, "--out", tmp_path / "b"
    )
    command("risk", "ms", "--model", "smom", *grid, "--out", tmp_path / "c")
    from_study, from_flags, still = (pd.read_csv(tmp_path / name / "risk.csv") for name in "abc")
    assert set(from_study["scenario"]) == {"smom_ms", "all"}
    assert from_study.equals(from_flags)
    assert not from_study.equals(still)
    assert "KPFM has no settings" in command("risk", "ms", "--set", "movement=0.2").err
    opening = section(kpfm.open_results(tmp_path / "a")).blocks
    assert any("from SMOM" in getattr(block, "text", "") for block in opening)


@pytest.mark.slow
def test_advice_is_at_the_limit_and_optimised_shares_catch_more():
    found = kpfm.advise(
        "ms", model="smom", options="catch", max_health_risk=0.2, trials=600, steps=15
    )
    plain, _, optimised = found.advice.itertuples()
    assert optimised.catch_t > 2 * plain.catch_t > 0
    scales = [plain.scale, 1.3 * plain.scale]
    # Enough trials that their own error, 0.003, is small beside the search's margin.
    settings = {"options": "catch", "scales": scales, "trials": 20_000}
    risk = kpfm.assess_risk("ms", model="smom", seed=1, **settings).risk
    at, beyond = risk.query("metric == 'health'").groupby("scale")["risk"].max()
    assert at <= 0.2 < beyond
