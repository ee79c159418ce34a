"""The page and its files."""

import base64
import io
import json
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from support import kpfm, small_scenario

from kpfm_jax import assess_risk, save_results, write_report
from kpfm_jax.report import images, markup
from kpfm_jax.report.blocks import PageTable, Picture
from kpfm_jax.report.sections import risk

MARKUP = '<script>alert("x")</script>&$\\frac{$'
AREA, OPTION, SCENARIO = f"南{MARKUP}", f"_$^${MARKUP}", f"../$_${MARKUP}"


class Page(HTMLParser):
    """A page's elements, and the text of each section."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.sections, self._inside = [], {}, None
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "section":
            self._inside = self.sections.setdefault(dict(attributes)["id"], [])

    def handle_endtag(self, tag):
        if tag == "section":
            self._inside = None

    def handle_data(self, data):
        if self._inside is not None:
            self._inside.append(data)

    def text(self, section):
        return "".join(self.sections[section])


@pytest.fixture(scope="module")
def whole(made_up, tmp_path_factory):
    """Every kind of result, with awkward names, a poor fit and an approximate posterior."""
    health = {(OPTION if o == "catch" else o, x): r for (o, x), r in made_up.health.items()}
    measures = {"scenario": [SCENARIO], "option": OPTION, "scale": 1.0, "level": "whole"}
    measures |= {"region": "all", "mean_catch_t": 1234567.8, "krill_escapement": 0.812}
    folder = made_up.folder(
        tmp_path_factory.mktemp("whole"),
        made_up.areas((AREA, "$^$", "NA")),
        made_up.risks(health, SCENARIO),
        made_up.risks(health, "joint_laplace", spread=0.1),
        made_up.fits(SCENARIO, miss=2),
        made_up.posterior(method="laplace", passed=False),
        made_up.projections(SCENARIO, OPTION),
        made_up.run(),
        {"measures": pd.DataFrame(measures)},
        warnings=[f"Beware {MARKUP}"],
    )
    return folder, Page(write_report(folder))


@pytest.fixture
def small(made_up, tmp_path):
    return made_up.folder(tmp_path / "results", made_up.fits())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_opens_with_the_answer_and_folds_the_rest_away(whole):
    _, page = whole
    assert list(page.sections) == [
        *("opening", "explorer", "all-plans"),
        *("map", "answer", "warnings", "comparison", "risk", "measures", "trajectories"),
        *("fits", "posterior", "limits", "terms", "provenance"),
    ]
    assert not [a for tag, a in page.elements if tag == "details" and "open" in a]
    assert "1,234,56881%" in page.text("measures")
    assert "speak of Seals" in page.text("fits")
    assert f"numpy {np.__version__}" in page.text("provenance")


def test_risk_against_catch_is_drawn_once_and_only_if_there_is_a_curve(made_up):
    by_scale = made_up.risks()
    in_tonnes = {("catch", tonnes): (0.1, 0.2, 0.3) for tonnes in (1e5, 2e5, 3e5)}
    both = made_up.results(by_scale, made_up.risks(in_tonnes, unit="tonnes"))
    names = [block.name for block in risk.section(both).blocks if isinstance(block, Picture)]
    assert names == ["health", "resilience", "productivity", "services"]
    one_each = {("catch", 1e5): (0.1, 0.2, 0.3), ("demand", 2e5): (0.1, 0.2, 0.3)}
    assert risk.section(made_up.results(made_up.risks(one_each, unit="tonnes"))) is None


def test_no_two_parts_share_an_id(whole):
    ids = [attributes["id"] for _, attributes in whole[1].elements if "id" in attributes]
    assert len(ids) == len(set(ids)) > 20


def test_links_to_nothing_and_stays_small(whole):
    folder, page = whole
    assert (folder / "report.html").stat().st_size < 6e6
    addresses = [a[key] for _, a in page.elements for key in ("src", "href") if key in a]
    assert all(address.startswith(("data:", "#")) for address in addresses)
    text = (folder / "report.html").read_text(encoding="utf-8").split("</main>")[0]
    assert not re.search(r"url\(|@import", text)


def test_users_names_stay_text(whole):
    _, page = whole
    for name in (AREA, OPTION):
        assert name in page.text("answer")
    assert SCENARIO in page.text("fits")
    assert f"Beware {MARKUP}" in page.text("warnings")


def test_each_caution_is_told_once_beside_the_first_number_that_it_affects(whole):
    _, page = whole
    for words, first in (("fits the data poorly", "opening"), ("is a Laplace approx", "answer")):
        told = [name for name in page.sections for _ in range(page.text(name).count(words))]
        assert told == [first]


def test_every_figure_is_saved_for_a_paper(whole):
    folder, page = whole
    stems = [
        a["id"].removeprefix("figure-") for tag, a in page.elements if tag == "figure" and "id" in a
    ]
    files = {path.name for path in (folder / "figures").iterdir()}
    assert len(stems) == 15
    assert files == {f"{stem}.{kind}" for stem in stems for kind in ("pdf", "png")}
    assert (folder / "figures/health.pdf").read_bytes().startswith(b"%PDF")
    with Image.open(folder / "figures/health.png") as image:
        assert image.width / image.info["dpi"][0] * 25.4 == pytest.approx(180, abs=0.5)


def test_the_page_reads_a_real_assessment(tmp_path):
    scenario = small_scenario()
    result = assess_risk(scenario, options=["catch"], tonnes=[5e6], trials=16, measures=True)
    save_results(result, tmp_path)
    page = Page(write_report(tmp_path))
    health = result.risk[result.risk["metric"] == "health"]
    worst = health.loc[health["risk"].idxmax()]
    name = scenario.areas[worst["area"] - 1].name
    assert f"Under “catch”: {worst['group']} at {name} ({worst['risk']:.0%})" in page.text("answer")
    assert f"{result.tonnage['catch_t'].item():,.0f}" in page.text("measures")


def test_rebuilding_repeats_exactly_and_removes_only_its_own_old_figures(made_up, small):
    assert kpfm("report", small).status == 0
    (small / "figures/mine.png").write_bytes(b"kept")
    before = contents(small)
    write_report(small)
    assert contents(small) == before
    made_up.folder(small, made_up.posterior())
    write_report(small)
    assert not (small / "figures/fits.png").exists()
    assert (small / "figures/mine.png").read_bytes() == b"kept"


def test_a_full_disk_leaves_the_old_report(made_up, small, monkeypatch):
    write_report(small)
    made_up.folder(small, made_up.fits(miss=3))
    before, write = contents(small), type(small).write_bytes

    def until_full(path, content):
        if path.suffix == ".png":
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(type(small), "write_bytes", until_full)
    finished = kpfm("report", small)
    assert (finished.status, "Make room" in finished.err) == (1, True)
    assert contents(small) == before


def test_a_map_says_which_ssmus_it_lacks(made_up, tmp_path):
    folder = made_up.folder(tmp_path / "results", made_up.risks({("a", 1.0): (0.5, 0, 0)}))
    geometry = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1]]]}
    outline = {"type": "Feature", "properties": {"name": "South"}, "geometry": geometry}
    (tmp_path / "map.geojson").write_text(json.dumps(outline))
    assert kpfm("report", folder, "--map", tmp_path / "map.geojson").status == 0
    assert "leaves out North and Offshore" in Page(folder / "report.html").text("map")


def test_mistakes_get_one_message_and_write_nothing(made_up, small, tmp_path):
    risks = made_up.folder(tmp_path / "risks", made_up.risks())
    (tmp_path / "empty").mkdir()
    before = contents(tmp_path)
    for arguments, message in (
        ([tmp_path / "absent"], "no such folder"),
        ([tmp_path / "empty"], "holds no results"),
        ([small, "--map", "any.geojson"], "no risks to put on a map"),
        ([risks, "--map", tmp_path / "absent.geojson"], "absent.geojson: there is no such file"),
    ):
        finished = kpfm("report", *arguments)
        assert (finished.status, finished.err.count("\n")) == (2, 1)
        assert message in finished.err
    assert contents(tmp_path) == before


def test_images_shrink_to_keep_the_page_small():
    content = io.BytesIO()
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (300, 300, 3), "u1")).save(
        content, "png"
    )
    pngs = dict.fromkeys("abc", content.getvalue())
    assert base64.b64decode(images.embedded(pngs, 10**7)["a"].split(",")[1]) == pngs["a"]
    assert 50_000 < sum(map(len, images.embedded(pngs, 200_000).values())) <= 200_000


def test_file_names_are_safe_and_distinct():
    assert images.file_stem("fits_../Île", []) == "fits_ile"
    assert images.file_stem("FITS_南", ["fits", "fits_2"]) == "fits_3"


def test_table_cells():
    frame = pd.DataFrame({"a": [0.12345, np.nan, np.inf], "b": [True, False, True], "c": 0.5})
    shown = markup.shown(PageTable(frame.assign(year=2008), "", {"c": ".0%"}))
    assert shown.groups[0][1] == [
        ["0.123", "yes", "50%", "2008"],
        ["–", "no", "50%", "2008"],
        ["not finite", "yes", "50%", "2008"],
    ]
    assert markup.shown(PageTable(pd.DataFrame({"a": range(1000)}), "")).rows_left_out == 700
