"""Sensitivity figures: the wheels and sweeps of Hill & Matthews (2013), and ranked bars."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Wedge
from matplotlib.ticker import MaxNLocator, PercentFormatter

from kpfm_jax.core.errors import unknown
from kpfm_jax.files.results.opening import ResultsSources, open_results
from kpfm_jax.models.kpfm.parameters import COMPETITORS, DECLARED
from kpfm_jax.report import style
from kpfm_jax.report.plain_names import area_names
from kpfm_jax.report.style import GREY, GROUP_COLOURS, INK, PALE, new_panels, styled
from kpfm_jax.report.tables import required, rows_with
from kpfm_jax.report.words import short

MOST_WHEELS = 6  # in a row
POINTS = 100  # percentage points in a risk of 1
RAISES, LOWERS = "#B2462E", "#3B6EA8"


def output_name(output: str) -> str:
    """Such as "Health, seals"."""
    return output.capitalize().replace("_", ", ")


def _colour(output: str) -> str:
    group = {"productivity": "krill", "services": "fishery"}.get(output, output.partition("_")[2])
    return GROUP_COLOURS[group]


def input_names(results: ResultsSources) -> Callable[[Any], str]:
    """A function from a row that describes an input to a label for it."""
    areas = open_results(results).table("areas")
    ssmu_name, last = area_names(areas), np.inf if areas is None else areas["area"].max()

    def place(area: Any) -> str:
        return short(ssmu_name(area), 14) if area <= last else f"boundary {area}"

    def name(row: Any) -> str:
        # The `group` of an effect is its driver's name.
        parts = [short(row.group)] if row.group in COMPETITORS or row.input == "effect" else []
        if pd.notna(row.area):
            parts.append(place(row.area))
        if pd.notna(row.to_area):
            parts.append(f"{'to' if row.input == 'movement' else 'in'} {place(row.to_area)}")
        when = [short(x, 12) for x in (getattr(row, "season", None), row.year) if pd.notna(x)]
        details = ", ".join(filter(None, [" ".join(parts), " ".join(when).strip()]))
        return row.input + (f": {details}" if details else "")

    return name


def meaning_of(name: str) -> str:
    """What an input is, in a few words."""
    if name in DECLARED:
        return DECLARED[name].meaning
    if name == "effect":
        return "the effect of a driver"
    return "an abundance that conditioning fits" if name == "target" else "the size of some noise"


def in_one_cell(table: pd.DataFrame, option: str | None, scale: float | None) -> pd.DataFrame:
    """The rows for one option and scale: by default `demand`, if present, at the largest scale."""
    options = list(table["option"].unique())
    own = rows_with(table, "option", option or ("demand" if "demand" in options else options[0]))
    return rows_with(own, "scale", own["scale"].max() if scale is None else scale)


def _cell_name(rows: pd.DataFrame) -> str:
    return f"{short(rows['option'].iloc[0], 18)}, scale {rows['scale'].iloc[0]:g}"


def _of_metric(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    return rows_with(table.assign(metric=table["output"].str.partition("_")[0]), "metric", metric)


@styled
def plot_wheels(results: ResultsSources, metric: str = "health", by_group: bool = False) -> Figure:
    """The paper's Figs 2-4: a wheel for each output of a `metric`, option and scale.

    `by_group` gives its Fig. 5, with a wheel for each group whose parameters are moved.
    """
    table = required(
        results, "sensitivity_by_group" if by_group else "sensitivity", "sensitivity local"
    )
    table = _of_metric(table, metric)
    columns = list(table.groupby("group" if by_group else ["option", "scale"], sort=False))
    columns, outputs = columns[:MOST_WHEELS], list(table["output"].unique())
    fullest = abs(table["response"]).groupby(table["output"]).max()
    figure = style.new_figure(1.3 * len(outputs) + 0.7)
    panel = figure.add_subplot(aspect="equal")
    for x, (key, own) in enumerate(columns):
        title = f"Moving {key}" if by_group else _cell_name(own).replace(", scale", "\nscale")
        panel.text(3.2 * x, 1.6, title, ha="center", va="bottom")
        for y, output in enumerate(outputs):
            centre, rows = np.array([3.2 * x, -3.4 * y]), own[own["output"] == output]
            _wheel(panel, centre, rows, fullest[output], _colour(output))
    for y, output in enumerate(outputs):
        panel.text(-1.9, -3.4 * y, output_name(output), rotation=90, ha="center", va="center")
    panel.set(xlim=(-2.2, 3.2 * len(columns) - 1.5), ylim=(1.4 - 3.4 * len(outputs), 2.4))
    panel.set_axis_off()
    return figure


def _wheel(panel: Axes, centre: np.ndarray, rows: pd.DataFrame, full: float, colour: str) -> None:
    """Each sector is filled in proportion to its response, and marked if that is negative."""
    largest, width = abs(rows["response"]).max(), 360 / len(rows)
    for place, row in enumerate(rows.itertuples()):
        start = 90 - width * (place + 1)
        middle = np.radians(start + width / 2)
        outward = np.array([np.cos(middle), np.sin(middle)])
        sector: dict[str, Any] = {"center": tuple(centre), "theta1": start, "theta2": start + width}
        hatch = "xxxx" if np.isnan(row.response) else None
        panel.add_artist(Wedge(r=1, fc="white", ec=PALE, lw=0.5, hatch=hatch, **sector))
        share = abs(row.response) / full if full > 0 else 0
        if share > 0:
            panel.add_artist(Wedge(r=share**0.5, fc=colour, ec=GREY, lw=0.3, **sector))
        if row.response < 0:
            ends = centre[:, None] + np.outer(outward, [0.3, 0.95]) * share**0.5
            panel.add_artist(Line2D(*ends, color="white", linewidth=0.9))
        text: dict[str, Any] = {"size": 5, "color": INK if share > 0.3 else GREY}
        x, y = centre + outward * [1.1 + 0.055 * len(row.parameter), 1.2]
        panel.text(x, y, row.parameter, ha="center", va="center", **text)
    note = f"up to {POINTS * largest:.2g} points" if largest > 0 else "no response"
    note = "runs failed" if np.isnan(largest) else note
    panel.text(centre[0], centre[1] - 1.5, note, ha="center", va="top", size=6)


@styled
def plot_sweeps(results: ResultsSources) -> Figure:
    """The paper's Figs 6-8: each output across a parameter's range, with two standard errors."""
    table = required(results, "sweeps", "sensitivity local")
    sweeps = list(table.groupby("parameter", sort=False))[:4]
    figure, panels = new_panels(2 * len(sweeps), len(sweeps), 2.0, sharey="row", sharex="col")
    for column, (name, own) in enumerate(sweeps):
        for output, line in own.groupby("output", sort=False):
            panel = panels[column + len(sweeps) * output.startswith(("resilience", "services"))]
            x, y, se, colour = line["setting"], line["risk"], line["se"], _colour(output)
            panel.plot(x, y, color=colour, marker=".")
            panel.fill_between(x, y - 2 * se, y + 2 * se, color=colour, alpha=0.2, linewidth=0)
        unit = "" if own["setting_is"].iloc[0] == "value" else " (multiple of its inputs)"
        panels[column + len(sweeps)].set_xlabel(name.replace(".", " of ") + unit)
    for panel, label in (
        (panels[0], "Health risk;\nproductivity risk (krill)"),
        (panels[len(sweeps)], "Resilience risk;\ncatch not taken (fishery)"),
    ):
        panel.set_ylabel(label)
        panel.set_ylim(bottom=0)
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    groups = ["krill", "fishery", *table["output"].str.partition("_")[2]]
    style.legend(figure, style.group_handles(groups))
    return figure


def _bars(panel: Axes, labels: Any, values: Any, errors: Any = None, **look: Any) -> None:
    """Horizontal bars, the first on top."""
    places = np.arange(len(labels))
    whisker = {"ecolor": GREY, "elinewidth": 0.7}
    panel.barh(places, values, xerr=errors, error_kw=whisker, height=0.7, **look)
    panel.set_yticks(places, list(labels))
    panel.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    panel.axvline(0, color=GREY, linewidth=0.6)
    panel.xaxis.set_major_locator(MaxNLocator(3))
    panel.tick_params(axis="y", length=0, labelsize=6.5)


def _say(panel: Axes, text: str) -> None:
    """Words in place of an empty panel."""
    panel.text(0.5, 0.5, text, ha="center", color=GREY)
    panel.set_axis_off()


def _ranked_responses(
    rows: pd.DataFrame, label: Callable[[Any], str], most: int, columns: int
) -> Figure:
    outputs = list(rows.groupby("output", sort=False))
    figure, panels = new_panels(len(outputs), columns, 0.6 + 0.125 * most)
    for panel, (output, own) in zip(panels, outputs, strict=True):
        top = own.dropna(subset="response").sort_values("response", key=abs, ascending=False)[:most]
        panel.set_title(output_name(output))
        if not top["response"].any():
            _say(panel, "No response" if len(top) else "The runs failed")
            continue
        values, errors = POINTS * top["response"], 2 * POINTS * top["se"].fillna(0)
        colours = np.where(values > 0, RAISES, LOWERS)
        _bars(panel, [label(row) for row in top.itertuples()], values, errors, color=colours)
    signs = ((RAISES, "A rise raises the risk"), (LOWERS, "A rise lowers the risk"))
    style.legend(figure, [Patch(color=colour, label=text) for colour, text in signs])
    return figure


@styled
def plot_responses(
    results: ResultsSources, option: str | None = None, scale: float | None = None
) -> Figure:
    """The parameters ranked by each output's response to them, with two standard errors."""
    rows = in_one_cell(required(results, "sensitivity", "sensitivity local"), option, scale)
    figure = _ranked_responses(rows, lambda row: row.parameter, rows["parameter"].nunique(), 5)
    figure.supxlabel(f"Response (percentage points), under {_cell_name(rows)}")
    return figure


@styled
def plot_elasticities(
    results: ResultsSources, option: str | None = None, scale: float | None = None, most: int = 8
) -> Figure:
    """The single inputs that each smoothed output responds to most, with two standard errors."""
    results = open_results(results)
    rows = in_one_cell(required(results, "elasticities", "sensitivity gradient"), option, scale)
    figure = _ranked_responses(rows, input_names(results), most, 2)
    figure.supxlabel(f"Response to a 1% rise (percentage points), under {_cell_name(rows)}")
    return figure


@styled
def plot_field_priorities(results: ResultsSources, most: int = 15) -> Figure:
    """The quantities whose uncertainty adds most to that of the risks, singly and by kind."""
    results = open_results(results)
    table, name = (
        required(results, "field_priorities", "sensitivity gradient"),
        input_names(results),
    )
    figure, (single, kinds) = new_panels(2, 2, 0.6 + 0.16 * most)
    top = table[:most]
    colours = [GROUP_COLOURS.get(group, GREY) for group in top["group"]]
    _bars(single, [name(row) for row in top.itertuples()], top["share"], color=colours)
    totals = table.groupby("input")["share"].sum().nlargest(most)
    _bars(kinds, totals.index, totals, color=GREY)
    for panel, title in ((single, "Single quantities"), (kinds, "All of a kind together")):
        panel.set(title=title, xlabel="Share of the risks' variance")
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend(figure, style.group_handles(top["group"]))
    return figure


@styled
def plot_indices(
    results: ResultsSources,
    method: str = "sobol",
    option: str | None = None,
    scale: float | None = None,
) -> Figure:
    """The parameters ranked by their `sobol` or `morris` indices, with 95% intervals."""
    if method not in ("sobol", "morris"):
        raise unknown("method", method, ("sobol", "morris"))
    rows = in_one_cell(required(results, method, f"sensitivity {method}"), option, scale)
    bar, dot, unit = (
        ("total", "first_order", 1) if method == "sobol" else ("mu_star", "sigma", POINTS)
    )
    outputs = list(rows.groupby("output", sort=False))
    figure, panels = new_panels(len(outputs), 5, 0.6 + 0.125 * rows["parameter"].nunique())
    for panel, (output, own) in zip(panels, outputs, strict=True):
        panel.set_title(output_name(output))
        if not (own[bar] > 0).any():
            _say(panel, "The same in\nevery run")
            continue
        own = own.sort_values(bar, ascending=False)
        _bars(panel, own["parameter"], unit * own[bar], unit * own[f"{bar}_ci"], color=PALE)
        panel.plot(unit * own[dot], np.arange(len(own)), "o", color=LOWERS, markersize=2.5)
    names = ("Total", "First order") if method == "sobol" else ("Mean size, mu*", "Spread, sigma")
    marker = Line2D([], [], color=LOWERS, marker="o", linestyle="", label=names[1])
    style.legend(figure, [Patch(color=PALE, label=names[0]), marker])
    what = (
        "Share of variance" if method == "sobol" else "Effect across the range (percentage points)"
    )
    figure.supxlabel(f"{what}, under {_cell_name(rows)}")
    return figure
