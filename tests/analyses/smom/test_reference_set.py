"""The reference set from a scenario, from a table, and from the command line."""

import numpy as np
import pandas as pd
import pytest
from support import kpfm

from kpfm_jax import InputError, load_scenario, open_results, run_smom, simulate
from kpfm_jax.report.blocks import Picture
from kpfm_jax.report.sections.smom import section

ONE_RUN = {"member": 12, "options": "demand", "deterministic": True}


@pytest.fixture(scope="module")
def whole():
    return run_smom("ms")


def test_inputs_are_the_end_of_the_scenarios_history(whole):
    history, scenario = simulate("ms").trajectory, load_scenario("ms")
    inputs = whole.smom_inputs.set_index("area")
    last = history[history["step"] == history["step"].max()]
    for group in ("penguins", "seals"):
        expected = last[last["group"] == group].set_index("area")["abundance"]
        np.testing.assert_allclose(inputs[group], expected.reindex(inputs.index, fill_value=0))
    krill = history.query("year == 2007 and group == 'krill' and area <= 15").groupby("area")
    kg_each = scenario.parameters.krill_weight[:15] / 1000
    np.testing.assert_allclose(inputs["krill_kg"], krill["abundance"].mean() * kg_each)
    # Table B6's summer and winter intakes, at 0.46 g a krill.
    assert inputs["seals_intake_kg"][14] == pytest.approx((3507360 + 2260218) * 0.46e-3)
    past = scenario.parameters.historical_catch
    np.testing.assert_allclose(inputs["f1"] * inputs["krill_kg"], 3.168e9 * past / past.sum())
    assert whole.smom_bands["year"].agg(["min", "max"]).tolist() == [2008, 2028]
    assert whole.trajectory is None


def test_members_are_numbered_with_alpha_changing_fastest(whole):
    seals = whole.smom_members.query("group == 'seals'").set_index("member")
    values = seals[["survival", "juvenile_survival", "alpha"]]
    assert values.loc[[1, 2, 3, 5, 12]].to_numpy().tolist() == [
        [0.92, 0.6, 1.1],
        [0.92, 0.6, 1.4],
        [0.92, 0.7, 1.1],
        [0.85, 0.6, 1.1],
        [0.94, 0.7, 1.4],
    ]


def test_saved_inputs_give_the_same_results(whole, tmp_path):
    whole.smom_inputs[::-1].to_csv(tmp_path / "inputs.csv", index=False)
    again = run_smom(inputs=tmp_path / "inputs.csv", first_year=2008)
    pd.testing.assert_frame_equal(again.smom_bands, whole.smom_bands, rtol=1e-6)


def test_options_share_their_luck_and_a_seed_changes_it(whole):
    bands = whole.smom_bands.query("area == 8 and group == 'penguins'").set_index("option")
    # SSMU 8 has no historical catch, so the option `catch` leaves it unfished.
    np.testing.assert_array_equal(bands["run_1"]["catch"], bands["run_1"]["none"])
    assert (bands["run_1"]["stock"].to_numpy() < bands["run_1"]["none"].to_numpy()).any()
    alone, reseeded = (run_smom("ms", options="stock", seed=seed).smom_bands for seed in (0, 1))
    together = whole.smom_bands.query("option == 'stock'")
    np.testing.assert_array_equal(alone["p50"], together["p50"])
    assert not np.array_equal(reseeded["p50"], together["p50"])


def test_members_run_alone_make_up_the_whole_set():
    settings = {"options": "stock", "replicates": 1, "movement": 0.1, "movement_levels": []}
    each = [run_smom("ms", member=m, **settings).trajectory["abundance"] for m in range(1, 13)]
    pooled = run_smom("ms", **settings).smom_bands[["p5", "p10", "p50", "p90", "p95"]]
    np.testing.assert_allclose(pooled.T, np.percentile(each, [5, 10, 50, 90, 95], axis=0))


def test_feedback_keeps_the_total_and_tonnes_set_it():
    summary = run_smom("ms", tonnes=620_000).smom_summary
    assert summary["target_t"].tolist() == pytest.approx([0] + [620_000] * 8)


def test_a_preset_is_only_its_values():
    by_hand = run_smom(
        "ms",
        growth_rate=0.45,
        krill_trend=[-0.04] * 15,
        past_fishing="historical",
        gamma="tabulated",
        predators={
            "penguins": {"trend": -0.04, "males_multiplier": 2},
            "seals": {"trend": 0.1, "males_multiplier": 2},
        },
        **ONE_RUN,
    )
    pd.testing.assert_frame_equal(
        by_hand.trajectory, run_smom("ms", preset="text", **ONE_RUN).trajectory
    )


@pytest.mark.slow
def test_a_third_predator_eats_krill_where_it_breeds():
    whales = {"survival": 0.94, "juvenile_survival": 0.8, "max_offspring": 0.5, "breeding_age": 6}
    result = run_smom("ms", predators={"whales": whales}, **ONE_RUN)
    assert set(result.trajectory.query("group == 'whales'")["area"]) == {1, 9}
    krill = result.smom_depletion.query("group == 'krill'").set_index("area")["depletion"]
    assert krill[1] < 1
    assert krill[13] == pytest.approx(1)


def test_an_allocation_of_ones_own():
    shares = pd.DataFrame({"area": ["APPA", "SGPA"], "share": [0.25, 0.75]})
    own = {"options": "offshore", "allocations": {"offshore": shares}}
    result = run_smom("ms", tonnes=1000, **ONE_RUN | own)
    caught = result.smom_statistics.query("statistic == 'mean_catch_kg' and p50 > 0")
    assert caught.set_index("area")["p50"].to_dict() == pytest.approx({1: 250e3, 13: 750e3})


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"member": 13}, "no member 13"),
        ({"options": "stok"}, "Did you mean 'stock'"),
        ({"options": "stock+feed"}, "stock\\+feedback"),
        ({"options": ["stock", "stock"]}, "twice"),
        ({"preset": "table5"}, "preset"),
        ({"growth_rate": [0.4, 0.5]}, "one for each of 15"),
        ({"gamma": "tabled"}, "'tabulated', a number"),
        ({"alpha": 1}, "alpha"),
        ({"predators": {"seals": {"survival": [0.9, 0.8]}}}, "equally many"),
        ({"predators": {"fish": {"survival": 0.8}}}, "juvenile_survival, max_offspring"),
        ({"predators": {"seal": {"trend": 0}}}, "has no seal"),
        ({"groups": "seals", "predators": {"penguins": {"trend": 0}}}, "no effect"),
        ({"deterministic": True, "breeding_sd": 0.3}, "no effect"),
        ({"options": "stock", "feedback": {"full_above": 0.8}}, "no effect"),
        ({"options": "none", "tonnes": 5}, "no effect"),
        ({"catches": "catches.csv"}, "no effect"),
        ({"feedback": {"receivers": [16]}}, "receivers"),
        ({"first_year": 2030}, "from 1970 to 2008"),
        ({"replicates": 1000, "years": 200}, "too many"),
        ({"inputs": "table.csv"}, "not both"),
    ],
)
def test_mistaken_settings_are_refused(settings, complaint):
    with pytest.raises(InputError, match=complaint):
        run_smom("ms", **settings)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda t: t.drop(columns="f2"), "no column 'f2'"),
        (lambda t: t.drop(index=4), "no row for SSMU 5"),
        (lambda t: t[:0], "0 rows"),
        (lambda t: pd.concat([t, t[:1]]), "line 17, column area.*also for SSMU 1"),
        (lambda t: t.assign(krill_kg=0), "line 2, column krill_kg"),
        (lambda t: t.assign(seals=-1), "line 2, column seals"),
        (lambda t: t.assign(whales=5), "Unknown column 'whales'"),
        (lambda t: t.assign(f3=0), "'stock' allocates no catch"),
    ],
)
def test_mistakes_in_a_table_are_located(whole, tmp_path, spoil, complaint):
    spoil(whole.smom_inputs).to_csv(tmp_path / "inputs.csv", index=False)
    with pytest.raises(InputError, match=complaint):
        run_smom(inputs=tmp_path / "inputs.csv")


def test_the_command_writes_one_trajectory_and_flags_override_the_study(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        "[smom]\ngrowth_rate = 0.5\npredators.seals = {trend = 0.01, max_offspring = 0.8}\n"
        "[smom.fit]\nstarts = 2\n"
    )
    flags = "--member 12 --option demand --preset text --deterministic --set"
    done = kpfm(
        "smom", study, *flags.split(), "predators.seals.trend=0.02", "--out", tmp_path / "o"
    )
    assert done.status == 0, done.err
    seals = {"seals": {"trend": 0.02, "max_offspring": 0.8}}
    expected = run_smom(preset="text", growth_rate=0.5, predators=seals, **ONE_RUN).trajectory
    written = pd.read_csv(tmp_path / "o" / "trajectory.csv")
    assert list(written) == ["year", "group", "area", "abundance"]
    assert len(written) == 21 * (15 + 12 + 5)
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("--fit --compare", "only one"),
        ("--trials 50", "--trials has no effect"),
        ("--fit --option stock", "has no effect with --fit"),
        ("--targets annual", "no effect"),
        ("--tonnes 1,2", "one number"),
        ("--set growth_rate", "NAME=VALUE"),
        ("--set seed=3", "Unknown setting"),
        ("ms ml", "one scenario"),
    ],
)
def test_mistaken_flags_are_refused(tmp_path, flags, complaint):
    done = kpfm("smom", *flags.split(), "--out", tmp_path / "out")
    assert done.status == 2
    assert complaint in done.err
    assert not (tmp_path / "out").exists()


def test_the_section_draws_the_papers_figures():
    result = run_smom("ms", options=["stock", "stock+feedback"])
    blocks = section(open_results(result)).blocks
    pictures = {block.name: block.figure for block in blocks if isinstance(block, Picture)}
    assert len(pictures) == 5
    krill_in_3 = pictures["smom-stock-several predators"].axes[0]
    expected = result.smom_bands.query("option == 'stock' and area == 3 and group == 'krill'")
    assert krill_in_3.get_title("left") == "3 APDPW"
    np.testing.assert_allclose(krill_in_3.lines[-1].get_ydata(), expected["p50"] / 1000)
    assert any("not the rule of" in getattr(block, "text", "") for block in blocks)
