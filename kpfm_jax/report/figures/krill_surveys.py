"""Krill surveys beside what a fit expects of them."""

from itertools import chain

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.caveats import posterior_title, run_title
from kpfm_jax.report.layout import grid, log_axis, wrapped, year_axis
from kpfm_jax.report.tables import of_scenario, required
from kpfm_jax.report.words import short

MOST_SERIES = 24
UNITS = {"density": "g/m²", "biomass": "t"}


@style.styled
def plot_krill_surveys(
    results: ResultsSources, scenario: str | None = None, posterior: bool | None = None
) -> Figure:
    """Each series of krill surveys beside a fit; by default a posterior, if there is one."""
    results = open_results(results)
    posterior = results.table("posterior_fit") is not None if posterior is None else posterior
    name, fit = of_scenario(required(results, "posterior_fit" if posterior else "fit"), scenario)
    series = list(fit[fit["group"] == "krill"].groupby("series", sort=False))
    if not series:
        raise InputError(f"{name} was not fitted to any krill survey.")
    title = (posterior_title if posterior else run_title)(results, name)
    if len(series) > MOST_SERIES:
        title += f": the first {MOST_SERIES} of {len(series)} series"
    series, colour = series[:MOST_SERIES], style.GROUP_COLOURS["krill"]
    counts = wrapped(len(series), 3)
    titles = [title] + [""] * (len(counts) - 1)
    figure, rows = grid(counts, 1.2, "Year", "Krill", row_titles=titles, gap=0.45)
    for panel, (label, own) in zip(chain(*rows), series, strict=True):
        if posterior:
            panel.vlines(own["year"], own["predicted_low"], own["predicted_high"], colour, lw=0.7)
        expected = own["predicted_median" if posterior else "model"]
        panel.plot(own["year"], expected, "_", color=colour, markersize=6)
        panel.plot(own["year"], own["target"], "o", color=style.INK, markersize=2.5)
        words = short(str(label).rpartition(" (krill")[0], 20)
        panel.set_title(f"{words} ({UNITS.get(own['kind'].iloc[0], 'as given')})")
        log_axis(panel)
        year_axis(panel, own["year"].min(), own["year"].max())
    fitted = "Fit, with the 90% predictive interval" if posterior else "Fit"
    handles = [
        Line2D([], [], color=style.INK, marker="o", markersize=2.5, linestyle="", label="Survey"),
        Line2D([], [], color=colour, label=fitted),
    ]
    style.legend(figure, handles)
    return figure
