"""The power of monitoring programmes, and the value of each measurement."""

import math
from itertools import chain

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.caveats import Caveats, flagged
from kpfm_jax.report.layout import grid, percent_axis, wrapped
from kpfm_jax.report.monitoring import ENOUGH_POWER, STOCK, catch_in_words, measurement_name
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.tables import optional, required
from kpfm_jax.report.words import capitalised, short

COLOURS = {"known exactly": "#9db4cc", "programme": "#332288"}


@style.styled
def plot_detection(results: ResultsSources) -> Figure:
    """Each programme's chance of detecting the effect against years, under each hypothesis."""
    results = open_results(results)
    detection = required(results, "detection")
    looks, hypotheses = (
        style.option_styles(detection["programme"]),
        detection["hypothesis"].unique(),
    )
    handles, counts = style.option_handles(looks), wrapped(len(hypotheses), 4)
    title = f"Detecting the effect of {short(catch_in_words(results), 80)}"
    figure, rows = grid(
        counts,
        2.0,
        "Years of monitoring",
        "Chance of detection (%)",
        row_titles=[title] + [""] * (len(counts) - 1),
        legend_lines=math.ceil(len(handles) / style.legend_columns(handles)),
    )
    for panel, hypothesis in zip(chain(*rows), hypotheses, strict=True):
        own = detection[detection["hypothesis"] == hypothesis]
        for name, one in own.groupby("programme", sort=False):
            power, error = 100 * one["power"], 200 * one["power_se"]
            panel.errorbar(one["years"], power, error, elinewidth=0.6, **looks[str(name)])
        for level in (5, 100 * ENOUGH_POWER):
            panel.axhline(level, color=style.GREY, linewidth=0.6, linestyle=(0, (4, 2)))
        percent_axis(panel, 100, labelled=any(panel is row[0] for row in rows))
        flaw = Caveats(results).of_posterior(own["scenario"].iloc[0])
        panel.set(title=flagged(short(hypothesis), flaw), xticks=sorted(own["years"].unique()))
        panel.set_xlim(0, 1.08 * own["years"].max())
    style.legend(figure, handles)
    return figure


@style.styled
def plot_information(results: ResultsSources) -> Figure:
    """The share of our ignorance about a stock's effect that each measurement would remove."""
    results = open_results(results)
    table, stock_name = required(results, "information"), stock_names(optional(results, "areas"))
    stocks = list(table.groupby("stock", sort=False))
    title = f"The effect of {short(catch_in_words(results), 60)}"
    figure, rows = grid(
        [1] * len(stocks),
        0.2 * max(len(own) for _, own in stocks),
        "Share of the variance that it would remove (%)",
        row_titles=[title] + [""] * (len(stocks) - 1),
        left=2.7,
    )
    for (panel,), (why, own) in zip(rows, stocks, strict=True):
        shares, errors = 100 * own["share_of_variance"].fillna(0), 100 * own["se"].fillna(0)
        colours, places = own["kind"].map(COLOURS), range(len(own))
        panel.barh(places, shares, xerr=errors, color=colours, error_kw={"lw": 0.6})
        names = [capitalised(short(measurement_name(row), 44)) for _, row in own.iterrows()]
        panel.set_yticks(places, names)
        panel.set(xlim=(0, 100), ylim=(len(own) - 0.4, -0.6))
        panel.set_title(f"{stock_name(*own[STOCK].iloc[0])} ({why})")
    labels = {"known exactly": "If it were known exactly", "programme": "A programme's data"}
    style.legend(figure, [Patch(color=COLOURS[kind], label=x) for kind, x in labels.items()])
    return figure
