"""Figures of CCAMLR's revised approach: the harvest rate, the shares, and the plans compared."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.plain_names import area_names
from kpfm_jax.report.revised_approach import plans_compared, plans_title
from kpfm_jax.report.tables import optional, required
from kpfm_jax.report.words import short

RULE_LABELS = {
    "depletion": "Chance of a year below 20%\nof unfished spawners (%)",
    "escapement": "Spawners left at the end\n(% of unfished)",
}
BLUE = "#0072B2"
MOST_LABELS = 40
MOST_NUMBERS = 14, 20  # periods and units that leave room to print each cell's value


@style.styled
def plot_harvest_rate(results: ResultsSources) -> Figure:
    """Each decision rule's measure against the harvest rate, and where it meets its limit."""
    results = open_results(results)
    rates, curves = required(results, "harvest_rate"), required(results, "curves")
    if rates["gamma"].isna().any():
        curves = curves[curves["gamma"] <= max(3 * rates["gamma"].max(), 0.05)]
    figure, panels = style.new_panels(2, columns=2, height=2.6)
    for panel, rule in zip(panels, rates.itertuples(), strict=True):
        middle, error = 100 * curves[rule.rule], 200 * curves[f"{rule.rule}_se"]
        panel.fill_between(curves["gamma"], middle - error, middle + error, color=style.PALE, lw=0)
        panel.plot(curves["gamma"], middle, color=BLUE)
        panel.axhline(100 * rule.limit, color=style.GREY, linewidth=0.8)
        found = "never broken" if np.isnan(rule.gamma) else "broken with no fishing"
        if rule.gamma > 0:
            panel.plot(rule.gamma, 100 * rule.limit, "o", color=style.INK, zorder=3)
            found = f"{rule.gamma:.3g}, the harvest rate" if rule.binds else f"{rule.gamma:.3g}"
        panel.set(
            title=f"{rule.rule.capitalize()} rule: {found}",
            xlabel="Yearly catch over surveyed biomass, gamma",
            ylabel=RULE_LABELS[rule.rule],
            xlim=(0, curves["gamma"].max()),
        )
        panel.set_ylim(bottom=0)
    limit = Line2D([], [], color=style.GREY, linewidth=0.8, label="the rule's limit")
    style.legend(figure, [Patch(color=style.PALE, label="two Monte Carlo errors"), limit])
    return figure


@style.styled
def plot_overlap(results: ResultsSources) -> Figure:
    """Each cell's overlap index, and its share of the limit."""
    results = open_results(results)
    cells = required(results, "overlap")
    titles = {
        "index": "Overlap index (0 to 1)",
        "alpha": "Share of the limit (%)",
        "alpha_desirable": "Share with desirability (%)",
    }
    titles = {column: title for column, title in titles.items() if column in cells}
    units, periods = cells["unit"].unique(), cells["period"].unique()
    # Only a model's units are the SSMUs of areas.csv.
    is_models = "scenario" in required(results, "regional_overlap")
    name = area_names(optional(results, "areas")) if is_models else str
    height = 0.6 + 0.2 * min(len(units), MOST_LABELS)
    columns = 3 if len(periods) <= 4 else 1
    figure, panels = style.new_panels(len(titles), columns, height, sharey=True)
    largest = 100 * cells.filter(["alpha", "alpha_desirable"]).max().max()
    for panel, (column, title) in zip(panels, titles.items(), strict=True):
        grid = cells.pivot(index="unit", columns="period", values=column).loc[units, periods]
        if column == "index":
            _shade(panel, grid, 1, "Oranges", ".2f")
        else:
            _shade(panel, 100 * grid, largest or 1, "Blues", ".1f")
        panel.set_title(title)
        for axis, labels in ((panel.xaxis, periods), (panel.yaxis, [*map(name, units)])):
            shown = range(0, len(labels), -(-len(labels) // MOST_LABELS))
            axis.set_ticks(shown, [short(labels[at], 14) for at in shown])
        if sum(len(str(period)) for period in periods) > 100 / columns:
            panel.tick_params(axis="x", labelrotation=90)
    return figure


def _shade(panel: Axes, grid: pd.DataFrame, top: float, colours: str, form: str) -> None:
    image = panel.imshow(grid, vmin=0, vmax=top, cmap=colours, aspect="auto")
    if grid.shape[1] > MOST_NUMBERS[0] or grid.shape[0] > MOST_NUMBERS[1]:
        panel.figure.colorbar(image, ax=panel)
        return
    for (row, column), value in np.ndenumerate(grid.to_numpy()):
        if np.isfinite(value):
            ink = "white" if value > 0.6 * top else style.INK
            panel.text(
                column, row, format(value, form), ha="center", va="center", color=ink, size=7
            )


@style.styled
def plot_plans(results: ResultsSources) -> Figure:
    """Each plan's catch, overlap index and risk to predators, in the order of the index."""
    rows = plans_compared(results).sort_values("overlap_index")
    if rows.empty:
        raise InputError("No plan in these results takes any catch.")
    measures = {
        "Catch\n(thousand t a year)": rows["catch_t"] / 1e3,
        "Overlap index": rows["overlap_index"],
        "Stocks depleted,\non average": rows["stocks_depleted"],
        "Highest chance of\ndepletion (%)": 100 * rows["health_risk"],
    }
    figure, panels = style.new_panels(4, columns=4, height=0.4 + 0.26 * len(rows), sharey=True)
    colours = (style.GREY, style.GROUP_COLOURS["krill"], BLUE, BLUE)
    for panel, colour, (label, values) in zip(panels, colours, measures.items(), strict=True):
        bars = panel.barh(range(len(rows)), values.fillna(0), color=colour, height=0.6)
        form = ",.0f" if values.max() >= 100 else ".1f" if "%" in label else ".2f"
        texts = ["" if np.isnan(value) else format(value, form) for value in values]
        panel.bar_label(bars, texts, padding=2, size=7)
        panel.set(xticks=[], xlim=(0, 1.3 * values.fillna(0).max() or 1))
        panel.set_title(label, size=7.5)
        panel.spines["bottom"].set_visible(False)
    panels[0].set_yticks(range(len(rows)), [short(name, 36) for name in rows["option"]])
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    figure.suptitle(plans_title(open_results(results), rows["scenario"].iloc[0]))
    return figure
