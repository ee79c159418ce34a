"""Krill balancing and the average scenario."""

import re

import jax
import numpy as np
import pytest
from support import kpfm, shared

import kpfm_jax
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.balance_settings import BalanceSettings
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.files.scenarios.steady_start import balancer_for
from kpfm_jax.models.kpfm.history import History

history = jax.jit(History.run)


def first_year_change(scenario):
    """From the whole history, not from the year that the balance itself runs."""
    given = scenario.parameters
    start = given.krill_density * given.area_m2[:15] / given.krill_weight[:15]
    record = history(History(load_scenario("ml").structure), given).record
    return np.asarray(record.krill[0, -1, :15]) / start - 1


def with_movement(mu):
    ml = load_scenario("ml")
    return ml.with_parameters(movement=mu * ml.parameters.movement)


@pytest.mark.slow
def test_average_is_ml_midway_and_balanced():
    average, ml = load_scenario("average"), load_scenario("ml").parameters
    given = average.parameters
    assert np.array_equal(given.movement, ml.movement / 2)
    assert set(given.phi[given.alpha > 0]) == {0.685}
    assert np.array_equal(given.boundary_krill, ml.boundary_krill)
    assert not given.krill_alpha[1].any() and not given.krill_alpha[:, 12:].any()
    unbalanced = 1 + np.flatnonzero(abs(first_year_change(average)) > 1e-8)
    assert list(unbalanced) == [9, 11, 13, 14, 15]


@pytest.mark.slow
def test_krill_return_to_their_start_wherever_no_reason_is_given():
    balanced = [check_a_random_scenario(seed) for seed in range(64)]
    assert np.mean(balanced) > 0.5


def check_a_random_scenario(seed):
    generator = np.random.default_rng(seed)
    scenario = with_movement(generator.uniform(0.01, 1))
    jolted = {
        name: getattr(scenario.parameters, name) * generator.lognormal(0, 0.5, shape)
        for name, shape in (("krill_density", 15), ("max_intake", 34), ("boundary_krill", 3))
    }
    ceiling = (1, 3, 10, 1e9)[seed % 4]
    result = kpfm_jax.balance_krill(
        scenario.with_parameters(**jolted), no_recruitment=[], max_recruitment=ceiling
    )
    table, change = result.balance, first_year_change(result.scenario)
    assert (abs(change[table["balanced"]]) < 1e-8).all()
    for row, own in zip(table.itertuples(), change, strict=True):
        assert row.krill_alpha >= 0
        if not row.balanced:
            # It is at the bound that its imbalance pushes it against, and it is named.
            assert row.krill_alpha == pytest.approx(0 if own > 0 else ceiling * row.krill_at_start)
            assert f"{row.area} ({row.name}, " in " ".join(result.warnings)
    return table["balanced"]


def test_without_a_ceiling_one_ssmu_floods_the_next():
    table = kpfm_jax.balance_krill("average", max_recruitment=1e9).balance.set_index("area")
    assert table["balanced"][11]
    assert table["krill_alpha"][11] > 200 * table["krill_at_start"][11]
    assert table["change"][9] > 30


def test_eq_9_without_movement_gives_the_recruitment_of_watters_et_al():
    text = shared("papers/hill_matthews_2013.txt").read_text()
    rows = re.findall(r"^\d+ (?:\(oceanic\) )?48\.\d((?: \d\.\d{3}\*?){5})", text, re.MULTILINE)
    printed = np.array([row.replace("*", "").split() for row in rows], float)
    table = kpfm_jax.balance_krill(with_movement(1e-12)).balance
    assert np.allclose(table["eq9_yearly_movement"] / 1e13, printed[:, 2], rtol=0, atol=0.0015)


@pytest.mark.slow
def test_the_balance_is_differentiable_in_forward_mode():
    average = load_scenario("average")
    given, balancer = average.parameters, balancer_for(average, BalanceSettings())

    def alpha(factor):
        moved = given._replace(
            movement=factor * given.movement, krill_weight=factor * given.krill_weight
        )
        return balancer.solve(moved)[0]

    _, slope = jax.jvp(alpha, (1.0,), (1.0,))
    assert np.allclose(slope, (alpha(1 + 1e-5) - alpha(1 - 1e-5)) / 2e-5, rtol=1e-6, atol=1e4)
    assert np.count_nonzero(slope) == 11


def test_convert_saves_a_balanced_scenario(tmp_path):
    done = kpfm("convert", "ms", tmp_path / "steady", "--balance", "--no-recruitment", "SGW,15")
    assert done.status == 0 and "14 (SGW" in done.err and "held at 0" in done.err
    assert abs(first_year_change(load_scenario(tmp_path / "steady"))[[0, 1, 3]]).max() < 1e-8
    assert kpfm("convert", "ms", tmp_path / "other", "--no-recruitment", "15").status == 2
    assert kpfm("check", "average").status == 0


def test_a_folder_named_average_is_not_silently_passed_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert kpfm("convert", "ns", "average").status == 0
    with pytest.raises(InputError, match=r"\./average"):
        load_scenario("average")
    assert not load_scenario("./average").parameters.movement.any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"no_recruitment": 16}, "boundary"),
        ({"no_recruitment": range(1, 16)}, "every SSMU"),
        ({"max_recruitment": 0}, "max_recruitment"),
        ({"no_recruits": 1}, "no_recruitment"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(InputError, match=message):
        kpfm_jax.balance_krill("ml", **settings)
