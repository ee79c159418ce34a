"""What `update` is given, and the option `recent`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EXAMPLES, kpfm, shared, told

import kpfm_jax as model
from kpfm_jax.analyses.update.evidence import gather
from kpfm_jax.analyses.update.hindcasts import skill_table
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.fingerprint import content_hash


def counts():
    rows = [
        (f"{name} {colony}", "penguins", name, 2, year, size * colony)
        for name, size in (("adelie", 100), ("gentoo", 300), ("macaroni", 5))
        for colony in (1, 2)
        for year in range(1990, 2027, 4)
    ]
    return pd.DataFrame(rows, columns=["series", "group", "species", "area", "year", "value"])


def test_stocks_split_by_their_counts_and_counts_displace_benchmarks():
    settings = UpdateSettings()
    problem = gather(None, [counts()], settings).problem(settings)
    assert problem.scenario.stock_names[7:9] == (
        ("penguins", 2, "adelie"),
        ("penguins", 2, "gentoo"),
    )
    assert_allclose(problem.scenario.parameters.start_value[7:9], np.array([0.25, 0.75]) * 241_540)
    assert problem.left_out.groupby("source").size().to_dict() == {"benchmarks": 2, "table": 20}


def test_later_catches_are_the_published_totals_unless_a_year_is_given():
    own = pd.DataFrame({"year": [2015, 2018], "area": 5, "season": 2, "catch_t": [1.0, 7.0]})
    evidence = gather(None, [counts()], UpdateSettings(catches=own, last_year=2028))
    tonnes = evidence.scenario.recorded_catch_t.reshape(-1, 2, 15)[2016 - 1970 :]
    theirs = pd.read_csv(shared("tables/recent_catches.csv"))
    expected = [*theirs["area_48_t"].mask(theirs["year"] == 2018, 7), 620_000, 620_000]
    assert_allclose(tonnes.sum(axis=(1, 2)), expected)
    assert tonnes[0, :, :8].sum() == pytest.approx(theirs["subarea_48_1_t"][0])
    assumed = [year for year, status in evidence.catch_statuses.items() if status == "assumed"]
    assert assumed == [2021, 2022, 2023, 2026, 2027, 2028]


def test_a_history_with_no_catches_says_so():
    assert "unfished before 2016" in told(gather, None, [counts()], UpdateSettings())[1]


def test_nothing_after_a_cut_reaches_what_is_fitted():
    def fitted(table, later_catch_t):
        catches = pd.DataFrame({"year": [2000, 2006], "area": 5, "catch_t": [9, later_catch_t]})
        settings = UpdateSettings(catches=catches)
        problem = gather(None, [table, "synoptic"], settings).until(2005).problem(settings)
        assert problem.rows["year"].max() <= 2005 == problem.scenario.last_year
        return content_hash(problem.density, problem.colonies, problem.colony_sizes)

    table = counts()
    later, earlier = table["year"] > 2005, table["year"] == 2002
    newcomer = table[later].assign(species="chinstrap", series=table["series"] + " new")
    changed = pd.concat([table.assign(value=table["value"].mask(later, 1e5)), newcomer])
    assert fitted(changed, 1e5) == fitted(table, 1)
    assert fitted(table.assign(value=table["value"].mask(earlier, 50)), 1) != fitted(table, 1)


def test_skill_is_the_ratio_of_mean_log_errors_and_the_share_inside():
    rows = pd.DataFrame({"value": [100, 100], "median": [200, 100], "last_count": [25, 400]})
    rows = rows.assign(cut=2005, group="seals", species="", low=[150, 50], high=300)
    table = skill_table(rows)
    assert list(table["group"]) == ["seals", "all"]
    assert_allclose(table[["counts", "mase", "coverage"]], [[2, 0.25, 0.5]] * 2)


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ([], "nothing to fit"),
        (["--data", EXAMPLES], "has no counts.csv"),
        (["--targets", "annual"], "not observations"),
        (
            ["--targets", EXAMPLES / "simulated_counts.csv", "--hindcast", "1900"],
            "nothing to hindcast",
        ),
        (["ms", "--targets", "benchmarks", "--mu", "0.1"], "has its own movement"),
        (["ms", "ns"], "one scenario"),
        (["--transitions", "20", "--draws", "50"], "cannot be kept"),
    ],
)
def test_a_mistake_is_told_before_any_fitting(arguments, problem, tmp_path):
    done = kpfm("update", *arguments, "--out", tmp_path)
    assert done.status == 2
    assert problem in done.err


def test_recent_sets_the_places_and_the_seasons():
    theirs = pd.read_csv(shared("tables/recent_shares.csv")).set_index(["area", "season"])["share"]
    projected = model.project("ms", "recent", tonnes=620_000, deterministic=True)
    for run in (projected, model.simulate("ms", "recent", tonnes=620_000)):
        ours = run.catch.query("step <= 2").set_index(["area", "season"])["allocated_t"]
        assert_allclose(ours, 620_000 * theirs.reindex(ours.index, fill_value=0) / theirs.sum())


def test_recent_is_refused_for_other_ssmus():
    with pytest.raises(model.InputError, match="15 usual SSMUs"):
        model.project(EXAMPLES / "nine_units", "recent", tonnes=1)
