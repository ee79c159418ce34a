"""What `update` is given, and the option `recent`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import EXAMPLES, kpfm, shared, told

import kpfm_jax as model
from kpfm_jax.analyses.data.sources import KRILL
from kpfm_jax.analyses.update.evidence import gather
from kpfm_jax.analyses.update.poor_fits import poor_fits
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.core.fingerprint import content_hash
from kpfm_jax.files.scenarios.extension import extend_history
from kpfm_jax.inference.state_space.stocks import placed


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
    problem = gather(None, [counts()], settings).problem()
    assert problem.scenario.stock_names[7:9] == (
        ("penguins", 2, "adelie"),
        ("penguins", 2, "gentoo"),
    )
    starts = problem.scenario.parameters.start_value[7:9]
    assert_allclose(starts, np.array([0.25, 0.75]) * 241_540)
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


def gathered(*targets, scenario=None, **settings):
    return told(gather, scenario, [*targets] or [counts()], UpdateSettings(**settings))


def yearly_t(evidence):
    tonnes = evidence.scenario.recorded_catch_t.reshape(evidence.scenario.n_years, -1).sum(axis=1)
    return dict(enumerate(tonnes, start=1970))


@pytest.mark.parametrize("when", [{}, {"season": "winter"}, {"month": 5}])
def test_a_stated_catch_of_zero_is_kept(when):
    closed = pd.DataFrame({"year": [2017], "area": 10, "catch_t": 0} | when)
    evidence, said = gathered(catches=closed)
    assert [yearly_t(evidence)[year] for year in (2016, 2017)] == pytest.approx([260_149, 0])
    assert 2017 not in evidence.catch_statuses
    assert "2017 has 0 t in place of 236,938 t" in said


def test_a_zero_in_a_scenarios_own_record_is_kept():
    catches = pd.DataFrame({"year": [2016, 2017], "area": 10, "catch_t": [0, 5]})
    evidence, _ = gathered(scenario=extend_history(model.load_scenario("ns"), 0, None, catches))
    assert [yearly_t(evidence)[year] for year in (2016, 2017, 2018)] == pytest.approx(
        [0, 5, 312_731]
    )


def test_a_year_that_a_table_only_begins_keeps_its_total():
    months = pd.DataFrame({"year": 2017, "month": [3, 12], "area": 10, "catch_t": [9e4, 700]})
    evidence, said = gathered(catches=months)
    assert [yearly_t(evidence)[year] for year in (2017, 2018)] == pytest.approx([9e4, 312_731])
    assert "2018 (700 t of 312,731 t)" in said
    assert "2017 has 90,000 t in place of 236,938 t" in said


def test_forcing_does_not_move_today_and_says_what_it_replaces():
    forcing = pd.DataFrame({"year": [2020, 2040], "environment": [0.0, -2.0]})
    evidence, said = gathered(forcing=forcing)
    assert evidence.scenario.last_year == evidence.still.last_year == 2026
    assert_allclose(evidence.scenario.parameters.environment[[99, 100, -1]], [-0.6931, 0, 0], 1e-3)
    assert "1 row is not used (row 2): the history ends in 2026" in said
    assert "0.00 in place of -0.69, which multiplies krill recruitment by 2." in said
    assert "holds for the whole of any projection" in said


def test_macaronis_alone_are_not_taken_for_the_penguins_of_the_peninsula():
    macaronis = counts().query("species == 'macaroni'")
    evidence, _ = gathered(macaronis, macaronis.assign(area=14), benchmarks=False)
    rows = placed(evidence.rows, evidence.scenario, by_species=True)
    assert set(rows["area"][rows["reason"] == ""]) == {14}


def test_an_old_data_folder_opens_and_is_told_of_after_the_users_own_tables(tmp_path):
    counts().assign(value=lambda table: table["value"].mask(table["year"] == 1990, 0)).to_csv(
        tmp_path / "counts.csv", index=False
    )
    (tmp_path / "krill.csv").write_text("series,group,area,year,value\nBox,krill,7,2001,40\n")
    (tmp_path / "catches.csv").write_text("year,area,catch_t\n2001,5,100\n")
    (tmp_path / "data_rows.csv").write_text(f"file,reason,rows\n{KRILL.file},used,194\n")
    evidence, said = gathered(counts().assign(area=5, observer="A"), data=tmp_path)
    assert "krill.csv" in set(evidence.rows["source"])
    assert "The fit lacks pups at Bird Island, " in said
    assert said.index("'observer'") < said.index("`kpfm data` again") < said.index("zero count")


@pytest.mark.parametrize(
    ("kind", "factors", "residuals", "is_poor"),
    [
        ("density", [3, 1 / 4, 2, 1], [1.5, -2, 1, 0], False),
        ("biomass", [9, 9], [4, 4], True),
        ("index", [30, 1 / 30], [2.5, -2.5], False),
        ("index", [2, 1 / 2], [4, -4], True),
        ("index", [1, 1, 1000], [0, 0, 3], True),
        ("index", [20, 1 / 20, 20, 1 / 20], [1, -1, 1, -1], True),
    ],
)
def test_a_series_is_poorly_fitted_by_its_sds_or_its_factors(kind, factors, residuals, is_poor):
    rows = pd.DataFrame({"year": range(2000, 2000 + len(factors)), "kind": kind, "stock": 1})
    rows = rows.assign(source="a", series="s", given_series="s", group="seals", species="", area=3)
    misfits = pd.DataFrame({"log_error": np.log(factors), "residual": residuals})
    assert len(poor_fits("present", rows, misfits, ())) == is_poor


def test_a_history_with_no_catches_says_so():
    assert "unfished before 2016" in told(gather, None, [counts()], UpdateSettings())[1]


def test_nothing_after_a_cut_reaches_what_is_fitted():
    def fitted(table, later_catch_t):
        catches = pd.DataFrame({"year": [2000, 2006], "area": 5, "catch_t": [9, later_catch_t]})
        settings = UpdateSettings(catches=catches)
        census = pd.DataFrame({"group": ["penguins"], "area": "2 3", "year": 2006})
        census = census.assign(kind="abundance", value=1e5 + later_catch_t)
        problem = gather(None, [table, census, "synoptic"], settings).until(2005).problem()
        assert problem.rows["year"].max() <= 2005 == problem.scenario.last_year
        return content_hash(problem.density, problem.colonies, problem.colony_sds)

    table = counts()
    later, earlier = table["year"] > 2005, table["year"] == 2002
    newcomer = table[later].assign(species="chinstrap", series=table["series"] + " new")
    changed = pd.concat([table.assign(value=table["value"].mask(later, 1e5)), newcomer])
    assert fitted(changed, 1e5) == fitted(table, 1)
    assert fitted(table.assign(value=table["value"].mask(earlier, 50)), 1) != fitted(table, 1)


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
        (["--hypothesis", "retension"], "retention"),
        (["retention"], "give it with --hypothesis"),
        (["--hypothesis", "performance", "--targets", "synoptic"], "give that with --data"),
        (["--placebo-years", "5"], "without `local_depletion`"),
        (["--compare", "no-link"], "without `hindcast`"),
        (["--compare", "reference", "--hindcast", "2005"], "or the one that is fitted"),
        (["ms", "--hypothesis", "retention"], "has its own movement"),
        (["--transitions", "20", "--draws", "50"], "cannot be kept"),
    ],
)
def test_a_mistake_is_told_before_any_fitting(arguments, problem, tmp_path):
    done = kpfm("update", *arguments, "--out", tmp_path)
    assert done.status == 2
    assert problem in done.err


@pytest.mark.parametrize("given", ["present", "results", "results/posterior_present.nc"])
def test_diagnose_says_how_to_examine_an_update(given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "posterior_present.nc").touch()
    done = kpfm("diagnose", given, "--out", "out")
    assert done.status == 2
    assert "kpfm update --hindcast" in " ".join(done.err.split())


def test_recent_sets_the_places_and_the_seasons():
    theirs = pd.read_csv(shared("tables/recent_shares.csv")).set_index(["area", "season"])["share"]
    projected = model.project("ms", "recent", tonnes=620_000, deterministic=True)
    for run in (projected, model.simulate("ms", "recent", tonnes=620_000)):
        ours = run.catch.query("step <= 2").set_index(["area", "season"])["allocated_t"]
        assert_allclose(ours, 620_000 * theirs.reindex(ours.index, fill_value=0) / theirs.sum())


def test_recent_is_refused_for_other_ssmus():
    with pytest.raises(model.InputError, match="15 usual SSMUs"):
        model.project(EXAMPLES / "nine_units", "recent", tonnes=1)
