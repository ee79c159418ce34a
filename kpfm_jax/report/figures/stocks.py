"""Risk stock by stock, and under point estimates against a posterior."""

import math
from itertools import chain, cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.results.opening import ResultsSources
from kpfm_jax.models.places import STOCK_COLUMNS
from kpfm_jax.report import style
from kpfm_jax.report.catch_levels import CatchLevel, rows_at
from kpfm_jax.report.layout import grid, wrapped
from kpfm_jax.report.ranking import compared
from kpfm_jax.report.risks import Risks
from kpfm_jax.report.words import capitalised, short

MOST_STOCKS = 15
# In pairs, so that the paper's scenarios with and without movement each share a colour.
_BASIS_LOOKS: tuple[dict[str, Any], ...] = (
    {"color": "#0072B2", "marker": "o"},
    {"color": "#0072B2", "marker": "s", "markerfacecolor": "white"},
    {"color": "#D55E00", "marker": "^"},
    {"color": "#D55E00", "marker": "v", "markerfacecolor": "white"},
    {"color": style.INK, "marker": "D"},
    {"color": "#009E73", "marker": "P"},
    {"color": "#CC79A7", "marker": "X"},
)


@style.styled
def plot_stocks_at_risk(results: ResultsSources, scenario: str | None = None) -> Figure:
    """The stocks most at risk of depletion, at the trigger level and the regional limit.

    Bars are an average's range over scenarios, a posterior's 90% interval, or two standard errors.
    """
    risks = Risks(results)
    basis = risks.chosen(scenario)[0]
    each = {level: basis.at(level).query("metric == 'health'") for level in risks.key_levels}
    each = {level: rows for level, rows in each.items() if len(rows)}
    if not each:
        raise InputError("risk.csv holds no health risks to draw.")
    shown = pd.concat(each.values())
    stocks = shown.groupby(STOCK_COLUMNS)["risk"].max().nlargest(MOST_STOCKS).index
    drawn = set(shown["option"])
    looks = {o: look for o, look in style.option_styles(risks.options).items() if o in drawn}
    names = [risks.stock_name(*stock) for stock in stocks]
    counts = wrapped(len(each), 2)
    labels = [short(option) for option in looks]
    figure, rows = grid(
        counts,
        0.2 + len(stocks) * max(0.17, 0.045 * min(len(looks), 8)),
        "Risk of depletion (%)",
        row_titles=[basis.title] + [""] * (len(counts) - 1),
        left=0.25 + 0.062 * max(map(len, names)),
        gap=0.25,
        legend_lines=math.ceil(len(labels) / style.legend_columns(labels)),
    )
    handles = {}
    for panel, (level, own) in zip(chain(*rows), each.items(), strict=True):
        for index, (option, look) in enumerate(looks.items()):
            dots = own[own["option"] == option].set_index(STOCK_COLUMNS).reindex(stocks)
            place = np.arange(len(stocks)) + 0.7 * ((index + 0.5) / len(looks) - 0.5)
            low, high = (100 * end for end in basis.interval(dots))
            panel.hlines(place, low, high, color=look["color"], linewidth=0.7)
            look.update(linestyle="", markersize=3.4, label=labels[index])
            (handles[option],) = panel.plot(100 * dots["risk"], place, **look)
        for row in range(0, len(stocks), 2):
            panel.axhspan(row - 0.5, row + 0.5, color="#f3f5f7", linewidth=0, zorder=0)
        panel.set(xlim=(-2, 102), ylim=(len(stocks) - 0.5, -0.5), title=_title(level))
        first = any(panel is row[0] for row in rows)
        panel.set_yticks(range(len(stocks)) if first else [], names if first else [])
        panel.grid(axis="x")
    style.legend(figure, list(handles.values()))
    return figure


@style.styled
def plot_risk_by_scenario(results: ResultsSources) -> Figure:
    """The highest health risk of each option at CCAMLR's limits, in each scenario and posterior."""
    risks = Risks(results)
    bases = [*risks.scenarios, *risks.posteriors] or risks.bases
    levels = [x for x in risks.key_levels if any(risks.ranking(basis, x) for basis in bases)]
    if not levels:
        raise InputError("risk.csv holds no health risks to draw.")
    names = [short(option, 20) for option in risks.options]
    looks = dict(zip(bases, cycle(_BASIS_LOOKS), strict=False))
    handles = [Line2D([], [], ls="", label=short(b.title, 42), **looks[b]) for b in bases]
    figure, (panels,) = grid(
        [len(levels)],
        0.15 + len(names) * (0.14 + 0.075 * min(len(bases), 8)),
        "Chance of depletion of the stock most at risk (%)",
        left=0.25 + 0.062 * max(map(len, names)),
        gap=0.25,
        legend_lines=math.ceil(len(handles) / style.legend_columns(handles)),
    )
    for panel, level in zip(panels, levels, strict=True):
        ranked = {basis: found for basis in bases if (found := risks.ranking(basis, level))}
        for row, option in enumerate(risks.options):
            worst = {
                b: r.stocks_under(option).iloc[0]
                for b, r in ranked.items()
                if option in r.table.index
            }
            if not worst:
                panel.text(50, row, "not run at this limit", c=style.GREY, ha="center", va="center")
            if points := [100 * own["risk"] for b, own in worst.items() if not b.is_posterior]:
                panel.barh(row, max(points) - min(points), 0.8, min(points), color=style.PALE)
            for basis, own in worst.items():
                place = row + 0.7 * ((bases.index(basis) + 0.5) / len(bases) - 0.5)
                if basis.is_posterior:
                    ends = 100 * own["low"], 100 * own["high"]
                    panel.hlines(place, *ends, color=looks[basis]["color"], linewidth=0.9)
                panel.plot(100 * own["risk"], place, ls="", **looks[basis])
            panel.axhline(row + 0.5, color=style.PALE, linewidth=0.5)
        panel.set(xlim=(-3, 103), ylim=(len(names) - 0.5, -0.5), title=_title(level))
        panel.set_yticks(range(len(names)), names if panel is panels[0] else [""] * len(names))
    style.legend(figure, handles)
    return figure


def _title(level: CatchLevel) -> str:
    return capitalised(level.words.removeprefix("the "))


@style.styled
def plot_risk_comparison(results: ResultsSources, posterior: str | None = None) -> Figure:
    """Each stock's risk of depletion under a posterior, against that under the point estimates.

    `posterior` is a name in risk.csv, by default the first. Bars are its 90% intervals.
    """
    risks = Risks(results)
    sampled = [basis for basis in risks.posteriors if posterior in (None, basis.name)]
    if not sampled or not risks.points:
        wanted = posterior or "a posterior"
        raise InputError(
            f"risk.csv should hold risks under point estimates and {wanted}, as `kpfm run` writes."
        )
    basis, point = sampled[0], risks.counterpart(sampled[0])
    both = compared(point.rows, basis.rows).query("metric == 'health'")
    each = {level: rows for level in risks.key_levels if len(rows := rows_at(both, level))}
    if not each:
        raise InputError("The point estimates and the posterior share no option and catch level.")
    looks = style.option_styles(risks.options)
    handles = style.group_handles(both["group"].unique()) + [
        style.marker_handle(option, looks[option]["marker"]) for option in both["option"].unique()
    ]
    counts = wrapped(len(each), 2)
    figure, rows = grid(
        counts,
        2.7,
        f"Risk of depletion (%): {point.title}",
        "Risk of depletion (%): posterior",
        row_titles=[basis.title] + [""] * (len(counts) - 1),
        gap=0.45,
        legend_lines=math.ceil(len(handles) / style.legend_columns(handles, 8)),
    )
    for panel, (level, own) in zip(chain(*rows), each.items(), strict=True):
        top = min(100, max(5, 110 * own[["risk", "risk_posterior", "high"]].max(axis=None)))
        panel.plot([0, top], [0, top], color=style.GREY, linewidth=0.7)
        for option, dots in own.groupby("option", sort=False):
            colours = [style.group_colour(group) for group in dots["group"]]
            x, y, low, high = (100 * dots[c] for c in ("risk", "risk_posterior", "low", "high"))
            panel.vlines(x, low, high, colors=colours, linewidth=0.6, alpha=0.5)
            marker = looks[str(option)]["marker"]
            panel.scatter(x, y, s=15, c=colours, marker=marker, lw=0.3, ec="white", zorder=3)
        limits = (-0.02 * top, 1.02 * top)
        panel.set(xlim=limits, ylim=limits, title=_title(level))
    style.legend(figure, handles, 8)
    return figure
