"""Risk against catch: the counterparts of Figures 3 to 7 of Watters et al. (2013)."""

import math
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.results.opening import ResultsSources
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report import style
from kpfm_jax.report.catch_levels import BENCHMARKS
from kpfm_jax.report.layout import grid, name_lines, percent_axis, wrapped
from kpfm_jax.report.ranking import KRILL_RULE
from kpfm_jax.report.risks import Basis, Risks
from kpfm_jax.report.words import short

_X_LABELS = {
    "scale": "Catch limit as the paper's scale (a different tonnage in each scenario)",
    "tonnes": "Catch limit (million t a year)",
}
_Y_LABELS = {
    "productivity": "Risk of krill depletion (%)",
    "services": "Allowed catch not taken (%)",
    "health": "Risk of depletion (%)",
    "resilience": "Risk of not recovering (%)",
}
_MARK_LINES: dict[str, Any] = {"trigger level": (0, (1, 1.5)), "regional limit": (0, (4, 2))}


@style.styled
def plot_productivity(
    results: ResultsSources, scenario: str | None = None, unit: str | None = None
) -> Figure:
    """The risk that krill fall below 20% of their level before fishing (the paper's Figure 3).

    `scenario` is a name in risk.csv; by default the average and any posterior are shown. `unit`
    chooses between limits given as `scale` and in `tonnes`, if there are both.
    """
    return _by_option(Risks(results), "productivity", scenario, unit)


@style.styled
def plot_services(
    results: ResultsSources, scenario: str | None = None, unit: str | None = None
) -> Figure:
    """The median share of the allowed catch that is not taken (the paper's Figure 7)."""
    return _by_option(Risks(results), "services", scenario, unit)


@style.styled
def plot_health(
    results: ResultsSources, scenario: str | None = None, unit: str | None = None
) -> Figure:
    """Each predator stock's risk of depletion when fishing ends (the paper's Figure 4)."""
    risks = Risks(results)
    return _by_stock(risks, "health", risks.chosen(scenario), unit)


@style.styled
def plot_resilience(
    results: ResultsSources, scenario: str | None = None, unit: str | None = None
) -> Figure:
    """Each predator stock's risk of staying depleted after recovery (the paper's Figure 5)."""
    risks = Risks(results)
    return _by_stock(risks, "resilience", risks.chosen(scenario), unit)


@style.styled
def plot_health_by_scenario(results: ResultsSources, unit: str | None = None) -> Figure:
    """`plot_health` for each scenario on its own (the paper's Figure 6)."""
    risks = Risks(results)
    return _by_stock(risks, "health", risks.scenarios or risks.bases, unit, height=1.05)


def _unit(risks: Risks, unit: str | None) -> str:
    if unit is not None and unit not in risks.units:
        raise unknown("unit of these catch limits", unit, risks.units)
    return unit or risks.units[0]


def _rows(basis: Basis, metric: str, unit: str) -> pd.DataFrame:
    rows = basis.rows
    return rows[(rows["metric"] == metric) & rows[unit].notna()].sort_values(unit, kind="stable")


def _by_option(risks: Risks, metric: str, scenario: str | None, unit: str | None) -> Figure:
    """A panel for each basis, with a line for each option."""
    unit, bases = _unit(risks, unit), risks.chosen(scenario)
    styles = style.option_styles(risks.options)
    each = [_rows(basis, metric, unit) for basis in bases]
    shown = pd.concat(each)
    handles = style.option_handles(risks.options, set(shown["option"])) + _mark_handles(risks, unit)
    lines = math.ceil(len(handles) / style.legend_columns(handles))
    figure, rows = grid(
        wrapped(len(bases), 2), 2.0, _X_LABELS[unit], _Y_LABELS[metric], legend_lines=lines
    )
    highs = [b.interval(own)[1].max() for b, own in zip(bases, each, strict=True) if len(own)]
    top = min(100, max([15, *(105 * high for high in highs)]))
    for index, (panel, basis, own) in enumerate(zip(chain(*rows), bases, each, strict=True)):
        for option, line in own.groupby("option", sort=False):
            look = styles[str(option)]
            low, high = (100 * end for end in basis.interval(line))
            if len(line) > 1:
                panel.fill_between(line[unit], low, high, color=look["color"], alpha=0.14, lw=0)
            else:
                panel.vlines(line[unit], low, high, color=look["color"], alpha=0.5)
            panel.plot(line[unit], 100 * line["risk"], markersize=2.6, **look)
        if metric == "productivity":
            panel.axhline(100 * KRILL_RULE, color=style.GROUP_COLOURS["krill"], linewidth=0.8)
        _frame(panel, unit, risks.levels(unit)[-1], top, first=index % len(rows[0]) == 0)
        panel.set_title(basis.title)
    style.legend(figure, handles)
    return figure


def _by_stock(
    risks: Risks, metric: str, bases: list[Basis], unit: str | None, height: float = 1.6
) -> Figure:
    """A panel for each basis and option, with a line for each stock."""
    unit = _unit(risks, unit)
    counts, titles, contents = [], [], []
    for basis in bases:
        own = dict(list(_rows(basis, metric, unit).groupby("option")))
        options = [option for option in risks.options if option in own]
        if options:
            counts += (lengths := wrapped(len(options), 4))
            titles += [basis.title] + [""] * (len(lengths) - 1)
            contents += [(option, own[option]) for option in options]
    if not contents:
        raise InputError(f"risk.csv holds no {metric} risks to draw.")
    labels = _X_LABELS[unit], _Y_LABELS[metric]
    figure, rows = grid(counts, height, *labels, row_titles=titles, left=0.55, gap=0.4, right=0.4)
    firsts, highest = [row[0] for row in rows], risks.levels(unit)[-1]
    for panel, (option, own) in zip(chain(*rows), contents, strict=True):
        wide = 100 * own.pivot(index=unit, columns=STOCK_COLUMNS, values="risk")
        last = wide.index[-1]
        # As in the paper, an option that stops at the trigger level gets an axis of its own.
        end = last if 0 < last < highest / 4 and len(wide) > 1 else highest
        _frame(panel, unit, end, 100, first=panel in firsts)
        panel.set_title(short(option, 20) + ("" if end == highest else " (short axis)"))
        colours = [style.group_colour(group) for group, *_ in wide]
        if len(wide) == 1:
            panel.scatter([last] * len(colours), wide.iloc[0], s=9, c=colours, alpha=0.8, lw=0)
        else:
            lines = [np.column_stack([wide.index, risk]) for risk in wide.to_numpy().T]
            panel.add_collection(LineCollection(lines, colors=colours, linewidths=0.9, alpha=0.85))
        worst = wide.iloc[-1].nlargest(3)
        name_lines(
            panel,
            [
                (risks.area_name(area), last, risk)
                for (_, area, _), risk in worst[worst >= 20].items()
            ],
        )
    groups = {group for _, own in contents for group in own["group"].unique()}
    style.legend(figure, style.group_handles(groups) + _mark_handles(risks, unit))
    return figure


def _frame(panel: Axes, unit: str, end: float, top: float, first: bool) -> None:
    """Catch from 0 to `end` with CCAMLR's two limits marked, and percentages up to `top`."""
    panel.set_xlim(0, 1.03 * end or 1)
    narrow = panel.get_position().width < 0.3
    panel.xaxis.set_major_locator(MaxNLocator(3 if narrow else 6, steps=[1, 2, 5, 10]))
    size = 1e6 if unit == "tonnes" else 1
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / size:g}"))
    percent_axis(panel, top, labelled=first)
    for name, at in BENCHMARKS[unit].items():
        if at <= end:
            panel.axvline(at, color=style.GREY, linewidth=0.7, linestyle=_MARK_LINES[name])


def _mark_name(unit: str, name: str) -> str:
    return name.capitalize() if unit == "tonnes" else f"Scale {BENCHMARKS[unit][name]:g}"


def _mark_handles(risks: Risks, unit: str) -> list[Any]:
    return [
        Line2D([], [], color=style.GREY, lw=0.9, ls=_MARK_LINES[name], label=_mark_name(unit, name))
        for name, at in BENCHMARKS[unit].items()
        if at <= risks.levels(unit)[-1]
    ]
