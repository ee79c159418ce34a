"""Closures by unit, zone, distance and polygon: against squares, discs and CCAMLR's own areas."""

import json
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
import shapely
from management.runs import assert_same, run
from numpy.testing import assert_allclose
from support import shared, small_scenario, told

import kpfm_jax as kpfm
from kpfm_jax import Plan
from kpfm_jax.analyses.risk.plans import closed_tables
from kpfm_jax.files.geojson import as_geojson, from_epsg_6932
from kpfm_jax.files.protected_areas import Colony, shape_in
from kpfm_jax.management.closures import closed_sea
from kpfm_jax.management.options import Level
from kpfm_jax.management.plans import prepare_plan
from kpfm_jax.models.kpfm.feeding import depleted_density
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.partition import Partition, Split
from kpfm_jax.trials.jobs import GridCell

KM, WEST, SOUTH = 1000.0, -2_700_000.0, 1_400_000.0  # near the Antarctic Peninsula


def box(left, bottom, right, top):
    """In km from the corner of SSMU 1."""
    return shapely.box(WEST + left * KM, SOUTH + bottom * KM, WEST + right * KM, SOUTH + top * KM)


def degrees(x, y):
    return from_epsg_6932(np.array([[WEST + x * KM, SOUTH + y * KM]]))[0]


@pytest.fixture
def on_a_map(tmp_path):
    """Plans on the nine-unit example, whose SSMUs are a row of squares of 100 km."""
    squares = [({"area": n + 1}, box(100 * n, 0, 100 * n + 100, 100)) for n in range(9)]
    (tmp_path / "ssmus.geojson").write_bytes(as_geojson(squares))

    def plan(*closures, **settings):
        stated = []
        for number, closure in enumerate(closures):
            if "polygons" in closure and not isinstance(closure["polygons"], str):
                file, given = tmp_path / f"{number}.geojson", closure["polygons"]
                is_shape = isinstance(given, shapely.Geometry)
                content = as_geojson([({}, given)]) if is_shape else json.dumps(given).encode()
                file.write_bytes(content)
                closure = closure | {"polygons": file}
            stated.append(closure)
        outlines = tmp_path / "ssmus.geojson"
        return Plan("p", option="catch", closures=stated, outlines=outlines, **settings)

    return plan


def tables(plan, scenario=None):
    return closed_tables([GridCell(plan, Level(1.0))], scenario or small_scenario())


def colony(x, y, nests, species="Gentoo penguin"):
    return (species, *degrees(x, y), nests)


def colonies(*rows):
    return pd.DataFrame(rows, columns=["species", "longitude", "latitude", "nests"])


def test_a_polygon_closes_its_share_of_each_ssmu_in_either_projection(on_a_map):
    shape = box(50, 0, 230, 100)
    in_degrees = shapely.transform(shapely.segmentize(shape, 2 * KM), from_epsg_6932)
    for given in (shape, shapely.geometry.mapping(in_degrees)):
        found = tables(on_a_map({"polygons": given})).closures
        assert list(found["area"]) == [1, 2, 3]
        assert_allclose(found["sea_share"], [0.5, 1, 0.3], atol=1e-3)
        assert_allclose(found["catch_share"], found["sea_share"])


def test_closures_that_overlap_close_their_common_part_once(on_a_map):
    summer = {"polygons": box(0, 0, 60, 100), "seasons": "summer", "displaced": "forgone"}
    plan = on_a_map(summer, {"polygons": box(40, 0, 70, 100), "displaced": "forgone"})
    (prepared,) = prepare_plan(plan, Kpfm(small_scenario()), [Level(1.0)])
    partition = prepared.partition
    open_sea = prepared.closures.is_open.reshape(2, -1) * partition.portions()
    assert_allclose((open_sea @ partition.membership.T)[:, 0], [0.3, 0.7])
    assert_allclose(tables(plan).closures["ever_closed_share"], 0.7)


def test_a_disc_has_the_area_of_a_spherical_cap():
    for latitude in (-54, -63, -75):
        cap_km2 = 2 * np.pi * 6371.007**2 * (1 - np.cos(40 / 6371.007))
        # The ellipsoid is a little flatter here than the sphere on which the disc is drawn.
        found = Colony("gentoo", 1, -60, latitude, 1).within(40).area / 1e6
        assert found == pytest.approx(cap_km2, rel=0.01)


def test_feeding_is_spread_evenly_within_each_colonys_range(on_a_map):
    nests = colonies(colony(50, 50, 300), colony(50, 50, 100, "ADPE"), colony(450, 50, 7))
    plan = on_a_map(
        {"colonies_km": 20, "species": "gentoo", "areas": 1},
        colonies=nests,
        foraging_km={"gentoo": 20, "Adélie": 40},
    )
    found = tables(plan)
    assert_allclose(found.closures["sea_share"], [np.pi * 0.2**2], rtol=0.01)
    (row,) = found.closed_feeding.itertuples()
    assert (row.group, row.area) == ("penguins", 1)
    assert row.feeding_share == pytest.approx(0.75 + 0.25 / 4, rel=0.001)


def test_a_stated_catch_share_is_what_the_closure_displaces(on_a_map):
    closure = {"polygons": box(50, 0, 150, 100), "displaced": "forgone"}
    plan = on_a_map(closure | {"catch_share": {1: 0.9}})
    partition = closed_sea(plan, small_scenario()).partition
    assert_allclose(partition.portions("catch_share")[[0, 1, 9, 10]], [0.1, 0.5, 0.9, 0.5])


@pytest.mark.slow
@pytest.mark.parametrize("depletion", [0, 3])
def test_with_no_catch_no_closure_changes_anything(on_a_map, depletion):
    scenario = small_scenario().with_parameters(local_depletion=np.full(9, 1.0 * depletion))
    plan = on_a_map(
        {"colonies_km": 30, "seasons": 1},
        {"polygons": box(40, 0, 330, 60), "catch_share": 0.2, "areas": [2, 3]},
        colonies=colonies(colony(50, 50, 3), colony(95, 20, 2), colony(450, 50, 7)),
    )
    closed, plain = (run(one, 0.0, seed=3, scenario=scenario) for one in (plan, "catch"))
    assert_same(closed, plain)


@pytest.mark.slow
def test_the_displaced_catch_is_reported_and_is_taken_elsewhere(on_a_map):
    plan = on_a_map({"polygons": box(0, 0, 150, 100), "catch_share": 0.9})
    found = kpfm.assess_risk(
        small_scenario(), options=["catch", plan], tonnes=1000, deterministic=True, fishing_years=2
    )
    by_ssmu = found.measures.query("level == 'ssmu'").groupby("option")
    plain, closed = (by_ssmu.get_group(name) for name in ("catch", "p"))
    displaced = plain["mean_catch_t"].to_numpy() * [1, 0.9, *[0] * 7]
    assert_allclose(closed["displaced_t"], displaced)
    assert closed["mean_catch_t"].sum() == pytest.approx(1000)


@pytest.mark.parametrize(("sea", "feeding"), [(0.4, 0.9)])
def test_the_catch_that_stays_meets_a_stock_as_the_closed_form_says(sea, feeding):
    scenario = small_scenario().with_parameters(local_depletion=np.full(9, 2.0))
    model, stocks = Kpfm(scenario), len(scenario.stocks)
    split = Partition(9, (Split(0, sea, (feeding,) * stocks, sea),))
    structure = replace(scenario.structure, local_depletion=True)

    def met(partition, depletion):
        given = scenario.parameters._replace(local_depletion=np.full(9, depletion))
        start = model.origin(structure=structure).start(given, partition)
        rates, krill = start.constants[0], start.state.krill
        attempted = np.eye(len(partition.parents))[0] * 0.1 * whole_krill
        return depleted_density(rates, krill * rates.krill_weight / rates.area_m2, krill, attempted)

    whole_krill = model.projection_start(0, Partition(9)).state.krill[0]
    expected = jax.jit(lambda: met(Partition(9), 2.0 * (1 - feeding) / (1 - sea)))()
    assert_allclose(jax.jit(lambda: met(split, 2.0))(), expected, rtol=1e-10)


BOW_TIE = {"type": "Polygon", "coordinates": [[[-62, -62], [-60, -63], [-60, -62], [-62, -63]]]}
SWAPPED = {"type": "Polygon", "coordinates": [[[-62, -20], [-63, -20], [-63, -21], [-62, -21]]]}


def in_projection(name):
    crs = {"type": "name", "properties": {"name": name}}
    return shapely.geometry.mapping(box(0, 0, 50, 50)) | ({"crs": crs} if name else {})


@pytest.mark.parametrize(
    ("closure", "message"),
    [
        ({"polygons": in_projection("urn:ogc:def:crs:EPSG::3031")}, "in the projection EPSG::3031"),
        ({"polygons": in_projection("")}, "neither in degrees nor in CCAMLR's projection"),
        ({"polygons": BOW_TIE}, r"feature 1: the polygon crosses itself near 62.5°S 61.0°W"),
        ({"polygons": SWAPPED}, r"closes nothing.* lies around 20\.\d°S 62\.\d°W"),
        ({"polygons": box(0, 0, 50, 50), "areas": 4}, "closes nothing.* that it names"),
        ({"polygons": {"type": "FeatureCollection", "features": []}}, "hold no polygons"),
        ({"polygons": box(0, 0, 50, 50), "zones": "north"}, "Unknown name of a feature"),
        ({"polygons": box(0, 0, 50, 50), "catch_share": {2: 1}}, "closes none of it"),
        ({"polygons": box(0, 0, 50, 50), "catch_share": 40}, "a share from 0 to 1"),
        ({"polygons": box(0, 0, 50, 50), "share": 0.5}, "Give one of"),
        ({"polygons": "absent.geojson"}, "absent.geojson"),
        ({"colonies_km": 30}, "give it `colonies`"),
    ],
)
def test_a_mistake_in_a_closure_is_named(on_a_map, closure, message):
    with pytest.raises(kpfm.InputError, match=message):
        closed_sea(on_a_map(closure), small_scenario())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"closures": {"colonies_km": 30}}, "Run `kpfm data`"),
        ({"closures": {"zones": "domain-2"}}, "Unknown zone"),
        ({"closures": {"units": "PB"}}, "Unknown management unit of 2024"),
        ({"closures": [{"units": "BS"}, {"share": 0.5}]}, "partly closed in two ways"),
        ({"closures": {"areas": 1}, "data": "."}, "`data` has no effect"),
    ],
)
def test_a_mistake_in_a_named_area_is_named(settings, message):
    with pytest.raises(kpfm.InputError, match=message):
        closed_sea(Plan("p", option="catch", **settings), kpfm.load_scenario("ns"))


def test_colonies_that_cannot_be_used_are_named(on_a_map):
    rows = colonies(
        colony(50, 50, 9), colony(50, 50, 9, "emperor"), colony(50, 300, 9), colony(50, 50, 0)
    )
    _, said = told(closed_sea, on_a_map({"colonies_km": 9}, colonies=rows), small_scenario())
    assert all(text in said for text in ("the species is not", "over 5 km from", "no nests"))


def test_areas_agree_with_those_that_ccamlr_publishes():
    path = shared("observations/published/CCAMLR_MPA.json")
    for feature in json.loads(path.read_text(encoding="utf-8"))["features"]:
        name, published = (feature["properties"][x] for x in ("GAR_Short_Label", "GAR_Size"))
        km2 = shape_in(path.read_bytes(), path, (name,)).area / 1e6
        assert km2 == pytest.approx(published, rel=0.005), name


def test_the_south_orkneys_area_from_its_legal_text_has_the_published_size(tmp_path):
    corners = [(-41, -61.5), (-44, -61.5), (-44, -62), (-46, -62), (-46, -61.5), (-48, -61.5)]
    polygon = {"type": "Polygon", "coordinates": [[*corners, (-48, -64), (-41, -64)]]}
    assert shape_in(json.dumps(polygon).encode(), tmp_path).area / 1e6 == pytest.approx(
        93_750.79, rel=0.001
    )


@pytest.mark.parametrize("year", [2022, 2024])
def test_a_unit_closes_the_sea_that_it_shares_with_each_ssmu(year):
    plan = Plan("p", option="catch", closures={"units": "Elephant Island", "units_of": year})
    found = tables(plan, kpfm.load_scenario("ns")).closures.set_index("area")["sea_share"]
    published = pd.read_csv(shared("tables/unit_ssmu_overlap.csv"))
    published = published.query("version == @year and unit == 'EI'")
    km2 = found * pd.Series({1: 464_259, 4: 17_466, 6: 29_771, 7: 36_990})
    # CCAMLR cuts its units with a finer coast than that of the SSMUs.
    assert_allclose(km2, published.sort_values("area")["overlap_km2"], rtol=0.025)


@pytest.mark.slow
def test_the_bundled_pieces_are_what_the_public_data_give(tmp_path):
    kpfm.save_results(kpfm.download_data(shared("observations/published")), tmp_path / "data")
    closures = [
        {"zones": "domain-1-general"},
        {"zones": ["domain-1-seasonal", "south-orkney-shelf"], "seasons": "summer"},
        {"units": "BS", "seasons": "winter"},
    ]
    scenario = kpfm.load_scenario("ns")
    bundled, measured = (
        tables(Plan("p", option="catch", closures=closures, data=data), scenario)
        for data in (None, tmp_path / "data")
    )
    pd.testing.assert_frame_equal(bundled.closures, measured.closures, atol=1e-4)
    pd.testing.assert_frame_equal(bundled.closed_feeding, measured.closed_feeding, atol=1e-3)
