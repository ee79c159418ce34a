"""The explorer in a browser: every number that it shows is one of risk.csv."""

import json
import shutil
from itertools import product

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from report.browser import Reader, chromium
from support import ROOT

import kpfm_jax as kpfm
from kpfm_jax.report import page as page_module
from kpfm_jax.report.explorer import assembly
from kpfm_jax.report.words import change, percent

NASTY = '=1+1</script><img src=x onerror=alert(1)>"南极 قطب {{7*7}}'


def page_of(folder):
    """Without the folded figures, which other tests draw."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page_module, "sections_of", lambda *_: [])
        return kpfm.write_report(folder)


def shown(share):
    return percent(share).replace("under ", "<").replace("over ", ">")


def interval(row):
    if row.risk == 0:
        return "none in 64 trials"
    if row.low <= row.risk <= row.high:
        return f"{shown(row.low)} to {shown(row.high)}"
    return f"{'from' if row.risk > row.high else 'but for'} a few extreme draws"


@pytest.fixture(scope="module")
def browser():
    with chromium() as one:
        yield one


@pytest.fixture
def read(browser):
    readers = []

    def opened(*arguments, **options):
        readers.append(Reader(browser, *arguments, **options))
        return readers[-1]

    yield opened
    for reader in readers:
        reader.page.close()
        assert reader.troubles == []


@pytest.fixture(scope="module")
def today(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("explorer") / "risk"
    settings = {"options": ["recent", "demand"], "tonnes": [620_000, 2_500_000], "futures": True}
    settings |= {"trials": 64, "spread_draws": 4, "spread_trials": 32, "recovery_years": 4}
    kpfm.save_results(kpfm.assess_risk("present", hypotheses="none", **settings), folder)
    return page_of(folder)


@pytest.fixture(scope="module")
def cases(browser, tmp_path_factory):
    """Two hypotheses in two futures. One plan borrows the name of an option that it is not."""
    folder = tmp_path_factory.mktemp("cases") / "risk"
    options = ["all-in-48.1", "stock", {"name": "demand", "option": "recent", "tonnes": 900_000}]
    settings = {"trials": 64, "spread_draws": 4, "spread_trials": 32, "recovery_years": 4}
    settings |= {"tonnes": 2_500_000, "hypotheses": "performance", "other_futures": ["warming"]}
    kpfm.save_results(kpfm.assess_risk("present", options=options, **settings), folder)
    return page_of(folder)


@pytest.fixture(scope="module")
def several(browser, made_up, tmp_path_factory):
    health = {(NASTY if o == "catch" else o, x): r for (o, x), r in made_up.health.items()}
    lower = {cell: tuple(x / 2 for x in risks) for cell, risks in health.items()}
    parts = made_up.risks(health, NASTY), made_up.risks(lower, "joint_laplace", spread=0.1)
    parts += made_up.areas((NASTY, "South", "Offshore")), made_up.fits(NASTY)
    folder = tmp_path_factory.mktemp("several")
    return page_of(made_up.folder(folder, *parts, made_up.projections(NASTY, NASTY)))


def test_every_choice_shows_the_numbers_of_risk_csv(read, today):
    reader, risk = read(today), pd.read_csv(today.parent / "risk.csv")
    areas = pd.read_csv(today.parent / "areas.csv").set_index("area")["name"]
    cells = risk.groupby(["option", "tonnes", "metric"])
    assert len(cells) == 16
    for (option, tonnes, metric), rows in cells:
        reader.choose(sharing=option, catch=f"{tonnes:.0f}", risk=metric)
        rows = rows.sort_values("risk", ascending=False, kind="stable")
        assert reader.texts(".ranking strong") == [*map(shown, rows["risk"])]
        assert sorted(reader.texts(".ranking small")) == sorted(map(interval, rows.itertuples()))
        assert reader.texts(".verdict strong") == [shown(rows["risk"].max())]
        highest = rows.groupby("area")["risk"].max().map(shown)
        labels = [f"{name} {highest.get(area, '')}" for area, name in areas.items()]
        assert reader.texts(".where .label text") == labels
        each = risk[risk["tonnes"] == tonnes].groupby(["option", "metric"])["risk"].max()
        order = product(("recent", "demand"), ("health", "resilience", "productivity", "services"))
        table = reader.page.locator(".quilt td[class]").all_text_contents()
        assert table == [shown(each[cell]) for cell in order]


def test_each_chart_saves_its_table(read, today):
    reader = read(today, "#catch=2500000&stock=penguins.3.gentoo")
    risk = pd.read_csv(today.parent / "risk.csv").query("metric == 'health'")
    own = risk.query("option == 'recent' and tonnes == 2500000")
    assert_allclose(sorted(reader.saved("ranking")["risk"]), sorted(own["risk"]), atol=1e-6)
    assert_allclose(reader.saved("where")["risk"], own.groupby("area")["risk"].max(), atol=1e-6)
    worst = risk.groupby(["option", "tonnes"], sort=False)["risk"].max()
    assert_allclose(reader.saved("curve")["risk"], worst, atol=1e-6)
    assert reader.page.locator(".curve .role-mark.mark-symbol").first.locator("path").count() == 4
    tonnage = pd.read_csv(today.parent / "tonnage.csv").query("tonnes == 2500000")
    assert_allclose(reader.saved("quilt")["catch_t"], tonnage["catch_t"], atol=0.5)
    assert tonnage["catch_t"].min() > 0.95 * tonnage["catch_t"].max()
    assert reader.page.locator(".trade-off").is_hidden()

    gentoos = "area == 3 and species == 'gentoo'"
    futures = pd.read_csv(today.parent / "futures.csv").query(gentoos)
    sources = {
        "Past": pd.read_csv(today.parent / "present_history.csv").query(gentoos),
        "With no fishing": futures.query("option == 'unfished'"),
        "With this catch": futures.query("option == 'recent' and tonnes == 2500000"),
    }
    saved = dict(list(reader.saved("stock").groupby("series")))
    assert saved.keys() == sources.keys()
    for name, source in sources.items():
        ends, wanted = ["low", "median", "high"], source.set_index("year").loc[saved[name]["year"]]
        assert_allclose(saved[name][ends], wanted[ends], rtol=0.007)  # of three figures


def test_two_choices_stand_apart_and_the_address_keeps_both(read, today):
    reader = read(today)
    reader.page.check("#compare")
    reader.choose(1, catch="2500000", risk="resilience")
    reader.click(".label[data-area='7']", 1)
    assert "Elephant Island" in reader.texts(".stock h3", 1)[0]
    boxes = [reader.choice(i).first.bounding_box() for i in (0, 1)]
    assert boxes[0]["y"] == boxes[1]["y"]
    before = [reader.texts(".verdict, .stock h3", i) for i in (0, 1)]
    assert before[0] != before[1]
    again = read(today, "#" + reader.page.url.split("#")[1])
    assert [again.texts(".verdict, .stock h3", i) for i in (0, 1)] == before
    again.page.uncheck("#compare")
    assert again.page.locator("[data-choice='1']").count() == 0


def test_an_address_that_was_not_computed_shows_the_nearest_that_was(read, today):
    reader = read(today, "#catch=2000000&model=x&sharing=__proto__&risk=%3Cb%3E&stock=%")
    assert reader.texts(".answer")[0].startswith("At 2,500,000 t, shared as it was in 2011")
    notice = (
        "The catch, way of sharing the catch, model, risk and stock that you asked for were not"
    )
    assert reader.texts(".notice")[0].startswith(notice)
    assert abs(reader.page.locator("#explorer").bounding_box()["y"]) < 50


def test_it_works_by_keyboard(read, today):
    reader = read(today)
    for key in ("Tab", "Tab", "ArrowDown"):
        reader.page.keyboard.press(key)
    assert "catch=2500000" in reader.page.url
    for key in (*["Tab"] * 6, "ArrowRight", "Enter"):
        reader.page.keyboard.press(key)
    assert "unit=2" in reader.page.url
    for key in (*["Tab"] * 7, "ArrowDown", "Enter"):
        reader.page.keyboard.press(key)
    reader.settle()
    second = reader.texts(".ranking .name")[1]
    assert reader.texts(":focus .name") == [second]
    assert second.startswith(reader.texts(".stock h3")[0])
    assert "APW" in second


def test_the_first_screen_answers_without_scripts(read, today):
    page = read(today, java_script_enabled=False, viewport={"width": 1280, "height": 800}).page
    risk = pd.read_csv(today.parent / "risk.csv").query("option == 'recent' and metric == 'health'")
    trigger, higher = risk.groupby("tonnes")["risk"].max()
    sentences = page.locator(".sentence").all_text_contents()
    assert len(sentences) == 3
    assert f"depletion of {percent(trigger)} (" in sentences[0]
    assert f"2.5 million t, the highest chance is {percent(higher)}," in sentences[1]
    assert "if krill did not move" in page.locator(".doubt").last.text_content()
    assert shown(trigger) in page.locator(".without-scripts tspan").all_text_contents()
    box = page.locator("#opening").bounding_box()
    assert box["y"] + box["height"] <= 800
    assert page.locator(".without-scripts").is_visible()


def test_it_fits_a_phone_and_a_few_sheets_of_paper(read, today):
    page = read(today, "#catch2=2500000", viewport={"width": 360, "height": 740}).page
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(".quilt tbody tr").first.bounding_box()["width"] <= 360
    first, second = (page.locator(".answer").nth(i).bounding_box()["y"] for i in (0, 1))
    assert second - first < 740
    assert 2 <= read(today).page.pdf(format="A4").count(b"/Type /Page\n") <= 6


def test_models_change_the_numbers_and_bring_their_own_cautions(read, several):
    reader = read(several, "#catch=scale-1")
    assert reader.texts(".ranking strong") == ["90%", "80%", "70%"]
    stock = reader.saved("stock").groupby("series")["median"].apply(list)
    assert stock["Past"][:3] == [200, 400, 800]
    assert stock["Fitted targets"] == [762]
    assert "Laplace" not in reader.texts(".verdict .cautions")[0]
    reader.choose(sharing="demand")  # which has a past with no interval, and no future
    reader.choose(sharing=NASTY, model="joint_laplace")
    assert reader.texts(".ranking small") == ["35% to 55%", "30% to 50%", "25% to 45%"]
    assert "is a Laplace approximation" in reader.texts(".verdict .cautions")[0]
    assert "is a Laplace approximation" in reader.saved("quilt")["cautions"][0]
    assert "No future was saved" in reader.texts(".stock .caption")[0]


def test_users_names_stay_text(read, several):
    reader = read(several)
    for selector in (".verdict", ".ranking li", "[name=model]", ".label title", ".stock h3"):
        assert NASTY in "".join(reader.texts(selector))
    reader.page.locator(".curve .mark-symbol path[aria-label*=onerror]").first.hover(force=True)
    assert NASTY in reader.page.locator("#vg-tooltip-element").text_content()
    assert reader.page.locator("img").count() == 0
    assert set(reader.saved("quilt")["plan"]) == {
        f"'{NASTY}",
        "Shared by predators' demand for krill",
    }


def test_each_hypothesis_and_future_shows_the_numbers_of_outcomes_csv(read, cases):
    reader = read(cases, "#sharing=all-in-48.1&stock=penguins.5.gentoo")
    outcomes = pd.read_csv(cases.parent / "outcomes.csv")
    outcomes = outcomes.query("option == 'all-in-48.1' and metric == 'health'")
    assert outcomes.groupby(["hypothesis", "future"]).ngroups == 4
    for future, both in outcomes.groupby("future"):
        reader.choose(future=future, hypothesis="")
        low, high = sorted(both.groupby("hypothesis")["risk"].max())
        assert reader.texts(".answer strong") == [f"{shown(low)} to {shown(high)}"]
        assert ("warming" in reader.texts(".answer")[0]) == (future == "warming")
        for hypothesis, rows in both.groupby("hypothesis"):
            reader.choose(hypothesis=hypothesis)
            saved = reader.saved("ranking")
            assert_allclose(sorted(saved["risk"]), sorted(rows["risk"]), atol=1e-6)
            assert_allclose(sorted(saved["loss"]), sorted(1 - rows["effect_median"]), atol=1e-5)
            assert set(saved["hypothesis"]) == {hypothesis}
            assert f"Over all 2, the chance is {shown(low)} to" in reader.texts(".cautions")[0]
            least = rows.groupby("area")["effect_median"].min()
            assert reader.texts(".lost .label[data-area='5'] tspan") == [change(least[5])]
            gentoos = rows.query("area == 5 and species == 'gentoo'").iloc[0]
            halving = shown(gentoos["halving_fished"]), shown(gentoos["halving_unfished"])
            assert "is {}, against {}".format(*halving) in reader.texts(".summary")[0]


def test_a_comparison_says_which_is_safer_on_one_scale(read, cases):
    reader = read(cases, "#sharing=all-in-48.1&sharing2=stock")
    risk = pd.read_csv(cases.parent / "risk_by_hypothesis.csv").query("metric == 'health'")
    highest = risk.groupby(["option", "hypothesis"])["risk"].max()
    low, high = sorted(100 * (highest["all-in-48.1"] - highest["stock"]))
    said = reader.page.locator("#which-is-safer").text_content()
    assert said.startswith(f"Choice 2 is safer under every hypothesis, by {low:.1f} to {high:.1f} ")
    scales = [reader.texts(".ranking .caption", i)[0].split(".")[0] for i in (0, 1)]
    assert scales[0] == scales[1]
    reader.choose(1, sharing="demand")
    assert "do not take the same catch" in reader.page.locator("#which-is-safer").text_content()
    reader.choose(1, risk="services")
    assert "neither can be called safer" in reader.page.locator("#which-is-safer").text_content()


def test_a_comparison_does_not_hide_the_stocks_that_lose(read, made_up, tmp_path):
    health = {("a", 1.0): (0.5, 0.1, 0.1), ("b", 1.0): (0.1, 0.3, 0.3)}
    page = page_of(made_up.folder(tmp_path, made_up.risks(health)))
    said = read(page, "#sharing=a&sharing2=b").page.locator("#which-is-safer").text_content()
    assert said.startswith("As shown, choice 2 is safer, by 20.0 percentage points.")
    assert said.endswith("choice 1 has the clearly lower risk for 2, and choice 2 for 1.")


def test_a_plan_keeps_its_own_name_and_a_catch_that_it_lacks_comes_back(read, cases):
    reader = read(cases, "#sharing=stock")
    reader.choose(sharing="demand")
    assert reader.texts(".answer")[0].startswith("At 900,000 t, under the plan “demand”,")
    assert "The catch that you asked for was not run" in reader.texts(".notice")[0]
    reader.choose(sharing="all-in-48.1")
    assert (reader.texts(".notice"), reader.texts(".answer")[0][:14]) == ([""], "At 2,500,000 t")


def test_back_undoes_the_last_choice(read, today):
    reader = read(today)
    reader.choose(sharing="demand")
    before = reader.texts(".answer")
    reader.choose(catch="2500000")
    assert reader.texts(".answer") != before
    reader.page.go_back()
    reader.page.wait_for_function("document.querySelector('[name=catch]').value == 620000")
    assert reader.texts(".answer") == before


def test_every_number_has_its_own_cautions_on_the_page_and_when_saved(read, today):
    reader = read(today, "#catch=2500000&sharing=demand")
    held = pd.read_csv(today.parent / "risk_by_movement.csv").query("mu_median == 0")
    held = held.query("option == 'demand' and tonnes == 2500000 and metric == 'health'")
    still = f"if krill did not move, it would be roughly {shown(held['risk'].max())}"
    assert still in reader.texts(".verdict .cautions")[0]
    skill = pd.read_csv(today.parent / "skill_by_stock.csv")
    seals = skill.query("hypothesis == 'reference' and group == 'seals' and area == 3").iloc[0]
    poorly = f"forecast this stock poorly. Its 90% intervals held {percent(seals['coverage'])} of"
    saved = reader.saved("ranking").set_index("stock")["cautions"]
    for stock, caution in (("seals.3", poorly), ("whales.1", "no counts of this stock")):
        reader.click(f"button[value='{stock}']")
        assert caution in reader.texts(".stock .cautions")[0]
        assert caution in saved[stock]
        assert caution in reader.saved("stock")["cautions"][0]
        assert caution not in saved["penguins.2.gentoo"]
    reader.choose(risk="productivity")
    risk = pd.read_csv(today.parent / "risk.csv").query("metric == 'productivity'")
    unfished = f"with no fishing, the chance is {shown(risk['unfished_risk'].iloc[0])}"
    assert unfished in reader.texts(".answer")[0]


def test_a_unit_lists_all_its_stocks(read, today):
    reader = read(today)
    risk = pd.read_csv(today.parent / "risk.csv").query("metric == 'health' and area == 3")
    reader.click(".lost .label[data-area='3']")
    names = reader.texts(".ranking .name")
    assert len(names) == len(risk.drop_duplicates(["group", "species"])) > 3
    assert all("APDPW" in name for name in names)
    reader.choose(animals="Seals")
    assert reader.texts(".stock h3") == ["Seals at Drake Passage West (APDPW)"]


def test_a_chart_is_saved_as_a_picture_under_a_name_of_its_own(read, today):
    reader, names = read(today), set()
    for sharing, tile in product(("recent", "demand"), ("where", "stock")):
        reader.choose(sharing=sharing)
        saved = reader.download(f".{tile} .picture")
        names.add(saved.suggested_filename)
        with Image.open(saved.path()) as image:
            assert len(image.crop((50, 100, 1750, 700)).getcolors(10**6)) > 100
    assert len(names) == 4
    assert "risk-in-each-unit_demand_620000_health_present.png" in names


def test_results_of_version_1_can_be_explored(read, tmp_path):
    shutil.copytree(ROOT / "tests/releases/version_1/risk", tmp_path / "risk")
    risk = pd.read_csv(tmp_path / "risk/risk.csv").query("metric == 'health'")
    saved = read(page_of(tmp_path)).saved("trade-off")
    own = risk[risk["scenario"] == saved["model"][0]]
    worst = own.groupby(["option", "scale"], sort=False)["risk"].max()
    assert_allclose(saved["risk"], worst, atol=1e-6)


def test_data_that_are_too_large_are_thinned_and_the_page_says_so(made_up, tmp_path, monkeypatch):
    health = {("catch", x * 10_000): (0.1, 0.2, x / 1000) for x in range(1, 101)}
    results = made_up.results(made_up.risks(health, unit="tonnes"))
    monkeypatch.setattr(assembly, "MOST_DATA_BYTES", 12_000)
    explorer = assembly.explorer_of(results, tmp_path, None)
    (model,) = json.loads(explorer.data)["models"]
    assert len(explorer.data) <= 12_000
    assert "620000" in [cell["catch"] for cell in model["cells"]]
    assert "some catch limits" in explorer.notes[0]
