"""Loading, checking, saving and converting scenarios."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import typer
from files.helpers import (
    EXAMPLE,
    assert_same,
    bundled,
    example_copy,
    examples,
    joined,
    replace_in,
    split,
    write,
    write_workbook,
)
from hypothesis import given
from hypothesis import strategies as st
from support import small_scenario
from typer.testing import CliRunner

from kpfm_jax.cli.scenarios import check, convert
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.folder import writer as folder_writer
from kpfm_jax.files.folder.layout import COLUMNS
from kpfm_jax.files.scenarios.filling import axis_sizes
from kpfm_jax.files.scenarios.sources import (
    BUNDLED,
    check_scenario,
    load_scenario,
    load_scenarios,
    save_scenario,
)
from kpfm_jax.models.drivers import Driver
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters, shape_of
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import GROUPS, Area, Monitor, Stock

NAMES = st.sampled_from(["A", "Île d'été", '=SUM(1;"2")', "-x, y", "KRILL", "48.1", "'@a", "Year"])


@st.composite
def scenarios(draw):
    n, boundaries, seasons = draw(
        st.tuples(st.integers(1, 3), st.integers(0, 2), st.integers(1, 3))
    )
    homes = st.tuples(st.integers(0, 3), st.integers(1, n))
    stocks = tuple(
        Stock(GROUPS[group], area, draw(st.integers(1, 9)), draw(st.booleans()))
        for group, area in sorted(draw(st.sets(homes, min_size=1, max_size=4)))
    )
    degrees = st.none() | st.floats(-90, 90)
    areas = tuple(
        Area(
            draw(NAMES),
            draw(st.sampled_from(["coastal", "oceanic", "ssmu"])) if index < n else "boundary",
            *draw(st.tuples(st.sampled_from([None, "48.1", "58.4.1", "=a"]), degrees, degrees)),
        )
        for index in range(n + boundaries)
    )
    steps, rows = (seasons * draw(st.integers(1, 3)) for _ in range(2))
    sizes = axis_sizes(
        areas=len(areas), ssmus=n, seasons=seasons, stocks=len(stocks), steps=steps, rows=rows
    )
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    values = {name: random.uniform(0.01, 0.99, shape_of(name, sizes)) for name in DECLARED}
    for name in ("speak", "rpeak", "area_m2", "boundary_krill"):
        values[name] *= 10.0 ** random.integers(3, 20)
    for name in ("alpha", "krill_alpha", "krill_beta", "phi", "jphi", "movement"):
        values[name] *= random.integers(0, 2, values[name].shape)
    values["environment"] -= 0.5
    monitor = Monitor(stocks[0].area, stocks[0].group, seasons, 5, "seq(5, 45)", 1.125, 0.0)
    return Scenario(
        "random",
        areas,
        stocks,
        draw(st.sampled_from([("winter", "summer", "=x"), ("1", "2", "3")]))[:seasons],
        draw(st.integers(1, seasons)),
        draw(st.sampled_from([1, 1970, 2011])),
        draw(st.integers(1, 4)),
        Parameters(**values),
        draw(st.sampled_from([(), (monitor,)])),
        draw(st.integers(1, 4)),
    )


@pytest.mark.parametrize("name", ["saved", "saved.txt"])
@examples(30)
@given(scenario=scenarios())
def test_any_scenario_survives_saving(tmp_path, name, scenario):
    path = tmp_path / name
    if path.suffix:  # A Foosa file has no place for it, and refuses it.
        scenario = scenario.with_parameters(local_depletion=np.zeros(scenario.n_ssmus))
    save_scenario(scenario, path, force=True)
    assert_same(load_scenario(path), scenario)
    for file in path.glob("*.csv") if path.is_dir() else [path]:
        rows = split(file.read_text(encoding="utf-8"), "," if path.is_dir() else "\t")
        assert not any(re.match(r"[=+@]|-\D", cell) for row in rows for cell in row)


def test_usual_ssmus_with_other_labels_survive_a_foosa_file(tmp_path):
    areas = (Area("APPA"), *bundled().areas[1:])
    scenario = replace(bundled(), areas=areas, first_year=1)
    save_scenario(scenario, tmp_path / "a.txt")
    assert_same(load_scenario(tmp_path / "a.txt"), scenario)


def test_what_foosa_cannot_hold_goes_only_into_a_folder(tmp_path):
    fished = replace(small_scenario(), recorded_catch_t=np.arange(540.0).reshape(60, 9))
    extinct = small_scenario().with_parameters(start_value=np.arange(12))
    for scenario in (fished, extinct):
        save_scenario(scenario, tmp_path / "a", force=True)
        assert_same(load_scenario(tmp_path / "a"), scenario)
        with pytest.raises(InputError, match="folder"):
            save_scenario(scenario, tmp_path / "a.txt")


@pytest.mark.parametrize("source", [*BUNDLED, EXAMPLE])
def test_shipped_scenarios_are_clean(source):
    findings = check_scenario(source)
    assert findings.errors == findings.warnings == []


def test_names(tmp_path, monkeypatch):
    assert [scenario.name for scenario in load_scenarios(None)] == list(BUNDLED)
    assert [scenario.name for scenario in load_scenarios("NS")] == ["ns"]
    for sources, message in (
        ([small_scenario(), EXAMPLE], "Two scenarios"),
        (replace(small_scenario(), name="All"), "'all'"),
        ("mss", "no scenario 'mss'"),
        (tmp_path, "no scenario.toml"),
        (EXAMPLE / "areas.csv", "not a Foosa file"),
    ):
        with pytest.raises(InputError, match=message):
            load_scenarios(sources)
    monkeypatch.chdir(tmp_path)
    save_scenario(small_scenario(), "ms")
    assert load_scenario("./ms").n_ssmus == 9
    with pytest.raises(InputError, match="both a bundled scenario and a scenario folder"):
        load_scenario("ms")


def test_tables_may_be_reordered_european_or_workbooks(tmp_path):
    folder = example_copy(tmp_path)
    for path in folder.glob("*.csv"):
        header, *rows = [row[::-1] for row in split(path.read_text())]
        if path.stem in ("stocks", "forcing"):
            write_workbook(path.with_suffix(".xlsx"), Sheet=[header, *rows[::-1]])
            path.unlink()
        else:
            rows = [[cell.replace(".", ",") for cell in row] for row in rows[::-1]]
            write(path, joined([["Title"], [cell.upper() for cell in header], *rows], ";"))
    assert_same(load_scenario(folder), small_scenario())


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("scenario.toml", "format_version = 1", "format_version = 99", "line 3.*Upgrade"),
        ("scenario.toml", "first_season", "first_saeson", "Did you mean 'first_season'"),
        ("scenario.toml", "krill_age = 2", "krill_age = 0", "krill_age.*from 1"),
        ("areas.csv", "2,JOIN", "1,JOIN", "line 3.*same thing as line 2"),
        ("areas.csv", "JOIN,coastal", "JOIN,boundary", "line 4.*SSMUs first"),
        ("areas.csv", ",0.95,", ",95,", "line 2, column available_fraction.*from 0 to 1"),
        ("areas.csv", ",1,1,1,1,1\n", ",0,0,0,0,1\n", "line 2.*0 for every predator"),
        ("stocks.csv", "whales,5", "whales,BS", "line 3.*same thing as line 2"),
        ("stocks.csv", "jphi", "jhpi", "Did you mean 'jphi'"),
        ("krill.csv", "1,winter,0.15,0,,\n", "", "no row for SSMU 1 in season winter"),
        ("krill.csv", "1,winter,0.15,0,", "1,winter,0.15,9,", "line 3, column krill_beta"),
        ("stock_seasons.csv", "0.03,0,0", "0.03,1,0", "column survival_switch.*below 1"),
        ("stock_seasons.csv", "0.11,6000.0", "0.11,2.7", "column speak.*no recruitment curve"),
        ("stock_seasons.csv", "summer,0.03,0,0,0.11", "summer,0.03,0,0,999", "rpeak.*above alpha"),
        ("foraging.csv", "whales,3", "seals,3", "line 2.*no seals in SSMU 3"),
        ("movement.csv", "summer,1,8", "summer,1,12", "line 2, column to"),
        ("forcing.csv", "\n2024,winter", "\n# 2024,winter", "season winter of year 2024"),
        ("forcing.csv", "boundary_krill_11", "note", "no column for area 11"),
        ("catch_timing.csv", "\n1,winter", "\n2,winter", "season winter of year 1"),
    ],
)
def test_folder_mistakes_are_named(tmp_path, file, old, new, message):
    folder = example_copy(tmp_path)
    replace_in(folder / file, old, new)
    with pytest.raises(InputError, match=f"{file}.*{message}"):
        load_scenario(folder)


@examples(40)
@given(
    st.sampled_from(sorted(path.name for path in EXAMPLE.iterdir())),
    st.floats(0, 1),
    st.integers(0, 400),
    st.sampled_from(["", ",", "\n", '"', "-", "1e308", "0", "boundary", "\x00", "é"]),
)
def test_checking_a_damaged_folder_never_raises(tmp_path, file, where, length, insert):
    folder, text = example_copy(tmp_path), (EXAMPLE / file).read_text()
    start = int(where * len(text))
    write(folder / file, text[:start] + insert + text[start + length :])
    findings = check_scenario(folder)
    assert all(str(folder) in message for message in findings.errors + findings.warnings)


@pytest.mark.parametrize("name", DECLARED)
def test_every_parameter_is_validated(name):
    scenario = small_scenario().with_driver(Driver("ice", "krill_weight"), 0.1)
    values, allowed = getattr(scenario.parameters, name), DECLARED[name].range
    for wrong in (np.nan, allowed.low - 0.5, allowed.high + 0.5):
        changed = values.copy()
        changed.flat[-1] = wrong
        with pytest.raises(InputError, match=f"{name} .*must be {allowed.words}"):
            load_scenario(scenario.with_parameters(**{name: changed}))
    with pytest.raises(InputError, match=r"shape|whole years"):
        load_scenario(scenario.with_parameters(**{name: values[..., :-1]}))


def test_stocks_built_in_python_are_validated():
    first, *rest = small_scenario().stocks
    with pytest.raises(InputError, match="each stock once"):
        load_scenario(replace(small_scenario(), stocks=(rest[0], *rest)))
    # Whales eat nothing in winter, so no number of them has the demand given.
    as_demand = replace(small_scenario(), stocks=(replace(first, starts_as_demand=True), *rest))
    assert load_scenario(as_demand) is as_demand
    with pytest.raises(InputError, match="eats nothing in the first season"):
        load_scenario(replace(as_demand, first_season=2))


def test_saving_is_whole_or_not_at_all(tmp_path, monkeypatch):
    folder = example_copy(tmp_path)
    write(folder / "notes.md", "mine")
    with pytest.raises(InputError, match="--force"):
        save_scenario(bundled(), folder)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(folder_writer, "write_text", full_disk)
        for destination in (folder, tmp_path / "new"):
            with pytest.raises(InputError, match="No space"):
                save_scenario(bundled(), destination, force=True)
    assert [*tmp_path.iterdir(), *folder.glob(".*")] == [folder]
    assert_same(load_scenario(folder), small_scenario())
    save_scenario(bundled(), folder, force=True)
    assert_same(load_scenario(folder), bundled())
    assert (folder / "notes.md").read_text() == "mine"


def command(*arguments):
    app = typer.Typer()
    app.command()(check)
    app.command()(convert)
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_check_lists_everything_and_fails_only_on_errors(tmp_path):
    folder = example_copy(tmp_path)
    replace_in(folder / "areas.csv", "50000000000", "50000")
    replace_in(folder / "foraging.csv", "0.8", "0.08")
    replace_in(folder / "catch_timing.csv", "0.7", "0.2")
    result = command("check", folder)
    assert result.exit_code == 0
    for words in ("km²", "sums to 0.28", "sums to 0.5 a year", "no errors, 3 warnings"):
        assert words in result.stdout
    replace_in(folder / "krill.csv", "0.15", "some")
    replace_in(folder / "stocks.csv", "1500", "-1500")
    replace_in(folder / "movement.csv", "movement", "rate")
    result = command("check", folder)
    assert result.exit_code == 2
    assert "3 errors, 3 warnings" in result.stdout
    with pytest.raises(InputError, match="2 more problems; `kpfm check"):
        load_scenario(folder)


def test_convert_applies_parameters(tmp_path):
    table = write(tmp_path / "parameters.csv", "group,area,rpeak\nwhales,BS,400\n")
    assert command("convert", EXAMPLE, tmp_path / "a.txt", "--parameters", table).exit_code == 0
    assert load_scenario(tmp_path / "a.txt").parameters.rpeak[0, 0] == 400


def test_the_manual_lists_every_column():
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    assert [name for names in COLUMNS.values() for name in names if f"`{name}`" not in manual] == []
