"""Targets that are not what they seem: another animal, other units, or unlike surveys."""

import pandas as pd
import pytest
from support import told

import kpfm_jax as kpfm
from kpfm_jax.inference.optimise.descent import Descent
from kpfm_jax.inference.optimise.objectives import B2Objective
from kpfm_jax.inference.optimise.search import search
from kpfm_jax.inference.problem import problem_for
from kpfm_jax.inference.settings import FitSettings
from kpfm_jax.inference.targets.loading import load_targets
from kpfm_jax.models.kpfm.model import Kpfm

NS = kpfm.load_scenario("ns")
COUNTS = {"series": "Cove", "group": "penguins", "area": 3, "value": [800, 900]}
# SSMU 7 has 35,322 km² of sea.
BIOMASS = {"series": "Grid", "group": "krill", "kind": "biomass", "area": 7, "value": [2e6, 1e6]}


def read(columns, by_species=True):
    """The usable rows of a table of two years, beside the benchmarks; and what is told."""
    sources = [pd.DataFrame({"year": [1990, 2000]} | columns), "benchmarks"]
    found, said = told(load_targets, sources, NS, None, by_species)
    return found.rows.query("source == 'table'"), said


@pytest.mark.parametrize(
    ("group", "name", "species"),
    [
        ("penguins", "Adélie penguin, Pygoscelis adeliae (Hombron & Jacquinot, 1841)", "adelie"),
        ("penguins", "P. antarcticus", "chinstrap"),
        ("penguins", "Pygoscelis_antarctica", "chinstrap"),
        ("penguins", "Pygoscelis papua ellsworthi", "gentoo"),
        ("penguins", "Southern gentoo (King George Island)", "gentoo"),
        ("penguins", "Pygoscelis spp.", ""),
        ("penguins", "Adelie and chinstrap", ""),
        ("seals", "Antarctic fur seal (Arctocephalus gazella)", ""),
        ("whales", "all baleen whales", ""),
        ("krill", "Euphausia superba Dana, 1850", ""),
    ],
)
def test_a_species_is_known_by_any_of_its_names(group, name, species):
    area = 1 if group == "whales" else 3
    rows, said = read(COUNTS | {"group": group, "species": name, "area": area})
    assert (list(rows["species"]), said) == ([species] * 2, "")


@pytest.mark.parametrize("by_species", [True, False])
@pytest.mark.parametrize(
    ("columns", "why"),
    [
        ({"species": "Aptenodytes forsteri"}, "is not among the model's penguins"),
        ({"species": "King penguin"}, "is not among the model's penguins"),
        ({"series": "SNOW-EMPE"}, "is not among the model's penguins"),
        ({"species": "gentu"}, "not recognised. For penguins, the model knows adelie, chinstrap"),
        ({"group": "seals", "species": "Weddell"}, "is not among the model's seals"),
        ({"group": "seals", "species": "Subantarctic fur seal"}, "is not among the model's seals"),
        ({"group": "whales", "area": 1, "species": "minke whale"}, "cannot stand for"),
        ({"group": "fish", "species": "mackerel icefish"}, "cannot stand for"),
        ({"group": "krill", "species": "Thysanoessa macrura"}, "is not among the model's krill"),
    ],
)
def test_another_animal_is_left_out_and_named(columns, why, by_species):
    rows, said = read(COUNTS | columns, by_species)
    assert rows.empty
    assert why in said


def test_two_species_at_one_colony_are_not_merged_where_penguins_stay_whole():
    both = {"year": [1990, 2000] * 2, "species": ["ADPE", "ADPE", "GEPE", "GEPE"]}
    rows, _ = read(COUNTS | both | {"value": [800, 900, 20, 30]}, by_species=False)
    assert rows.groupby("series")["value"].sum().tolist() == [1700, 50]


@pytest.mark.parametrize(
    ("columns", "problem"),
    [
        ({"value": [2, 1]}, "row 1: a biomass of 2 t, or 5.7e-05 g/m² .* far too little"),
        ({"value": [2e9, 1e9]}, "more than any sea holds"),
        ({"kind": "density", "value": [2e6, 1e6]}, "more than any sea holds"),
        ({"se": 0.2}, "column se: this error of 2e.06 is a CV of 1e-07"),
        ({"variance": 0.04}, "is a CV of 1e-07"),
        ({"low": [2e6 - 1, 1e6 - 1], "high": [2e6 + 1, 1e6 + 1]}, "column low: .* is a CV of"),
    ],
)
def test_an_impossible_survey_or_error_is_refused(columns, problem):
    with pytest.raises(kpfm.InputError, match=problem):
        read(BIOMASS | columns)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        (BIOMASS | {"value": [2000, 1000]}, "0.057 g/m² over its SSMUs, is typical of Grid"),
        (BIOMASS | {"kind": "density", "value": [0.05, 0.03]}, "Check the units"),
        (BIOMASS | {"cv_percent": 0.25}, "column cv_percent: this error is a CV of 0.0025"),
        (BIOMASS | {"cv": 1e-9}, "is a CV of 1e-09"),
        (COUNTS | {"se": 0.08}, "column se: this error is a CV of 0.0001"),
        (COUNTS | {"sd": 8000}, "is a CV of 10"),
        (COUNTS | {"value": [1.15, 0.7]}, "0.7 to 1.15, are not counts"),
        (COUNTS | {"value": [61.5, 48.2], "kind": "abundance"}, "are not counts"),
        (BIOMASS | {"year": 1990, "leg": ["a", "b"]}, "2 times (Grid in 1990), and they differ in"),
        (BIOMASS | {"year": 1990, "value": 1e6, "stratum": ["N", "S"]}, "add them up"),
        (BIOMASS | {"year": 1990, "kind": "density", "value": [90, 9]}, "up to 10 times"),
    ],
)
def test_an_unlikely_value_or_error_is_named(columns, warning):
    assert warning in read(columns)[1]


@pytest.mark.parametrize(
    "columns",
    [BIOMASS | {"se": 3e5}, COUNTS | {"value": [3, 5]}, COUNTS | {"value": [800.5, 900.3]}],
)
def test_ordinary_values_give_no_warning(columns):
    assert read(columns)[1] == ""


def test_where_an_index_has_any_scale_only_the_smallest_are_suspect():
    assert read(COUNTS | {"value": [61.5, 48.2]}, by_species=False)[1] == ""
    assert "are not counts" in read(COUNTS | {"value": [1.15, 0.7]}, by_species=False)[1]


@pytest.mark.parametrize("column", ["cv", "CV (%)", "se"])
def test_an_error_with_a_per_cent_sign_is_that_share_of_the_value(column):
    rows, said = read(BIOMASS | {column: "30%"})
    assert (list(rows["cv"]), said) == ([0.3, 0.3], "")


def test_a_huge_objective_still_has_a_best_fit():
    problem = problem_for(Kpfm(NS), ["benchmarks"], FitSettings())

    class Huge(B2Objective):
        def descend(self, start, search_range, near=False):
            return Descent(start, 1e20, True)

    found = search(Huge(problem), starts=1, seed=0)
    assert (found.best.value, found.agreeing(Huge(problem))) == (1e20, 1)
