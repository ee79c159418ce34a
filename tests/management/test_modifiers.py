"""Caps, closures, splitting and implementation error."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from management.runs import YEARS, assert_same, historical_shares, run
from numpy.testing import assert_allclose
from support import shared, small_scenario

import kpfm_jax as kpfm
from kpfm_jax import Plan
from kpfm_jax.management.modifiers import apply_caps, apply_closures
from kpfm_jax.management.options import Level
from kpfm_jax.management.plans import prepare_plan
from kpfm_jax.models.kpfm.history import History
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.splitting import split_parameters
from kpfm_jax.models.partition import Partition, Split

capped, closed = jax.jit(apply_caps), jax.jit(apply_closures)


def three_subareas():
    """The example, with SSMUs 1-3, 4-6 and 7-9 as subareas. 1-5 are coastal."""
    scenario = small_scenario()
    areas = [replace(a, subarea="abc"[n // 3]) for n, a in enumerate(scenario.areas[:9])]
    return replace(scenario, areas=(*areas, *scenario.areas[9:]))


def modified(tonnes, **settings):
    """An allocation [season, ssmu, trial] after a plan's closures and caps."""
    (plan,) = prepare_plan(
        Plan("p", option="catch", **settings), Kpfm(three_subareas()), [Level(1.0)]
    )
    partition = plan.partition
    parts = tonnes[:, partition.parents] * partition.portions()[:, None]
    cells = parts.reshape(-1, tonnes.shape[-1])
    cells = cells if plan.closures is None else closed(plan.closures, cells)
    cells = cells if plan.caps is None else capped(plan.caps, cells)
    return partition.membership @ np.reshape(cells, parts.shape)


def allocations(seed):
    """Forty allocations, from sparse to dense."""
    random = np.random.default_rng(seed)
    return random.lognormal(4, 1, (2, 9, 40)) * (random.random((2, 9, 40)) < np.linspace(0, 1, 40))


EVEN = np.full((2, 9, 1), 10.0)


def test_moved_catch_may_fill_the_next_cap():
    caps = [{"subareas": name, "tonnes": t} for name, t in zip("abc", (20, 70, 500), strict=True)]
    # From 60 each: a's excess of 40 makes b and c 80, and b's excess of 10 then goes to c.
    assert_allclose(modified(EVEN, caps=caps).reshape(2, 3, 3).sum(axis=(0, 2)), [20, 70, 90])
    forgone = [cap | {"excess": "forgone"} for cap in caps]
    assert_allclose(modified(EVEN, caps=forgone).reshape(2, 3, 3).sum(axis=(0, 2)), [20, 60, 60])


def test_a_seasonal_cap_within_a_yearly_one_leaves_the_rest_of_the_year_its_share():
    caps = [{"areas": 1, "tonnes": 15}, {"areas": 1, "seasons": "summer", "tonnes": 2}]
    found = modified(EVEN, caps=caps)[..., 0]
    assert_allclose(found[0, 0], 2)
    assert_allclose(np.delete(found, 0), 178 / 17)


@pytest.mark.parametrize("seed", range(5))
def test_subarea_caps_hold_and_lose_nothing_while_there_is_room(seed):
    tonnes, limits = allocations(seed), np.random.default_rng(seed).uniform(0, 600, 3)
    caps = [{"subareas": name, "tonnes": t} for name, t in zip("abc", limits, strict=True)]
    found = modified(tonnes, caps=caps)
    assert (found.reshape(2, 3, 3, -1).sum(axis=(0, 2)) <= limits[:, None] * (1 + 1e-12)).all()
    assert_allclose(found.sum(axis=(0, 1)), tonnes.sum(axis=(0, 1)).clip(max=limits.sum()))


@pytest.mark.parametrize("seed", range(10))
def test_overlapping_caps_all_hold_and_send_nothing_into_a_closure(seed):
    random, tonnes = np.random.default_rng(seed), allocations(seed)
    caps = [
        {
            "areas": 1 + random.choice(9, random.integers(1, 9), replace=False),
            "seasons": 1 + random.choice(2, random.integers(1, 3), replace=False),
            "tonnes": random.uniform(0, 400),
            "excess": str(random.choice(["moved", "moved", "forgone"])),
        }
        for _ in range(3)
    ]
    found = modified(tonnes, caps=caps, closures=[{"areas": 2}])
    assert (found >= 0).all()
    assert not found[:, 1].any()
    assert (found.sum(axis=(0, 1)) <= tonnes.sum(axis=(0, 1)) * (1 + 1e-12)).all()
    for cap in caps:
        inside = found[np.ix_(cap["seasons"] - 1, cap["areas"] - 1)]
        assert (inside.sum(axis=(0, 1)) <= cap["tonnes"] * (1 + 1e-12)).all()


@pytest.mark.parametrize(
    ("closure", "first_three", "others"),
    [
        ({"displaced": "everywhere"}, [0, 11.25, 11.25], 11.25),
        ({"displaced": "subarea"}, [0, 15, 15], 10),
        ({"displaced": "forgone"}, [0, 10, 10], 10),
        ({"share": 0.4, "displaced": "open-part"}, [10, 10, 10], 10),
        ({"share": 0.4, "displaced": "subarea"}, np.array([6, 10, 10]) * 30 / 26, 10),
        ({"share": 0.4, "displaced": "forgone"}, [6, 10, 10], 10),
    ],
)
def test_displaced_catch_goes_where_it_is_sent(closure, first_three, others):
    found = modified(EVEN, closures=[{"areas": 1} | closure])[..., 0]
    assert_allclose(found, [[*first_three, *[others] * 6]] * 2)


@pytest.mark.parametrize("seed", range(3))
def test_displaced_catch_is_conserved_within_its_zone(seed):
    tonnes = allocations(seed)
    winter = {"areas": "coastal", "seasons": "winter"}
    for displaced, zones in (("everywhere", 1), ("subarea", 3), ("open-part", 9)):
        closures = [winter, {"areas": [3, 7], "share": 0.7}]
        found = modified(tonnes, closures=[c | {"displaced": displaced} for c in closures])
        assert not found[1, :5].any()
        before, after = (x.reshape(2, zones, -1, 40).sum(axis=(0, 2)) for x in (tonnes, found))
        assert_allclose(after, before)


CAPS = [{"areas": "coastal", "tonnes": 150_000}, {"areas": 7, "seasons": 1, "tonnes": 20_000}]


def test_neither_error_nor_heavier_krill_takes_the_catch_over_a_cap():
    plan = Plan("p", option="catch", caps=CAPS, implementation_cv=0.4, implementation_bias=1.2)
    growth = np.full((14, 11), 1.03)
    caught = np.array([run(plan, tonnes=3e5, seed=s, growth=growth).caught for s in range(6)])
    assert_allclose(caught[..., :5].sum(axis=(2, 3)).max(), 150_000, rtol=1e-12)
    assert_allclose(caught[:, :, 0, 6].max(), 20_000, rtol=1e-12)


@pytest.mark.slow
def test_current_is_catch_under_a_cap_on_subarea_48_1():
    plan = Plan("p", option="catch", caps=[{"subareas": 48.1, "tonnes": 155_000}])
    found, current = (run(p, tonnes=620_000, scenario="ns") for p in (plan, "current"))
    assert_allclose(found.yearly[:, :8].sum(axis=1), 155_000)
    assert_same(found, current)


def test_implementation_error_is_lognormal_in_each_year_and_ssmu():
    plan = Plan("p", option="catch", implementation_cv=0.3, implementation_bias=0.8)
    calm = {"recruitment_sd": 0, "boundary_sd": 0}
    runs = [run(plan, tonnes=100, seed=seed, noise=calm) for seed in range(10)]
    ratios = np.array([x.caught[:YEARS, :, :8] / x.allocated[:YEARS, :, :8] for x in runs])
    assert_allclose(ratios[:, :, 0], ratios[:, :, 1])
    ratios = ratios[:, :, 0].ravel()
    assert len(set(ratios)) == len(ratios)
    assert ratios.mean() == pytest.approx(0.8, abs=4 * 0.24 / len(ratios) ** 0.5)
    sd = np.log1p(0.3**2) ** 0.5
    assert np.log(ratios).std() == pytest.approx(sd, abs=4 * sd / (2 * len(ratios)) ** 0.5)


def partly_closed(**settings):
    closure = {"areas": [1, 3], "share": 0.35, "displaced": "open-part"}
    return Plan("p", option="catch", closures=[closure | settings])


@pytest.mark.parametrize("foraging_share", [None, 0.0, 0.9, 1.0])
@pytest.mark.parametrize("seed", [None, 6])
def test_a_split_without_fishing_changes_nothing_wherever_predators_feed(seed, foraging_share):
    plan = (
        partly_closed(foraging_share=foraging_share)
        if foraging_share is not None
        else partly_closed()
    )
    assert_same(run(plan, 0.0, seed=seed), run("catch", 0.0, seed=seed))


@pytest.mark.parametrize("name", ["ms", "small_three_seasons", "small_two_seasons"])
@pytest.mark.slow
def test_splitting_any_scenario_leaves_its_history_as_it_was(name):
    scenario = kpfm.load_scenario(name if name == "ms" else shared(f"reference/inputs/{name}.txt"))
    n, shares = scenario.n_ssmus, np.random.default_rng(0).uniform(0.01, 0.99, scenario.n_ssmus)
    partition = Partition(
        n, tuple(Split(i, share, (share,), share) for i, share in enumerate(shares))
    )
    run = jax.jit(History.run)
    whole = run(History(scenario.structure), scenario.parameters).record
    split = History(replace(scenario.structure, n_ssmus=2 * n))
    parts = run(split, split_parameters(partition, scenario.parameters)).record
    assert_allclose(parts.predators, whole.predators, rtol=1e-9)
    krill = parts.krill[..., : 2 * n] @ partition.membership.T
    assert_allclose(krill, whole.krill[..., :n], rtol=1e-9)


def test_closing_where_penguins_feed_spares_them():
    def spared(plan):
        fished, unfished = (run(plan, tonnes=t).predators[YEARS - 1, 1, 6] for t in (3e5, 0))
        return fished / unfished

    plan = partly_closed(foraging_share=0.6)
    assert_allclose(run(plan, tonnes=3e5).yearly[0], 3e5 * historical_shares())
    assert spared("catch") < spared(plan) < 1
