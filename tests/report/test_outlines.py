"""Reading SSMU outlines from GeoJSON."""

import json

import numpy as np
import pytest
from support import shared

from kpfm_jax import InputError, load_scenario
from kpfm_jax.files import geojson
from kpfm_jax.files.outlines import load_outlines
from kpfm_jax.report.geography import outlined

NAMES = {1: "Île Nord", 2: "South"}
SQUARE = [[-60, -62], [-58, -62], [-58, -60], [-60, -60], [-60, -62]]


def feature(coordinates=(SQUARE,), kind="Polygon", **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties or {"n": "South"}, "geometry": geometry}


def collection(*features, **more):
    return json.dumps(
        {"type": "FeatureCollection", "features": features} | more, ensure_ascii=False
    )


@pytest.fixture
def load(tmp_path):
    def from_text(content, encoding="utf-8"):
        path = tmp_path / "ssmus.geojson"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return load_outlines(path, NAMES)

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_features_are_matched_by_the_property_that_names_most(load, encoding):
    text = collection(
        feature(neighbour="South", label="ÎLE NORD", area=2),
        feature([[SQUARE], [SQUARE]], "MultiPolygon", label="south", area=1),
        feature([[[*point, 0] for point in SQUARE]], label="South"),
        feature([0, 0], "Point", label="Station"),
    )
    found = load(text, encoding)
    assert {area: len(own) for area, own in found.polygons.items()} == {1: 1, 2: 3}
    assert found.in_degrees
    assert found.polygons[2][2][0].tolist() == SQUARE


@pytest.mark.parametrize("properties", [{"area": 2}, {"SSMU": 2.0}, {"anything": "SSMU 2"}])
def test_features_may_be_numbered(load, properties):
    assert list(load(collection(feature(**properties))).polygons) == [2]


def test_another_projection_is_kept_as_it_is(load):
    ring = (1e4 * np.array(SQUARE)).tolist()
    found = load(collection(feature([ring]), crs={"properties": {"name": "EPSG:3031"}}))
    assert not found.in_degrees
    assert found.polygons[2][0][0].tolist() == ring


def test_a_name_s_point_is_not_in_a_hole(load):
    hole = [[-59.6, -61.6], [-58.4, -61.6], [-58.4, -60.4], [-59.6, -60.4]]
    x, y = outlined(load(collection(feature([SQUARE, hole])))).centres[2]
    assert 0.6 <= max(abs(x + 59), abs(y + 61)) <= 1


def test_ccamlr_s_outlines_come_out_on_its_stated_boundaries():
    areas = load_scenario("ms").area_table().set_index("area")
    found = load_outlines(shared("observations/ssmu_polygons.geojson"), areas["name"].to_dict())
    assert sorted(found.polygons) == list(range(1, 16))
    # Subarea 48.3, whose pelagic SSMU is 13, spans 50°W to 30°W and 57°S to 50°S.
    edge = found.polygons[13][0][0]
    assert [*edge.min(axis=0), *edge.max(axis=0)] == pytest.approx([-50, -57, -30, -50], abs=0.002)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1, column 1: this is not valid JSON"),
        ('{"features": [\n{]}', "line 2, column 2"),
        ("[]", "not a GeoJSON FeatureCollection"),
        ('{"type": "Topology"}', "not a GeoJSON FeatureCollection"),
        ("[" * 200_000, "nested too deeply"),
        (b"PK\x03\x04", "shapefile, GeoPackage or zip"),
        (collection(feature(id=1, label="West")), r"\(Île Nord, South\).*properties: id, label"),
        (collection(feature([0, 0], "Point")), r"feature 1 \(South\): its geometry is Point"),
        (collection(feature(None)), "not lists of points"),
        (collection(feature([])), "hold no polygons"),
        (collection(feature(SQUARE)), "three or more points"),
        (collection(feature([SQUARE[:2]])), "three or more points"),
        (collection(feature([[*SQUARE, ["west", 1]]])), "three or more points"),
        (collection(feature([[*SQUARE, [None, 1]]])), "finite numbers"),
        (collection(feature([[*SQUARE, [10**400, 1]]])), "finite numbers"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_mistakes_are_named(load, content, message):
    with pytest.raises(InputError, match=f"ssmus.geojson.*{message}"):
        load(content)


@pytest.mark.parametrize(("limit", "message"), [("FEATURES", "features"), ("POINTS", "points")])
def test_limits(load, monkeypatch, limit, message):
    monkeypatch.setattr(geojson, f"MAX_{limit}", 1)
    with pytest.raises(InputError, match=f"over 1 {message}"):
        load(collection(feature(), feature()))
