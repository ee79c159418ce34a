"""The page's map, and the public data that it finds beside the results."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from support import shared

import kpfm_jax as kpfm
from kpfm_jax.analyses.update.summaries import past_tables
from kpfm_jax.files.present import bundled_posterior
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.report.explorer.assembly import explorer_of
from kpfm_jax.report.explorer.public_data import public_data
from kpfm_jax.report.geography import equal_area
from kpfm_jax.report.plain_names import SSMUS


def test_the_coast_has_land_where_land_is():
    land = shapely.from_geojson((data_folder() / "coast/scotia_sea.geojson").read_text())
    places = {(-36.9, -54.3): True, (-68.5, -54.3): True, (-65, -70): True, (-62, -58): False}
    assert {place: land.contains(shapely.Point(place)) for place in places} == places


def test_the_projection_keeps_areas_and_has_north_up():
    box = np.array(shapely.box(-70, -66, -30, -50).segmentize(0.05).exterior.coords)
    middle = np.array([-45.0, -60.0])
    on_a_sphere = 40 * np.degrees(np.sin(np.radians(-50)) - np.sin(np.radians(-66)))
    assert shapely.Polygon(equal_area(box, middle)).area == pytest.approx(on_a_sphere, rel=1e-5)
    assert equal_area(middle + 0.01, middle) == pytest.approx([0.005, 0.01], rel=1e-3)


def test_fetched_data_give_outlines_and_counts_with_their_credit(made_up, tmp_path):
    data = kpfm.download_data(shared("observations/published"))
    kpfm.save_results(data, tmp_path / "data")
    risks = made_up.risks(scenario="present", spread=0.1)
    moved = risks["risk"].assign(area=risks["risk"]["area"] + 2, species="")
    risks["risk"] = moved.assign(species=moved["group"].map({"penguins": "gentoo"}).fillna(""))
    history = past_tables(bundled_posterior("present")).present_history
    areas = pd.DataFrame(
        {"area": range(1, 16), "name": [*SSMUS], "longitude": -50, "latitude": -60}
    )
    results = made_up.results(risks, {"areas": areas, "present_history": history})
    (tmp_path / "run").mkdir()
    explorer = explorer_of(results, tmp_path / "run", None)
    assert all(area.outline for area in explorer.chart.areas)
    whole = json.loads(explorer.data)
    assert "MAPPPD" in whole["credit"]
    (model,) = whole["models"]
    years, shown, _ = np.array(model["counts"][0]).T
    pups = data.counts.query("group == 'seals' and year >= 1970")
    assert list(years) == list(pups["year"])
    # Each series keeps its shape, and on average meets the fitted path.
    assert (shown / 1000 - np.log10(pups["value"])).groupby(pups["series"]).std().max() < 0.001
    fitted = history.query("group == 'seals' and area == 3").set_index("year")["median"][years]
    assert (shown / 1000).mean() == pytest.approx(np.log10(fitted).mean(), abs=0.001)


def test_damaged_or_foreign_data_do_not_stop_the_page(tmp_path):
    (tmp_path / "ssmus.geojson").write_text("{")
    assert "not valid JSON" in public_data(tmp_path, dict(enumerate(SSMUS, 1))).trouble
    assert not any(public_data(tmp_path, {1: "North"}))
