"""Fits against targets, as in Figures B1 to B4 of Watters et al. (2013), and posterior bands."""

from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.results.opening import Results, ResultsSources, open_results
from kpfm_jax.report import style
from kpfm_jax.report.caveats import Caveats, flagged, posterior_title
from kpfm_jax.report.layout import grid, wrapped, year_axis
from kpfm_jax.report.plain_names import stock_names
from kpfm_jax.report.tables import of_scenario, optional, required, rows_with, tracks_a_stock
from kpfm_jax.report.words import short

STOCK = ["group", "area"]
MOST_PANELS = 40
_TARGET: dict[str, Any] = {"marker": "o", "ms": 3.2, "mfc": "white", "mec": style.INK, "mew": 0.7}
_COUNT: dict[str, Any] = {"marker": ".", "ms": 2.2, "color": style.GREY, "alpha": 0.7, "mew": 0}
_Y_LABEL = "ln(abundance ÷ starting abundance)"


@style.styled
def plot_fits(results: ResultsSources, scenario: str | None = None) -> Figure:
    """Each stock's fitted history through its targets, with a panel for each scenario and group."""
    results = open_results(results)
    history, fit = required(results, "fitted_history"), _fit_as_ratios(results)
    fit = fit if scenario is None else rows_with(fit, "scenario", scenario)
    names, caveats = list(fit["scenario"].unique()), Caveats(results)
    history = history[history["scenario"].isin(names)]
    groups = style.in_group_order(fit["group"])
    figure, rows = grid(
        [len(groups)] * len(names),
        1.15 if len(names) > 2 else 1.9,
        "Year",
        _Y_LABEL,
        row_titles=[flagged(f"Scenario {short(n)}", caveats.of_fit(n)) for n in names],
        gap=0.36,
    )
    for name, row in zip(names, rows, strict=True):
        for group, panel in zip(groups, row, strict=True):
            own, targets = (
                table[(table["scenario"] == name) & (table["group"] == group)]
                for table in (history, fit)
            )
            lines = [
                np.column_stack([stock["year"], _log(stock["ratio"])])
                for _, stock in own.groupby("area")
            ]
            panel.add_collection(
                LineCollection(lines, colors=style.group_colour(group), lw=0.9, alpha=0.8)
            )
            _draw_targets(panel, targets, "low", "high")
            _frame(panel, group.capitalize(), history["year"])
    for column in zip(*rows, strict=True):
        low, high = np.array([panel.get_ylim() for panel in column]).T
        for panel in column:
            panel.set_ylim(low.min(), high.max())
    model = Line2D([], [], color=style.GREY, label="Model, one line for each stock")
    style.legend(figure, [model, *_target_handles(fit, "Target, with its range")])
    return figure


@style.styled
def plot_fits_by_stock(results: ResultsSources, scenario: str | None = None) -> Figure:
    """One scenario's fit, by default the first, with a panel for each stock that has data."""
    results = open_results(results)
    name, fit = of_scenario(_fit_as_ratios(results), scenario)
    _, history = of_scenario(required(results, "fitted_history"), name)
    title = flagged(f"Scenario {short(name)}", Caveats(results).of_fit(name))
    history = history.assign(median=history["ratio"])
    figure = _by_stock(results, title, history, fit, ("low", "high"))
    model = Line2D([], [], color=style.GREY, label="Model")
    style.legend(figure, [model, *_target_handles(fit, "Target, with its range")])
    return figure


@style.styled
def plot_predictive_bands(results: ResultsSources, scenario: str | None = None) -> Figure:
    """A posterior's histories through the targets, with a panel for each stock that has data."""
    results = open_results(results)
    name, fit = of_scenario(required(results, "posterior_fit"), scenario)
    _, history = of_scenario(required(results, "posterior_history"), name)
    fit = _of_predators(fit).merge(
        history[[*STOCK, "year", "median", "start"]], on=[*STOCK, "year"]
    )
    # An index has units of its own. The posterior's median for it is put on the stock's line.
    unit = fit["start"] * (fit["predicted_median"] / fit["median"]).where(fit["kind"] == "index", 1)
    ends = ("predicted_low", "predicted_high")
    fit = fit.assign(**{column: fit[column] / unit for column in ("target", *ends)})
    history = history.assign(
        **{column: history[column] / history["start"] for column in ("low", "median", "high")}
    )
    figure = _by_stock(results, posterior_title(results, name), history, fit, ends)
    band = Patch(color=style.GREY, alpha=0.35, lw=0, label="Median and 90% interval")
    style.legend(figure, [band, *_target_handles(fit, "Target, with the 90% predictive interval")])
    return figure


def _of_predators(fit: pd.DataFrame) -> pd.DataFrame:
    if not tracks_a_stock(fit).any():
        raise InputError(
            "No count or abundance of one stock was fitted. `plot_krill_surveys` draws krill."
        )
    return fit[tracks_a_stock(fit)]


def _fit_as_ratios(results: Results) -> pd.DataFrame:
    """Each observation as a ratio to its stock's start. An index is put at its fitted scale."""
    keys = ["scenario", *STOCK, "year"]
    history = required(results, "fitted_history")[[*keys, "ratio"]]
    fit = _of_predators(required(results, "fit")).merge(history, on=keys)
    unit = fit["model"] / fit["ratio"]
    return fit.assign(**{column: fit[column] / unit for column in ("target", "low", "high")})


def _by_stock(
    results: Results,
    title: str,
    history: pd.DataFrame,
    fit: pd.DataFrame,
    ends: tuple[str, str],
) -> Figure:
    name = stock_names(optional(results, "areas"))
    observed, lines = dict(list(fit.groupby(STOCK))), dict(list(history.groupby(STOCK)))
    stocks = [s for group in style.in_group_order(fit["group"]) for s in observed if s[0] == group]
    if len(stocks) > MOST_PANELS:
        title += f": the first {MOST_PANELS} of {len(stocks)} stocks"
    stocks = stocks[:MOST_PANELS]
    counts = wrapped(len(stocks), 5 if len(stocks) > 12 else 4)
    titles = [title] + [""] * (len(counts) - 1)
    height = 0.85 if len(counts) > 2 else 1.7
    figure, rows = grid(counts, height, "Year", _Y_LABEL, row_titles=titles, gap=0.34)
    for panel, stock in zip(chain(*rows), stocks, strict=True):
        line, colour = lines[stock], style.group_colour(stock[0])
        if "low" in line:
            low, high = _log(line["low"]), _log(line["high"])
            panel.fill_between(line["year"], low, high, color=colour, alpha=0.25, lw=0)
        panel.plot(line["year"], _log(line["median"]), color=colour, linewidth=1)
        _draw_targets(panel, observed[stock], *ends)
        _frame(panel, short(name(*stock), 20), history["year"], size=7.5)
    return figure


def _log(values: pd.Series) -> np.ndarray:
    return np.log(values.where(values > 0).to_numpy(float))


def _draw_targets(panel: Axes, fit: pd.DataFrame, low: str, high: str) -> None:
    counts, targets = fit[fit["kind"] == "index"], fit[fit["kind"] != "index"]
    if len(counts):
        panel.plot(counts["year"], _log(counts["target"]), linestyle="", zorder=1, **_COUNT)
    if len(targets):
        year = targets["year"]
        panel.vlines(year, _log(targets[low]), _log(targets[high]), color=style.GREY, lw=0.8)
        panel.plot(year, _log(targets["target"]), linestyle="", **_TARGET)


def _frame(panel: Axes, title: str, years: pd.Series, size: float = 8.5) -> None:
    panel.autoscale_view()
    year_axis(panel, years.min(), years.max())
    panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    panel.set_title(title, size=size)


def _target_handles(fit: pd.DataFrame, label: str) -> list[Line2D]:
    handles = []
    if (fit["kind"] != "index").any():
        handles.append(Line2D([], [], linestyle="", label=label, **_TARGET))
    if (fit["kind"] == "index").any():
        handles.append(Line2D([], [], linestyle="", label="Count", color=style.GREY, marker="."))
    return handles
