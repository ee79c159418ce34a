"""Figures draw the numbers in the tables, and carry their warnings with them."""

import importlib
import pkgutil

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text

import kpfm_jax.report.figures
from kpfm_jax import InputError, figures
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.report import style
from kpfm_jax.report.figures.maps import NO_STOCK, SHADES
from kpfm_jax.report.geography import schematic
from kpfm_jax.report.layout import log_axis


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def lines_of(panel):
    """The last collection's lines, by colour."""
    lines = panel.collections[-1]
    colours = np.broadcast_to(lines.get_colors(), (len(lines.get_segments()), 4))
    return [(to_hex(c).upper(), s) for c, s in zip(colours, lines.get_segments(), strict=True)]


def test_every_figure_is_public():
    package = kpfm_jax.report.figures
    modules = [f"{package.__name__}.{m.name}" for m in pkgutil.iter_modules(package.__path__)]
    defined = {n for m in modules for n in vars(importlib.import_module(m)) if n[:5] == "plot_"}
    assert defined == set(figures.__all__)


@pytest.mark.parametrize(("plot", "share"), [("plot_health", 1), ("plot_resilience", 0.5)])
def test_each_stock_is_a_line_in_its_group_s_colour(made_up, plot, share):
    catch, demand = getattr(figures, plot)(made_up.results(made_up.risks())).axes
    assert (catch.get_title("left"), demand.get_title("left")) == ("catch", "demand")
    drawn = sorted((colour, *line.T.ravel().round(6)) for colour, line in lines_of(catch))
    seals, penguins = style.GROUP_COLOURS["seals"], style.GROUP_COLOURS["penguins"]
    expected = [(seals, 20, 90), (penguins, 30, 80), (penguins, 0, 70)]
    assert drawn == sorted((c, 0.11, 1, share * a, share * b) for c, a, b in expected)


def test_krill_and_fishery_curves(made_up):
    results = made_up.results(made_up.risks(krill={"catch": 0.3}, uncaught={"catch": 0.4}))
    (krill,), (fishery,) = (
        figures.plot_productivity(results).axes,
        figures.plot_services(results).axes,
    )
    assert [line.get_ydata()[0] for line in krill.lines[:3]] == [30, 2, 10]
    assert [line.get_ydata()[0] for line in fishery.lines[:2]] == [40, 5]
    assert [line.get_xdata()[0] for line in fishery.lines[2:]] == [0.11, 1]


def test_stocks_are_listed_from_the_most_at_risk(made_up):
    trigger, regional = figures.plot_stocks_at_risk(made_up.results(made_up.risks())).axes
    names = [label.get_text() for label in trigger.get_yticklabels()]
    assert names == ["Seals, North", "Penguins, North", "Penguins, South"]
    assert regional.lines[1].get_xdata() == pytest.approx([10, 60, 20])


def test_the_map_shades_each_ssmu_by_its_worst_stock(made_up):
    demand = figures.plot_risk_map(made_up.results(made_up.risks())).axes[1]
    fills = {t.get_text(): to_hex(t.get_bbox_patch().get_facecolor()) for t in demand.texts}
    # 60% and 20%, in classes that start at 0, 5, 10, 25, 50 and 75.
    assert fills == {"North": SHADES[4], "South": SHADES[2], "Offshore": NO_STOCK}


def test_names_on_a_map_never_overlap(made_up):
    areas = made_up.areas()["areas"].assign(longitude=[179.9, -179.9, 179.9], latitude=-60.0)
    geography, size = schematic(areas, [1, 2, 3]), np.array([3.0, 2.0])
    low, high = geography.fitted(size)
    assert high[0] - low[0] < 5  # the map does not go the long way round
    places = geography.name_places(dict.fromkeys((1, 2, 3), "ABC"), size)
    first, _, third = ((place - low) / (high - low) * size for place in places.values())
    assert (abs(first - third) > (0.24, 0.13)).any()


def test_a_map_without_positions_has_no_coordinates(made_up):
    areas = {"areas": made_up.areas()["areas"].assign(longitude=np.nan)}
    panel = figures.plot_risk_map(made_up.results(made_up.risks(), areas)).axes[0]
    assert len(panel.texts) == 3
    assert len(panel.get_xticks()) == 0


@pytest.mark.parametrize("plot", ["plot_fits", "plot_fits_by_stock", "plot_predictive_bands"])
def test_targets_and_counts_are_log_ratios_to_the_start(made_up, plot):
    results = made_up.results(made_up.fits(miss=2), made_up.posterior(target=400.0))
    (panel,) = getattr(figures, plot)(results).axes
    count, target = (line.get_xydata()[0] for line in panel.lines[-2:])
    # The stock is at 16 times its start, and the count is twice what that predicts.
    assert count == pytest.approx([1993, np.log(32)])
    assert target == pytest.approx([1992, np.log(4)])


def test_projections_compare_the_same_season(made_up):
    results = made_up.results(made_up.projections())
    panel = figures.plot_projections(results).axes[-1]
    (_, steady), (_, falling) = lines_of(type("Lines", (), {"collections": panel.collections[:1]}))
    assert steady[:, 1] == pytest.approx(100)
    assert pytest.approx(np.array([range(1990, 1996), 100 / 2 ** np.arange(6)])) == falling.T
    assert "Scenario mine: South" in texts(figures.plot_ssmu_projection(results))
    assert "Scenario mine: North" in texts(figures.plot_ssmu_projection(results, "North"))


def test_catch_is_summed_over_seasons(made_up):
    years, areas = figures.plot_catch(made_up.results(made_up.run())).axes
    assert [bar.get_height() for bar in years.patches] == [4] * 6 + [3] * 6
    assert [bar.get_width() for bar in areas.patches] == [2, 2, 1, 2]


@pytest.mark.parametrize("which", ["x", "y"])
def test_a_logarithmic_axis_has_enough_ticks_to_give_its_scale(which):
    panel = Figure(figsize=(1.4, 1.2)).subplots()
    axis, rng = getattr(panel, f"{which}axis"), np.random.default_rng(0)
    for low, ratio in 10 ** rng.uniform([-2, 0.1], [8, 3.5], size=(300, 2)):
        panel.set(**{f"{which}lim": (low, low * ratio)})
        log_axis(panel, which)
        ticks = axis.get_ticklocs()
        assert 2 <= ((low <= ticks) & (ticks <= low * ratio)).sum() <= 5, (low, ratio)


def test_an_extinct_stock_can_be_drawn(made_up):
    panel = figures.plot_trajectory(made_up.results(made_up.run(loss=1))).axes[-1]
    assert np.isfinite(panel.get_ylim()).all()
    assert lines_of(panel)[1][1][-1, 1] <= 1e-4


@pytest.mark.parametrize(
    ("label", "checks", "warnings", "flaw"),
    [
        ("joint_laplace", {"method": "laplace", "passed": False}, [], "Laplace approximation"),
        ("joint", {"passed": False}, [], "unreliable sample"),
        (
            "joint",
            None,
            [Notice("Any words", Kind.UNRELIABLE_SAMPLE, "joint")],
            "unreliable sample",
        ),
    ],
)
def test_a_flawed_posterior_is_flagged_in_its_figures(made_up, label, checks, warnings, flaw):
    parts = [made_up.risks(), made_up.risks(scenario=label, spread=0.1)]
    plots = [figures.plot_services, figures.plot_risk_comparison]
    if checks:
        parts.append(made_up.posterior(**checks))
        plots += [figures.plot_prior_and_posterior, figures.plot_predictive_bands]
    for plot in plots:
        assert f"Joint posterior ({flaw})" in texts(
            plot(made_up.results(*parts, warnings=warnings))
        )


def test_an_unconverged_fit_is_flagged_in_its_figures(made_up):
    results = made_up.results(made_up.fits(converged=False), made_up.risks(), made_up.projections())
    for plot in (figures.plot_fits, figures.plot_services, figures.plot_ssmu_projection):
        assert any("Scenario mine (not converged)" in text for text in texts(plot(results)))


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        ("plot_fits", {}, "no fitted_history.csv. `kpfm condition` writes it"),
        ("plot_health", {"scenario": "nine"}, "Did you mean 'mine'"),
        ("plot_health", {"unit": "tonnes"}, "Choose from: scale"),
        ("plot_risk_map", {"scale": 0.5}, "no risks at scale 0.5. Run: 0.11, 1"),
        ("plot_risk_map", {"metric": "services"}, "Choose from: health, resilience"),
        ("plot_risk_comparison", {}, "under point estimates and a posterior"),
        ("plot_ssmu_projection", {"area": "West"}, "Choose from: North, South"),
    ],
)
def test_asking_for_what_is_not_there(made_up, plot, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(figures, plot)(made_up.results(made_up.risks(), made_up.projections()), **arguments)


def test_drawing_changes_no_setting(made_up):
    before = dict.copy(matplotlib.rcParams)
    figures.plot_services(made_up.results(made_up.risks()))
    assert dict.copy(matplotlib.rcParams) == before


def test_a_notebook_can_show_a_figure(made_up):
    figure = figures.plot_services(made_up.results(made_up.risks()))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_options_keep_their_look_and_all_differ():
    many = style.option_styles([*(f"plan {n}" for n in range(30)), "stock", "catch"])
    assert many["stock"] == style.option_styles(["stock"])["stock"]
    assert len({str(look) for look in many.values()}) == 32


def test_the_recorded_fishing_years_are_shaded(made_up):
    record = {"settings": {"study": {"risk": {"fishing_years": 3}}}, "tables": {"projections": {}}}
    results = made_up.results(made_up.projections(), manifests=[record])
    for plot in (figures.plot_projections, figures.plot_ssmu_projection):
        assert "Fishing, 1990 to 1992" in texts(plot(results))
